"""Refit models on the data as they stood on each past date, and score what they then forecast."""

import hashlib
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Date, Seed
from creditshocks.data.arguments import entropy_of, whole_number
from creditshocks.data.checks import check_frequency
from creditshocks.data.dates.calendar import time_coordinate
from creditshocks.data.dates.labels import first_row
from creditshocks.data.sample import Sample
from creditshocks.data.storage import PathLike, Saver, reading
from creditshocks.data.text import quoted
from creditshocks.data.units import Unit, as_attrs, attach
from creditshocks.diagnostics.backtest.refits import REFIT_RHAT, Refits, too_early
from creditshocks.diagnostics.backtest.scores import BAND, BANDS, Backtest
from creditshocks.diagnostics.backtest.yardsticks import Autoregression, RandomWalk, Yardstick, rearranged
from creditshocks.diagnostics.mixing import FEWEST_DRAWS, rhat_and_ess
from creditshocks.dims import HORIZON, MODEL, PROB, SERIES, TIME
from creditshocks.errors import (
    EARLIER_DEFAULT_PRIOR,
    ConvergenceWarning,
    CreditShocksWarning,
    DataError,
    DataNotice,
    FileFormatError,
    SpecificationError,
    warn,
)
from creditshocks.executors import Executor, task_mapper
from creditshocks.keywords import RefitKeywords
from creditshocks.progress import progress_bar
from creditshocks.structural.form import Form
from creditshocks.structural.future.outlook import Target, outlook
from creditshocks.structural.future.predictive import Predictive
from creditshocks.structural.future.risk import Numbers, chances
from creditshocks.structural.responses import Labels, select

if TYPE_CHECKING:
    from creditshocks.models.base import AnyModel
    from creditshocks.models.engine import VAREngine

# Each draw gives a whole normal distribution, so a few hundred independent ones are enough.
_EXACT: RefitKeywords = {"draws": 500, "tune": 0, "chains": 1}
_SAMPLED: RefitKeywords = {"draws": 250}
# A model is tuned afresh once in so many refits, and the others start from the one before. Such stretches can run side
# by side, and each finds any modes that are new.
_STRETCH = 12
_KIND = "backtest checkpoint"
_STATISTICS = ("r_hat", "mean", "crps", "log_score", "pit")


