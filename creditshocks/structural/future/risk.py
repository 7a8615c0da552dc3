"""Growth at risk: the tails of a series' mean growth, as predicted from each date."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from creditshocks.arrays import Array, Date, Seed
from creditshocks.data.arguments import finite_number, generator, whole_number
from creditshocks.data.dates.calendar import frequency_of, per_year
from creditshocks.data.dates.labels import listed_rows
from creditshocks.data.sizes import check_size
from creditshocks.data.text import plural
from creditshocks.data.units import Unit
from creditshocks.dims import PROB, SERIES, SHOCK, TIME
from creditshocks.errors import DataNotice, SpecificationError, warn
from creditshocks.structural.form import Form, Part
from creditshocks.structural.future.outlook import Target, Vantage, chance_of, outlook
from creditshocks.structural.future.predictive import Predictive
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.results import new_result

# A series with more values and a higher autocorrelation than these is probably a level, and not a growth rate.
_FEWEST_VALUES, _LEVEL_AUTOCORRELATION = 20, 0.98
# A density is given on so many points, which cover all but this much of each tail, and then this share more.
_POINTS, _LEFT_OFF, _MARGIN = 401, 0.01, 0.03
VALUE, LEVEL = "value", "level"
Numbers = float | Iterable[float]


def numbers(given: Numbers, argument: str) -> list[float]:
    each: Iterable[object] = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    listed = [finite_number(own, argument) for own in each]
    if not listed or len(set(listed)) < len(listed):
        raise SpecificationError(f"`{argument}` must list at least one number, and none twice.")
    return listed


def chances(given: Numbers, argument: str = "prob") -> list[float]:
    listed = numbers(given, argument)
    if not 0 < min(listed) <= max(listed) < 1:
        raise SpecificationError(f"`{argument}` must be between 0 and 1, such as 0.05, not {given!r}.")
    return listed


def _looks_like_a_level(values: Array) -> bool:
    return len(values) > _FEWEST_VALUES and np.corrcoef(values[1:], values[:-1])[0, 1] > _LEVEL_AUTOCORRELATION


class Question(NamedTuple):
    """A series' mean growth over a horizon, whose tails a user asks about."""

    form: Form
    row: int
    horizon: int

    @classmethod
    def checked(cls, form: Form, series: str, horizon: int) -> "Question":
        sample, rows = form.sample, form.select(series, "series")
        if len(rows) != 1:
            raise SpecificationError(f"`series` must name one series, such as {sample.series[rows[0]]!r}.")
        self = cls(form, rows[0], whole_number(horizon, "horizon", most=1000))
        if not self.unit.transform and _looks_like_a_level(sample.observed[:, self.row]):
            warn(
                f"{self.series!r} looks like a level, and its own mean is used. For the growth of a log, say that it "
                f"is one: `cs.units.declare(data, {{{self.series!r}: '100 x log'}}, {{{self.series!r}: 'log'}})`.",
                DataNotice,
            )
        return self

    @property
    def series(self) -> str:
        return self.form.sample.series[self.row]

    @property
    def unit(self) -> Unit:
        return self.form.sample.units.get(self.series, Unit())

    @property
    def target(self) -> Target:
        return Target.of(self.unit, self.form.sample.index, self.horizon, mean_growth=True)

    @property
    def every_date(self) -> Vantage:
        return Vantage.of(np.arange(len(self.form.sample.index)))

    @property
    def span(self) -> str:
        return f"the next {self.horizon} {plural(self.horizon, 'period')}"

    @property
    def attrs(self) -> dict[str, object]:
        return {"measure": f"{self.target.words} over {self.span}", "horizon": self.horizon}

    @property
    def meaning(self) -> Meaning:
        """Of a result in the target's own units."""
        target = self.target
        return Meaning(unit=target.unit, series_units={self.series: target.measured(self.unit)}, target=target.words)

    def outcomes(self, target: Target) -> Array:
        """(time, step): what came after each date."""
        sample = self.form.sample
        return target.outcomes(sample.known[self.series].to_numpy()[sample.presample :])

    def predicted(
        self, vantage: Vantage, random_seed: Seed, impulses: Callable[[Part], Array] | None = None
    ) -> Predictive:
        """The distribution (origin, case), where the cases are as in :func:`outlook`."""
        rng, sums = generator(random_seed), self.target.sums[None]
        found = outlook(self.form, [self.row], sums, [self.horizon], vantage, rng, impulses)
        return Predictive(found.mean[:, :, 0, 0], found.sd[:, :, 0, 0])


