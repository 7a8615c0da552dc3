"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1, and between platforms."""

import os
import shutil
import uuid
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
import xarray as xr

from creditshocks import cgroups
from creditshocks.arrays import Array, Vector
from creditshocks.dims import COUNTRY_VARIABLE, VARIABLE
from creditshocks.lazy import az, pytensor, special

ARVIZ_HAS_DATATREE = int(version("arviz").split(".")[0]) >= 1

if not ARVIZ_HAS_DATATREE:
    # It announces version 1, once a day, to users whose Python cannot have that.
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)

# A DataTree under ArviZ 1, an InferenceData before it.
if TYPE_CHECKING:
    InferenceData: TypeAlias = xr.DataTree | az.InferenceData
else:
    InferenceData = Any


class _GlobalTree(xr.DataTree):
    """A DataTree selects only by dimensions, and ArviZ 1 cannot have one named "variable"."""

    __slots__ = ()

    def sel(self, indexers: Any = None, *arguments: Any, **named: Any) -> Self:
        return super().sel(indexers and _by_dimension(indexers), *arguments, **_by_dimension(named))

    def isel(self, indexers: Any = None, *arguments: Any, **named: Any) -> Self:
        return super().isel(indexers and _by_dimension(indexers), *arguments, **_by_dimension(named))


def _by_dimension(indexers: Mapping[str, Any]) -> dict[str, Any]:
    return {COUNTRY_VARIABLE if name == VARIABLE else name: labels for name, labels in indexers.items()}


def to_idata(groups: Mapping[str, xr.Dataset]) -> InferenceData:
    """The container that the installed ArviZ takes. In either, a global VAR's draws can be selected by "variable"."""
    shown = {name: _with_variable(own) if COUNTRY_VARIABLE in own.dims else own for name, own in groups.items()}
    if ARVIZ_HAS_DATATREE:
        is_global = any(COUNTRY_VARIABLE in own.dims for own in groups.values())
        return (_GlobalTree if is_global else xr.DataTree).from_dict(shown)
    return az.InferenceData(**shown)


def _with_variable(group: xr.Dataset) -> xr.Dataset:
    group = group.drop_vars(VARIABLE, errors="ignore")
    if not ARVIZ_HAS_DATATREE:
        return group.rename({COUNTRY_VARIABLE: VARIABLE})
    return group.assign_coords({VARIABLE: (COUNTRY_VARIABLE, group[COUNTRY_VARIABLE].to_numpy())})


def groups_of(idata: InferenceData) -> dict[str, xr.Dataset]:
    """The groups of either container, as plain datasets with the same dimensions."""
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    groups = {name: idata[name] for name in idata.groups()}
    return {
        name: own.rename({VARIABLE: COUNTRY_VARIABLE}) if {"foreign_coefs", VARIABLE} <= {*own, *own.dims} else own
        for name, own in groups.items()
    }


def values_of(posterior: xr.Dataset) -> dict[str, Array]:
    return {str(name): value.to_numpy() for name, value in posterior.items()}


def interpreted() -> "pytensor.compile.Mode":
    """The PyTensor mode for small graphs, which would take longer to compile than to interpret."""
    return pytensor.compile.Mode("py", "fast_compile")


