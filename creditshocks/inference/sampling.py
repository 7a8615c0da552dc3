"""From a model and the arguments of ``fit`` to a finished fit."""

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeVar

from creditshocks.arrays import Options, Seed
from creditshocks.data.arguments import entropy_of, position, positions, repeatable, whole_number
from creditshocks.data.storage import PathLike
from creditshocks.errors import CreditShocksWarning, SpecificationError, warn
from creditshocks.executors import Executor
from creditshocks.inference.checkpoint import Checkpoint
from creditshocks.inference.fits.base import Fit
from creditshocks.inference.pymc_routes import sample_with_pymc
from creditshocks.inference.run import Run, Settings, check_run_size, continue_run
from creditshocks.progress import compiling_bar

if TYPE_CHECKING:
    from creditshocks.models.base import Model


F = TypeVar("F", bound=Fit)


def sample(
    model: "Model[Any, F]",
    *,
    draws: int,
    tune: int,
    chains: int,
    cores: int | None,
    random_seed: Seed,
    progressbar: bool,
    sampler: str | None,
    thin: int,
    omit: str | Sequence[str],
    checkpoint: PathLike | None,
    until_converged: bool,
    max_draws: int | None,
    executor: Executor | None,
    compute_convergence_checks: bool,
    options: Options,
) -> F:
    """See ``Model.fit``."""
    if checkpoint and not model.is_extended and (older := Checkpoint(checkpoint, model.specification).older_model()):
        words = "The checkpoint was made under an earlier release's default prior, and this fit keeps it."
        warn(f"{words} For today's, give `checkpoint` another path.", CreditShocksWarning)
        model = model.replace(**older.arguments)
    engine = model.engine
    draws = whole_number(draws, "draws")
    cap = whole_number(16 * draws if max_draws is None else max_draws, "max_draws", draws) if until_converged else draws
    if max_draws is not None and not until_converged:
        raise SpecificationError("`max_draws` caps `until_converged=True`, which is not set.")
    sampler = ("gibbs" if engine.has_gibbs else "nuts") if sampler is None else sampler
    position(sampler, ("gibbs", "nuts"), "sampler")
    # A prior that the user wrote may tell the regimes apart.
    options, optional = {**({} if engine.has_gibbs else {"relabel": False}), **options}, engine.optional
    seed = repeatable(random_seed)
    settings = Settings(
        sampler=sampler,
        tune=tune,
        chains=chains,
        thin=thin,
        entropy=entropy_of(seed),
        omit=list(optional) if omit == "all" else [optional[i] for i in positions(omit, optional, "omit")],
        options=dict(options),
        added=model.additions,
    )
    through_pymc = sampler == "nuts" or model.is_extended
    check_run_size(engine, settings, draws * (settings.thin if through_pymc else 1))

    if through_pymc:
        asked = {
            "checkpoint": checkpoint is not None,
            "until_converged": until_converged,
            "executor": executor is not None,
        }
        for name in filter(asked.get, asked):
            raise SpecificationError(f"`{name}` needs the Gibbs sampler on the model as it was built.")
        posterior, stats = sample_with_pymc(model, settings, draws, cores, progressbar)
        fit = model.fit_class.from_draws(model, posterior, stats, settings)
    else:
        store = None if checkpoint is None else Checkpoint(checkpoint, model.specification)
        with compiling_bar(progressbar):
            samplers = engine.samplers(settings.options)
            resumed = store and store.resume(engine, settings, random_seed is not None, cap)
            samplers, run = resumed or (samplers, Run.begin(samplers, settings))
        while True:
            if run.iteration <= settings.tune + draws:
                save = store.save if store else None
                run = continue_run(
                    samplers, run, draws, cores=cores, executor=executor, progressbar=progressbar, save=save
                )
                fit = model.fit_class.from_run(model, samplers, run)
                interrupted = run.iteration < settings.tune + draws
                if not interrupted and run.has_effort_in_hand(samplers) and not fit.diagnose().converged:
                    run = run.again(samplers, fit.diagnose().convergence.query("judged")["ess"].min())
                    continue
                if draws == cap or interrupted or fit.diagnose().converged:
                    break
            draws = min(2 * draws, cap)
    # A checkpoint that is resumed without a seed keeps its own.
    if isinstance(seed, Integral) and fit._settings.entropy == settings.entropy:
        fit.idata.posterior.attrs["random_seed"] = str(seed)
    if compute_convergence_checks:
        fit.raise_alarm()
    return fit
