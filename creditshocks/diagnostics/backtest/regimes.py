"""A backtest of early warnings: the probability that a regime, such as a crisis, comes within some periods."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Date, Seed
from creditshocks.data.arguments import entropy_of, position, whole_number
from creditshocks.data.dates.calendar import time_coordinate
from creditshocks.data.dates.labels import first_row
from creditshocks.data.storage import PathLike
from creditshocks.diagnostics.backtest.early_warnings import BaseRate, EarlyWarning, Outcomes
from creditshocks.diagnostics.backtest.entrants import (
    ALONE,
    Entrant,
    Refitting,
    checked_entrants,
    origins_from,
    run_refits,
)
from creditshocks.diagnostics.backtest.refits import disagreement_notes, r_hat_of
from creditshocks.diagnostics.backtest.regime_scores import RegimeBacktest
from creditshocks.diagnostics.backtest.saved_scores import SavedScores, saving
from creditshocks.dims import COUNTRY, HORIZON, MODEL, TIME
from creditshocks.errors import DataError, SpecificationError
from creditshocks.executors import Executor
from creditshocks.keywords import RefitKeywords
from creditshocks.structural.future.outlook import chance_of_regime

if TYPE_CHECKING:
    from creditshocks.models.base import AnyModel

_PROBABILITY, _R_HAT = 0, 1


def backtest_regimes(
    models: "Mapping[str, AnyModel | Mapping[str, AnyModel] | EarlyWarning] | AnyModel",
    start: Date,
    horizons: int | Iterable[int] = 1,
    *,
    regime: str | None = None,
    window: int | None = None,
    yardsticks: bool = True,
    random_seed: Seed = None,
    checkpoint: PathLike | None = None,
    cores: int | None = None,
    executor: Executor | None = None,
    progressbar: bool = True,
    **options: Unpack[RefitKeywords],
) -> RegimeBacktest:
    """Evaluate early warnings out of sample: refit each model on every date, and score its ``probability_within``.

    A warning is scored if the regime does not hold on its date, and if the ``observed`` regimes say whether it came.
    Each refit knows the regimes up to its date, although real lists of crises are drawn up years later.

    Parameters
    ----------
    models
        By name: Markov-switching VARs with ``observed`` regimes, panels of them, dicts of them by country, and
        ``cs.yardsticks.CreditGap``. The first model's regimes are the outcomes.
    horizons
        The periods within which the regime may come: one number, or a list.
    regime
        By default the last.
    yardsticks
        Add the base rate, which is the share of earlier dates that the regime followed.
    start, window, random_seed, checkpoint, cores, executor, progressbar, **options
        As in :func:`backtest`.

    Examples
    --------
    >>> recessions = [("1973Q4", "1975Q1"), ("1980Q1", "1982Q4"), ("1990Q3", "1991Q1"), ("2008Q1", "2009Q2")]
    >>> data = cs.datasets.us_credit()[["gdp", "spread"]]
    >>> model = cs.MarkovSwitchingVAR(data, 1, observed=recessions, transition_covariates="spread")
    >>> record = cs.backtest_regimes({"logit": model}, "2006Q4", 4, draws=50, tune=20, chains=1, progressbar=False)
    >>> record.table().columns.tolist()
    ['warnings', 'events', 'auc', 'brier', 'log score', 'predicted', 'observed']
    """
    named = dict(models) if isinstance(models, Mapping) else {type(models).__name__: models}
    simple = {name: own for name, own in named.items() if isinstance(own, EarlyWarning)}
    if yardsticks:
        simple.setdefault("base rate", BaseRate())
    entrants, countries = checked_entrants({name: own for name, own in named.items() if name not in simple})
    regime, holds = _known_regime(entrants, countries, regime)
    steps = sorted({whole_number(h, "horizons") for h in (horizons if isinstance(horizons, Iterable) else [horizons])})
    dates = holds.index
    index = origins_from(first_row(start, dates), dates, steps)
    window = None if window is None else whole_number(window, "window")
    task = _Task(countries, regime, steps, index, Refitting(window, options, entropy_of(random_seed)))
    outcomes = Outcomes.of(holds, steps)
    probabilities = {name: own.probabilities(outcomes, index[:-1], window) for name, own in simple.items()}

    results = np.full((len(entrants), len(index) - 1, 2, len(countries), len(steps)), np.nan)
    if saved := SavedScores.read(checkpoint):
        saved.check(task.fingerprint(entrants), None if random_seed is None else task.how.entropy)
        task, results = replace(task, how=task.how._replace(entropy=saved.entropy)), saved.results
    dims = MODEL, TIME, "statistic", COUNTRY, HORIZON
    save = saving(checkpoint, task.fingerprint(entrants), task.how.entropy, dims, results)
    run_refits(task, entrants, results, save, cores, executor, progressbar)
    probabilities |= {own.name: found[:, _PROBABILITY] for own, found in zip(entrants, results, strict=True)}
    order = list(dict.fromkeys([*named, *simple]))
    stacked = np.array([probabilities[name] for name in order])
    # All models are scored on the same warnings.
    happened = np.where(np.isnan(stacked).any(axis=0), np.nan, outcomes.values[len(dates) - len(index) : -1])
    scores = xr.Dataset(
        {"probability": ((MODEL, TIME, COUNTRY, HORIZON), stacked), "outcome": ((TIME, COUNTRY, HORIZON), happened)},
        {MODEL: order, TIME: time_coordinate(index[:-1]), COUNTRY: countries, HORIZON: steps},
        {"regime": regime, "frequency": index.freqstr},
    )
    r_hats = np.fmax.reduce(results[:, :, _R_HAT].reshape(*results.shape[:2], -1), axis=-1)
    notes = disagreement_notes([own.name for own in entrants], r_hats)
    return RegimeBacktest(scores.squeeze(COUNTRY, drop=True) if countries == [ALONE] else scores, index, notes)


def _known_regime(entrants: list[Entrant], countries: list[str], regime: str | None) -> tuple[str, pd.DataFrame]:
    """The regime's name, and by date and country 1 where it held, 0 where it did not, and NaN where that is unknown."""
    for entrant in entrants:
        for country in countries:
            entrant.sample(country)
            rule = getattr(getattr(entrant.parts[country], "engine", None), "rule", None)
            if getattr(rule, "labels", None) is None:
                raise SpecificationError(
                    f"{entrant.name!r} has no `observed` regimes to warn of. Use a MarkovSwitchingVAR that has them."
                )
            names = rule.regimes  # type: ignore[union-attr]
            regime = names[-1 if regime is None else position(regime, names, "regime")]
    columns = {}
    for country in countries:
        rule = cast("AnyModel", entrants[0].parts[country]).engine.rule
        held = np.where(rule.known < 0, np.nan, rule.known == rule.regimes.index(regime))
        columns[country] = pd.Series(held, rule.sample.index)
    dates = reduce(pd.Index.union, (own.index for own in columns.values()))
    holds = pd.DataFrame({country: own.reindex(dates) for country, own in columns.items()})
    if not (holds == 1).any(axis=None):
        raise DataError(f"{regime!r} is never observed, so no warning of it can be scored.")
    return cast(str, regime), holds


