"""The results of a Markov-switching VAR."""

from typing import TYPE_CHECKING, cast

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.inference.fits.hidden import HiddenRegimeFit

if TYPE_CHECKING:
    from creditshocks.models.rules.markov import Markov


class MarkovSwitchingFit(HiddenRegimeFit):
    """The fit of a :class:`MarkovSwitchingVAR`. Its posterior also holds ``transition`` (regime, next_regime).

    With ``transition_covariates``, that and the durations and shares below hold at the covariates' means, and
    ``transition_coefs`` (regime, next_regime, covariate) are the log-odds of a move against staying, per unit.
    """

    def transition_probabilities(self) -> xr.DataArray:
        """Each date's probability of ``next_regime`` after ``regime``: (chain, draw, time, regime, next_regime)."""
        time = self._engine.sample.time
        matrices = cast("Markov", self._engine.rule).transitions(self._values)
        # Without covariates, one matrix stands for all dates.
        by_date = matrices.repeat(len(time) // matrices.shape[2], axis=2)
        coords = {dims.TIME: time, dims.REGIME: self.regimes, dims.NEXT_REGIME: self.regimes}
        return self._result(by_date, "transition_probability", coords, "probability")

    def _quantities(self) -> dict[str, xr.DataArray]:
        return {"duration": self.expected_durations(), **super()._quantities()}

    def expected_durations(self) -> xr.DataArray:
        """The mean length of a spell, 1 / (1 - the probability of staying): (chain, draw, regime)."""
        transition = self._values["transition"]
        leaving = (transition * (1 - np.eye(transition.shape[-1]))).sum(axis=-1)
        return self._by_regime(1 / leaving, "expected_duration", "periods")

    def ergodic_probabilities(self) -> xr.DataArray:
        """The long-run share of each regime, pi = pi P: (chain, draw, regime)."""
        transition = self._values["transition"]
        # pi (I - P + 1) = 1 joins pi = pi P with the condition that the shares add to one.
        equations = (np.eye(transition.shape[-1]) - transition + 1).mT
        shares = np.linalg.solve(equations, np.ones((*transition.shape[:-1], 1)))[..., 0]
        return self._by_regime(shares, "ergodic_probability", "probability")
