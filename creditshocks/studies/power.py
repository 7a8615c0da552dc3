"""How often samples like the user's would show an effect of a stated size."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Seed, Vector
from creditshocks.data.arguments import distinct_numbers, entropy_of, whole_number
from creditshocks.diagnostics.backtest.refits import r_hat_of, refitted
from creditshocks.diagnostics.report import as_html, as_text
from creditshocks.errors import ConvergenceWarning, CreditShocksError, SpecificationError, held_back, warn
from creditshocks.executors import Executor, core_count, task_mapper
from creditshocks.inference.fits.base import Fit
from creditshocks.keywords import RefitKeywords
from creditshocks.models.base import AnyModel
from creditshocks.progress import progress_bar
from creditshocks.structural.results import meaning_of
from creditshocks.structural.tables import Summary, percent, probabilities, rounded, tails
from creditshocks.studies.effects import Effect, check_effect, labelled_like, members
from creditshocks.studies.lookalikes import simulated_samples, with_observations
from creditshocks.studies.planting import Planting, one_number

# The default sizes besides zero, in posterior standard deviations of the effect.
_SIZES = (1.5, 3.0, 4.5, 6.0)
# An effect counts as one that the data could have shown if this share of the samples shows it.
_ENOUGH = 0.8
# Each sample gets short chains, whose Monte Carlo error is small beside the differences between samples.
_SHORT: RefitKeywords = {"draws": 150, "tune": 50, "chains": 2}
# Short chains disagree above this R-hat. It is said if they do in over this share of the samples.
_STUCK, _OFTEN = 1.1, 0.2
# The tasks for each core in one batch. Only one batch of fits is held at a time.
_BATCH = 10


@dataclass(frozen=True, eq=False, repr=False)
class Power:
    """How often an effect of each size would be found. :func:`power` makes one, and it prints as a table and a verdict.

    Attributes
    ----------
    samples
        A row for each simulated sample: its true ``size``, the posterior's ``lower``, ``median`` and ``upper``, and the
        effect's ``r_hat``. They are NaN if the model could not be fitted to it.
    observed
        The ``lower``, ``median`` and ``upper`` of the effect in the user's own fit.
    bands
        The probability inside those bands.
    """

    samples: pd.DataFrame
    observed: pd.Series
    bands: float
    _noun: str

    @cached_property
    def table(self) -> Summary:
        """By true size: the share ``found`` and its Monte Carlo ``error``, and how well the bands did.

        An effect is found if its band lies wholly on its side of zero. For a size of zero, either side counts.
        ``estimate`` and ``width`` are medians, and ``coverage`` is how often the band holds the truth.
        """
        rows = self.samples.dropna(subset="median")
        size, lower, upper = rows["size"], rows["lower"], rows["upper"]
        scores = rows.assign(found=((size >= 0) & (lower > 0)) | ((size <= 0) & (upper < 0)))
        groups = scores.assign(coverage=(lower <= size) & (size <= upper), width=upper - lower).groupby("size")
        found, count = groups["found"].mean(), groups.size()
        columns = {"found": found, "error": np.sqrt(found * (1 - found) / count), "estimate": groups["median"].median()}
        columns |= {"width": groups["width"].median(), "coverage": groups["coverage"].mean()}
        table = pd.DataFrame(columns | {"samples": count})
        table = table.reindex(self.samples["size"].unique()).fillna({"samples": 0}).astype({"samples": int})
        return Summary(table)

    @property
    def smallest(self) -> float:
        """The smallest size that is found in 80% of samples, between those tried. It is NaN if none of them is.

        If sizes of both signs were tried, it is the nearer to zero.
        """
        reached = [own for own in map(self._smallest, (-1, 1)) if not np.isnan(own)]
        return min(reached, key=abs, default=np.nan)

    def _curve(self, sign: int) -> pd.Series:
        """The share found at the sizes of one sign, and at zero, by their distance from it."""
        found = self.table["found"].dropna()
        return found[sign * found.index >= 0].rename(abs).sort_index()

    def _smallest(self, sign: int) -> float:
        curve = self._curve(sign)
        if curve.empty or curve.index[-1] == 0 or curve.iloc[-1] < _ENOUGH:
            return np.nan
        short = np.flatnonzero(curve < _ENOUGH)
        if not len(short):
            return float(sign * curve.index[curve.index > 0][0])
        around = curve.iloc[short[-1] : short[-1] + 2]
        return float(sign * np.interp(_ENOUGH, around, around.index))

    @property
    def verdict(self) -> str:
        """In plain words: what the user's data show, and the smallest effect that they could have shown."""
        lower, median, upper = map(rounded, self.observed)
        is_shown = self.observed["lower"] > 0 or self.observed["upper"] < 0
        estimate = f"{median} ({percent(self.bands)} band {lower} to {upper})"
        first = f"These data show {'' if is_shown else 'no evidence of '}{self._noun}: the estimate is {estimate}."
        return " ".join([first, *(sentence for sign in (-1, 1) for sentence in self._reach(sign)), *self._doubts()])

    def _reach(self, sign: int) -> Iterator[str]:
        curve, smallest = self._curve(sign), self._smallest(sign)
        if curve.empty or curve.index[-1] == 0:
            return
        if np.isnan(smallest):
            largest, share = rounded(sign * curve.index[-1]), f"{curve.iloc[-1]:.0%}"
            yield f"Even {self._noun} of {largest} would be found in only {share} of samples like this one."
        elif (curve >= _ENOUGH).all():
            yield f"Even {self._noun} of {rounded(smallest)} would be found in {curve[abs(smallest)]:.0%} of samples."
        else:
            yield (
                f"The smallest that samples like this one would show {_ENOUGH:.0%} of the time is about "
                f"{rounded(smallest)}, so a smaller one could well be missed."
            )

    def _doubts(self) -> list[str]:
        doubts, lost = [], self.samples["median"].isna()
        if lost.any():
            sizes = ", ".join(map(rounded, self.samples["size"][lost].unique()))
            doubts.append(
                f"{lost.sum()} of the {len(lost)} samples, at the sizes {sizes}, are not counted: no economy with that "
                "effect gave a sample like the data, or the model could not be fitted."
            )
        if (stuck := (self.samples["r_hat"][~lost] > _STUCK).mean()) > _OFTEN:
            doubts.append(f"The chains disagree on the effect in {stuck:.0%} of the samples. Raise `draws` and `tune`.")
        return doubts

    def __repr__(self) -> str:
        return as_text("Power", [self.verdict], {"By true size": self.table})

    def _repr_html_(self) -> str:
        return as_html("Power", [self.verdict], {"By true size": self.table})


