"""Refit models on the data as they stood on each past date, and score what they then forecast."""

import hashlib
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import reduce
from typing import Unpack, cast

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Date, Seed
from creditshocks.data.arguments import entropy_of, whole_number
from creditshocks.data.checks import check_frequency
from creditshocks.data.dates.calendar import time_coordinate
from creditshocks.data.dates.labels import first_row
from creditshocks.data.sample import Sample
from creditshocks.data.storage import PathLike
from creditshocks.data.text import quoted
from creditshocks.data.units import Unit, as_attrs, attach
from creditshocks.diagnostics.backtest.entrants import (
    ALONE,
    Entrant,
    Given,
    Known,
    Refitting,
    checked_entrants,
    origins_from,
    run_refits,
)
from creditshocks.diagnostics.backtest.refits import disagreement_notes, r_hat_of, too_early
from creditshocks.diagnostics.backtest.saved_scores import SavedScores, saving
from creditshocks.diagnostics.backtest.scores import BAND, BANDS, Backtest
from creditshocks.diagnostics.backtest.yardsticks import Autoregression, RandomWalk, Yardstick, rearranged
from creditshocks.dims import COUNTRY, HORIZON, MODEL, PROB, SERIES, TIME
from creditshocks.errors import (
    EARLIER_DEFAULT_PRIOR,
    CreditShocksWarning,
    DataError,
    DataNotice,
    naming,
    warn,
)
from creditshocks.executors import Executor
from creditshocks.keywords import RefitKeywords
from creditshocks.structural.form import Form
from creditshocks.structural.future.outlook import Target, outlook
from creditshocks.structural.future.predictive import Predictive
from creditshocks.structural.future.risk import Numbers, chances
from creditshocks.structural.responses import Labels, select

_STATISTICS = ("r_hat", "mean", "crps", "log_score", "pit")


def backtest(
    models: Given,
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
        Models of one economy, and any of ``cs.yardsticks``, by name. For many countries, each is a :class:`Panel`, or a
        dict with a model or a yardstick for each country. A country is scored once it has 20 dates.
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
        chain of 500 for a linear VAR whose draws are exact. A panel is tuned for 250.

    Examples
    --------
    >>> model = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Conjugate())
    >>> record = cs.backtest({"VAR": model}, "2008Q1", [1, 4], series="gdp", draws=100, progressbar=False)
    >>> record.table().loc["gdp", 4].index.tolist()
    ['VAR', 'random walk', 'autoregression']
    """
    entrants, countries = checked_entrants(models)
    samples = {country: {own.name: own.sample(country) for own in entrants} for country in countries}
    tables = _common_data(samples, series)
    names, dates = list(tables[countries[0]].columns), reduce(pd.Index.union, (own.index for own in tables.values()))
    if yardsticks:
        entrants += _yardsticks(entrants, countries, names)
    listed = [whole_number(h, "horizons") for h in (horizons if isinstance(horizons, Iterable) else [horizons])]
    index = origins_from(first_row(start, dates), dates, listed)
    known = [own.units for by_name in samples.values() for own in by_name.values()]
    units = [next((own[name] for own in known if name in own), Unit()) for name in names]
    targets = [Target.of(unit, dates, max(listed), bool(mean_growth)) for unit in units]
    how = Refitting(None if window is None else whole_number(window, "window"), options, entropy_of(random_seed))
    kept = sorted(set(listed))
    outcomes = np.concatenate([_outcomes(own, targets, kept, index[:-1]) for own in tables.values()], axis=-1)
    sums = np.array([own.sums for own in targets])
    task = _Task(countries, names, sums, kept, chances(prob), index, outcomes, how)

    results = np.full((len(entrants), len(outcomes), len(_STATISTICS) + len(task.probs), *outcomes.shape[1:]), np.nan)
    if saved := SavedScores.read(checkpoint):
        entrants = _as_in_checkpoint(saved, entrants, task)
        saved.check(task.fingerprint(entrants), None if random_seed is None else how.entropy)
        task, results = replace(task, how=how._replace(entropy=saved.entropy)), saved.results
    dims = MODEL, TIME, "statistic", HORIZON, SERIES
    save = saving(checkpoint, task.fingerprint(entrants), task.how.entropy, dims, results)
    run_refits(task, entrants, results, save, cores, executor, progressbar)

    words = " or ".join(dict.fromkeys(own.words for own in targets))
    attrs = {
        "measure": f"the {words} {'over' if mean_growth else 'at'} each horizon",
        "target": words,
        "mean_growth": int(bool(mean_growth)),
        "window": "an expanding sample" if window is None else f"the latest {window} periods",
        "frequency": index.freqstr,
        **as_attrs({name: own.measured(unit) for name, own, unit in zip(names, targets, units, strict=True)}),
    }
    order = [own.name for own in entrants]
    results, crossings = _uncrossed(results, order, task.probs)
    scores = _labelled(results, order, task).assign_attrs(attrs)
    return Backtest(scores, index, disagreement_notes(order, scores["r_hat"].to_numpy()) + crossings)


def _yardsticks(entrants: list[Entrant], countries: list[str], series: list[str]) -> list[Entrant]:
    """A random walk and an autoregression on the first entrant's data, unless their names are taken."""
    samples = {country: entrants[0].sample(country) for country in countries}
    tables = {country: attach(own.data[series], own.units) for country, own in samples.items()}
    return [
        Entrant(name, {country: kind(table) for country, table in tables.items()})
        for name, kind in (("random walk", RandomWalk), ("autoregression", Autoregression))
        if name not in [own.name for own in entrants]
    ]


