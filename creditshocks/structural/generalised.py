"""From a user's request for generalised impulse responses to the labelled result."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Date, Indices
from creditshocks.data.arguments import position
from creditshocks.data.dates.labels import listed_rows
from creditshocks.data.sizes import check_size
from creditshocks.data.units import Unit
from creditshocks.dims import COMPONENT, HORIZON, REGIME, RESPONSE, SHOCK, SIZE, TIME
from creditshocks.errors import IdentificationWarning, SpecificationError
from creditshocks.structural.girf import Experiment
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.narrowing import PriorRole
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.responses import Labels, Sizes, cumulate, select, several_sizes
from creditshocks.structural.simulation import Table, check_no_overflow
from creditshocks.structural.transmission import Transmission, prior_role

if TYPE_CHECKING:
    from creditshocks.structural.svar import Structural

COMPONENTS = ("within regimes", "switching")


class Request(NamedTuple):
    """The arguments of ``Structural.girf``. ``columns`` and ``rows`` are the shocks and the responses."""

    horizon: int
    columns: list[int]
    rows: list[int]
    summed: list[str]
    size: Sizes
    pairs: int
    probabilities: bool
    volatility: bool
    split: bool
    shock_is: str
    exog: Table | None
    outside: Table | None


class _Starts(NamedTuple):
    """Where the paths start: their ``dates`` (chain, draw, start, pair), and any ``regimes`` that hold there."""

    experiment: Experiment
    dates: Indices
    regimes: list[int] | None
    axis: dict[str, object]
    histories: str


def generalised_responses(
    svar: "Structural", asked: Request, regimes: Labels, dates: Date | Sequence[Date] | None, rng: np.random.Generator
) -> xr.DataArray:
    """See ``Structural.girf``. Each size of each shock is one more impulse on the same baseline paths."""
    reduced, names = svar.reduced, [svar.shock_names[column] for column in asked.columns]
    _check(reduced, asked, regimes)
    unit, amounts = several_sizes(asked.size)
    impacts = svar.matrix[..., asked.columns]
    sizes, stated = svar._sizes(unit, impacts, asked.columns)
    if amounts:
        impacts, sizes = np.tile(impacts, len(amounts)), np.concatenate([own * sizes for own in amounts], axis=-1)
        stated = {name: own._replace(varies=True) for name, own in stated.items()}
    components = len(COMPONENTS) if asked.split else 1
    starts = _starts(reduced, asked, regimes, dates, sizes.shape[-1] * components, rng)
    is_fixed = asked.shock_is == "fixed"
    effects = starts.experiment.run(
        starts.dates, starts.regimes, impacts, sizes, is_fixed, rng, asked.volatility, asked.split
    )
    check_no_overflow(effects.on_series, "responses")
    paths = effects.on_series[:, :, :, None]
    if asked.split:
        paths = np.stack([effects.within_regimes, effects.on_series - effects.within_regimes], axis=3)
    paths = cumulate(paths, asked.summed, svar.series, reduced.sample)[..., asked.rows, :]

    labels = [svar.series[row] for row in asked.rows]
    meaning = Meaning.of_responses(reduced.sample, labels, asked.summed, stated)
    if reduced.regimes and starts.regimes and len(starts.regimes) > 1:
        role = _prior_role(reduced, asked, starts.regimes, impacts * sizes[..., None, :], names)
        if role is not None:
            meaning = replace(meaning, prior=replace(role, sizes=amounts))
    added: dict[str, Unit] = {}
    if asked.volatility:
        added |= {f"sd({name})": Unit("percent") for name in labels}
        paths = np.concatenate([paths, 100 * effects.on_log_sds[:, :, :, None][..., asked.rows, :]], axis=-2)
    if asked.probabilities:
        added |= {f"P({regime})": Unit("probability") for regime in reduced.regimes or ()}
        paths = np.concatenate([paths, effects.on_chances[:, :, :, None]], axis=-2)
    meaning = replace(meaning, series_units={**meaning.series_units, **added})

    by_size = np.moveaxis(paths.reshape(*paths.shape[:-1], -1, len(names)), -2, 4)
    coords = starts.axis | {COMPONENT: COMPONENTS if asked.split else None, SIZE: amounts or None}
    coords |= {HORIZON: np.arange(asked.horizon + 1), RESPONSE: [*labels, *added], SHOCK: names}
    attrs = {"paths": 2 * asked.pairs, "histories": starts.histories, "shock_is": asked.shock_is}
    return svar.label(by_size, "girf", coords, meaning, **attrs)


def _check(reduced: ReducedForm, asked: Request, regimes: Labels) -> None:
    position(asked.shock_is, ("added", "fixed"), "shock_is")
    if reduced.regimes is None and (regimes is not None or asked.probabilities or asked.split):
        raise SpecificationError("A linear model has no regimes. Leave out `regimes`, `probabilities` and `split`.")
    if asked.split and (asked.probabilities or asked.volatility):
        raise SpecificationError("`split` is for the series alone. Ask for `probabilities` or `volatility` apart.")
    paths = (asked.pairs, asked.horizon + 1, len(reduced.sample.series))
    check_size(paths, "Use fewer `paths`, or shorten the `horizon`", what="The paths of one draw")
    check_size((*reduced.coefs.shape[:3], asked.pairs), "Use fewer `paths`", what="The paths' histories")


def _starts(
    reduced: ReducedForm,
    asked: Request,
    regimes: Labels,
    dates: Date | Sequence[Date] | None,
    impulses: int,
    rng: np.random.Generator,
) -> _Starts:
    index, each = reduced.sample.index, (asked.horizon + 1, len(reduced.sample.series), impulses)
    if dates is None:
        reduced.check_size((*reduced.regime_axis, *each), "Name fewer `shocks`, or shorten the `horizon`")
        chosen = select(regimes, reduced.regimes or ("",), "regimes")
        experiment = Experiment(reduced, asked.horizon, None, asked.exog, asked.outside)
        axis: dict[str, object] = {REGIME: reduced.regimes and [reduced.regimes[regime] for regime in chosen]}
        histories = f"{index[0]} to {index[experiment.reach - 1]}"
        return _Starts(experiment, experiment.from_regimes(chosen, asked.pairs, rng), chosen, axis, histories)
    if regimes is not None:
        raise SpecificationError("Start from `regimes` or from `dates`, not from both.")
    rows = listed_rows(dates, index, "dates")
    check_size((*reduced.shape, len(rows), *each), "Name fewer `dates` or `shocks`, or shorten the `horizon`")
    experiment = Experiment(reduced, asked.horizon, rows, asked.exog, asked.outside)
    starts = np.broadcast_to(np.array(rows)[:, None], (*reduced.shape, len(rows), asked.pairs))
    return _Starts(experiment, starts, None, {TIME: reduced.sample.time[rows]}, ", ".join(map(str, index[rows])))


def _prior_role(
    reduced: ReducedForm, asked: Request, regimes: list[int], errors: Array, shocks: list[str]
) -> PriorRole | None:
    """The narrowing is that of a whole response, so the parts of a split one have none."""
    if asked.split:
        return prior_role(reduced)
    series = reduced.sample.series

    def respond(form: ReducedForm, errors: Array) -> Array:
        own, noise = Experiment(form, asked.horizon, None, asked.exog, asked.outside), np.random.default_rng(0)
        with warnings.catch_warnings(action="ignore", category=IdentificationWarning):
            dates = own.from_regimes(regimes, asked.pairs, noise)
        found = own.run(dates, regimes, errors, np.ones_like(errors[..., 0, :]), False, noise).on_series
        return cumulate(found, asked.summed, series, form.sample)[..., asked.rows, :]

    starting = [(reduced.regimes or ())[regime] for regime in regimes]
    return prior_role(reduced, Transmission(respond, errors, starting, [series[row] for row in asked.rows], shocks))
