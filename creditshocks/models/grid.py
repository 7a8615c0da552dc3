"""A grid of specifications, fitted at once."""

import itertools
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from creditshocks.arrays import Options, Seed
from creditshocks.data.aggregates import joined
from creditshocks.data.arguments import entropy_of, position
from creditshocks.data.storage import PathLike
from creditshocks.errors import ConvergenceWarning, CreditShocksError, SpecificationError, warn
from creditshocks.executors import Executor, core_count, task_mapper
from creditshocks.inference.fits.base import Fit
from creditshocks.models.base import AnyModel, Model
from creditshocks.models.engine import VAREngine


def fit_grid(
    models: AnyModel | Mapping[str, AnyModel],
    vary: Mapping[str, Iterable[Any] | Mapping[str, Any]] | None = None,
    *,
    same_dates: bool = True,
    random_seed: Seed = None,
    cores: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    compute_convergence_checks: bool = True,
    **options: Any,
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
    grid = _on_same_dates(grid) if same_dates else grid
    options |= {
        "random_seed": random_seed if isinstance(random_seed, Integral) else entropy_of(random_seed),
        "cores": max(1, core_count(cores) // len(grid)) if executor is None else 1,
        "progressbar": False,
        "compute_convergence_checks": False,
    }
    folder = None if checkpoint is None else Path(checkpoint).expanduser()
    if folder is not None:
        folder.mkdir(exist_ok=True)
    tasks = [(name, model, options, folder, compute_convergence_checks) for name, model in grid.items()]
    with task_mapper(executor, cores) as run_tasks:
        fits = dict(zip(grid, run_tasks(_fit_one, tasks), strict=True))
    for name, fit in fits.items():
        if compute_convergence_checks and (alarm := fit.diagnose().alarm):
            warn(f"{name!r}: {alarm}", ConvergenceWarning)
    return fits


def _fit_one(name: str, model: AnyModel, options: Options, folder: Path | None, diagnose: bool) -> Fit:
    path = None if folder is None else folder / f"{model.specification.fingerprint()[:16]}.nc"
    try:
        fit: Fit = model.fit(**options, checkpoint=path)
    except CreditShocksError as error:
        raise type(error)(f"{name!r}: {error}") from error
    if diagnose:
        fit.diagnose()  # the report travels back with the fit
    return fit


def _choices(argument: str, values: Any) -> list[tuple[str, Any]]:
    """Each value with its label."""
    if isinstance(values, str | pd.DataFrame | pd.Series) or not isinstance(values, Iterable):
        raise SpecificationError(f"`vary` needs a list or a dict of values for {argument!r}.")
    pairs = list(values.items()) if isinstance(values, Mapping) else [(_label(value), value) for value in values]
    if not pairs or len({str(label) for label, _ in pairs}) < len(pairs):
        raise SpecificationError(
            f"`vary` needs one or more values of {argument!r} with distinct names. Name them in a dict."
        )
    return [(f"{argument}={label}", value) for label, value in pairs]


def _label(value: Any) -> str:
    if isinstance(value, pd.Series):
        return str(value.name)
    return type(value).__name__ if isinstance(value, pd.DataFrame) or len(str(value)) > 30 else str(value)


def _expand(models: Any, vary: Any) -> dict[str, AnyModel]:
    named = dict(models) if isinstance(models, Mapping) else {"" if vary else type(models).__name__: models}
    if not named or not all(isinstance(model, Model) for model in named.values()):
        raise SpecificationError("`models` must be a model, such as `cs.VAR(data, 2)`, or a dict of models by name.")
    if not isinstance(vary, Mapping):
        raise SpecificationError('`vary` must be a dict such as {"lags": [1, 2]}.')
    combinations = list(itertools.product(*(_choices(argument, values) for argument, values in vary.items())))
    grid = {}
    for (prefix, model), chosen in itertools.product(named.items(), combinations):
        name = ", ".join(filter(None, [str(prefix), *(label for label, _ in chosen)]))
        changes = {argument: value for argument, (_, value) in zip(vary, chosen, strict=True)}
        try:
            for argument in changes:
                position(argument, list(model.specification.arguments), "vary")
            grid[name] = _replaced(model, changes)
        except CreditShocksError as error:
            raise type(error)(f"{name!r}: {error}") from error
    return grid


def _replaced(model: AnyModel, changes: Options) -> AnyModel:
    if changes and model.is_extended:
        raise SpecificationError(f"Changing `{next(iter(changes))}` would lose what was added to `pymc_model`.")
    return model.replace(**changes) if changes else model


def _on_same_dates(grid: Mapping[str, AnyModel]) -> dict[str, AnyModel]:
    groups: dict[tuple[str, ...], list[str]] = {}
    for name, model in grid.items():
        arguments = model.specification.arguments
        if isinstance(model.engine, VAREngine) and arguments["start"] is None:
            groups.setdefault(tuple(map(str, joined(arguments["data"]).table.index[[0, -1]])), []).append(name)
    aligned = dict(grid)
    for names in groups.values():
        starts = {name: grid[name].engine.sample.index[0] for name in names}
        latest = max(starts.values())
        aligned |= {name: _replaced(grid[name], {"start": latest}) for name in names if starts[name] < latest}
    return aligned