def _outcomes(data: pd.DataFrame, targets: list[Target], horizons: list[int], origins: pd.PeriodIndex) -> Array:
    """(origin, horizon, series) in one country's ``data``. They are NaN where those do not reach."""
    found = np.dstack([own.outcomes(data[name].to_numpy()) for own, name in zip(targets, data, strict=True)])
    rows = data.index.get_indexer(origins)
    return np.where(rows[:, None, None] < 0, np.nan, found[rows][:, np.array(horizons) - 1])


@dataclass(frozen=True, eq=False)
class _Task:
    """What every refit shares. ``sums`` (series, step, 1 + step) are those of each series' ``Target``.

    In ``outcomes`` (origin, horizon, country x series) and in the results, the countries' series lie end to end.
    """

    countries: list[str]
    series: list[str]
    sums: Array
    horizons: list[int]
    probs: list[float]
    index: pd.PeriodIndex
    outcomes: Array
    how: Refitting

    def __call__(self, entrant: Entrant, stretch: slice) -> Array:
        """Refit one entrant up to each origin in turn. Returns the statistics (origin, statistic, horizon, series)."""
        outcomes, size = self.outcomes[stretch], len(self.series)
        found = np.full((len(outcomes), len(_STATISTICS) + len(self.probs), *outcomes.shape[1:]), np.nan)
        for own, outcome, known in zip(found, outcomes, entrant.refits(self.index[stretch], self.how), strict=True):
            for number, country in enumerate(self.countries):
                if country in known:
                    columns = slice(number * size, (number + 1) * size)
                    own[..., columns] = self._scored(entrant, country, known[country], outcome[:, columns])
        return found

    def _scored(self, entrant: Entrant, country: str, known: Known, outcome: Array) -> list[Array]:
        rows, r_hat = select(self.series, known.sample.series, "series"), np.full(outcome.shape, np.nan)
        if known.fit is None:
            yardstick = cast(Yardstick, entrant.parts[country])
            with too_early(entrant.name, known.date, "start"):
                found = yardstick.predict(known.sample, rows, self.sums, self.horizons, known.rng)
        else:
            found, r_hat[0] = self._forecast(known.fit.reduced_form, rows, known.rng)
        scores = found.mean.mean(axis=0), found.crps(outcome), found.log_density(outcome), found.cdf(outcome)
        return [r_hat, *scores, *map(found.quantile, self.probs)]

    def _forecast(self, form: Form, rows: list[int], rng: np.random.Generator) -> tuple[Predictive, Array]:
        """The predictive distribution (horizon, series), and each series' R-hat of its mean at the first horizon."""
        whole = outlook(form, rows, self.sums, self.horizons, None, rng)
        found = Predictive(whole.mean[:, 0, ..., 0], whole.sd[:, 0, ..., 0])
        return found, r_hat_of(found.mean[:, 0].reshape(*form.shape, -1, len(rows)).mean(axis=2))

    def fingerprint(self, entrants: list[Entrant]) -> str:
        how = self.how
        asked = self.series, self.sums.tolist(), self.horizons, self.probs, how.window, sorted(how.options.items())
        return hashlib.sha256(
            repr(([own.identity for own in entrants], asked, str(self.index[0]))).encode()
        ).hexdigest()


