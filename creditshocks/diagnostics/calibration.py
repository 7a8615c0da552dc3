"""Simulation-based calibration: does ``fit`` draw from the posterior that the PyMC model defines?"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Matrix, Seed, Vector
from creditshocks.data.arguments import entropy_of, finite_number, position, whole_number
from creditshocks.data.text import plural
from creditshocks.diagnostics.replications import LARGEST_VALUE, Replication, quantity_names, replicate, simulate_cases
from creditshocks.diagnostics.report import as_html, as_text
from creditshocks.diagnostics.uniformity import Uniformity
from creditshocks.errors import BreakdownError, SpecificationError
from creditshocks.executors import Executor, task_mapper
from creditshocks.keywords import RefitKeywords, SamplerKeywords
from creditshocks.progress import progress_bar
from creditshocks.structural.tables import Summary

if TYPE_CHECKING:
    from creditshocks.models.base import AnyModel

# The thinning is found from so many pilot fits, of so many draws each.
_PILOTS, _PILOT_DRAWS = 10, 300
# It is the least that brings every autocorrelation under the second number, up to the first.
_MOST_THINNING, _NEARLY_INDEPENDENT = 30, 0.1
# The replications between two updates of the progress bar.
_BATCH = 100
_SET_HERE = ("chains", "omit", "checkpoint", "until_converged", "max_draws", "compute_convergence_checks")


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The result of :func:`calibrate`. It prints its verdict, and ``cs.plot_calibration`` draws it.

    Attributes
    ----------
    passed : bool
        Whether every fit ran and ``p_value`` is above ``level``.
    table : DataFrame
        For each variable: its number of quantities, the worst of them, that one's adjusted p-value, the largest
        autocorrelation of the draws, and the verdict.
    ranks : DataFrame
        How many of the ``draws`` lay below the truth, with a row a replication and columns (variable, element).
    level : float
        A right sampler fails with at most this probability, all quantities taken together.
    thin : int
    exploded : float
        The share of simulated data sets that were passed over, before any fit.
    failures : tuple of str
        The error of each fit that broke down. Those have no row in ``ranks``.
    """

    heading: str
    ranks: pd.DataFrame
    autocorrelation: pd.Series
    draws: int
    thin: int
    level: float
    exploded: float = 0.0
    failures: tuple[str, ...] = ()

    @cached_property
    def _test(self) -> Uniformity:
        return Uniformity(len(self.ranks), self.draws)

    @cached_property
    def _adjusted(self) -> Vector:
        return np.asarray(self._test.p_values(self.ranks.to_numpy()) * self.ranks.shape[1])

    @property
    def p_values(self) -> pd.Series:
        """Each quantity's exact p-value times their number (Bonferroni), which holds however they are related."""
        return pd.Series(np.minimum(self._adjusted, 1.0), self.ranks.columns, name="p_value")

    @property
    def p_value(self) -> float:
        """The smallest of :attr:`p_values`."""
        return float(self.p_values.min())

    @property
    def passed(self) -> bool:
        return self.p_value > self.level and not self.failures

    def ecdf(self) -> pd.DataFrame:
        """The share of replications at or below each fractional rank, which is that rank if all is well."""
        shares = self._test.counts(self.ranks.to_numpy()) / len(self.ranks)
        return Summary(shares, pd.Index(self._test.points, name="rank"), self.ranks.columns)

    def band(self) -> pd.DataFrame:
        """``lower`` and ``upper`` bounds that hold all of :meth:`ecdf` with probability at least 1 - ``level``."""
        shares = self._test.band(self.level / self.ranks.shape[1]).T / len(self.ranks)
        return Summary(shares, pd.Index(self._test.points, name="rank"), ["lower", "upper"])

    @cached_property
    def table(self) -> pd.DataFrame:
        rows, variables = {}, self.ranks.columns.get_level_values("variable")
        for variable in variables.unique():
            own = np.flatnonzero(variables == variable)
            worst = own[self._adjusted[own].argmin()]
            fault = _fault(self.ranks.to_numpy()[:, worst], self.draws)
            rows[variable] = {
                "quantities": len(own),
                "worst": self.ranks.columns[worst][1],
                "p_value": min(self._adjusted[worst], 1.0),
                "autocorrelation": self.autocorrelation.iloc[own].max(),
                "verdict": "pass" if self._adjusted[worst] > self.level else fault,
            }
        return Summary.from_dict(rows, orient="index")

    def _lines(self) -> list[str]:
        replications, count = self.ranks.shape
        lines = [
            f"{'Calibrated' if self.passed else 'NOT calibrated'}: p = {self.p_value:.2g} at a family-wise level of "
            f"{self.level:.2g}, over {count} quantities and {replications} replications of {self.draws} draws, thinned "
            f"by {self.thin}."
        ]
        if self.failures:
            lines.append(f"{len(self.failures)} more fits broke down, the first with: {self.failures[0]}")
        if self.exploded:
            lines.append(
                f"{self.exploded:.1%} of the simulated data sets strayed over {LARGEST_VALUE:,.0f} standard deviations "
                "and were replaced. That does not bias the ranks."
            )
        if (largest := self.autocorrelation.max()) > 2 * _NEARLY_INDEPENDENT:
            lines.append(
                f"The draws have an autocorrelation of up to {largest:.2f}, which can make a right posterior look too "
                "narrow. Raise `thin`."
            )
        return lines

    def __repr__(self) -> str:
        return as_text(self.heading, self._lines(), {"Ranks": self.table})

    def _repr_html_(self) -> str:
        return as_html(self.heading, self._lines(), {"Ranks": self.table})


