"""The results that every model with regimes offers."""

from collections.abc import Sequence
from typing import Self

import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Seed
from creditshocks.data.arguments import position, whole_number
from creditshocks.diagnostics.report import Findings
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits import probabilities
from creditshocks.inference.fits.base import Fit
from creditshocks.inference.fits.diagnosis import with_regime_findings
from creditshocks.structural.dating import date_regimes, regime_statistics
from creditshocks.structural.future.forecast import LONGEST_HORIZON, forecast
from creditshocks.structural.responses import Labels
from creditshocks.structural.simulation import Table


def renamed_regimes(posterior: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    count = posterior.sizes.get(dims.REGIME, 0)
    if isinstance(names, str) or len(names) != count or len(set(map(str, names))) != count:
        raise SpecificationError(f"`names` must be {count} distinct names, not {names!r}.")
    named = {dim: list(map(str, names)) for dim in (dims.REGIME, dims.NEXT_REGIME) if dim in posterior.dims}
    return posterior.assign_coords(named)


class RegimeFit(Fit):
    """A fit with regimes. Its posterior also holds the rule's variables, such as ``threshold`` and ``delay``."""

    def _by_regime(self, values: Array, name: str, unit: str = "") -> xr.DataArray:
        return self._result(values, name, {dims.REGIME: self.regimes}, unit)

    def name_regimes(self, names: Sequence[str]) -> Self:
        """A copy of this fit whose regimes, in their present order, have these names."""
        return self._with_posterior(renamed_regimes(self._posterior, names))

    def regime_shares(self) -> xr.DataArray:
        """Each regime's share of the sample: (chain, draw, regime)."""
        return self._by_regime(self.regime_probabilities().mean(dims.TIME).to_numpy(), "regime_share", "probability")

    def regime_dates(self, min_periods: int = 2) -> pd.Series:
        """The regime at each date. A new one begins where it is the most probable for ``min_periods`` in a row.

        The default is the two-quarter rule of Kaufmann and Valderrama (2007).
        """
        chances = self.regime_probabilities().mean(dims.SAMPLE).to_numpy()
        path = date_regimes(chances, whole_number(min_periods, "min_periods"))
        return pd.Series(pd.Categorical.from_codes(path, self.regimes), self._engine.sample.index, name=dims.REGIME)

    def regime_statistics(self, dating: pd.Series | None = None, data: pd.DataFrame | None = None) -> pd.DataFrame:
        """Each series' mean, mean change ("acceleration") and standard deviation ("volatility"), by regime.

        Parameters
        ----------
        dating : Series, optional
            A label for each date, such as whether it is in a recession. The default is :meth:`regime_dates`.
        data : DataFrame, optional
            Series to describe in place of the model's own.
        """
        if data is None:
            data = self.mean_data
        if dating is None:
            dating = self.regime_dates()
        return regime_statistics(data, dating, self._engine.sample.index)

    def probability_within(self, regime: str, horizon: int, *, random_seed: Seed = None) -> xr.DataArray:
        """The probability that a regime holds on any of the next ``horizon`` dates, as seen from each date: (time,).

        With observed crises and ``transition_covariates`` this is an early warning, and its last value is today's.
        Covariates in the VAR are simulated, and those from outside stay at their last values. The parameters are
        estimated on the whole sample; ``cs.backtest_regimes`` refits them.

        Examples
        --------
        >>> recessions = [("1973Q4", "1975Q1"), ("1980Q1", "1982Q4"), ("1990Q3", "1991Q1"), ("2008Q1", "2009Q2")]
        >>> model = cs.MarkovSwitchingVAR(
        ...     cs.datasets.us_credit(), 1, regimes=["calm", "slump"], observed=recessions, transition_covariates="rate"
        ... )
        >>> fit = model.fit(100, tune=50, random_seed=1, progressbar=False, compute_convergence_checks=False)
        >>> warning = fit.probability_within("slump", 4)
        >>> bool(warning.sel(time="1979-10-01") > warning.sel(time="2003-10-01"))
        True
        """
        return probabilities.of_entering(self, regime, horizon, self._seed_of_risks(random_seed))

    def forecast_if(
        self,
        regime: str,
        horizon: int,
        *,
        periods: int = 1,
        series: Labels = None,
        exog: Table | None = None,
        outside: Table | None = None,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """The forecast if a regime, such as a crisis, comes in the next period: (chain, draw, time, series).

        The regime is made to hold for so many ``periods``, after which the model's own rule takes over. The other
        arguments are those of :meth:`forecast`. With one ``random_seed``, two such forecasts have the same shocks, so
        their difference is the regime's effect.
        """
        number = position(regime, self.regimes or (), "regime")
        held = [number] * whole_number(periods, "periods", most=whole_number(horizon, "horizon", most=LONGEST_HORIZON))
        return forecast(
            self._form, horizon, series=series, exog=exog, outside=outside, random_seed=random_seed, regimes=held
        )

    def _quantities(self) -> dict[str, xr.DataArray]:
        rule = {name: self._posterior[name] for name in self._engine.rule.dims}
        return {"share": self.regime_shares(), **rule, **super()._quantities()}

    def _findings(self) -> Findings:
        return with_regime_findings(self, super()._findings())
