"""Growth at risk: the tails of a series' mean growth, as predicted from each date."""

from collections.abc import Callable, Iterable

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Seed
from creditshocks.data.arguments import finite_number, generator, whole_number
from creditshocks.data.sizes import check_size
from creditshocks.data.text import plural
from creditshocks.data.units import Unit
from creditshocks.dims import PROB, SERIES, SHOCK, TIME
from creditshocks.errors import DataNotice, SpecificationError, warn
from creditshocks.structural.form import Form, Part
from creditshocks.structural.future.outlook import Target, outlook
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.results import new_result

# A series with more values and a higher autocorrelation than these is probably a level, and not a growth rate.
_FEWEST_VALUES, _LEVEL_AUTOCORRELATION = 20, 0.98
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
    sample, rows, below = form.sample, form.select(series, "series"), name == "probability_below"
    if len(rows) != 1:
        raise SpecificationError(f"`series` must name one series, such as {sample.series[rows[0]]!r}.")
    dim, labels = ("level", numbers(at, "level")) if below else (PROB, chances(at))
    horizon, shocks, series = whole_number(horizon, "horizon", most=1000), list(shocks), sample.series[rows[0]]
    check_size((*form.shape, 8, len(sample.index), 1 + len(shocks)), "Name fewer `shocks`, or fit fewer draws")
    unit, values = sample.units.get(series, Unit()), sample.observed[:, rows[0]]
    if not unit.transform and _looks_like_a_level(values):
        warn(
            f"{series!r} looks like a level, and its own mean is used. For the growth of a log, say that it is one: "
            f"`cs.units.declare(data, {{{series!r}: '100 x log'}}, {{{series!r}: 'log'}})`.",
            DataNotice,
        )
    seen = sample.known[series].to_numpy()[sample.presample :]
    target = Target.of(unit, sample.index, horizon, mean_growth=True)
    found = outlook(form, rows, target.sums[None], [horizon], True, generator(random_seed), impulses)
    statistics: dict[str, Callable[[float], Array]] = {
        "probability_below": found.cdf,
        "at_risk": found.quantile,
        "expected_shortfall": found.shortfall,
    }
    statistic = statistics[name]
    results = np.stack([statistic(label)[:, 0, 0] for label in labels], axis=1)
    coords = {TIME: sample.time, dim: labels, SERIES: series, "outcome": (TIME, target.outcomes(seen)[:, -1])}
    if shocks:
        del coords["outcome"]
        result = xr.DataArray(results[..., 1:] - results[..., :1], coords | {SHOCK: shocks}, (TIME, dim, SHOCK), name)
    else:
        result = xr.DataArray(results[..., 0], coords, (TIME, dim), name)
    if not isinstance(at, Iterable):
        result = result.squeeze(dim)
    measure = f"{target.words} over the next {horizon} {plural(horizon, 'period')}"
    attrs: dict[str, object] = {"measure": measure, "horizon": horizon}
    if below:
        # This is easily taken for the probability of a recession, so the name says what falls below the level.
        result.name = f"probability_{target.words.replace(' ', '_')}_below"
        attrs["long_name"] = f"probability that the {measure} is below the level"
        meaning = Meaning(unit="probability", target=target.words)
    else:
        meaning = Meaning(unit=target.unit, series_units={series: target.measured(unit)}, target=target.words)
    return new_result(result, meaning, sample.index, **attrs)