class _Sample(NamedTuple):
    """One task. ``row`` is its place in the result, and ``paths`` are ([country,] time, series)."""

    row: int
    paths: Array
    seed: np.random.Generator


def power(
    fit: Fit,
    effect: Effect,
    sizes: float | Iterable[float] | None = None,
    *,
    samples: int = 50,
    bands: float = 0.9,
    random_seed: Seed = None,
    cores: int | None = None,
    executor: Executor | None = None,
    progressbar: bool = True,
    **options: Unpack[RefitKeywords],
) -> Power:
    """How often an effect of a stated size, such as a difference between regimes, would be found in data like these.

    Each sample comes from one of the fit's draws, whose coefficients are moved until the effect has the stated size.
    It has the user's dates, first values, regressors and path of volatility. Its series vary about as much as the data
    do, and its regimes hold about as often. The model is fitted to it again, with the same prior, and the effect is
    found if its band excludes zero.

    Parameters
    ----------
    fit
        Of one economy or a panel, with complete data and no ``observed`` regimes.
    effect
        A function from a fit to one number for each draw, as for :func:`robustness`. A path is taken at its last
        horizon. Sign restrictions and instruments cannot identify its shock.
    sizes
        The true effects, in its own units. By default they are zero, and 1.5 to 6 posterior standard deviations on the
        side of the posterior median.
    samples
        For each size.
    bands
        The probability inside the band.
    random_seed, cores, executor, progressbar
        As in ``fit``. Each sample is one task.
    **options
        For every sample's ``fit``. The default is two chains of 150 draws.

    Examples
    --------
    >>> model = cs.ThresholdVAR(cs.datasets.us_credit(), 1, threshold_variable="spread", threshold=1.2)
    >>> fit = model.fit(200, tune=50, random_seed=1, progressbar=False, compute_convergence_checks=False)
    >>> def gap(fit):
    ...     irf = fit.identify().irf(4, cumulative=True, shocks="spread", responses="gdp", size=("spread", 0.25))
    ...     return cs.regime_difference(irf)
    >>> cs.power(fit, gap, [-2.0], samples=4, random_seed=1, progressbar=False).table.index.tolist()
    [-2.0]
    """
    _check_fit(fit)
    check_effect(effect)
    count, listed, entropy = whole_number(samples, "samples"), probabilities(bands), entropy_of(random_seed)
    if len(listed) != 1:
        raise SpecificationError(f"`bands` must be one probability, such as 0.9, not {bands!r}.")
    (band,) = listed
    lower, upper = tails(band)
    quantiles = [lower, 0.5, upper]
    planting = Planting(fit, effect, one_number(effect, fit))
    targets = _sizes(sizes, planting)
    tasks, found = list[_Sample](), np.full((len(targets) * count, 4), np.nan)
    for number, own_paths in enumerate(simulated_samples(planting, targets, count, entropy)):
        for row, paths in enumerate(own_paths, start=number * count):
            tasks.append(_Sample(row, paths, np.random.default_rng([entropy, 2, row])))
    if not tasks:
        raise SpecificationError(
            "No economy with an effect of these `sizes` gave a sample like the data. Give smaller ones. An effect on "
            "impact cannot be set at all, since it does not depend on the coefficients."
        )

    batch, errors = _BATCH * core_count(cores), list[CreditShocksError]()
    with task_mapper(executor, cores) as run_tasks, progress_bar("Refitting", 0, len(tasks), progressbar) as show:
        for first in range(0, len(tasks), batch):

            def record(number: int, refit: Fit | CreditShocksError, first: int = first) -> None:
                try:
                    found[tasks[first + number].row] = _scored(refit, fit, effect, quantiles)
                except CreditShocksError as error:
                    errors.append(error)
                show(first + number + 1)

            some = [(fit.model, own, _SHORT | options) for own in tasks[first : first + batch]]
            run_tasks(_refit, some, record)
            if len(errors) == first + len(some):
                raise errors[0]

    columns = ["lower", "median", "upper"]
    table = Summary(found, columns=[*columns, "r_hat"])
    table.insert(0, "size", np.repeat(targets, count))
    noun = "a difference" if meaning_of(planting.draws).difference else "an effect"
    result = Power(table, pd.Series(np.quantile(planting.draws, quantiles), columns), band, noun)
    if doubts := result._doubts():
        warn(" ".join(doubts), ConvergenceWarning)
    return result


