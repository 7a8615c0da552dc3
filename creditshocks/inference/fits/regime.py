"""The results that every model with regimes offers."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array
from creditshocks.compat import groups_of
from creditshocks.data.arguments import whole_number
from creditshocks.diagnostics.convergence import assess
from creditshocks.diagnostics.relabel import OFTEN_EMPTY, fewest_dates
from creditshocks.diagnostics.report import Findings
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.base import Fit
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
        if isinstance(names, str) or not len(set(map(str, names))) == len(names) == count:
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
        sample = self._engine.sample
        return regime_statistics(
            self.mean_data if data is None else data, self.regime_dates() if dating is None else dating, sample.index
        )

    def _quantities(self) -> dict[str, xr.DataArray]:
        rule = {name: self._posterior[name] for name in self._engine.rule.dims}
        return {"share": self.regime_shares(), **rule, **super()._quantities()}

    def _findings(self) -> Findings:
        findings, rule, shares = super()._findings(), self._engine.rule, self.regime_shares()
        judged = {"regime shares": shares, **{name: self._posterior[name] for name in rule.judged}}
        findings.mixing.extend(assess(name, draws, rule.limits) for name, draws in judged.items())
        rows = shares * len(self._engine.sample.index)
        fewest = fewest_dates(len(self._engine.sample.series))
        empty = [
            f"Regime {name!r} is nearly empty: it has under {fewest} periods in {share:.0%} of draws, so its "
            "parameters mostly reflect the prior. Consider fewer regimes."
            for name, share in zip(self.regimes or (), np.mean(rows.to_numpy() < fewest, axis=(0, 1)), strict=True)
            if share > OFTEN_EMPTY
        ]
        return findings._replace(warnings=[*rule.warnings(self._values), *empty, *findings.warnings])
