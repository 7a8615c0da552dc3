"""Sampling through the PyMC model itself: NUTS, and Gibbs steps beside NUTS for a model that a user has extended."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Options
from creditshocks.compat import groups_of
from creditshocks.dims import DRAW, OBSERVED
from creditshocks.errors import SpecificationError
from creditshocks.executors import core_count
from creditshocks.inference.protocol import Engine
from creditshocks.inference.run import Settings
from creditshocks.inference.traces import read_trace
from creditshocks.lazy import Lazy, PyMCModel, Tensor, nutpie, pm, pytensor

if TYPE_CHECKING:
    from creditshocks.inference import steps
    from creditshocks.models.base import AnyModel
    from creditshocks.models.engine import VAREngine
else:
    steps = Lazy("creditshocks.inference.steps")

_SWAPPED = "observations"


def own_variables(engine: Engine, model: PyMCModel) -> list[Tensor]:
    """The random variables that the engine put in ``model``."""
    return [variable for variable in model.free_RVs if variable.name in engine.dims]


def _depending_on(model: "AnyModel", variables: Sequence[Tensor]) -> list[str]:
    """The random variables and potentials that the user has added, and that depend on any of ``variables``."""
    graph = model.pymc_model
    added = [term for term in (*graph.basic_RVs, *graph.potentials) if term.name in model.additions]
    return [term.name for term in added if set(pytensor.graph.traversal.ancestors([term])) & set(variables)]


def gibbs_step(model: "AnyModel", tune: int, options: Options) -> "steps.GibbsStep":
    """The step for all the engine's variables. It knows nothing of added terms, so none may depend on them."""
    engine, graph = model.engine.single("A Gibbs step"), model.pymc_model
    engine.require_gibbs("A Gibbs step")
    own = own_variables(engine, graph)
    for name in _depending_on(model, own):
        raise SpecificationError(
            f"{name!r}, added to `pymc_model`, depends on the model's own variables, so the Gibbs steps would sample "
            "the wrong posterior. Use `sampler='nuts'`."
        )
    return steps.GibbsStep(own, engine, engine.step_sampler(options), tune, model=graph)


def _starts(
    engine: "VAREngine", model: PyMCModel, quantiles: Sequence[float], rng: np.random.Generator
) -> list[dict[str, Array]]:
    """Dispersed, valid points. Whatever the user wrote starts where PyMC puts it."""
    values = engine.read(np.array([engine.start(quantile, rng) for quantile in quantiles]))
    names = [one.name for one in own_variables(engine, model) if one.name not in engine.parameters.dims]
    return [{name: values[name][chain] for name in names} for chain in range(len(quantiles))]


def _recorded(engine: "VAREngine", model: PyMCModel) -> list[str]:
    """The variables to keep: all but those that the engine computes faster afterwards, and those that are empty."""
    derived = [name for name, shape in engine.shapes.items() if engine.has_gibbs or 0 in shape]
    return [one.name for one in model.free_RVs] + [one.name for one in model.deterministics if one.name not in derived]


def _compile(engine: "VAREngine", model: PyMCModel, point: dict[str, Array]) -> Any:
    # nutpie takes one point and jitters it, which could carry the coefficients out of the stable region.
    still = engine.parameters.prior_dims if engine.parameters.structure.stable else ()
    jittered = {variable for variable in model.free_RVs if variable.name not in still}
    return nutpie.compile_pymc_model(
        model, var_names=_recorded(engine, model), initial_points=point, jitter_rvs=jittered
    )


def compile_for_any_data(engine: "VAREngine", model: PyMCModel, rng: np.random.Generator) -> Any:
    """A value for ``engine.compiled``. The observations stay an input, and all else about the sample is built in."""
    data = pytensor.shared(engine.sample.observed, name=_SWAPPED, shape=engine.sample.observed.shape)
    return _compile(engine, pm.observe(model, {OBSERVED: data}), _starts(engine, model, [0.5], rng)[0])


def sample_with_pymc(
    source: "AnyModel", settings: Settings, draws: int, cores: int | None, progressbar: bool
) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior and the sampler's statistics."""
    engine, model, chains = source.engine.single("NUTS"), source.pymc_model, settings.chains
    quantiles = [chain / (chains + 1) for chain in range(1, chains + 1)]
    points = _starts(engine, model, quantiles, np.random.default_rng(settings.seed(1)))
    common = {
        "draws": draws * settings.thin,
        "tune": settings.tune,
        "chains": chains,
        "cores": min(core_count(cores), chains),
    }
    seed = int(settings.seed(2).generate_state(1)[0])
    options = {name: value for name, value in settings.options.items() if name != "relabel"}
    if settings.sampler == "nuts":
        engine.require_pymc()
        for name in set(options) - {"target_accept", "max_treedepth"}:
            raise SpecificationError(
                f"`{name}` is not an option of NUTS, which takes `target_accept` and `max_treedepth`."
            )
        # Learned scales make funnels, which need small steps.
        funnels = engine.parameters.prior.shrinkage("coef") or not engine.has_gibbs
        options = {"target_accept": 0.95 if funnels else 0.8, "max_treedepth": 10} | options

    if settings.sampler == "nuts" and not model.discrete_value_vars:
        if engine.compiled is None:
            compiled = _compile(engine, model, points[0])
        else:
            compiled = engine.compiled.with_data(**{_SWAPPED: engine.sample.observed})
        options["maxdepth"] = options.pop("max_treedepth")
        trace = nutpie.sample(compiled, seed=seed, progress_bar=progressbar, save_warmup=False, **common, **options)
    else:
        if settings.sampler == "nuts":
            methods = [pm.NUTS(model.continuous_value_vars, model=model, **options)]
            discrete = [model[name] for name in engine.rule.prior_dims if model[name].dtype.startswith("int")]
            # PyMC assigns its own, slower step to whatever is left.
            if discrete and not _depending_on(source, discrete):
                methods.append(steps.DiscreteStep(discrete, engine, model=model))
        else:
            methods = [gibbs_step(source, settings.tune, options)]
        common |= {"random_seed": seed, "progressbar": progressbar, "compute_convergence_checks": False}
        trace = pm.sample(model=model, step=methods, initvals=points, var_names=_recorded(engine, model), **common)

    groups, kept = groups_of(trace), {DRAW: slice(settings.thin - 1, None, settings.thin)}
    posterior, stats, _ = read_trace(
        engine, model, {name: groups[name].isel(kept) for name in ("posterior", "sample_stats")}
    )
    return posterior.drop_vars(settings.omit, errors="ignore"), stats
