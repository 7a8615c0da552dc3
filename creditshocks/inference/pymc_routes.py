"""Sampling through the PyMC model itself: NUTS, and Gibbs steps beside NUTS for a model that a user has extended."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Options
from creditshocks.compat import InferenceData, groups_of
from creditshocks.data.text import plural
from creditshocks.dims import DRAW, OBSERVED
from creditshocks.errors import SpecificationError
from creditshocks.executors import core_count
from creditshocks.inference.options import SMALL_STEPS, Execution, NutsOptions
from creditshocks.inference.protocol import CompiledNuts, InPyMC
from creditshocks.inference.run import Settings, Stream
from creditshocks.inference.tempering import starting_quantiles
from creditshocks.inference.traces import read_trace
from creditshocks.lazy import Lazy, PyMCModel, Tensor, nutpie, pm, pytensor

if TYPE_CHECKING:
    from creditshocks.inference import steps
    from creditshocks.models.base import AnyModel
    from creditshocks.models.engine import VAREngine
else:
    steps = Lazy("creditshocks.inference.steps")

# The name of the input by which a compiled model takes other observations.
_SWAPPED = "observations"


@dataclass(frozen=True, kw_only=True)
class _Chains:
    """The chains that PyMC or nutpie is to run, with one starting point for each."""

    draws: int
    tune: int
    starts: list[dict[str, Array]]
    cores: int
    seed: int
    progressbar: bool


def own_variables(engine: InPyMC, model: PyMCModel) -> list[Tensor]:
    """The random variables that the engine put in ``model``."""
    return [variable for variable in model.free_RVs if variable.name in engine.dims]


def _depending_on(model: "AnyModel", variables: Sequence[Tensor]) -> list[str]:
    """The random variables and potentials that the user has added, and that depend on any of ``variables``."""
    graph = model.pymc_model
    added = [term for term in (*graph.basic_RVs, *graph.potentials) if term.name in model.additions]
    return [term.name for term in added if set(pytensor.graph.traversal.ancestors([term])) & set(variables)]


def gibbs_step(model: "AnyModel", tune: int, options: Options) -> "steps.GibbsStep":
    """The step for all the engine's variables. It knows nothing of added terms, so none may depend on them."""
    engine, graph = model.engine.in_pymc("A Gibbs step"), model.pymc_model
    if not engine.has_gibbs:
        model.engine.require_gibbs("A Gibbs step")
    own = own_variables(engine, graph)
    if dependent := _depending_on(model, own):
        verb = plural(len(dependent), "depends", "depend")
        raise SpecificationError(
            f"{', '.join(map(repr, dependent))}, added to `pymc_model`, {verb} on the model's own variables, so the "
            "Gibbs steps would sample the wrong posterior. Use `sampler='nuts'`."
        )
    return steps.GibbsStep(own, engine, engine.step_sampler(options), tune, model=graph)


def _starts(
    engine: InPyMC, model: PyMCModel, quantiles: Sequence[float], rng: np.random.Generator
) -> list[dict[str, Array]]:
    """A valid starting point for each quantile. Variables that the user wrote start where PyMC puts them."""
    values = engine.read(np.array([engine.start(quantile, rng) for quantile in quantiles]))
    names = [one.name for one in own_variables(engine, model) if one.name not in engine.parameters.dims]
    return [{name: values[name][chain] for name in names} for chain in range(len(quantiles))]


def _recorded(engine: InPyMC, model: PyMCModel) -> list[str]:
    """The variables to keep: all but those that the engine computes faster afterwards, and those that are empty."""
    derived = [name for name, shape in engine.shapes.items() if engine.has_gibbs or 0 in shape]
    return [one.name for one in model.free_RVs] + [one.name for one in model.deterministics if one.name not in derived]


def _compile(engine: InPyMC, model: PyMCModel, point: dict[str, Array]) -> CompiledNuts:
    # nutpie takes one point and jitters it, which could carry the coefficients out of the stable region.
    still = engine.parameters.prior_dims if engine.parameters.structure.stable else ()
    jittered = {variable for variable in model.free_RVs if variable.name not in still}
    compiled: CompiledNuts = nutpie.compile_pymc_model(
        model, var_names=_recorded(engine, model), initial_points=point, jitter_rvs=jittered
    )
    return compiled


