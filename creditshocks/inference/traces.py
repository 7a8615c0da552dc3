"""Draws of the PyMC model, from whatever sampler, as a fit's posterior."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Values
from creditshocks.compat import InferenceData, groups_of, interpreted
from creditshocks.dims import CHAIN, DRAW, NEXT_REGIME, OBSERVED, REGIME, SAMPLE
from creditshocks.errors import SpecificationError
from creditshocks.lazy import PyMCModel, pm

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine

# The statistic that marks draws which came without any, as variational ones do.
APPROXIMATE = "approximate"


def trace_groups(trace: InferenceData) -> dict[str, xr.Dataset]:
    groups = groups_of(trace) if hasattr(trace, "groups") else {}
    if not all(groups.get("posterior", xr.Dataset()).sizes.get(dim) for dim in SAMPLE):
        raise SpecificationError(
            f"`trace` must hold a posterior with chains and draws, and this {type(trace).__name__} does not. Pass what "
            "`pm.sample()` returns, or `approximation.sample(1000)`."
        )
    return groups


def read_trace(
    engine: "VAREngine", model: PyMCModel, groups: Mapping[str, xr.Dataset]
) -> tuple[xr.Dataset, xr.Dataset, list[str]]:
    """The posterior, the sampler's statistics, and the names of whatever shows that ``model`` had been changed.

    A variable that the trace holds stands as it is, since an intervention cuts it off from those before it.
    """
    drawn, fixed = _with_interventions(engine, groups)
    values, changed = {name: _checked(drawn[name], engine) for name in engine.dims if name in drawn}, list(fixed)
    free = [variable.name for variable in model.free_RVs if variable.name in engine.dims or not engine.has_gibbs]
    if set(fixed) <= set(free) <= set(map(str, drawn)):
        derived = _derive(engine, model, drawn, {name: values[name] for name in free if name in values})
        for name in derived.keys() & values.keys():
            rounding = 1e-7 * np.abs(values[name]).max(initial=0)
            changed += [name] * (not np.allclose(values[name], derived[name], 1e-5, rounding))
        values = derived | values
    for name in (name for name in engine.dims if name not in values and name not in engine.optional):
        raise SpecificationError(
            f"`trace` has no draws of {name!r}. Sample this model's `pymc_model`, with all its variables."
        )
    try:
        engine.check_values(values)
    except ValueError as error:
        raise SpecificationError(f"`trace` cannot be of this model: {error}.") from None
    # Names that end so are the sampler's own unconstrained values.
    extra = [str(name) for name in drawn if name not in engine.dims and not str(name).endswith("__")]
    posterior = engine.dataset(values)
    posterior = posterior.assign(drawn[extra].drop_vars(list(posterior.coords), errors="ignore").data_vars)
    return posterior, statistics(groups, drawn), changed + [name for name in extra if name not in model.named_vars]


def statistics(groups: Mapping[str, xr.Dataset], posterior: xr.Dataset) -> xr.Dataset:
    """Those of a trace that are one number a draw. There is always one, since ArviZ 0.23 drops an empty group."""
    shape, stats = tuple(posterior.sizes[dim] for dim in SAMPLE), groups.get("sample_stats", xr.Dataset())
    kept = {name: (SAMPLE, own.data) for name, own in stats.items() if own.shape == shape and own.dtype.kind in "bfiu"}
    return xr.Dataset(
        kept or {APPROXIMATE: (SAMPLE, np.full(shape, not stats))}, {dim: posterior[dim] for dim in SAMPLE}
    )


def labelled_extras(model: PyMCModel, values: Values, own: Collection[str]) -> xr.Dataset:
    """Those (chain, draw, ...) ``values`` that are not the engine's ``own``, labelled as in the PyMC model."""
    extras = {}
    for name in (name for name in values if name not in own):
        named = model.named_vars_to_dims.get(name) or [None] * (values[name].ndim - 2)
        extras[name] = (*SAMPLE, *(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named))), values[name]
    return xr.Dataset(extras)


def _with_interventions(engine: "VAREngine", groups: Mapping[str, xr.Dataset]) -> tuple[xr.Dataset, list[str]]:
    """The draws, with those of the engine's variables that were set or observed; and the names of these."""
    drawn, none, data = groups["posterior"].drop_attrs(), xr.Dataset(), engine.observed
    given = {**groups.get("observed_data", none), **groups.get("constant_data", none)}
    observed = np.asarray(given.get(OBSERVED, data))
    if observed.shape != data.shape or not np.allclose(observed, data, equal_nan=True):
        raise SpecificationError("`trace` was sampled on other data than this model's. Pass it to its own model.")
    sizes, fixed = {dim: drawn.sizes[dim] for dim in SAMPLE}, [name for name in engine.dims if name in given]
    constant = {name: given[name].drop_vars(list(given[name].coords)).expand_dims(sizes) for name in fixed}
    return drawn.assign(constant).assign_coords({dim: np.arange(size) for dim, size in sizes.items()}), fixed


def _checked(draws: xr.DataArray, engine: "VAREngine") -> Array:
    name = str(draws.name)
    own = engine.dims[name]
    draws = draws.transpose(*SAMPLE, *(own if set(own) <= set(draws.dims) else [...]))
    if draws.shape[2:] != engine.shapes[name]:
        raise SpecificationError(
            f"In `trace`, {name!r} has the shape {draws.shape[2:]}, and this model's is {engine.shapes[name]}."
        )
    # The regimes may have been renamed.
    for dim in (dim for dim in own if dim in draws.indexes and dim not in (REGIME, NEXT_REGIME)):
        if list(draws.indexes[dim]) != list(engine.coords[dim]):
            raise SpecificationError(
                f"In `trace`, the labels of {dim!r} are not this model's. Pass it to its own model."
            )
    if not np.isfinite(draws).all():
        raise SpecificationError(f"In `trace`, {name!r} has values that are not finite, so the sampler broke down.")
    return draws.to_numpy()


def _derive(engine: "VAREngine", model: PyMCModel, drawn: xr.Dataset, free: Values) -> dict[str, Array]:
    """The engine's variables from the random ones."""
    shape = drawn.sizes[CHAIN], drawn.sizes[DRAW]
    if engine.has_gibbs:
        flat = engine.read(
            engine.write({name: own.reshape(np.prod(shape), *own.shape[2:]) for name, own in free.items()})
        )
        return {name: own.reshape(*shape, *own.shape[1:]) for name, own in flat.items()}
    if not (missing := [name for name in engine.dims if name not in drawn]):
        return {}
    found = pm.compute_deterministics(
        drawn, var_names=missing, model=model, progressbar=False, compile_kwargs={"mode": interpreted()}
    )
    return {name: found[name].to_numpy() for name in missing}
