"""How unusual a scenario's shocks are, in numbers and in words."""

from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array
from creditshocks.lazy import special

_VERDICTS = ((0.1, "Ordinary"), (0.01, "Unusual"), (1e-4, "Severe"), (-1.0, "All but impossible in this model"))


class Plausibility(NamedTuple):
    """How far a scenario moves the mean of the shocks, as a median over the posterior. It prints in words.

    Antolin-Diaz, Petrella and Rubio-Ramirez (2021) measure the divergence between the shocks' distributions in the
    scenario and in the baseline. That is infinite under an exact condition. This is the variant of Breitenlechner,
    Georgiadis and Schumann (2022), which gives both the usual variance, so that only the means count.

    Attributes
    ----------
    distance
        The length of that move, in standard deviations. Half its square is the Kullback-Leibler divergence.
    q
        The bias of a coin that diverges as much from a fair one, over one toss for each shock and date: 0.5 for the
        baseline, and 1 at most. More series or steps dilute it.
    probability
        The chance that usual shocks go as far, in as many directions as the scenario fixes.

    References
    ----------
    Breitenlechner, Georgiadis and Schumann (2022), What goes around comes around: how large are spillbacks from US
    monetary policy?, Journal of Monetary Economics.
    """

    distance: float
    q: float
    probability: float

    @classmethod
    def of(cls, shifts: Array, tosses: int, fixed: int) -> "Plausibility":
        """From independent repeats (draw, repeat, noise) of each draw's change in the noise."""
        repeats = shifts.shape[1]
        # Products of different repeats give the square of the mean, without the repeats' own noise.
        products = np.square(shifts.sum(axis=1)).sum(axis=-1) - np.square(shifts).sum(axis=(1, 2))
        square = max(float(np.nanmedian(products)) / (repeats * (repeats - 1)), 0.0)
        q = 0.5 * (1 + np.sqrt(-np.expm1(-square / tosses)))
        return cls(square**0.5, float(q), float(special.chdtrc(max(fixed, 1), square)))

    def __repr__(self) -> str:
        verdict = next(words for least, words in _VERDICTS if self.probability > least)
        if self.probability > 0.5:
            odds = "more often than not"
        elif self.probability > 1e-6:
            odds = f"about once in {float(f'{1 / self.probability:.2g}'):,.0f} times"
        else:
            odds = "less than once in a million times"
        return (
            f"{verdict}. Its shocks add up to a single one of {self.distance:.1f} standard deviations, and usual "
            f"shocks go that far {odds}. They are as odd as a coin that lands heads {self.q:.0%} of the time."
        )
