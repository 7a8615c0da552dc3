"""The results of a Markov-switching VAR."""

import numpy as np
import xarray as xr

from creditshocks.inference.fits.hidden import HiddenRegimeFit


class MarkovSwitchingFit(HiddenRegimeFit):
    """The fit of a :class:`MarkovSwitchingVAR`. Its posterior also holds ``transition`` (regime, next_regime)."""

    def expected_durations(self) -> xr.DataArray:
        """The mean length of a spell, 1 / (1 - the probability of staying): (chain, draw, regime)."""
        transition = self._values["transition"]
        leaving = (transition * (1 - np.eye(transition.shape[-1]))).sum(axis=-1)
        return self._by_regime(1 / leaving, "expected_duration", units="periods")

    def ergodic_probabilities(self) -> xr.DataArray:
        """The long-run share of each regime, pi = pi P: (chain, draw, regime)."""
        transition = self._values["transition"]
        equations = (np.eye(transition.shape[-1]) - transition + 1).mT
        shares = np.linalg.solve(equations, np.ones((*transition.shape[:-1], 1)))[..., 0]
        return self._by_regime(shares, "ergodic_probability", units="probability")
