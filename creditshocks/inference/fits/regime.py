"""The results that every model with regimes offers."""

from collections.abc import Sequence
from typing import Self

import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array
from creditshocks.compat import groups_of
from creditshocks.data.arguments import whole_number
from creditshocks.diagnostics.report import Findings
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.base import Fit
from creditshocks.inference.fits.diagnosis import with_regime_findings
from creditshocks.structural.dating import date_regimes, regime_statistics


class RegimeFit(Fit):
    """A fit with regimes. Its posterior also holds the rule's variables, such as ``threshold`` and ``delay``."""

    def _by_regime(self, values: Array, name: str, unit: str = "") -> xr.DataArray:
        return self._result(values, name, {dims.REGIME: self.regimes}, unit)

    def _with_posterior(self, posterior: xr.Dataset) -> Self:
        return type(self)(self.model, groups_of(self.idata) | {"posterior": posterior}, self._settings, self._chains)

    def name_regimes(self, names: Sequence[str]) -> Self:
        """A copy of this fit whose regimes, in their present order, have these names."""
        count = len(self.regimes or ())
        if isinstance(names, str) or len(names) != count or len(set(map(str, names))) != count:
            raise SpecificationError(f"`names` must be {count} distinct names, not {names!r}.")
        named = {dim: list(map(str, names)) for dim in (dims.REGIME, dims.NEXT_REGIME) if dim in self._posterior.dims}
        return self._with_posterior(self._posterior.assign_coords(named))

    def regime_shares(self) -> xr.DataArray:
        """Each regime's share of the sample: (chain, draw, regime)."""
        return self._by_regime(self.regime_probabilities().mean(dims.TIME).to_numpy(), "regime_share", "probability")

    def regime_dates(self, min_periods: int = 2) -> pd.Series:
        """The regime at each date. A new one begins where it is the most probable for ``min_periods`` in a row.

        The default is the two-quarter rule of Kaufmann and Valderrama (2007).
        """
        probabilities = self.regime_probabilities().mean(dims.SAMPLE).to_numpy()
        path = date_regimes(probabilities, whole_number(min_periods, "min_periods"))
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

    def _quantities(self) -> dict[str, xr.DataArray]:
        rule = {name: self._posterior[name] for name in self._engine.rule.dims}
        return {"share": self.regime_shares(), **rule, **super()._quantities()}

    def _findings(self) -> Findings:
        return with_regime_findings(self, super()._findings())
