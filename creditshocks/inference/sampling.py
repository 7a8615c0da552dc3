"""From a model and the arguments of ``fit`` to a finished fit."""

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, TypeVar

from creditshocks.arrays import Seed
from creditshocks.data.arguments import entropy_of, position, positions, repeatable, whole_number
from creditshocks.diagnostics.report import Report
from creditshocks.errors import EARLIER_DEFAULT_PRIOR, CreditShocksWarning, SpecificationError, warn
from creditshocks.inference.checkpoint import Checkpoint
from creditshocks.inference.fits.base import Fit
from creditshocks.inference.options import FitOptions
from creditshocks.inference.protocol import Engine, Sampler
from creditshocks.inference.pymc_routes import sample_with_pymc
from creditshocks.inference.run import Run, Settings, check_run_size, continue_run
from creditshocks.progress import compiling_bar

if TYPE_CHECKING:
    from creditshocks.models.base import Model

E = TypeVar("E", bound=Engine)
F = TypeVar("F", bound=Fit)

# By default, `until_converged` stops at this many times the draws that were asked for.
_MOST_LENGTHENING = 16

# A run goes on until it has this many times the effective draws that the criterion asks for. Fits with different seeds
# then agree when they are pooled, and a pass is seldom luck.
_MARGIN = 2.0
# It then aims this much beyond what it lacks, but raises its effort by no more than the second factor at once.
_OVERSHOOT, _MOST_INCREASE = 1.3, 4.0
# Chains that fall short by more than this factor are taken to be in different modes, and search again, up to so often.
_IN_DIFFERENT_MODES, _MOST_ATTEMPTS = 8.0, 2


def sample(model: "Model[E, F]", options: FitOptions) -> F:
    """Check the arguments of ``Model.fit``, and sample by our own Gibbs chains or through PyMC."""
    model = _as_in_checkpoint(model, options)
    draws = whole_number(options.draws, "draws")
    most_draws = _most_draws(draws, options)
    seed = repeatable(options.random_seed)
    settings = _settings(model, options, seed)

    if settings.sampler == "nuts" or model.is_extended:
        # PyMC holds every draw until the end, so thinning saves no memory.
        check_run_size(model.engine, settings, draws * settings.thin)
        options.refuse_gibbs_only_arguments()
        posterior, stats = sample_with_pymc(model, settings, draws, options.execution)
        fit = model.fit_class.from_draws(model, posterior, stats, settings)
    else:
        check_run_size(model.engine, settings, draws)
        fit = _sample_by_gibbs(model, settings, draws, most_draws, options)

    # A checkpoint that is resumed without a seed keeps its own, so this call's seed would not repeat the fit.
    if isinstance(seed, Integral) and fit._settings.entropy == settings.entropy:
        fit.idata.posterior.attrs["random_seed"] = str(seed)
    if options.compute_convergence_checks:
        fit.raise_alarm()
    return fit


def _as_in_checkpoint(model: "Model[E, F]", options: FitOptions) -> "Model[E, F]":
    """The model, under an earlier release's default prior if its checkpoint was begun under that."""
    if not options.checkpoint or model.is_extended:
        return model
    older = Checkpoint(options.checkpoint, model.specification).older_model()
    if older is None:
        return model
    warn(EARLIER_DEFAULT_PRIOR, CreditShocksWarning)
    return model.replace(**older.arguments)


def _most_draws(draws: int, options: FitOptions) -> int:
    """The length at which the chains stop, whether or not they have converged."""
    if not options.until_converged:
        if options.max_draws is not None:
            raise SpecificationError("`max_draws` caps `until_converged=True`, which is not set.")
        return draws
    if options.max_draws is None:
        return _MOST_LENGTHENING * draws
    return whole_number(options.max_draws, "max_draws", draws)


def _settings(model: "Model[E, F]", options: FitOptions, seed: Seed) -> Settings:
    """The options that decide the draws, checked, and with this model's defaults filled in."""
    engine, sampler = model.engine, options.sampler
    if sampler is None:
        sampler = "gibbs" if engine.has_gibbs else "nuts"
    position(sampler, ("gibbs", "nuts"), "sampler")
    sampler_options = options.sampler_options.copy()
    if not engine.has_gibbs:
        # A prior that the user wrote may tell the regimes apart, so their labels are left as they are.
        sampler_options.setdefault("relabel", False)
    if options.omit == "all":
        omit = list(engine.optional)
    else:
        omit = [engine.optional[i] for i in positions(options.omit, engine.optional, "omit")]
    return Settings(
        sampler=sampler,
        tune=options.tune,
        chains=options.chains,
        thin=options.thin,
        entropy=entropy_of(seed),
        omit=omit,
        options=sampler_options,
        added=model.additions,
    )


def _sample_by_gibbs(model: "Model[E, F]", settings: Settings, draws: int, most_draws: int, options: FitOptions) -> F:
    """Run the chains to ``draws``, and then double their length until they converge or reach ``most_draws``.

    A full-sized run that falls short of the criterion, or of the margin beyond it, is first given more sweeps a draw.
    """
    checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint, model.specification)
    with compiling_bar(options.execution.progressbar):
        samplers = model.engine.samplers(settings.options)
        seeded = options.random_seed is not None
        resumed = checkpoint.resume(model.engine, settings, seeded, most_draws) if checkpoint else None
        if resumed is None:
            run = Run.begin(samplers, settings)
        else:
            samplers, run = resumed
    # A resumed run may already have been doubled.
    while draws < run.draws:
        draws = min(2 * draws, most_draws)

    while True:
        run = continue_run(samplers, run, draws, options.execution, checkpoint.save if checkpoint else None)
        fit = model.fit_class.from_run(model, samplers, run)
        was_interrupted = run.draws < draws
        if was_interrupted:
            return fit
        if run.is_open_ended(samplers) and (longer := _prolonged(run, samplers, fit.diagnose())):
            run = longer
        elif draws == most_draws or fit.diagnose().converged:
            return fit
        else:
            draws = min(2 * draws, most_draws)


def _prolonged(run: Run, samplers: Sequence[Sampler], report: Report) -> Run | None:
    """The run as it should go on, or None if it has enough draws or can do no better."""
    shortfall = max((row.shortfall(_MARGIN) for row in report._judged), default=0.0)
    if shortfall < 1:
        return None
    search = samplers[0].search
    if search is not None and shortfall > _IN_DIFFERENT_MODES and run.chains[0].attempt < _MOST_ATTEMPTS:
        return run.searching_again(samplers[0], search)
    return run.with_more_effort(samplers, min(_OVERSHOOT * shortfall, _MOST_INCREASE))
