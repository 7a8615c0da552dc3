"""The results of a logit mixture VAR."""

from typing import TYPE_CHECKING, cast

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array
from creditshocks.data.arguments import position, whole_number
from creditshocks.data.sizes import check_size
from creditshocks.diagnostics.convergence import assess
from creditshocks.diagnostics.report import Findings
from creditshocks.inference.fits.hidden import HiddenRegimeFit

if TYPE_CHECKING:
    from creditshocks.models.rules.logit import Logit


class MixtureFit(HiddenRegimeFit):
    """The fit of a :class:`MixtureVAR`.

    Its posterior also holds ``weight_coefs`` (regime, covariate), the log-odds against the first regime in the
    covariates' own units, and ``lagged_weight_coef``.
    """

    @property
    def rule(self) -> "Logit":
        """The logit that gives the regimes their weights.

        :meta private:
        """
        return cast("Logit", self._engine.rule)

    def weights(self) -> xr.DataArray:
        """The logit's prediction of each regime, before that date's outcome is seen: (chain, draw, time, regime)."""
        return self.regime_probabilities("predicted").rename("weight")

    def responsibilities(self) -> xr.DataArray:
        """Each regime's probability once that date's outcome is seen: (chain, draw, time, regime)."""
        return self.regime_probabilities("smoothed").rename("responsibility")

    def weight_curve(self, covariate: str, points: int = 50) -> xr.DataArray:
        """The weights as one covariate runs over its observed range: (chain, draw, value, regime).

        The other covariates and the lagged weight are held at their sample means.
        """
        rule, values = self.rule, self._values
        # The first column is the constant.
        column = 1 + position(covariate, rule.covariates.labels[1:], "covariate")
        observed = rule.design[:, column]
        chains, draws, regimes, _ = values["weight_coefs"].shape
        check_size((chains, draws, regimes, whole_number(points, "points", 2)), "Use fewer `points`")
        grid = np.tile(rule.design.mean(axis=0), (points, 1))
        grid[:, column] = np.linspace(observed.min(), observed.max(), points)
        coords = {"value": grid[:, column], dims.REGIME: list(self.regimes or ())}
        return self._result(rule.weights_at(values, grid), "weight", coords, "probability", covariate=covariate)

    def _natural_order(self, series: str | None) -> Array:
        # The most common regime comes first. The variance would mislead, because a crisis of a few dates is fitted so
        # closely that its variance can be the smaller one.
        return -self.regime_shares().to_numpy()

    def _findings(self) -> Findings:
        findings = super()._findings()
        # The weights add to one, so the first regime's tell nothing more.
        findings.mixing.append(assess("weights", self.weights().isel({dims.REGIME: slice(1, None)})))
        return findings
