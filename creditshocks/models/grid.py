"""A grid of specifications, fitted at once."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, Unpack, cast

import pandas as pd

from creditshocks.arrays import Seed
from creditshocks.data.aggregates import joined
from creditshocks.data.arguments import entropy_of, position
from creditshocks.data.storage import PathLike
from creditshocks.errors import ConvergenceWarning, CreditShocksError, SpecificationError, warn
from creditshocks.executors import Executor, core_count, task_mapper
from creditshocks.inference.fits.base import Fit
from creditshocks.keywords import SamplerKeywords
from creditshocks.models.base import AnyModel, Model
from creditshocks.models.engine import VAREngine

# A value whose text is longer than this is labelled by its type.
_LONGEST_LABEL = 30
# The digits of a model's fingerprint that name its checkpoint.
_DIGITS_IN_FILE_NAME = 16


class GridKeywords(SamplerKeywords, total=False):
    """The keywords that ``fit_grid`` hands on to each model's ``fit``."""

    draws: int
    tune: int
    chains: int
    progressbar: bool
    sampler: str | None
    thin: int
    omit: str | Sequence[str]
    until_converged: bool
    max_draws: int | None


@dataclass(frozen=True)
class Fitting:
    """How each of many models is fitted. ``folder`` holds their checkpoints, which are named after the models."""

    keywords: Mapping[str, Any]
    random_seed: int | None
    folder: Path | None

    @classmethod
    def of(cls, keywords: Mapping[str, Any], random_seed: Seed, checkpoint: PathLike | None) -> "Fitting":
        folder = None if checkpoint is None else Path(checkpoint).expanduser()
        # Without a seed, a checkpoint resumes with its own.
        is_number = isinstance(random_seed, Integral) or random_seed is None
        seed = cast(int | None, random_seed) if is_number else entropy_of(random_seed)
        if folder is not None:
            folder.mkdir(exist_ok=True)
        # A warning from a worker would not reach the user, so the caller gives any afterwards.
        return cls({**keywords, "compute_convergence_checks": False}, seed, folder)

    def fit(
        self, model: AnyModel, cores: int | None, executor: Executor | None = None, progressbar: bool = False
    ) -> Fit:
        checkpoint = None
        if self.folder is not None:
            checkpoint = self.folder / f"{model.specification.fingerprint()[:_DIGITS_IN_FILE_NAME]}.nc"
        keywords = {**self.keywords, "cores": cores, "executor": executor, "progressbar": progressbar}
        fit: Fit = model.fit(**keywords, random_seed=self.random_seed, checkpoint=checkpoint)
        return fit


class _Choice(NamedTuple):
    """One value of one argument, with the label that it adds to a fit's name."""

    argument: str
    value: object
    label: str