def _fault(ranks: Array, draws: int) -> str:
    """What the ranks say of the posterior, from the larger of their departures in location and in spread."""
    uniform = np.arange(draws + 1) - draws / 2
    shift = (ranks - draws / 2).mean() / uniform.std()
    spread = (ranks.var() - uniform.var()) / (uniform**2).std()
    if abs(shift) > abs(spread):
        return "too low" if shift > 0 else "too high"
    return "too narrow" if spread > 0 else "too wide"


def calibrate(
    model: "AnyModel",
    replications: int = 500,
    *,
    draws: int = 49,
    tune: int = 200,
    thin: int | None = None,
    horizons: Iterable[int] | int = (0, 1, 4),
    level: float = 0.05,
    sampler: str = "gibbs",
    random_seed: Seed = None,
    cores: int | None = None,
    executor: Executor | None = None,
    progressbar: bool = True,
    **options: Unpack[SamplerKeywords],
) -> Calibration:
    r"""Check a sampler by simulation-based calibration.

    Each replication draws parameters from the PyMC prior and data from them, and calls ``fit`` with one chain. If that
    draws from the posterior, then for any quantity f the rank

    .. math:: \#\{l : f(\theta_l, y) < f(\theta, y)\}

    is uniform on 0 to ``draws``. The quantities are every variable, the recursive responses and the log-likelihood.
    The model's own data give only the presample, the exogenous terms, the prior's scaling and the grid of thresholds.

    Parameters
    ----------
    model
        Any model with a proper prior. Of a global VAR, pass ``model.country(name)``.
    replications : int
    draws, tune : int
        For each fit.
    thin : int, optional
        By default ten pilot fits find the least thinning, up to 30, that brings autocorrelations under 0.1.
    horizons : sequence of int
        Of the responses.
    level : float
        The family-wise probability of failing a right sampler.
    sampler : {"gibbs", "nuts"}
        NUTS is compiled once, except with an estimated threshold or delay, where every fit compiles it again.
    random_seed, cores, executor, progressbar
        As in ``fit``, with replications for chains. One seed gives one result, wherever they run.
    **options
        The sampler's, such as ``mixing`` and ``temperatures``.

    Returns
    -------
    Calibration

    References
    ----------
    Talts, Betancourt, Simpson, Vehtari and Gelman (2018), Validating Bayesian inference algorithms with
    simulation-based calibration. Modrak and others (2023), Simulation-based calibration checking for Bayesian
    computation, Bayesian Analysis.

    Examples
    --------
    >>> model = cs.VAR(cs.datasets.us_credit().iloc[:20, :2], lags=1, prior=cs.priors.Conjugate(own_lag=0))
    >>> cs.diagnostics.calibrate(model, 30, tune=0, thin=1, random_seed=1, progressbar=False).passed
    True
    """
    _check_model(model)
    replications, draws = whole_number(replications, "replications", 10), whole_number(draws, "draws", 4)
    thin = None if thin is None else whole_number(thin, "thin")
    steps = sorted(
        {whole_number(h, "horizons", 0) for h in (horizons if isinstance(horizons, Iterable) else [horizons])}
    )
    if not steps:
        raise SpecificationError("`horizons` is empty.")
    if not 0 < finite_number(level, "level") < 0.5:
        raise SpecificationError(f"`level` must be between 0 and 0.5, such as 0.05, not {level!r}.")
    if refused := [f"`{name}`" for name in options if name in _SET_HERE]:
        raise SpecificationError(
            f"{', '.join(refused)} {plural(len(refused), 'does', 'do')} not apply to a calibration, whose fits are one "
            "short chain each."
        )
    position(sampler, ("gibbs", "nuts"), "sampler")
    nuts = sampler == "nuts"
    if nuts and executor is not None:
        raise SpecificationError("`executor` needs the Gibbs sampler, since compiled NUTS cannot travel. Use `cores`.")
    arguments: RefitKeywords = {"sampler": sampler, "tune": whole_number(tune, "tune", 0), "omit": "log_likelihood"}
    arguments |= cast(RefitKeywords, options)

    rng, names = np.random.default_rng(entropy_of(random_seed)), quantity_names(model.engine, steps)
    cases, exploded = simulate_cases(model, replications + _PILOTS, rng)
    route = ", ".join(["NUTS" if nuts else "Gibbs", *(f"{name}={value!r}" for name, value in options.items())])
    heading = f"{model!r}\n  sampler: {route}"
    if nuts and model.pymc_model.discrete_value_vars:
        cores = 1  # PyMC cannot build models in several threads at once.
    elif nuts:
        model = model.with_compiled_nuts(rng)

    results = []
    with task_mapper(executor, cores) as run, progress_bar("Calibrating", 0, replications, progressbar) as show:
        if thin is None:
            # Pilots of their own, so that no ranked fit's length depends on its draws.
            pilot = arguments | {"draws": _PILOT_DRAWS}
            found = run(replicate, [(model, case, steps, _MOST_THINNING, pilot) for case in cases[replications:]])
            thin = _thinning(_stack(found).autocorrelations.mean(axis=0))
        tasks = [(model, case, steps, 1, arguments | {"draws": draws, "thin": thin}) for case in cases[:replications]]
        for first in range(0, replications, _BATCH):
            results += run(replicate, tasks[first : first + _BATCH])
            show(len(results))

    truths, ranks, correlations = _stack(results)
    kept = _distinct(truths, [variable for variable, _ in names])
    columns = pd.MultiIndex.from_tuples([names[i] for i in kept], names=["variable", "element"])
    return Calibration(
        heading,
        Summary(ranks[:, kept], columns=columns).rename_axis("replication"),
        pd.Series(correlations[:, 0, kept].mean(axis=0), columns, name="autocorrelation"),
        draws,
        thin,
        float(level),
        exploded,
        tuple(result for result in results if isinstance(result, str)),
    )


