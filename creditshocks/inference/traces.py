"""Draws of the PyMC model, from whatever sampler, as a fit's posterior."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Values
from creditshocks.compat import InferenceData, groups_of, interpreted
from creditshocks.dims import CHAIN, DRAW, NEXT_REGIME, REGIME, SAMPLE
from creditshocks.errors import SpecificationError
from creditshocks.inference.protocol import InPyMC
from creditshocks.lazy import PyMCModel, pm

# The statistic that marks draws which came without any, as variational ones do.
APPROXIMATE = "approximate"

# A variable agrees with what the model derives for it within this relative error, or this share of its largest value.
_RELATIVE_TOLERANCE = 1e-5
_ROUNDING = 1e-7


class TraceContents(NamedTuple):
    """A trace as a fit holds it. ``changed`` names the variables which show that the PyMC model had been changed."""

    posterior: xr.Dataset
    stats: xr.Dataset
    changed: list[str]


def trace_groups(trace: InferenceData) -> dict[str, xr.Dataset]:
    groups = groups_of(trace) if hasattr(trace, "groups") else {}
    if not all(groups.get("posterior", xr.Dataset()).sizes.get(dim) for dim in SAMPLE):
        raise SpecificationError(
            f"`trace` must hold a posterior with chains and draws, and this {type(trace).__name__} does not. Pass what "
            "`pm.sample()` returns, or `approximation.sample(1000)`."
        )
    return groups


def read_trace(engine: InPyMC, model: PyMCModel, groups: Mapping[str, xr.Dataset]) -> TraceContents:
    """Check the draws of ``model`` in ``groups``, and derive the engine's variables that they leave out.

    A variable that the trace holds is kept as it is, since an intervention may have cut it off from its parents.
    """
    drawn, fixed = _with_interventions(engine, groups)
    values = {name: _checked(drawn[name], engine) for name in engine.dims if name in drawn}
    changed = list(fixed)
    free = [variable.name for variable in model.free_RVs if variable.name in engine.dims or not engine.has_gibbs]
    if all(name in free for name in fixed) and all(name in drawn.data_vars for name in free):
        derived = _derive(engine, model, drawn, {name: values[name] for name in free if name in values})
        changed += [name for name in derived if name in values and not _agree(values[name], derived[name])]
        values = derived | values
    if missing := [name for name in engine.dims if name not in values and name not in engine.optional]:
        raise SpecificationError(
            f"`trace` has no draws of {', '.join(map(repr, missing))}. Sample this model's `pymc_model`, with all its "
            "variables."
        )
    try:
        engine.check_values(values)
    except ValueError as error:
        raise SpecificationError(f"`trace` cannot be of this model: {error}.") from None
    # Names that end in two underscores are the sampler's own unconstrained values.
    extra = [str(name) for name in drawn if name not in engine.dims and not str(name).endswith("__")]
    posterior = engine.dataset(values)
    posterior = posterior.assign(drawn[extra].drop_vars(list(posterior.coords), errors="ignore").data_vars)
    changed += [name for name in extra if name not in model.named_vars]
    return TraceContents(engine.as_in_a_fit(posterior), _statistics(groups, drawn), changed)


def _agree(held: Array, derived: Array) -> bool:
    return np.allclose(held, derived, rtol=_RELATIVE_TOLERANCE, atol=_ROUNDING * np.abs(held).max(initial=0))


def _statistics(groups: Mapping[str, xr.Dataset], posterior: xr.Dataset) -> xr.Dataset:
    """The trace's statistics that are one number for each draw."""
    shape = tuple(posterior.sizes[dim] for dim in SAMPLE)
    stats = groups.get("sample_stats", xr.Dataset())
    kept = {name: (SAMPLE, own.data) for name, own in stats.items() if own.shape == shape and own.dtype.kind in "bfiu"}
    if not kept:
        # ArviZ 0.23 drops an empty group, so there is always one statistic.
        kept = {APPROXIMATE: (SAMPLE, np.full(shape, not stats))}
    return xr.Dataset(kept, {dim: posterior[dim] for dim in SAMPLE})


def labelled_extras(model: PyMCModel, values: Values, own: Collection[str]) -> xr.Dataset:
    """Those (chain, draw, ...) ``values`` that are not the engine's ``own``, labelled as in the PyMC model."""
    extras = {}
    for name, draws in values.items():
        if name not in own:
            named = model.named_vars_to_dims.get(name) or [None] * (draws.ndim - len(SAMPLE))
            own_dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named)]
            extras[name] = (*SAMPLE, *own_dims), draws
    return xr.Dataset(extras)


def _with_interventions(engine: InPyMC, groups: Mapping[str, xr.Dataset]) -> tuple[xr.Dataset, list[str]]:
    """The draws, with constant ones for the variables that ``pm.do`` or ``pm.observe`` fixed, and those names."""
    drawn = groups["posterior"].drop_attrs()
    given = {**groups.get("observed_data", xr.Dataset()), **groups.get("constant_data", xr.Dataset())}
    for name, data in engine.observations.items():
        observed = np.asarray(given.get(name, data))
        if observed.shape != data.shape or not np.allclose(observed, data, equal_nan=True):
            raise SpecificationError("`trace` was sampled on other data than this model's. Pass it to its own model.")
    sizes = {dim: drawn.sizes[dim] for dim in SAMPLE}
    fixed = [name for name in engine.dims if name in given]
    constant = {name: given[name].drop_vars(list(given[name].coords)).expand_dims(sizes) for name in fixed}
    return drawn.assign(constant).assign_coords({dim: np.arange(size) for dim, size in sizes.items()}), fixed


def _checked(draws: xr.DataArray, engine: InPyMC) -> Array:
    name = str(draws.name)
    own = engine.dims[name]
    draws = draws.transpose(*SAMPLE, *(own if set(own) <= set(draws.dims) else [...]))
    if draws.shape[2:] != engine.shapes[name]:
        raise SpecificationError(
            f"In `trace`, {name!r} has the shape {draws.shape[2:]}, and this model's is {engine.shapes[name]}."
        )
    for dim in own:
        # The regimes may have been renamed.
        must_match = dim in draws.indexes and dim not in (REGIME, NEXT_REGIME)
        if must_match and list(draws.indexes[dim]) != list(engine.coords[dim]):
            raise SpecificationError(
                f"In `trace`, the labels of {dim!r} are not this model's. Pass it to its own model."
            )
    if not np.isfinite(draws).all():
        raise SpecificationError(f"In `trace`, {name!r} has values that are not finite, so the sampler broke down.")
    return draws.to_numpy()


def _derive(engine: InPyMC, model: PyMCModel, drawn: xr.Dataset, free: Values) -> dict[str, Array]:
    """Compute the engine's other variables from the ``free`` random variables."""
    shape = drawn.sizes[CHAIN], drawn.sizes[DRAW]
    if engine.has_gibbs:
        states = engine.write({name: own.reshape(np.prod(shape), *own.shape[2:]) for name, own in free.items()})
        flat = engine.read(states)
        return {name: own.reshape(*shape, *own.shape[1:]) for name, own in flat.items()}
    missing = [name for name in engine.dims if name not in drawn]
    if not missing:
        return {}
    found = pm.compute_deterministics(
        drawn, var_names=missing, model=model, progressbar=False, compile_kwargs={"mode": interpreted()}
    )
    return {name: found[name].to_numpy() for name in missing}