@dataclass(frozen=True, eq=False)
class _Task:
    """What every refit shares."""

    countries: list[str]
    regime: str
    horizons: list[int]
    index: pd.PeriodIndex
    how: Refitting

    def __call__(self, entrant: Entrant, stretch: slice) -> Array:
        """Refit one entrant up to each origin in turn. Returns (origin, statistic, country, horizon)."""
        origins = self.index[stretch]
        found = np.full((len(origins), 2, len(self.countries), len(self.horizons)), np.nan)
        for own, by_country in zip(found, entrant.refits(origins, self.how), strict=True):
            for place, country in enumerate(self.countries):
                if (known := by_country.get(country)) and known.fit is not None:
                    form = known.fit.reduced_form
                    number = (form.regimes or ()).index(self.regime)
                    draws = chance_of_regime(form, number, max(self.horizons), None, known.rng)[:, :, 0]
                    own[_PROBABILITY, place] = draws.mean(axis=(0, 1))[np.array(self.horizons) - 1].clip(0, 1)
                    own[_R_HAT, place] = r_hat_of(draws[..., :1])
        return found

    def fingerprint(self, entrants: list[Entrant]) -> str:
        asked = self.countries, self.regime, self.horizons, self.how.window, sorted(self.how.options.items())
        return hashlib.sha256(
            repr(([own.identity for own in entrants], asked, str(self.index[0]))).encode()
        ).hexdigest()