def backtest(
    models: "Mapping[str, AnyModel | Yardstick] | AnyModel",
    start: Date,
    horizons: int | Iterable[int] = 1,
    *,
    series: Labels = None,
    window: int | None = None,
    mean_growth: bool = False,
    prob: Numbers = (0.05, 0.95),
    yardsticks: bool = True,
    random_seed: Seed = None,
    checkpoint: PathLike | None = None,
    cores: int | None = None,
    executor: Executor | None = None,
    progressbar: bool = True,
    **options: Unpack[RefitKeywords],
) -> Backtest:
    """Evaluate forecasts out of sample: refit each model on every date from the one before ``start``, and score it.

    A refit sees nothing later, in its prior's scales either. Exogenous regressors and series outside the VAR stay at
    their last values. Each refit's chains start where those of the date before ended, and are tuned afresh on every
    twelfth date.

    Parameters
    ----------
    models
        Models of one economy, and any of ``cs.yardsticks``, by name.
    start
        The first date to predict.
    horizons
        The periods ahead: one number, or a list such as ``[1, 4]``.
    series
        Those to score. The default is all that every model has.
    window
        Fit only this many of the latest dates. By default the sample expands.
    mean_growth
        Score mean growth over each horizon, as ``Fit.at_risk`` defines it, rather than the value at its end.
    prob
        The quantiles to score. Any that cross, as a quantile regression's can, are put in order, with a note.
    yardsticks
        Add a random walk and an AR(2), on the first model's data.
    random_seed
        One seed gives one result, whatever ``cores`` or ``executor`` is.
    checkpoint
        Save the scores there as they come. The same call resumes, to exactly the unbroken result.
    cores, executor, progressbar
        As in ``fit``. Those twelve refits are one task.
    **options
        For every model's ``fit``, such as ``draws`` and ``tune``. The default is 250 draws in each chain, or one
        chain of 500 for a linear VAR whose draws are exact.

    Examples
    --------
    >>> model = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Conjugate())
    >>> record = cs.backtest({"VAR": model}, "2008Q1", [1, 4], series="gdp", draws=100, progressbar=False)
    >>> record.table().loc["gdp", 4].index.tolist()
    ['VAR', 'random walk', 'autoregression']
    """
    named = _checked(models)
    samples = {name: _sample_of(name, model) for name, model in named.items()}
    data = _common_data(samples, series)
    names, leader = list(data.columns), next(iter(samples.values()))
    if yardsticks:
        own = attach(leader.data[names], leader.units)
        extra = {"random walk": RandomWalk(own), "autoregression": Autoregression(own)}
        named |= {name: each for name, each in extra.items() if name not in named}
    listed = [whole_number(h, "horizons") for h in (horizons if isinstance(horizons, Iterable) else [horizons])]
    first = first_row(start, data.index)
    if not listed or first == 0 or max(listed) > len(data) - first:
        raise SpecificationError(
            f"`start` must follow {data.index[0]}, and leave room for all `horizons` by {data.index[-1]}."
        )
    units = [next((own.units[name] for own in samples.values() if name in own.units), Unit()) for name in names]
    targets = [Target.of(unit, data.index, max(listed), bool(mean_growth)) for unit in units]
    window = None if window is None else whole_number(window, "window")
    sums = np.array([own.sums for own in targets])
    task = _Task(names, sums, sorted(set(listed)), chances(prob), window, options, entropy_of(random_seed))
    index, kept = data.index[first - 1 :], np.array(task.horizons) - 1
    outcomes = np.dstack([own.outcomes(data[name].to_numpy()) for own, name in zip(targets, names, strict=True)])
    outcomes = outcomes[first - 1 : -1, kept]

    results = np.full((len(named), len(outcomes), len(_STATISTICS) + len(task.probs), *outcomes.shape[1:]), np.nan)
    saver = None if checkpoint is None else Saver(checkpoint, _KIND)
    if saver and saver.path.exists():
        named, task, results = _resumed(saver, named, index, task, seeded=random_seed is not None)
    fingerprint = task.fingerprint(named, index)

    def save(last: bool) -> None:
        dims = MODEL, TIME, "statistic", HORIZON, SERIES
        attrs = {"fingerprint": fingerprint, "settings": str(task.entropy)}
        if saver:
            saver.save(attrs, lambda: {"scores": xr.Dataset({"results": (dims, results)})}, last)

    is_due = np.isnan(results[:, :, _STATISTICS.index("mean"), 0, 0])
    entries, total, left = list(named.items()), is_due.size, _stretches(named, is_due)
    with (
        task_mapper(executor, 1 if cores is None and all(map(_is_quick, named.values())) else cores) as run,
        progress_bar("Refitting", int((~is_due).sum()), total, progressbar) as advance,
        warnings.catch_warnings(),
    ):
        # The whole sample gave these when each model was made.
        warnings.simplefilter("ignore", DataNotice)

        def record(number: int, found: Array) -> None:
            stretch = left[number]
            results[stretch][is_due[stretch]] = found[is_due[stretch]]
            is_due[stretch] = False
            advance(int((~is_due).sum()))
            save(last=False)

        try:
            run(task, [(*entries[model], index[dates], outcomes[dates]) for model, dates in left], record)
        finally:
            save(last=True)
    words = " or ".join(dict.fromkeys(own.words for own in targets))
    attrs = {
        "measure": f"the {words} {'over' if mean_growth else 'at'} each horizon",
        "target": words,
        "mean_growth": int(bool(mean_growth)),
        "window": "an expanding sample" if window is None else f"the latest {window} periods",
        "frequency": index.freqstr,
        **as_attrs({name: own.measured(unit) for name, own, unit in zip(names, targets, units, strict=True)}),
    }
    results, crossings = _uncrossed(results, list(named), task.probs)
    scores = _labelled(results, outcomes, list(named), index, task).assign_attrs(attrs)
    notes = tuple(
        f"In {stuck} of {len(own)} refits of {name!r} the chains' forecasts disagree, with R-hat up to "
        f"{np.nanmax(own):.2f}. Raise `draws`."
        for name, own in zip(named, scores["r_hat"].to_numpy(), strict=True)
        if (stuck := (own > REFIT_RHAT).sum())
    )
    if notes:
        warn(" ".join(notes), ConvergenceWarning)
    return Backtest(scores, index, notes + crossings)


