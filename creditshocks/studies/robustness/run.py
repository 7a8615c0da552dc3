"""Fit each variant of a model, and take one effect from each."""

from collections.abc import Callable, Iterable, Mapping
from typing import Unpack

import xarray as xr

from creditshocks.arrays import Seed
from creditshocks.data.storage import PathLike
from creditshocks.data.text import first_few
from creditshocks.diagnostics.backtest.refits import unless_interrupted
from creditshocks.errors import ConvergenceWarning, CreditShocksError, SpecificationError, held_back, warn
from creditshocks.executors import Executor, Mapper, task_mapper
from creditshocks.inference.fits.base import Fit
from creditshocks.keywords import RefitKeywords
from creditshocks.models.base import AnyModel, Model
from creditshocks.models.grid import Fitting
from creditshocks.progress import progress_bar
from creditshocks.studies.effects import Effect, check_effect, evaluate, labelled_like
from creditshocks.studies.robustness.result import CONVERGED, FAILED, NOT_CONVERGED, Outcome, Robustness, like
from creditshocks.studies.robustness.variants import BASELINE, Given, Variant, default_variants, users_variants


def robustness(
    model: AnyModel | Fit,
    effect: Effect,
    variants: Mapping[str, Given] | None = None,
    *,
    defaults: bool = True,
    random_seed: Seed = None,
    checkpoint: PathLike | None = None,
    cores: int | None = None,
    executor: Executor | None = None,
    progressbar: bool = True,
    **options: Unpack[RefitKeywords],
) -> Robustness:
    """Fit a model again under other sensible choices, and set one effect side by side.

    By default the variants have fewer and more lags, a looser and a tighter prior, two other volatilities, the first
    and the last two thirds of the sample, and no data from the year on which the effect depends most. Where they apply,
    there are also two treatments of 2020, a lower and a higher threshold, another delay, and a panel's own options.

    Parameters
    ----------
    model
        The baseline. A fit is used as it is, and not fitted again.
    effect
        A function from a fit to a result with draws, such as one response or a ``regime_difference``. A path is judged
        at its last horizon. Give the shock a ``size`` in a series' units, since a standard deviation changes with the
        volatility and the sample.
    variants
        Your own, by name. Each is a model; a dict of the arguments to change, such as ``{"trend": "ct"}``; another
        ``effect``, which is how to try another ordering or scheme; or a pair of a model or dict and its effect.
    defaults
        False leaves only your own.
    random_seed
        Each fit is what ``model.fit(random_seed=random_seed)`` gives, whatever ``cores`` or ``executor`` is.
    checkpoint
        A folder in which each fit is saved as it goes. The same call resumes them, and so does one with another effect.
    cores, executor, progressbar
        As in ``fit``. Each variant is one task. The effect is computed here, so it need not be pickled.
    **options
        For every ``fit``, such as ``draws``.

    Returns
    -------
    Robustness
        The effect with the dimension ``variant``. It prints as a table and a verdict, and :func:`plot_robustness`
        draws it. A variant that fails or does not converge keeps its row, and is marked.

    Examples
    --------
    >>> def effect(fit):
    ...     return fit.identify().irf(4, cumulative=True, shocks="spread", responses="gdp", size=("spread", 0.25))
    >>> model = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Conjugate())
    >>> own = {"with a trend": {"trend": "ct"}}
    >>> print(cs.robustness(model, effect, own, defaults=False, random_seed=1, progressbar=False).verdict)
    The effect is judged at horizon 4. The sign survives: the median is negative in the baseline and in every variant...
    """
    given, model = (model, model.model) if isinstance(model, Fit) else (None, model)
    _check_baseline(model, given, effect)
    own = users_variants(variants, model)
    if not own and not defaults:
        raise SpecificationError("With `defaults=False`, give some `variants`.")
    fitting = Fitting.of(options, random_seed, checkpoint)
    fit = given or unless_interrupted(fitting.fit(model, cores, executor, progressbar), options)
    baseline = evaluate(effect, fit)
    # A user's variant takes the place of a default one of the same name.
    chosen = {each.name: each for each in [*(default_variants(fit, baseline) if defaults else []), *own]}
    found: dict[str, Outcome] = {}
    with progress_bar("Fitting the variants", 0, len(chosen), progressbar) as show:

        def record(variant: Variant, refit: Fit | Exception) -> None:
            found[variant.name] = _outcome(variant, refit, variant.effect or effect, fit, baseline)
            show(len(found))

        with task_mapper(executor, cores) as run_tasks:
            _fit_each(chosen.values(), fit, fitting, run_tasks, record)

    outcomes = {BASELINE: _judged("", fit, baseline, [])} | {name: found[name] for name in chosen}
    if doubtful := [f"{name!r} ({each.status})" for name, each in outcomes.items() if each.status != CONVERGED]:
        warn(
            f"Not every variant can be relied on: {first_few(doubtful, 6)}. Their `notes` say why.", ConvergenceWarning
        )
    return Robustness._of(baseline, outcomes)


