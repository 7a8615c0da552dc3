"""The Markov-switching VAR."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.data.arguments import position, positions, positive_number
from creditshocks.data.dummies import Dummies
from creditshocks.data.sample import Sample, prepare_sample
from creditshocks.errors import SpecificationError
from creditshocks.inference.hidden_fit import HiddenRegimeFit
from creditshocks.inference.protocol import Regimes, Values
from creditshocks.inference.specification import storable
from creditshocks.kernels import hamilton
from creditshocks.kernels.markov import sweep_markov
from creditshocks.kernels.paths import MARKOV
from creditshocks.models.base import Model, given, sample_options
from creditshocks.models.hidden import HiddenEngine
from creditshocks.models.linear import DEFAULT_PRIOR
from creditshocks.models.parameters import Parameters, Structure
from creditshocks.models.priors import Prior
from creditshocks.models.signals import check_flat_terms, regime_names
from creditshocks.structural.reduced_form import RegimeRule

BLOCKS = ("intercepts", "lags", "covariance")

Cell = str | Sequence[Any]


class MarkovEngine(HiddenEngine):
    """The regime is a Markov chain with Dirichlet rows."""

    def __init__(self, sample: Sample, parameters: Parameters, regimes: tuple[str, ...], concentration: Matrix) -> None:
        super().__init__(sample, parameters, regimes)
        self.concentration = concentration

    @property
    def coords(self) -> dict[str, Any]:
        coords = super().coords
        return coords | {dims.NEXT_REGIME: coords[dims.REGIME]}

    @property
    def rule_dims(self) -> dict[str, tuple[str, ...]]:
        return {"transition": (dims.REGIME, dims.NEXT_REGIME)}

    def rule_variables(self) -> dict[str, Any]:
        import pymc as pm

        return {"transition": pm.Dirichlet("transition", self.concentration, dims=self.rule_dims["transition"])}

    def log_density(self, history: Any, residuals: Sequence[Any], whitener: Any, rule: Mapping[str, Any]) -> Any:
        from creditshocks.models.likelihood import KernelOp, regime_log_densities

        forward = KernelOp(hamilton.pointwise_likelihood, hamilton.pointwise_gradient)
        return forward(regime_log_densities(residuals, whitener), rule["transition"])

    def read_rule(self, parts: Matrix) -> dict[str, Array]:
        return {"transition": parts.reshape(-1, *self.concentration.shape)}

    def write_rule(self, values: Values) -> Matrix:
        return values["transition"].reshape(-1, self.concentration.size)

    def check_values(self, values: Values) -> None:
        super().check_values(values)
        if values["transition"].min() < 0 or not np.allclose(values["transition"].sum(axis=-1), 1):
            raise ValueError("a draw of 'transition' does not hold probabilities")

    def permuted_rule(self, order: Sequence[int]) -> Indices:
        return np.arange(self.concentration.size).reshape(self.concentration.shape)[np.ix_(order, order)].ravel()

    def regime_rule(self, values: Values, shape: tuple[int, ...]) -> RegimeRule:
        rule = RegimeRule.blank(MARKOV, shape, len(self.concentration), 0, self.sample)
        rule.feedback[...] = np.log(np.maximum(values["transition"], 1e-300)).swapaxes(-1, -2)
        return rule

    def infer_regimes(self, values: Values) -> Regimes:
        density, transition = self.log_densities(values), np.array(values["transition"], order="C")
        regimes = Regimes(density.copy(), density.copy(), density.copy(), np.empty(density.shape[:-1]))
        for at in np.ndindex(density.shape[:2]):
            predicted, filtered, regimes.pointwise[at] = hamilton.filter_regimes(density[at], transition[at])
            regimes.predicted[at], regimes.filtered[at] = predicted, filtered
            regimes.smoothed[at] = hamilton.smooth_regimes(predicted, filtered, transition[at])
        return regimes

    def draw_paths(self, values: Values, regimes: Regimes, rng: np.random.Generator) -> Indices:
        paths, transition = np.empty(regimes.pointwise.shape, dtype=np.int64), np.array(values["transition"], order="C")
        for at in np.ndindex(paths.shape[:2]):
            hamilton.sample_path(regimes.filtered[at], transition[at], paths[at], rng)
        return paths

    def start_rule(self, quantile: float, rng: np.random.Generator) -> tuple[Vector, Array | None]:
        return np.concatenate([rng.dirichlet(row + 2) for row in self.concentration]), self.first_path(quantile, rng)

    def sweep(self, state: Vector, power: float, sweeps: int, rng: np.random.Generator) -> float:
        return sweep_markov(
            self.system,
            self.joined,
            self.concentration,
            self.parameters.fewest_rows,
            self.scans,
            state,
            power,
            sweeps,
            rng,
        )

    @property
    def effort(self) -> tuple[int, int, int, float]:
        return 20, 2, 1, 0.5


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
        equations = (np.eye(transition.shape[-1]) - transition + 1).swapaxes(-1, -2)
        shares = np.linalg.solve(equations, np.ones((*transition.shape[:-1], 1)))[..., 0]
        return self._by_regime(shares, "ergodic_probability", units="probability")


@storable
class MarkovSwitchingVAR(Model):
    """A VAR whose parameters depend on a hidden Markov chain.

    y[t] = c(s[t]) + A[1](s[t]) y[t-1] + ... + e[t], with e[t] ~ N(0, Sigma(s[t])) and
    P(s[t] = j | s[t-1] = i) = transition[i, j]. The first regime is equally likely to be any.

    The labels are permuted at random while sampling and sorted afterwards, the calmest regime first. Use
    ``fit.relabel`` for another order, or ``fit(relabel=False)`` to keep the permuted draws.

    Parameters
    ----------
    data, lags, prior, exog, trend, seasonal, dummies, stable, start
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
        exog: pd.DataFrame | pd.Series | None = None,
        trend: str = "c",
        seasonal: bool = False,
        dummies: Dummies | None = None,
        stable: bool = False,
        start: Any = None,
    ) -> None:
        arguments = given(locals())
        names = regime_names(regimes)
        sample = prepare_sample(**sample_options(arguments))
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
        parameters = Parameters(sample, prior, Structure(len(names), free, tied, covariance, bool(stable)))
        check_flat_terms(sample, parameters.flat and "intercepts" in self._switching)
        super().__init__(MarkovEngine(sample, parameters, names, np.where(np.eye(len(names)), stay, move)), arguments)

    def _details(self) -> list[str]:
        zeros = int((~self.engine.parameters.free).any(axis=0).sum())
        limits = f"; {self._tied} tied" * bool(self._tied) + f"; {zeros} zero" * bool(zeros)
        return [
            *super()._details(),
            f"regimes: {', '.join(self.engine.regimes)}; switching: {', '.join(self._switching)}{limits}",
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