@dataclass(frozen=True, eq=False)
class _Task:
    """What every refit shares. ``sums`` (series, step, 1 + step) are those of each series' ``Target``."""

    series: list[str]
    sums: Array
    horizons: list[int]
    probs: list[float]
    window: int | None
    options: RefitKeywords
    entropy: int

    def __call__(self, name: str, model: "AnyModel | Yardstick", origins: pd.PeriodIndex, outcomes: Array) -> Array:
        """Refit one model up to each origin in turn. Returns the statistics (origin, statistic, horizon, series)."""
        sample = _sample_of(name, model)
        rows, statistics, fit = select(self.series, sample.series, "series"), [], None
        for origin, outcome in zip(origins, outcomes, strict=True):
            count = int(sample.index.searchsorted(origin, side="right"))
            first = 0 if self.window is None else count - self.window
            if first < 0 or not count:
                advice = "Give `start` a later date" + (", or shorten the `window`" if first < 0 else "")
                raise SpecificationError(f"{name!r} has only {count} dates up to {origin}. {advice}.")
            rng, r_hat = np.random.default_rng([self.entropy, count, 1]), np.full(outcome.shape, np.nan)
            if isinstance(model, Yardstick):
                with too_early(name, sample.index[count], "start"):
                    found = model.predict(model.shortened(first, count), rows, self.sums, self.horizons, rng)
            else:
                options = (_EXACT if _is_quick(model) else _SAMPLED) | self.options
                fit = Refits(name, model, options, self.entropy, "start").fit(count, first, earlier=fit)
                found, r_hat[0] = self._forecast(fit.reduced_form, rows, rng)
            scores = found.mean.mean(axis=0), found.crps(outcome), found.log_density(outcome), found.cdf(outcome)
            statistics.append([r_hat, *scores, *map(found.quantile, self.probs)])
        return np.array(statistics)

    def _forecast(self, form: Form, rows: list[int], rng: np.random.Generator) -> tuple[Predictive, Array]:
        """The predictive distribution (horizon, series), and each series' R-hat of its mean at the first horizon."""
        whole = outlook(form, rows, self.sums, self.horizons, None, rng)
        found, (chains, draws) = Predictive(whole.mean[:, 0, ..., 0], whole.sd[:, 0, ..., 0]), form.shape
        if chains == 1 or draws < FEWEST_DRAWS:
            return found, np.full(len(rows), np.nan)
        r_hat, _ = rhat_and_ess(found.mean[:, 0].reshape(chains, draws, -1, len(rows)).mean(axis=2))
        return found, r_hat

    def fingerprint(self, named: "Mapping[str, AnyModel | Yardstick]", index: pd.PeriodIndex) -> str:
        models = [
            (name, repr(own), own.sample.data.to_csv())
            if isinstance(own, Yardstick)
            else (name, own.specification.fingerprint())
            for name, own in named.items()
        ]
        asked = self.series, self.sums.tolist(), self.horizons, self.probs, self.window, sorted(self.options.items())
        return hashlib.sha256(repr((models, asked, str(index[0]))).encode()).hexdigest()


def _checked(models: object) -> "dict[str, AnyModel | Yardstick]":
    named = {type(models).__name__: models} if hasattr(models, "engine") else models
    if not isinstance(named, Mapping) or not named or not all(isinstance(name, str) for name in named):
        raise SpecificationError('`models` must be a dict of models by name, such as {"linear": cs.VAR(data, 2)}.')
    for name, model in named.items():
        if not isinstance(model, Yardstick) and not hasattr(model, "engine"):
            hint = " Pass its `.model`." if hasattr(model, "model") else ""
            raise SpecificationError(f"{name!r} must be a model or a yardstick, not a {type(model).__name__}.{hint}")
        if getattr(model, "is_extended", False):
            raise SpecificationError(
                f"A refit would lose what {name!r} has added to `pymc_model`. Use a `Custom` prior."
            )
    return dict(named)


def _is_quick(model: "AnyModel | Yardstick") -> bool:
    """Whether its draws are exact. A refit is then mostly Python, which threads would only slow."""
    return isinstance(model, Yardstick) or model.engine.is_exact


def _stretches(named: "Mapping[str, AnyModel | Yardstick]", is_due: Array) -> list[tuple[int, slice]]:
    """Each model's place with a run of its origins, for all runs of which any origin (model, origin) ``is_due``.

    They are in the order of their dates, so that every model's first refit, the likeliest to be refused, comes at once.
    """
    found, count = [], is_due.shape[1]
    for place, model in enumerate(named.values()):
        length = 1 if _is_quick(model) else _STRETCH
        runs = (slice(first, min(first + length, count)) for first in range(0, count, length))
        found += [(place, run) for run in runs if is_due[place, run].any()]
    return sorted(found, key=lambda stretch: stretch[1].start)