def _common_data(samples: Mapping[str, Mapping[str, Sample]], series: Labels) -> dict[str, pd.DataFrame]:
    """For each country, the series to score. ``samples`` are by country and then by model."""
    first, *others = [own for by_name in samples.values() for own in by_name.values()]
    shared = [name for name in first.series if all(name in own.series for own in others)]
    if not shared:
        raise DataError("The models have no series in common, so there is nothing to score.")
    names, tables = [shared[i] for i in select(series, shared, "series")], {}
    for country, by_name in samples.items():
        with nullcontext() if country == ALONE else naming(country):
            tables[country] = _on_common_dates(by_name, names)
            check_frequency(tables[country], first.data.index, country)
    return tables


def _on_common_dates(samples: Mapping[str, Sample], series: list[str]) -> pd.DataFrame:
    """One country's ``series``, on the dates that all models have."""
    (leader, data), *others = [(name, own.data[series]) for name, own in samples.items()]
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


def _as_in_checkpoint(saved: SavedScores, entrants: list[Entrant], task: _Task) -> list[Entrant]:
    """The entrants, under an earlier release's default prior if the checkpoint was made under that."""
    if saved.fingerprint == task.fingerprint(entrants):
        return entrants
    older = [own.as_second_released() for own in entrants]
    if saved.fingerprint != task.fingerprint(older):
        return entrants
    warn(EARLIER_DEFAULT_PRIOR, CreditShocksWarning)
    return older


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


def _labelled(results: Array, models: list[str], task: _Task) -> xr.Dataset:
    outcomes, count, dims = task.outcomes, len(_STATISTICS), (MODEL, TIME, HORIZON, COUNTRY, SERIES)
    # A country is scored only on the dates from which every model has forecast it.
    is_lacking = np.isnan(results[:, :, _STATISTICS.index("mean")]).any(axis=0) & (task.countries != [ALONE])
    results = np.where(is_lacking[:, None], np.nan, results).reshape(*results.shape[:-1], len(task.countries), -1)
    outcomes = np.where(is_lacking, np.nan, outcomes).reshape(*outcomes.shape[:-1], len(task.countries), -1)
    coords = {MODEL: models, TIME: time_coordinate(task.index[:-1]), HORIZON: task.horizons, SERIES: task.series}
    found = xr.Dataset(
        {
            "outcome": (dims[1:], outcomes),
            **{name: (dims, results[:, :, place]) for place, name in enumerate(_STATISTICS)},
            "quantile": ((*dims, PROB), np.moveaxis(results[:, :, count:], 2, -1)),
        },
        {**coords, COUNTRY: task.countries, PROB: task.probs, BAND: BANDS},
    )
    miss, pit = found["outcome"] - found["quantile"], found["pit"]
    found = found.assign(
        r_hat=found["r_hat"].max([HORIZON, COUNTRY, SERIES]),
        squared_error=(found["mean"] - found["outcome"]) ** 2,
        quantile_loss=(miss * found[PROB]).where(miss >= 0, miss * (found[PROB] - 1)).transpose(*dims, PROB),
        covered=(abs(pit - 0.5) <= found[BAND] / 2).where(pit.notnull()),
    )
    return found.squeeze(COUNTRY, drop=True) if task.countries == [ALONE] else found
