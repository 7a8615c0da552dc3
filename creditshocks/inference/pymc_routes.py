"""Sampling through the PyMC model itself: NUTS, and Gibbs steps beside NUTS for a model that a user has extended."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from creditshocks.arrays import Options
from creditshocks.compat import groups_of
from creditshocks.errors import SpecificationError
from creditshocks.executors import core_count
from creditshocks.inference.protocol import Engine
from creditshocks.inference.run import Settings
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
    own = own_variables(engine, graph)
    for name in _depending_on(model, own):
        raise SpecificationError(
            f"{name!r}, added to `pymc_model`, depends on the model's own variables, so the Gibbs steps would sample "
            "the wrong posterior. Use `sampler='nuts'`."
        )
    return steps.GibbsStep(own, engine, engine.rule.step_sampler(engine, options), tune, model=graph)


def starting_points(engine: "VAREngine", variables: Sequence[Tensor], settings: Settings) -> list[dict[str, Any]]:
    """One dispersed, valid point a chain."""
    quantiles = np.arange(1, settings.chains + 1) / (settings.chains + 1)
    rng = np.random.default_rng(settings.seed(1))
    values = engine.read(np.array([engine.start(quantile, rng) for quantile in quantiles]))
    return [{variable.name: values[variable.name][chain] for variable in variables} for chain in range(settings.chains)]


def _compile(model: PyMCModel, names: Sequence[str], point: dict[str, Any]) -> Any:
    # nutpie takes one point and jitters it, which could carry the coefficients out of the stable region.
    still = (
        {"coef_raw", "coef_local", "coef_global", "variances", "factor_raw", "tightness"}
        if "stable" in model.named_vars
        else ()
    )
    jittered = {variable for variable in model.free_RVs if variable.name not in still}
    return nutpie.compile_pymc_model(model, var_names=names, initial_points=point, jitter_rvs=jittered)


def compile_for_any_data(engine: "VAREngine", model: PyMCModel, rng: np.random.Generator) -> Any:
    """A value for ``engine.compiled``. The observations stay an input, and all else about the sample is built in."""
    (observed,) = model.observed_RVs
    data = pytensor.shared(engine.sample.observed, name=_SWAPPED, shape=engine.sample.observed.shape)
    start = engine.read(engine.start(0.5, rng)[None])
    point = {variable.name: start[variable.name][0] for variable in model.free_RVs}
    return _compile(pm.observe(model, {observed: data}), list(point), point)


def sample_with_pymc(
    source: "AnyModel", settings: Settings, draws: int, cores: int | None, progressbar: bool
) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior and the sampler's statistics."""
    engine, model = source.engine.single("NUTS"), source.pymc_model
    own = own_variables(engine, model)
    added = [variable.name for variable in (*model.free_RVs, *model.deterministics) if variable.name not in engine.dims]
    points = starting_points(engine, own, settings)
    common = {
        "draws": draws * settings.thin,
        "tune": settings.tune,
        "chains": settings.chains,
        "cores": min(core_count(cores), settings.chains),
    }
    names = [variable.name for variable in own] + added
    seed = int(settings.seed(2).generate_state(1)[0])
    options = {name: value for name, value in settings.options.items() if name != "relabel"}
    if settings.sampler == "nuts":
        engine.rule.require_pymc()
        for name in set(options) - {"target_accept", "max_treedepth"}:
            raise SpecificationError(
                f"`{name}` is not an option of NUTS, which takes `target_accept` and `max_treedepth`."
            )
        # Learned scales make funnels, which need small steps.
        options = {
            "target_accept": 0.95 if engine.parameters.prior.shrinkage("coef") else 0.8,
            "max_treedepth": 10,
        } | options

    if settings.sampler == "nuts" and not model.discrete_value_vars:
        if engine.compiled is None:
            compiled = _compile(model, names, points[0])
        else:
            compiled = engine.compiled.with_data(**{_SWAPPED: engine.sample.observed})
        options["maxdepth"] = options.pop("max_treedepth")
        trace = nutpie.sample(compiled, seed=seed, progress_bar=progressbar, save_warmup=False, **common, **options)
    else:
        if settings.sampler == "nuts":
            methods = [pm.NUTS(model.continuous_value_vars, model=model, **options)]
            discrete = [one for one in own if one.name in engine.rule.prior_dims and one.dtype.startswith("int")]
            # PyMC assigns its own, slower step to whatever is left.
            if discrete and not _depending_on(source, discrete):
                methods.append(steps.DiscreteStep(discrete, engine, model=model))
        else:
            methods = [gibbs_step(source, settings.tune, options)]
        trace = pm.sample(
            model=model,
            step=methods,
            initvals=points,
            var_names=names,
            random_seed=seed,
            progressbar=progressbar,
            compute_convergence_checks=False,
            **common,
        )

    groups = groups_of(trace)
    posterior, stats = (_thinned(groups[name], settings.thin) for name in ("posterior", "sample_stats"))
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    drawn = {v.name: posterior[v.name].to_numpy().reshape(-1, *posterior[v.name].shape[2:]) for v in own}
    values = engine.read(engine.write(drawn))
    kept = {
        name: value.reshape(*shape, *value.shape[1:]) for name, value in values.items() if name not in settings.omit
    }
    return engine.dataset(kept).assign(posterior[added].data_vars), stats[
        [name for name in stats if stats[name].dtype.kind in "bfiu"]
    ]


def _thinned(dataset: xr.Dataset, thin: int) -> xr.Dataset:
    kept = dataset.isel(draw=slice(thin - 1, None, thin)).drop_attrs()
    return kept.assign_coords(chain=np.arange(kept.sizes["chain"]), draw=np.arange(kept.sizes["draw"]))