def compile_for_any_data(engine: "VAREngine", model: PyMCModel, rng: np.random.Generator) -> CompiledNuts:
    """Compile NUTS for ``engine.compiled``. The observations stay an input, and the rest of the sample is built in."""
    data = pytensor.shared(engine.sample.observed, name=_SWAPPED, shape=engine.sample.observed.shape)
    return _compile(engine, pm.observe(model, {OBSERVED: data}), _starts(engine, model, [0.5], rng)[0])


def sample_with_pymc(
    source: "AnyModel", settings: Settings, draws: int, execution: Execution
) -> tuple[xr.Dataset, xr.Dataset]:
    """Sample the model's ``pymc_model``. Returns the posterior and the sampler's statistics."""
    engine, model = source.engine.in_pymc("NUTS"), source.pymc_model
    rng = np.random.default_rng(settings.seed(Stream.PYMC_STARTS))
    chains = _Chains(
        draws=draws * settings.thin,
        tune=settings.tune,
        starts=_starts(engine, model, starting_quantiles(settings.chains), rng),
        cores=min(core_count(execution.cores), settings.chains),
        seed=int(settings.seed(Stream.PYMC_SAMPLER).generate_state(1)[0]),
        progressbar=execution.progressbar,
    )
    # The regimes are relabelled after sampling, so that option is not the sampler's.
    options = {name: value for name, value in settings.options.items() if name != "relabel"}
    if settings.sampler == "nuts":
        trace = _run_nuts(source, engine, chains, options)
    else:
        trace = _run_steps(engine, model, chains, [gibbs_step(source, settings.tune, options)])

    groups, kept = groups_of(trace), {DRAW: slice(settings.thin - 1, None, settings.thin)}
    contents = read_trace(engine, model, {name: groups[name].isel(kept) for name in ("posterior", "sample_stats")})
    return contents.posterior.drop_vars(settings.omit, errors="ignore"), contents.stats


def _run_nuts(source: "AnyModel", engine: InPyMC, chains: _Chains, options: Options) -> InferenceData:
    """nutpie is the faster, but only PyMC can run other steps beside NUTS, which discrete variables need."""
    engine.require_pymc()
    # A prior that the user wrote may learn its scales too.
    learns_scales = engine.parameters.prior.shrinkage("coef") or not engine.has_gibbs
    nuts = (SMALL_STEPS if learns_scales else NutsOptions()).updated(options)
    model = source.pymc_model
    if not model.discrete_value_vars:
        return _run_nutpie(engine, model, chains, nuts)

    methods = [pm.NUTS(model.continuous_value_vars, model=model, **asdict(nuts))]
    discrete = [model[name] for name in engine.discrete]
    # PyMC assigns its own, slower step to whatever is left.
    if discrete and not _depending_on(source, discrete):
        methods.append(steps.DiscreteStep(discrete, source.engine, model=model))
    return _run_steps(engine, model, chains, methods)


def _run_nutpie(engine: InPyMC, model: PyMCModel, chains: _Chains, nuts: NutsOptions) -> InferenceData:
    if engine.compiled is None:
        compiled = _compile(engine, model, chains.starts[0])
    else:
        compiled = engine.compiled.with_data(**{_SWAPPED: engine.observations[OBSERVED]})
    return nutpie.sample(
        compiled,
        draws=chains.draws,
        tune=chains.tune,
        chains=len(chains.starts),
        cores=chains.cores,
        seed=chains.seed,
        progress_bar=chains.progressbar,
        save_warmup=False,
        target_accept=nuts.target_accept,
        maxdepth=nuts.max_treedepth,
    )


def _run_steps(engine: InPyMC, model: PyMCModel, chains: _Chains, methods: Sequence[object]) -> InferenceData:
    """Run PyMC's step ``methods``. It adds steps of its own for the variables that they leave out."""
    return pm.sample(
        model=model,
        step=methods,
        initvals=chains.starts,
        var_names=_recorded(engine, model),
        draws=chains.draws,
        tune=chains.tune,
        chains=len(chains.starts),
        cores=chains.cores,
        random_seed=chains.seed,
        progressbar=chains.progressbar,
        compute_convergence_checks=False,
    )
