"""What a backtest compares: a model or a yardstick of one economy, one for each country, or a panel."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from creditshocks.arrays import Array
from creditshocks.data.arguments import as_label
from creditshocks.data.sample import Sample
from creditshocks.diagnostics.backtest.refits import Refits, refitted, too_early
from creditshocks.diagnostics.backtest.yardsticks import Yardstick
from creditshocks.errors import DataError, DataNotice, SpecificationError
from creditshocks.executors import Executor, task_mapper
from creditshocks.keywords import RefitKeywords
from creditshocks.progress import progress_bar

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit
    from creditshocks.models.base import AnyModel
    from creditshocks.models.panel.model import Panel

Forecaster: TypeAlias = "AnyModel | Yardstick"
Given: TypeAlias = "Mapping[str, Forecaster | Mapping[str, Forecaster]] | AnyModel"

# The only "country" in a backtest of one economy.
ALONE = ""
# Each draw gives a whole normal distribution, so a few hundred independent ones are enough.
_EXACT: RefitKeywords = {"draws": 500, "tune": 0, "chains": 1}
_SAMPLED: RefitKeywords = {"draws": 250}
# Every round of a panel sweeps all its countries.
_OF_A_PANEL: RefitKeywords = {"draws": 250, "tune": 250}
# A model is tuned afresh once in so many refits, and the others start from the one before. Such stretches can run side
# by side, and each finds any modes that are new.
_STRETCH = 12
# A country joins a backtest of many once it has so many dates.
_FEWEST_DATES = 20


class Refitting(NamedTuple):
    """How every refit is made: on a ``window`` of the latest dates or on all, with these ``options`` of ``fit``."""

    window: int | None
    options: RefitKeywords
    entropy: int


class Known(NamedTuple):
    """What one country's forecaster had on a date: a ``fit``, or for a yardstick the ``sample``. ``date`` is next."""

    fit: "Fit | None"
    sample: Sample
    date: pd.Period
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class Entrant:
    """Its ``parts`` by country are fitted one by one, unless they are those of a ``panel``."""

    name: str
    parts: Mapping[str, Forecaster]
    panel: "Panel | None" = None

    @classmethod
    def of(cls, name: str, given: Any) -> "Entrant":
        is_panel = hasattr(given, "engine") and hasattr(given, "models")
        if is_panel or isinstance(given, Mapping):
            parts = {as_label(country): own for country, own in (given.models if is_panel else given).items()}
        else:
            parts = {ALONE: given}
        for own in (given, *parts.values()) if is_panel else parts.values():
            if not isinstance(own, Yardstick) and not hasattr(own, "engine"):
                hint = " Pass its `.model`." if hasattr(own, "model") else ""
                raise SpecificationError(f"{name!r} must be a model or a yardstick, not a {type(own).__name__}.{hint}")
            if getattr(own, "is_extended", False):
                raise SpecificationError(
                    f"A refit would lose what {name!r} has added to `pymc_model`. Use a `Custom` prior."
                )
        return cls(name, parts, given if is_panel else None)

    def sample(self, country: str) -> Sample:
        part = self.parts[country]
        if isinstance(part, Yardstick):
            return part.sample
        engine = part.engine.single(what := f"The backtest of {self.name!r}")
        engine.require_complete(what)
        sample: Sample = engine.sample
        return sample

    @property
    def is_quick(self) -> bool:
        """Whether its draws are exact. A refit is then mostly Python, which threads would only slow."""
        return self.panel is None and all(map(_is_quick, self.parts.values()))

    @property
    def identity(self) -> tuple[object, ...]:
        """What a checkpoint's fingerprint takes from it."""
        if self.panel is not None:
            return self.name, self.panel.specification.fingerprint()
        if ALONE not in self.parts:
            return self.name, [Entrant(country, {ALONE: own}).identity for country, own in self.parts.items()]
        own = self.parts[ALONE]
        if isinstance(own, Yardstick):
            return self.name, repr(own), own.sample.data.to_csv()
        return self.name, own.specification.fingerprint()

    def as_second_released(self) -> "Entrant":
        own = self.parts.get(ALONE)
        return self if own is None or isinstance(own, Yardstick) else Entrant.of(self.name, own.as_second_released())

    def _spans(self, origin: pd.Period, window: int | None) -> dict[str, range]:
        """The rows up to ``origin`` of each country that has enough of them."""
        spans = {}
        for country in self.parts:
            index = self.sample(country).index
            count = int(index.searchsorted(origin, side="right"))
            if country == ALONE:
                first = 0 if window is None else count - window
                if first < 0 or not count:
                    advice = "Give `start` a later date" + (", or shorten the `window`" if first < 0 else "")
                    raise SpecificationError(f"{self.name!r} has only {count} dates up to {origin}. {advice}.")
                return {country: range(first, count)}
            first = 0 if window is None else int(index.searchsorted(origin - window, side="right"))
            if count - first >= min(_FEWEST_DATES, window or _FEWEST_DATES):
                spans[country] = range(first, count)
        if len(spans) < (1 if self.panel is None else 2):
            raise SpecificationError(
                f"Too few countries of {self.name!r} have {_FEWEST_DATES} dates up to {origin}. Use a later `start`."
            )
        return spans

    def refits(self, origins: pd.PeriodIndex, how: Refitting) -> Iterator[dict[str, Known]]:
        """For each origin in turn, what was known in every country whose data go on after it."""
        fits: dict[str, Fit] = {}
        whole: Fit | None = None
        for origin in origins:
            spans, known = self._spans(origin, how.window), {}
            plans = {country: self._plan(country, how) for country in spans}
            if self.panel is not None:
                models = {country: plans[country].shortened(rows.stop, rows.start) for country, rows in spans.items()}
                with too_early(self.name, origin + 1, "start"):
                    panel = self.panel.replace(models=models)
                seed = np.random.default_rng([how.entropy, sum(map(len, spans.values())), origin.ordinal % 2**32])
                whole = refitted(panel, _OF_A_PANEL | how.options, seed, whole)
            for country, rows in spans.items():
                part, sample = self.parts[country], self.sample(country)
                if rows.stop == len(sample.index):
                    continue
                if isinstance(part, Yardstick):
                    sample = part.shortened(rows.start, rows.stop)
                elif whole is not None:
                    fits[country] = whole.country(country)  # type: ignore[attr-defined]
                else:
                    fits[country] = plans[country].fit(rows.stop, rows.start, earlier=fits.get(country))
                rng = np.random.default_rng([plans[country].entropy, rows.stop, 1])
                known[country] = Known(fits.get(country), sample, self.sample(country).index[rows.stop], rng)
            yield known

    def _plan(self, country: str, how: Refitting) -> Refits:
        """Each country has random numbers of its own."""
        part, name = self.parts[country], self.name if country == ALONE else f"{self.name}, {country}"
        options = (_EXACT if _is_quick(part) else _SAMPLED) | how.options
        return Refits(name, part, options, how.entropy + list(self.parts).index(country), "start")  # type: ignore[arg-type]