def _check_fit(fit: object) -> None:
    if not isinstance(fit, Fit):
        raise SpecificationError(f"`fit` must be a fit, such as `model.fit()`, not a {type(fit).__name__}.")
    if fit.is_extended:
        raise SpecificationError("A refit of this model would lose what was added to `pymc_model`.")
    fit.require_own_prior("A refit", " Pass the panel's fit, with an `effect` that selects the country.")
    for model in members(fit.model):
        model.engine.single("Power").require_complete("Power")
        if model.specification.arguments.get("observed") is not None:
            raise SpecificationError(
                "A simulated sample has regimes of its own, so `power` cannot take `observed` ones."
            )


def _sizes(sizes: float | Iterable[float] | None, planting: Planting) -> Vector:
    if sizes is None:
        side = -1 if np.median(planting.draws) < 0 else 1
        # Two digits make sizes that can be quoted.
        return np.array([0.0, *(float(f"{side * own * planting.spread:.2g}") for own in _SIZES)])
    return np.array(distinct_numbers(sizes if isinstance(sizes, Iterable) else [sizes], "sizes"))


def _refit(model: AnyModel, sample: _Sample, options: RefitKeywords) -> Fit | CreditShocksError:
    try:
        with held_back():
            return refitted(with_observations(model, sample.paths), options, sample.seed, None)
    except CreditShocksError as error:
        return error


def _scored(refit: Fit | CreditShocksError, fit: Fit, effect: Effect, quantiles: list[float]) -> Vector:
    if isinstance(refit, CreditShocksError):
        raise refit
    with held_back():
        draws = one_number(effect, labelled_like(refit, fit))
    return np.append(np.quantile(draws, quantiles), r_hat_of(draws.to_numpy()[..., None]))