def fit_grid(
    models: AnyModel | Mapping[str, AnyModel],
    vary: Mapping[str, Iterable[object] | Mapping[str, object]] | None = None,
    *,
    same_dates: bool = True,
    random_seed: Seed = None,
    cores: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    compute_convergence_checks: bool = True,
    **options: Unpack[GridKeywords],
) -> dict[str, Fit]:
    """Fit each model under every combination of some arguments, each as a task of its own.

    Every specification is built and checked before any is sampled.

    Parameters
    ----------
    models
        A model, or several by name.
    vary
        For each argument of the models, a list of values, or a dict of them by name.
    same_dates
        Start single-economy models whose data span the same dates on one date, the latest that their lags allow, so
        that :func:`compare` takes them.
    random_seed
        Each fit is what ``model.fit(random_seed=random_seed)`` gives, whatever ``cores`` or ``executor`` is.
    cores, executor
        As in ``fit``.
    checkpoint
        A folder in which each run is saved as it goes. The same call resumes them all.
    compute_convergence_checks
        Warn, by name, about each fit that needs attention.
    **options
        Other arguments of ``fit``, such as ``draws``. No progress bar is drawn.

    Returns
    -------
    dict
        The fits, with names like ``"threshold, lags=2"``.

    Examples
    --------
    >>> model = cs.VAR(cs.datasets.us_credit(), lags=1, prior=cs.priors.Conjugate())
    >>> list(cs.fit_grid(model, {"lags": [1, 2], "trend": {"none": "c"}}, random_seed=1))
    ['lags=1, trend=none', 'lags=2, trend=none']
    """
    grid = _expand(models, vary or {})
    if same_dates:
        grid = _on_same_dates(grid)
    fitting = Fitting.of(options, random_seed, checkpoint)
    cores_each = max(1, core_count(cores) // len(grid)) if executor is None else 1
    tasks = [(name, model, fitting, cores_each, compute_convergence_checks) for name, model in grid.items()]
    with task_mapper(executor, cores) as run_tasks:
        fits = dict(zip(grid, run_tasks(_fit_one, tasks), strict=True))
    if compute_convergence_checks:
        for name, fit in fits.items():
            if alarm := fit.diagnose().alarm:
                warn(f"{name!r}: {alarm}", ConvergenceWarning)
    return fits


def _fit_one(name: str, model: AnyModel, fitting: Fitting, cores: int, diagnose: bool) -> Fit:
    try:
        fit = fitting.fit(model, cores)
    except CreditShocksError as error:
        raise type(error)(f"{name!r}: {error}") from error
    if diagnose:
        # The fit caches its report, which then travels back with it.
        fit.diagnose()
    return fit


def _choices(argument: str, values: object) -> list[_Choice]:
    if isinstance(values, str | pd.DataFrame | pd.Series) or not isinstance(values, Iterable):
        raise SpecificationError(f"`vary` needs a list or a dict of values for {argument!r}.")
    pairs = list(values.items()) if isinstance(values, Mapping) else [(_label(value), value) for value in values]
    if not pairs or len({str(label) for label, _ in pairs}) < len(pairs):
        raise SpecificationError(
            f"`vary` needs one or more values of {argument!r} with distinct names. Name them in a dict."
        )
    return [_Choice(argument, value, f"{argument}={label}") for label, value in pairs]


def _label(value: object) -> str:
    if isinstance(value, pd.Series):
        return str(value.name)
    if isinstance(value, pd.DataFrame) or len(str(value)) > _LONGEST_LABEL:
        return type(value).__name__
    return str(value)


def _expand(models: object, vary: object) -> dict[str, AnyModel]:
    """Every model under every combination of values, by name."""
    # A single model needs a name of its own only if nothing varies.
    lone_name = "" if vary else type(models).__name__
    named = dict(models) if isinstance(models, Mapping) else {lone_name: models}
    if not named or not all(isinstance(model, Model) for model in named.values()):
        raise SpecificationError("`models` must be a model, such as `cs.VAR(data, 2)`, or a dict of models by name.")
    if not isinstance(vary, Mapping):
        raise SpecificationError('`vary` must be a dict such as {"lags": [1, 2]}.')
    combinations = list(itertools.product(*(_choices(argument, values) for argument, values in vary.items())))
    grid = {}
    for (prefix, model), chosen in itertools.product(named.items(), combinations):
        name = ", ".join(filter(None, [str(prefix), *(choice.label for choice in chosen)]))
        changes = {choice.argument: choice.value for choice in chosen}
        try:
            for argument in changes:
                position(argument, list(model.specification.arguments), "vary")
            grid[name] = _replaced(model, changes)
        except CreditShocksError as error:
            raise type(error)(f"{name!r}: {error}") from error
    return grid


def _replaced(model: AnyModel, changes: Mapping[str, object]) -> AnyModel:
    if not changes:
        return model
    if model.is_extended:
        raise SpecificationError(f"Changing `{next(iter(changes))}` would lose what was added to `pymc_model`.")
    return model.replace(**changes)


def _on_same_dates(grid: Mapping[str, AnyModel]) -> dict[str, AnyModel]:
    """Among the models whose data span the same dates, start each on the latest of their first modelled dates."""
    groups: dict[tuple[str, str], list[str]] = {}
    for name, model in grid.items():
        arguments = model.specification.arguments
        if isinstance(model.engine, VAREngine) and arguments["start"] is None:
            dates = joined(arguments["data"]).table.index
            groups.setdefault((str(dates[0]), str(dates[-1])), []).append(name)
    aligned = dict(grid)
    for names in groups.values():
        starts = {name: grid[name].engine.sample.index[0] for name in names}
        latest = max(starts.values())
        aligned |= {name: _replaced(grid[name], {"start": latest}) for name in names if starts[name] < latest}
    return aligned