def _is_quick(model: Forecaster) -> bool:
    return isinstance(model, Yardstick) or model.engine.is_exact


def checked_entrants(models: object) -> tuple[list[Entrant], list[str]]:
    """The entrants, and the countries that all of them have."""
    named = {type(models).__name__: models} if hasattr(models, "engine") else models
    if not isinstance(named, Mapping) or not named or not all(isinstance(name, str) for name in named):
        raise SpecificationError('`models` must be a dict of models by name, such as {"linear": cs.VAR(data, 2)}.')
    entrants = [Entrant.of(name, model) for name, model in named.items()]
    single = [own.name for own in entrants if ALONE in own.parts]
    if 0 < len(single) < len(entrants):
        raise SpecificationError(
            f"{single[0]!r} is of one economy, and others are of many. Give it as a dict with a model for each country."
        )
    countries = [country for country in entrants[0].parts if all(country in own.parts for own in entrants)]
    if not countries:
        raise DataError("The models have no country in common, so there is nothing to score.")
    return entrants, countries


def run_refits(
    task: Callable[[Entrant, slice], Array],
    entrants: list[Entrant],
    results: Array,
    save: Callable[[bool], None],
    cores: int | None,
    executor: Executor | None,
    progressbar: bool,
) -> None:
    """Fill what is still missing of ``results`` (entrant, origin, ...), by a ``task`` for each stretch of origins.

    ``save`` is called as the results come, with whether they are the last.
    """
    is_due = np.isnan(results).reshape(*results.shape[:2], -1).all(axis=-1)
    left = _stretches(entrants, is_due)
    with (
        task_mapper(executor, 1 if cores is None and all(own.is_quick for own in entrants) else cores) as run,
        progress_bar("Refitting", int((~is_due).sum()), is_due.size, progressbar) as advance,
        warnings.catch_warnings(),
    ):
        # The whole sample gave these when each model was made.
        warnings.simplefilter("ignore", DataNotice)

        def record(number: int, found: Array) -> None:
            stretch = left[number]
            results[stretch][is_due[stretch]] = found[is_due[stretch]]
            is_due[stretch] = False
            advance(int((~is_due).sum()))
            save(False)

        try:
            run(task, [(entrants[place], origins) for place, origins in left], record)
        finally:
            save(True)


def _stretches(entrants: list[Entrant], is_due: Array) -> list[tuple[int, slice]]:
    """Each entrant's place with a run of its origins, for all runs of which any origin (entrant, origin) ``is_due``.

    They are in the order of their dates, so that every model's first refit, the likeliest to be refused, comes at once.
    """
    found, count = [], is_due.shape[1]
    for place, entrant in enumerate(entrants):
        length = 1 if entrant.is_quick else _STRETCH
        runs = (slice(first, min(first + length, count)) for first in range(0, count, length))
        found += [(place, run) for run in runs if is_due[place, run].any()]
    return sorted(found, key=lambda stretch: stretch[1].start)


def origins_from(first: int, index: pd.PeriodIndex, horizons: list[int]) -> pd.PeriodIndex:
    """The dates on which forecasts are made, from the one before row ``first``, and then the last date."""
    if not horizons or first == 0 or max(horizons) > len(index) - first:
        raise SpecificationError(f"`start` must follow {index[0]}, and leave room for all `horizons` by {index[-1]}.")
    return index[first - 1 :]