def tail_risk(
    form: Form,
    name: str,
    series: str,
    horizon: int,
    at: Numbers,
    random_seed: Seed,
    impulses: Callable[[Part], Array] | None = None,
    shocks: Iterable[str] = (),
) -> xr.DataArray:
    """The tail statistic ``name`` (time, [prob or level,] [shock]) of a series, as predicted from each date.

    With ``impulses``, the result is the change that each of them makes in it.
    """
    sample, below, shocks = form.sample, name == "probability_below", list(shocks)
    dim, labels = (LEVEL, numbers(at, LEVEL)) if below else (PROB, chances(at))
    asked = Question.checked(form, series, horizon)
    check_size((*form.shape, 8, len(sample.index), 1 + len(shocks)), "Name fewer `shocks`, or fit fewer draws")
    found, target = asked.predicted(asked.every_date, random_seed, impulses), asked.target
    statistics: dict[str, Callable[[float], Array]] = {
        "probability_below": found.cdf,
        "at_risk": found.quantile,
        "expected_shortfall": found.shortfall,
    }
    results = np.stack([statistics[name](label) for label in labels], axis=1)
    coords = {TIME: sample.time, dim: labels, SERIES: asked.series, "outcome": (TIME, asked.outcomes(target)[:, -1])}
    if shocks:
        del coords["outcome"]
        result = xr.DataArray(results[..., 1:] - results[..., :1], coords | {SHOCK: shocks}, (TIME, dim, SHOCK), name)
    else:
        result = xr.DataArray(results[..., 0], coords, (TIME, dim), name)
    if not isinstance(at, Iterable):
        result = result.squeeze(dim)
    attrs, meaning = asked.attrs, asked.meaning
    if below:
        # This is easily taken for the probability of a recession, so the name says what falls below the level.
        result.name = f"probability_{target.words.replace(' ', '_')}_below"
        attrs["long_name"] = f"probability that the {attrs['measure']} is below the level"
        meaning = Meaning(unit="probability", target=target.words)
    return new_result(result, meaning, sample.index, **attrs)


def probability_of_run(
    form: Form, series: str, horizon: int, level: Numbers, periods: int, random_seed: Seed
) -> xr.DataArray:
    """See ``Fit.probability_below``."""
    sample, levels, periods = form.sample, numbers(level, LEVEL), whole_number(periods, "periods")
    asked = Question.checked(form, series, horizon)
    if periods > asked.horizon:
        raise SpecificationError(f"{periods} `periods` do not fit within a `horizon` of {asked.horizon}. Lengthen it.")
    target = Target.by_period(asked.unit, sample.index, asked.horizon)

    def has_run(paths: Array) -> Array:
        """(..., level), from (..., step)."""
        lowest_run = sliding_window_view(paths, periods, axis=-1).max(axis=-1).min(axis=-1)
        return np.where(np.isfinite(lowest_run)[..., None], lowest_run[..., None] < levels, np.nan)

    found = chance_of(form, asked.row, target.sums, has_run, asked.every_date, generator(random_seed))
    outcome = (TIME, LEVEL), has_run(asked.outcomes(target))
    coords = {TIME: sample.time, LEVEL: levels, SERIES: asked.series, "outcome": outcome}
    result = xr.DataArray(found, coords, (TIME, LEVEL), f"probability_{periods}_{plural(periods, 'period')}_below")
    if not isinstance(level, Iterable):
        result = result.squeeze(LEVEL)
    running = "in any one period" if periods == 1 else f"for {periods} periods running"
    measure = f"{target.words} below the level {running}, within {asked.span}"
    attrs = {"measure": measure, "horizon": asked.horizon, "periods": periods, "long_name": f"probability of {measure}"}
    return new_result(result, Meaning(unit="probability", target=target.words), sample.index, **attrs)


def predictive_density(
    form: Form, series: str, horizon: int, dates: Date | Sequence[Date] | None, prob: float, random_seed: Seed
) -> xr.DataArray:
    """See ``Fit.predictive_density``."""
    index, (prob,) = form.sample.index, chances(finite_number(prob, PROB))
    if dates is None:
        year = 365 if frequency_of(index) == "D" else per_year(index)
        rows = [max(len(index) - 1 - year, 0), len(index) - 1]
    else:
        rows = listed_rows(dates, index, "dates")
    asked = Question.checked(form, series, horizon)
    found = asked.predicted(Vantage.of(np.array(rows)), random_seed)
    quantile, shortfall = found.quantile(prob)[:, 0], found.shortfall(prob)[:, 0]
    ends = np.hstack([found.quantile(_LEFT_OFF)[:, 0], found.quantile(1 - _LEFT_OFF)[:, 0], quantile, shortfall])
    margin = _MARGIN * np.ptp(ends)
    values = np.linspace(ends.min() - margin, ends.max() + margin, _POINTS)
    density = np.exp([found.log_density(value)[:, 0] for value in values]).T
    coords = {
        TIME: form.sample.time[rows],
        VALUE: values,
        SERIES: asked.series,
        PROB: prob,
        "at_risk": (TIME, quantile),
        "expected_shortfall": (TIME, shortfall),
        "outcome": (TIME, asked.outcomes(asked.target)[rows, -1]),
    }
    result = xr.DataArray(density, coords, (TIME, VALUE), "predictive_density")
    meaning = Meaning(unit="probability density", target=asked.target.words)
    return new_result(result, meaning, index, **asked.attrs, value_units=asked.target.measured(asked.unit).words)