def _check_model(model: "AnyModel") -> None:
    if not hasattr(model, "engine"):
        raise SpecificationError(f"`model` must be a model, such as `fit.model`, not a {type(model).__name__}.")
    model.engine.single("Calibration")
    if model.is_extended:
        raise SpecificationError("Calibration does not cover what was added to `pymc_model`.")
    model.engine.require_proper("Calibration")
    model.engine.require_complete("Calibration")


def _stack(results: Sequence[Replication | str]) -> Replication:
    """The arrays of the fits that ran, each with a leading axis for them."""
    done = [result for result in results if not isinstance(result, str)]
    if not done:
        raise BreakdownError(f"Every fit broke down, the first with: {results[0]}")
    return Replication(*(np.array(part) for part in zip(*done, strict=True)))


def _thinning(correlations: Matrix) -> int:
    """The first lag at which every quantity of (lag, quantity) is nearly independent, or else the last."""
    largest: Vector = correlations.max(axis=1)
    return 1 + int(np.append(largest[:-1] < _NEARLY_INDEPENDENT, True).argmax())


def _distinct(truths: Matrix, variables: Sequence[str]) -> list[int]:
    """The columns that are neither fixed, like a zero restriction, nor a copy, like half of a covariance."""
    first: dict[tuple[str, bytes], int] = {}
    for i in np.flatnonzero(np.ptp(truths, axis=0) > 0).tolist():
        first.setdefault((variables[i], truths[:, i].astype(np.float32).tobytes()), i)
    return list(first.values())