def _check_baseline(model: object, fit: Fit | None, effect: object) -> None:
    if not isinstance(model, Model):
        raise SpecificationError(f"`model` must be a model, such as `cs.VAR(data, 2)`, not a {type(model).__name__}.")
    if (fit or model).is_extended:
        raise SpecificationError("A variant of this model would lose what was added to `pymc_model`.")
    if fit is not None:
        fit.require_own_prior("A variant", " Pass the panel's fit, with an `effect` that selects the country.")
    check_effect(effect)


def _fit_each(
    variants: Iterable[Variant],
    baseline: Fit,
    fitting: Fitting,
    run_tasks: Mapper,
    record: Callable[[Variant, Fit | Exception], None],
) -> None:
    """Hand each variant's fit, or its error, to ``record`` as it comes.

    Variants with the same model are fitted once, lest two tasks write one checkpoint.
    """
    models: dict[str, AnyModel] = {}
    sharing: dict[str, list[Variant]] = {}
    for variant in variants:
        model = baseline if variant.model is None else _built(variant.model)
        if not isinstance(model, Model):
            record(variant, model)
            continue
        # A fingerprint knows nothing of a user's own code.
        has_code = model.is_extended or model.specification.code
        key = variant.name if has_code else model.specification.fingerprint()
        models[key] = model
        sharing.setdefault(key, []).append(variant)

    def record_all(number: int, fit: Fit | Exception) -> None:
        for variant in list(sharing.values())[number]:
            record(variant, fit)

    run_tasks(_fitted, [(fitting, model) for model in models.values()], record_all)


def _built(build: Callable[[], AnyModel]) -> AnyModel | Exception:
    try:
        # The user heard about the data when the baseline was built.
        with held_back():
            return build()
    except CreditShocksError as error:
        return error


def _fitted(fitting: Fitting, model: AnyModel) -> Fit | Exception:
    """One task. Its error is returned, so that the other variants go on."""
    try:
        fit = unless_interrupted(fitting.fit(model, cores=1), fitting.keywords)
        # The fit caches its report, which then travels back with it.
        fit.diagnose()
    except (ValueError, ArithmeticError, MemoryError) as error:
        return error
    return fit


def _outcome(variant: Variant, found: Fit | Exception, effect: Effect, fit: Fit, baseline: xr.DataArray) -> Outcome:
    if isinstance(found, Exception):
        return Outcome(variant.choice, FAILED, str(found), None, None)
    try:
        with held_back() as warnings:
            labelled = labelled_like(found, fit)
            draws = like(evaluate(effect, labelled), baseline)
    except Exception as error:
        # The effect is the user's own code, and its error must not cost the other fits.
        cause = str(error) if isinstance(error, CreditShocksError) else f"{type(error).__name__}: {error}"
        return Outcome(variant.choice, FAILED, f"Its effect could not be computed. {cause}", None, found)
    return _judged(variant.choice, found, draws, [message for _, message in warnings])._replace(fit=labelled)


def _judged(choice: str, fit: Fit, draws: xr.DataArray, warnings: list[str]) -> Outcome:
    report = fit.diagnose()
    note = " ".join([report.alarm, *warnings]).strip()
    return Outcome(choice, CONVERGED if report.converged else NOT_CONVERGED, note, draws, fit)
