"""What a simulation of the future is asked for, and what it gives back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from creditshocks.arrays import Array, Matrix
from creditshocks.data.sizes import check_size
from creditshocks.errors import SpecificationError
from creditshocks.kernels.algebra.gram_schmidt import row_basis
from creditshocks.structural.future.conditions import Bounds
from creditshocks.structural.simulation import Table

# Shocks cannot move a condition if they reach only this share of its usual standard deviation.
_NEGLIGIBLE = 1e-10


class Steering(NamedTuple):
    """What the identified shocks do. ``given`` (time, shock) is NaN where they are drawn.

    ``driving`` are those that meet the conditions, or None for all, the unidentified included. ``white(part)`` is
    (draw, [regime,] equation, shock): an orthogonal matrix's columns, which turn the part's root into their impact.
    """

    names: tuple[str, ...]
    driving: list[int] | None
    given: Matrix
    white: Callable[[Any], Array]


class Request(NamedTuple):
    """What to simulate.

    ``terms`` are the form's ``future_terms``, and ``outside`` is the future of any series outside the VAR.

    ``sign`` mirrors all noise. With ``weighing``, only the density of the conditions is wanted. A ``quiet`` run
    repeats one that has given its warnings.
    """

    bounds: Bounds
    terms: Matrix
    outside: Table | None = None
    steering: Steering | None = None
    sign: float = 1.0
    weighing: bool = False
    quiet: bool = False
    # The regimes that are made to hold on the first dates.
    regimes: tuple[int, ...] = ()


class Outcome(NamedTuple):
    """Simulated futures, in arrays that start with (draw, time).

    ``shift`` is the change in the standard normal noise from the ``baseline``. ``log_density`` (draw,) is that of the
    conditions, up to a constant.
    """

    paths: Array
    baseline: Array
    shocks: Array
    shift: Array
    weights: Array
    baseline_weights: Array
    log_density: Array


def pivots_of(loadings: Array) -> Array:
    """The length (..., condition) of each row of ``loadings`` (..., condition, noise), net of the rows before it."""
    return np.asarray(np.einsum("...ii->...i", row_basis(loadings)[0]))


def refuse_undeliverable(pivots: Array, reach: Array, usual: Array, request: Request, advice: str = "") -> None:
    """Name the first condition that some draw cannot meet. All three are (..., condition).

    ``usual`` is its deviation under all shocks, ``reach`` under the driving ones, and ``pivots`` what is left of that.
    """
    stuck = (pivots <= _NEGLIGIBLE * usual).reshape(-1, pivots.shape[-1])
    if not stuck.any():
        return
    first, steering = int(stuck.any(axis=0).argmax()), request.steering
    label, driving = request.bounds.labels[first], steering.driving if steering else None
    who = "the shocks" if not steering or driving is None else " and ".join(repr(steering.names[j]) for j in driving)
    if (reach <= _NEGLIGIBLE * usual)[..., first].any():
        cause = f"{who} cannot move it by then. Start that condition later, or name more shocks in `driven_by`."
    else:
        more = "" if driving is None else ", or name more shocks in `driven_by`"
        cause = f"the other conditions leave {who} no way to move it. Drop a condition{more}."
    if steering and not np.isnan(steering.given).all():
        cause += " Values in `shocks` do not adjust."
    raise SpecificationError(f"The condition on {label} cannot be met, because {cause}{advice}")


def by_date(sums: Matrix, effects: Array) -> Array:
    """The effect (..., condition, time, shock) of each date's shocks on each weighted sum of the path.

    ``effects`` (..., condition, horizon, shock) are the impulse responses of each condition's own series.
    """
    steps, horizons = sums.shape[1], effects.shape[-2]
    check_size((len(sums), steps, horizons), "Shorten the `horizon`", what="The working arrays")
    ahead = np.pad(sums, [(0, 0), (0, horizons)])[:, np.arange(steps)[:, None] + np.arange(horizons)]
    return np.asarray(np.ascontiguousarray(ahead) @ np.ascontiguousarray(effects))