def _sample_of(name: str, model: "AnyModel | Yardstick") -> Sample:
    if isinstance(model, Yardstick):
        return model.sample
    engine: VAREngine = model.engine.single(what := f"The backtest of {name!r}")
    engine.require_complete(what)
    return engine.sample


def _common_data(samples: Mapping[str, Sample], series: Labels) -> pd.DataFrame:
    """The series to score, on the dates that all have."""
    (leader, data), *others = [(name, own.data) for name, own in samples.items()]
    shared = [name for name in data if all(name in table for _, table in others)]
    if not shared:
        raise DataError("The models have no series in common, so there is nothing to score.")
    data = data.iloc[:, [data.columns.get_loc(shared[i]) for i in select(series, shared, "series")]]
    for name, table in others:
        check_frequency(table, data.index, name)
        if table.index[-1] != data.index[-1]:
            raise DataError(f"{name!r} ends at {table.index[-1]}, and {leader!r} at {data.index[-1]}. Cut the longer.")
        data = data[data.index >= table.index[0]]
        differs = (table.loc[data.index, data.columns] - data).abs() > 1e-9 * data.std()
        if len(columns := data.columns[differs.any()]):
            first = differs.any(axis=1).idxmax()
            raise DataError(f"{name!r} and {leader!r} differ in {quoted(columns)}, first at {first}.")
    return data


def _resumed(
    saver: Saver, named: "dict[str, AnyModel | Yardstick]", index: pd.PeriodIndex, task: _Task, seeded: bool
) -> "tuple[dict[str, AnyModel | Yardstick], _Task, Array]":
    """The models, the task and the results so far.

    A call without a seed takes the checkpoint's. If it was made under an earlier default prior, the models keep that.
    """
    with reading(saver.path, _KIND) as (attrs, groups):
        saved, entropy, results = attrs["fingerprint"], int(attrs["settings"]), groups["scores"]["results"].to_numpy()
    fingerprint = task.fingerprint(named, index)
    if saved != fingerprint:
        older = {name: own if isinstance(own, Yardstick) else own.as_second_released() for name, own in named.items()}
        if saved == task.fingerprint(older, index):
            warn(EARLIER_DEFAULT_PRIOR, CreditShocksWarning)
            named, fingerprint = older, saved
    if saved != fingerprint or (seeded and entropy != task.entropy):
        cause = "other data, models or arguments" if saved != fingerprint else "another `random_seed`"
        raise FileFormatError(
            f"The checkpoint {saver.path.name!r} was made with {cause}. Delete it, or give `checkpoint` another path."
        )
    return named, replace(task, entropy=entropy), results


def _uncrossed(results: Array, models: list[str], probs: list[float]) -> tuple[Array, tuple[str, ...]]:
    """Put each forecast's quantiles in order. Also returns a note on each model whose quantiles crossed."""
    count = len(_STATISTICS)
    quantiles, crossed = rearranged(np.moveaxis(results[:, :, count:], 2, -1), probs)
    notes = tuple(
        f"The quantiles of {name!r} crossed on {dates.sum()} of {len(dates)} dates, and were rearranged into order."
        for name, dates in zip(models, crossed.any(axis=(2, 3)), strict=True)
        if dates.any()
    )
    if notes:
        warn(" ".join(notes), DataNotice)
    return np.concatenate([results[:, :, :count], np.moveaxis(quantiles, -1, 2)], axis=2), notes


def _labelled(results: Array, outcomes: Array, models: list[str], index: pd.PeriodIndex, task: _Task) -> xr.Dataset:
    dims, count = (MODEL, TIME, HORIZON, SERIES), len(_STATISTICS)
    coords = {MODEL: models, TIME: time_coordinate(index[:-1]), HORIZON: task.horizons, SERIES: task.series}
    found = xr.Dataset(
        {
            "outcome": (dims[1:], outcomes),
            **{name: (dims, results[:, :, place]) for place, name in enumerate(_STATISTICS)},
            "quantile": ((*dims, PROB), np.moveaxis(results[:, :, count:], 2, -1)),
        },
        {**coords, PROB: task.probs, BAND: BANDS},
    )
    miss, pit = found["outcome"] - found["quantile"], found["pit"]
    return found.assign(
        r_hat=found["r_hat"].max([HORIZON, SERIES]),
        squared_error=(found["mean"] - found["outcome"]) ** 2,
        quantile_loss=(miss * found[PROB]).where(miss >= 0, miss * (found[PROB] - 1)).transpose(*dims, PROB),
        covered=(abs(pit - 0.5) <= found[BAND] / 2).where(pit.notnull()),
    )