def memory_limit() -> int:
    """The bytes that this process may use: the machine's, or less under a container's or a cluster's limit."""
    import psutil

    limits = [psutil.virtual_memory().total, *cgroups.memory_limits()]
    with suppress(AttributeError):  # Windows and macOS have no such limit
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def write_atomically(path: str | os.PathLike[str], write: Callable[[Path], object]) -> Path:
    """Call ``write`` on a file beside ``path``, then move it into place, so a failure leaves ``path`` as it was.

    A link stays a link to the new file, which takes the older one's permissions and, where allowed, its owner.
    """
    given = Path(path).expanduser()
    target = Path(os.path.realpath(given))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target.name!r}: the folder {str(target.parent)!r} does not exist.")
    older = target.stat() if target.exists() else None
    if older and not target.is_file():
        raise FileExistsError(f"Cannot write {str(given)!r}, which is a folder or a device. Name a file.")
    temporary = target.with_name(f".{target.name[:50]}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        temporary.touch(0o600 if older else 0o666, exist_ok=False)
        write(temporary)
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        if older:
            for owner in (-1, older.st_uid):
                with suppress(AttributeError, OSError):
                    os.chown(temporary, owner, older.st_gid)
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        # The system's own message would name the temporary file, or none.
        outcome = "The older file is as it was" if older else "No file was made"
        message = f"Cannot write {str(given)!r}: {error.strerror or error}. {outcome}."
        raise (OSError(error.errno, message) if error.errno else OSError(message)) from error
    finally:
        # On a disk that is read-only, even removing a file that is not there fails.
        with suppress(OSError):
            temporary.unlink()
    return given


def _likelihood_idata(log_likelihood: Array) -> InferenceData:
    """ArviZ gauges autocorrelation on the posterior. The total log-likelihood stands in, being free of labels."""
    axes = ("chain", "draw", "time")
    coords = {dim: np.arange(size) for dim, size in zip(axes, log_likelihood.shape, strict=True)}
    pointwise = xr.Dataset({"y": (axes, log_likelihood)}, coords)
    return to_idata({"posterior": pointwise.sum("time"), "log_likelihood": pointwise})


def leave_one_out(log_likelihood: Array) -> tuple[Vector, Vector, float]:
    """ArviZ's PSIS-LOO of (chain, draw, time): each date's score and Pareto k, and the highest k that is reliable."""
    if ARVIZ_HAS_DATATREE:
        from arviz_stats import loo
    else:
        from arviz import loo
    result = loo(_likelihood_idata(log_likelihood), pointwise=True)
    scores = result.elpd_i if ARVIZ_HAS_DATATREE else result.loo_i
    return scores.to_numpy(), result.pareto_k.to_numpy(), float(result.good_k)


def leave_future_out(refit: Callable[[int], Array], first: int, stop: int, k_limit: float) -> Vector:
    """log p(y[t] | the data before t) for t from ``first`` up to ``stop`` (Buerkner, Gabry and Vehtari 2020).

    ``refit(t)`` fits the first t dates, and returns the (chain, draw, time) log-likelihood of all. Its draws are
    carried forward by Pareto-smoothed importance sampling until k passes ``k_limit``.
    """
    if not ARVIZ_HAS_DATATREE:
        return _leave_future_out_by_hand(refit, first, stop, k_limit)
    from arviz_stats import SamplingWrapper, lfo_cv

    class Refits(SamplingWrapper):
        def sel_observations(self, excluded: Array) -> tuple[int, Array]:
            return int(excluded[0]), excluded

        def sample(self, count: int) -> tuple[Array, int]:
            return refit(count), count

        def get_inference_data(self, fitted: tuple[Array, int]) -> InferenceData:
            self.latest, count = fitted
            return _likelihood_idata(self.latest[..., :count])

        def log_likelihood__i(self, excluded: Array, idata: InferenceData) -> xr.DataArray:
            return xr.DataArray(self.latest[..., excluded], dims=("chain", "draw", "time"))

    # The full fit serves lfo_cv only for its dates and for a count of parameters that we do not report.
    dates = _likelihood_idata(np.zeros((1, 1, stop)))
    return lfo_cv(dates, Refits(None), first, 1, pointwise=True, k_threshold=k_limit).elpd_i.to_numpy()


def _leave_future_out_by_hand(refit: Callable[[int], Array], first: int, stop: int, k_limit: float) -> Vector:
    scores, date = [], first
    while date < stop:
        fitted, log_likelihood = date, refit(date)
        draws = log_likelihood.reshape(-1, log_likelihood.shape[-1])
        efficiency = float(az.ess(log_likelihood[..., :fitted].sum(axis=-1), method="mean")) / len(draws)
        log_weights, pareto_k = np.full(len(draws), -np.log(len(draws))), -np.inf
        while date < stop and pareto_k <= k_limit:
            scores.append(np.logaddexp.reduce(log_weights + draws[:, date]))
            date += 1
            log_weights, pareto_k = az.psislw(draws[:, fitted:date].sum(axis=1), efficiency)
    return np.array(scores)


# The powers to which power-scaling raises a density, and the size of the noise that separates equal log densities.
POWERS = (0.99, 1.01)
_TIE_BREAKER = 1e-6


def power_scaling(draws: Array, log_density: Array) -> Vector:
    """ArviZ's ``psense`` of (chain, draw, quantity), when a density with this (chain, draw) log takes a power."""
    # The Pareto fit refuses a tail of equal weights, which a discrete variable gives.
    log_density = log_density + _TIE_BREAKER * np.random.default_rng(0).random(log_density.shape)
    if not ARVIZ_HAS_DATATREE:
        from arviz import psislw

        weights = [np.exp(psislw((power - 1) * log_density.ravel())[0]) for power in POWERS]
        return power_scaling_by_hand(draws, weights)
    from arviz_stats import psense

    posterior = xr.Dataset({"x": (("chain", "draw", "quantity"), draws)})
    idata = to_idata({"posterior": posterior, "log_prior": xr.Dataset({"x": (("chain", "draw"), log_density)})})
    with warnings.catch_warnings():
        # ArviZ's own use of xarray, which our users can do nothing about.
        warnings.filterwarnings("ignore", "DataTree.ds is deprecated", FutureWarning)
        return psense(idata, sample_dims=["chain", "draw"], alphas=POWERS)["x"].to_numpy()


def power_scaling_by_hand(draws: Array, weights: list[Vector]) -> Vector:
    """The cumulative Jensen-Shannon distance per doubling of the power, from the weights at each of ``POWERS``."""
    flat = draws.reshape(-1, draws.shape[-1])
    order = flat.argsort(axis=0)
    widths = np.diff(np.take_along_axis(flat, order, axis=0), axis=0)
    before = np.arange(1, len(flat))[:, None] / len(flat)

    def distance(first: Array, second: Array) -> Vector:
        middle = (first + second) / 2
        relative_entropy = special.rel_entr(first, middle) + special.rel_entr(second, middle)
        divergence = (widths * relative_entropy).sum(axis=0) / np.log(2)
        return np.sqrt(np.maximum(divergence, 0.0) / (widths * 2 * middle).sum(axis=0))

    slopes = []
    for power, own in zip(POWERS, weights, strict=True):
        after = np.cumsum(own[order], axis=0)[:-1] / own.sum()
        slopes.append(np.maximum(distance(before, after), distance(1 - before, 1 - after)) / abs(np.log2(power)))
    return np.mean(slopes, axis=0)
