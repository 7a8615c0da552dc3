"""What a fit says of the values that were not observed, and of longer periods than its own."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Seed
from creditshocks.data.dates import calendar
from creditshocks.data.sample import Sample
from creditshocks.inference.fits.outlook import Outlook
from creditshocks.structural.completion import aggregated, completed, span_of
from creditshocks.structural.future.forecast import forecast
from creditshocks.structural.responses import Labels
from creditshocks.structural.results import described, first_date, meaning_of
from creditshocks.structural.simulation import Table


class Completion(Outlook):
    """The part of a ``Fit`` that fills gaps and changes frequency."""

    def completed(self, series: Labels = None) -> xr.DataArray:
        """The whole table, presample included, with each draw's missing values: (chain, draw, time, series).

        ``cs.plot_completed`` draws it.

        Examples
        --------
        >>> data = cs.datasets.us_credit()
        >>> data.loc["2008Q4", "gdp"] = np.nan
        >>> model = cs.VAR(data, lags=2, prior=cs.priors.Conjugate(), missing="estimate")
        >>> table = model.fit(200, tune=50, random_seed=1, progressbar=False).completed()
        >>> bool(table.sel(series="gdp", time="2008Q4").std() > 1)
        True
        """
        return completed(self._form, series)

    @property
    def mean_data(self) -> pd.DataFrame:
        """With the posterior means of any missing values.

        :meta private:
        """
        sample, imputed = self.model.engine.sample, self._values.get(dims.IMPUTED)
        values = sample.completed(None if imputed is None else imputed.mean(axis=(0, 1)))
        return pd.DataFrame(values.copy(), sample.data.index, sample.data.columns)

    def aggregate(
        self, result: xr.DataArray, frequency: str | None = None, how: str | Mapping[str, str] | None = None
    ) -> xr.DataArray:
        """One of this fit's results over longer periods, draw by draw. An unfinished last period is left out.

        Parameters
        ----------
        result
            From :meth:`completed`, or a forecast, scenario, counterfactual, response or historical decomposition. A
            period that begins before a forecast takes those dates from the same draw's completed data. The shock
            behind a response comes on a period's first date. A selection or a multiple of a result will do; after other
            arithmetic it needs ``how``, and has no earlier dates.
        frequency : {"Q", "S", "Y"}, optional
            By default that of the model's ``aggregation``, or else quarters from months and years from quarters.
        how : {"average", "sum", "last", "growth"} or dict, optional
            By default a series follows its ``aggregation``. One that ``cs.units`` knows as growth or a change takes
            "growth", and any other "average".

        Examples
        --------
        >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, progressbar=False)
        >>> fit.aggregate(fit.forecast(5))["time"].dt.year.to_numpy()
        array([2009, 2010])
        """
        return aggregated(self.model.engine.sample, self._values.get(dims.IMPUTED), result, frequency, how)

    def nowcast(
        self,
        frequency: str | None = None,
        how: str | Mapping[str, str] | None = None,
        *,
        exog: Table | None = None,
        outside: Table | None = None,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """(chain, draw, time, series): the longer periods from the last one published in full to the current one.

        The current period is that of the data's last date, or the next if that is published in full. The arguments are
        those of :meth:`aggregate` and :meth:`forecast`.
        """
        sample: Sample = self.model.engine.sample
        frequency, span = span_of(sample, frequency)
        dates = sample.data.index.append(sample.future_index(span + 1))
        longer = calendar.at_frequency(dates, frequency)
        ends = np.flatnonzero(longer[:-1] != longer[1:])
        # Where the series that is furthest behind has its last value.
        behind = int(sample.given.notna().cumsum().to_numpy().argmax(axis=0).min())
        last = ends[ends >= max(len(sample.data) - 1, behind + 1)][0]
        parts = [self.completed().isel({dims.TIME: slice(max(behind - 3 * span, 0), None)})]
        if steps := last + 1 - len(sample.data):
            parts.append(forecast(self._form, steps, exog=exog, outside=outside, random_seed=random_seed))
        parts = [self.aggregate(part, frequency, how) for part in parts]
        first = longer[np.append(0, ends[ends <= behind])[-1]].start_time
        found = xr.concat(parts, dims.TIME).sel({dims.TIME: slice(first, None)}).rename("nowcast")
        meaning = replace(meaning_of(parts[0]), kind="nowcast", start=first_date(found))
        return described(found, meaning, parts[0].attrs)
