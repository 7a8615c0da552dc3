"""The Markov-switching VAR."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Date
from creditshocks.data.arguments import position, positions, positive_number
from creditshocks.data.dummies import Dummies
from creditshocks.data.sample import Sample, sample_of
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.markov import MarkovSwitchingFit
from creditshocks.inference.specification import storable
from creditshocks.models.base import Model, bound_prior, given
from creditshocks.models.engine import CONSTANT_VOLATILITY, VAREngine
from creditshocks.models.linear import DEFAULT_PRIOR
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.parameters import Structure
from creditshocks.models.rules.markov import Markov
from creditshocks.models.rules.signals import regime_names
from creditshocks.models.volatility.base import Volatility

BLOCKS = ("intercepts", "lags", "covariance")

Cell = str | Sequence[Any]


@storable
class MarkovSwitchingVAR(Model[VAREngine, MarkovSwitchingFit]):
    """A VAR whose parameters depend on a hidden Markov chain.

    y[t] = c(s[t]) + A[1](s[t]) y[t-1] + ... + e[t], with e[t] ~ N(0, Sigma(s[t])) and
    P(s[t] = j | s[t-1] = i) = transition[i, j]. The first regime is equally likely to be any.

    The labels are permuted at random while sampling and sorted afterwards, the calmest regime first. Use
    ``fit.relabel`` for another order, or ``fit(relabel=False)`` to keep the permuted draws.

    Parameters
    ----------
    data, lags, prior, volatility, exog, trend, seasonal, dummies, stable, start
        As for :class:`VAR`. ``cs.priors.Minnesota.kaufmann_valderrama()`` is the paper's prior.
    regimes : int or sequence of str
        How many, or their names.
    switching : sequence of str
        Any of "intercepts" (with all other terms), "lags" and "covariance". The regimes share the rest.
    tie : sequence of tuples
        Coefficients that the regimes share, each (equation, series or term) or (equation, series, lag). Without a lag,
        every lag is meant.
    zero : sequence of tuples, or mapping from a regime to one
        Coefficients fixed at zero, in all regimes or in the one named.
    transition_prior : (stay, move)
        Dirichlet concentrations of each row's own and other elements.

    References
    ----------
    Kaufmann and Valderrama (2007), The role of credit aggregates and asset prices in the transmission mechanism,
    ECB Working Paper 816.

    Examples
    --------
    >>> cs.MarkovSwitchingVAR(cs.datasets.us_credit(), lags=1, switching=["covariance"])
    MarkovSwitchingVAR
      gdp, inflation, rate, spread; 1959Q3 to 2009Q3 (201 periods)
      1 lag; terms: const
      prior: NormalGamma()
      regimes: regime 1, regime 2; switching: covariance
    """

    fit_class = MarkovSwitchingFit

    def __init__(
        self,
        data: pd.DataFrame,
        lags: int,
        *,
        regimes: int | Sequence[str] = 2,
        switching: str | Sequence[str] = BLOCKS,
        tie: Sequence[Cell] = (),
        zero: Sequence[Cell] | Mapping[str, Sequence[Cell]] = (),
        transition_prior: tuple[float, float] = (2.0, 1.0),
        prior: Prior = DEFAULT_PRIOR,
        volatility: Volatility = CONSTANT_VOLATILITY,
        exog: pd.DataFrame | pd.Series | None = None,
        trend: str = "c",
        seasonal: bool = False,
        dummies: Dummies | None = None,
        stable: bool = False,
        start: Date | None = None,
    ) -> None:
        arguments = given(locals())
        names = regime_names(regimes)
        sample = sample_of(arguments)
        self._switching = [BLOCKS[i] for i in sorted(set(positions(switching, BLOCKS, "switching")))]
        tied = _cells(tie, sample, "tie")
        lagged = sample.lags * len(sample.series)
        self._tied = int(tied.sum())
        tied[:, :lagged] |= "lags" not in self._switching
        tied[:, lagged:] |= "intercepts" not in self._switching
        free = np.ones((len(names), *tied.shape), dtype=bool)
        for regime, cells in zero.items() if isinstance(zero, Mapping) else [(name, zero) for name in names]:
            free[position(regime, names, "zero")] = ~_cells(cells, sample, "zero")
        if (tied & free.any(axis=0) & ~free.all(axis=0)).any():
            raise SpecificationError(
                "`zero` fixes in one regime a coefficient that `tie` or `switching` has them share."
            )
        if not free.any():
            raise SpecificationError("`zero` leaves no coefficient to estimate.")
        if "covariance" not in self._switching and not (free & ~tied).any():
            raise SpecificationError(f"Nothing switches. Give `switching` any of {', '.join(BLOCKS)}, or use `cs.VAR`.")
        if not isinstance(transition_prior, Sequence) or len(transition_prior) != 2:
            raise SpecificationError(f"`transition_prior` is (stay, move), not {transition_prior!r}.")
        stay, move = (positive_number(value, "transition_prior") for value in transition_prior)
        covariance = "free" if "covariance" in self._switching else "shared"
        parameters = bound_prior(arguments, sample, Structure(len(names), free, tied, covariance))
        super().__init__(
            VAREngine(Markov(sample, parameters, names, np.where(np.eye(len(names)), stay, move)), volatility),
            arguments,
        )

    def _details(self) -> list[str]:
        zeros = int((~self.engine.parameters.free).any(axis=0).sum())
        limits = f"; {self._tied} tied" * bool(self._tied) + f"; {zeros} zero" * bool(zeros)
        return [
            *super()._details(),
            f"regimes: {', '.join(self.engine.rule.regimes)}; switching: {', '.join(self._switching)}{limits}",
        ]


def _cells(cells: Sequence[Cell], sample: Sample, argument: str) -> Array:
    """(equation, regressor): the coefficients that labels name."""
    size = len(sample.series)
    marked = np.zeros((size, sample.regressors.shape[1]), dtype=bool)
    for cell in cells:
        if not isinstance(cell, tuple | list) or len(cell) not in (2, 3):
            raise SpecificationError(f"`{argument}` lists tuples (equation, series or term[, lag]), not {cell!r}.")
        equation = position(cell[0], sample.series, argument)
        source = position(cell[1], [*sample.series, *(sample.terms.columns if len(cell) == 2 else [])], argument)
        if source >= size:
            marked[equation, source + size * (sample.lags - 1)] = True
        else:
            lags = np.arange(sample.lags) if len(cell) == 2 else position(cell[2], range(1, sample.lags + 1), argument)
            marked[equation, source + size * lags] = True
    return marked
