"""Unconditional and conditional forecasts, as draws from the posterior predictive distribution."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Coords, Seed
from creditshocks.data.arguments import entropy_of, generator, whole_number
from creditshocks.data.dates.calendar import time_coordinate
from creditshocks.dims import SERIES, TIME
from creditshocks.errors import DataError, IdentificationWarning, warn
from creditshocks.structural.form import Form, Part, Pick
from creditshocks.structural.future.conditions import Conditions, bounds_of
from creditshocks.structural.future.linear import linear_futures
from creditshocks.structural.future.request import Outcome, Request
from creditshocks.structural.future.switching import switching_futures
from creditshocks.structural.identification.resampling import effective_size, systematic
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.responses import Labels
from creditshocks.structural.simulation import Table, check_no_overflow, no_outside, outside_scale, outside_values
from creditshocks.structural.volatility import FutureVolatility

_FEW_DRAWS = 100
# The work grows faster than the result, whose size is therefore not enough of a check.
LONGEST_HORIZON = 10_000


def forecast(
    form: Form,
    steps: int,
    *,
    conditions: Conditions | None = None,
    reweight: bool = False,
    series: Labels = None,
    exog: Table | None = None,
    outside: Table | None = None,
    max_gb: float | None = None,
    random_seed: Seed = None,
    regimes: Sequence[int] = (),
) -> xr.DataArray:
    """See ``Fit.forecast``. The ``regimes`` are made to hold on the first dates."""
    rows, rng = form.select(series, "series"), generator(random_seed)
    request = requested(form, steps, len(rows), conditions, exog, outside, max_gb)._replace(regimes=tuple(regimes))
    source, report = None, dict[str, float]()
    if reweight:
        source, report = reweighted(form, request, rng)
        form = form.picked(source)
    paths = futures(form, form.future_volatility(steps, rng), request, rng, lambda found: found.paths[..., rows])
    check_no_overflow(paths, "forecasts")
    request.bounds.pin(paths, rows)
    coords, attrs = path_labels(form, request, rows)
    result = form.label(paths, "forecast", coords, Meaning.of_data(form.sample, coords[SERIES]), **attrs, **report)
    return result if source is None else with_source(result, source)


def requested(
    form: Form,
    steps: int,
    width: int,
    conditions: Conditions | None,
    exog: Table | None,
    outside: Table | None,
    max_gb: float | None,
) -> Request:
    """The checked arguments, for a result of ``width`` numbers a date."""
    advice = "Shorten the `horizon` (once called `steps`)"
    if form.max_gb is not None:
        advice += ", name the `series`"
    form.check_size((whole_number(steps, "horizon"), width), advice, max_gb)
    whole_number(steps, "horizon", most=LONGEST_HORIZON)
    if outside is not None and not form.sample.outside.shape[1]:
        raise no_outside()
    return Request(bounds_of(conditions, form.sample, steps), form.future_terms(steps, exog), outside)


def path_labels(form: Form, request: Request, rows: Sequence[int]) -> tuple[Coords, dict[str, str]]:
    """The coordinates and attributes of paths."""
    sample, names = form.sample, [form.sample.series[row] for row in rows]
    given = [sample.series[row] for row in np.unique(request.bounds.rows)]
    held = ", ".join([*given, *dict.fromkeys((form.regimes or ())[regime] for regime in request.regimes)])
    coords = {TIME: time_coordinate(sample.future_index(len(request.terms))), SERIES: names}
    return coords, {"conditional_on": held or "nothing"}


def futures(
    form: Form,
    volatility: FutureVolatility,
    request: Request,
    rng: np.random.Generator,
    kept: Callable[[Outcome], Array],
) -> Array:
    """Simulate each draw's future under ``request``, and return what ``kept`` takes from it, as (chain, draw, ...).

    ``volatility`` is the future volatility of the unconditional forecast, without what any covariates give.
    """
    if isinstance(form, ReducedForm) and form.sample.volatility_covariates.outside.names:
        dates, steps = len(form.sample.index), len(request.terms)
        factor = outside_scale(form, outside_values(form, steps, request.outside), dates, dates + steps)
        volatility = volatility._replace(scale=volatility.scale * factor)
    if isinstance(form, ReducedForm) and not form.is_linear:
        values = kept(switching_futures(form, volatility, request, rng))
        return values.reshape(*form.shape, *values.shape[1:])

    def compute(part: Part) -> Array:
        start = part.data[:, -form.sample.lags :]
        return kept(linear_futures(part, start, volatility.picked(part.at), request, rng, aside))

    steering, aside = request.steering, generator(entropy_of(rng))
    moved = 0
    if steering:
        given_shocks = int((~np.isnan(steering.given)).any(axis=0).sum())
        moved = len(steering.driving or ()) + given_shocks
    return form.collect(compute, len(request.terms) * (2 + len(request.bounds.rows) + moved))


def reweighted(form: Form, request: Request, rng: np.random.Generator) -> tuple[Pick, dict[str, float]]:
    """The draws resampled by the density that each gives the conditions, and how many that leaves.

    That density is taken under one draw of its future volatility. Few draws may be left, so the chains are pooled.
    """
    volatility = form.future_volatility(len(request.terms), rng)
    logs = futures(form, volatility, request._replace(weighing=True), rng, lambda found: found.log_density).ravel()
    if not np.isfinite(logs).any():
        raise DataError("No draw gives the conditions any probability, so they cannot reweight. Leave out `reweight`.")
    weights = np.exp(np.nan_to_num(logs - np.nanmax(logs), nan=-np.inf))
    chosen, effective = systematic(weights, logs.size, rng), effective_size(weights)
    if effective < min(_FEW_DRAWS, 0.5 * logs.size):
        warn(
            f"Reweighting leaves about {effective:.0f} effective draws of {logs.size}, too few to trust. Fit more "
            "draws, loosen the conditions, or leave out `reweight`.",
            IdentificationWarning,
        )
    chain, draw = np.unravel_index(chosen.reshape(form.shape), form.shape)
    return (chain, draw), {"effective_draws": effective}


def with_source(result: xr.DataArray, pick: Pick) -> xr.DataArray:
    """Add the coordinates that say which draw of the fit lies behind each reweighted draw."""
    dims, (chain, draw) = result.dims[:2], pick
    return result.assign_coords(source_chain=(dims, chain), source_draw=result.coords.get("source_draw", (dims, draw)))
