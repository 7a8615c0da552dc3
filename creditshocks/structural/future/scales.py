"""The future volatility given the conditions: a value far out says that its date, or one before it, was loud.

All shocks count here, as in a conditional forecast, whichever of them then drive a scenario.
"""

from typing import Any, NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix
from creditshocks.executors import task_mapper
from creditshocks.kernels.structural.future_scales import Evidence, Processes, draw_scales
from creditshocks.structural.future.request import Request
from creditshocks.structural.simulation import plain
from creditshocks.structural.volatility import FutureVolatility

SWEEPS = 30
# A process with a smaller share in the conditions' variance, as most of a global VAR's have, takes fewer sweeps.
_FULL_SHARE = 0.1
_DRAWS_A_TASK = 16


class Observed(NamedTuple):
    """``low <= loadings @ shocks <= high`` in each draw, for the shocks that the volatility scales.

    ``loadings`` is (draw, condition, time, shock), the bounds are (draw, condition), and ``dates`` each one's last.
    """

    loadings: Array
    low: Matrix
    high: Matrix
    dates: Indices

    def with_given(self, given: Matrix, white: Array) -> "Observed":
        """With the ``given`` (time, identified shock) as conditions. ``white`` is (draw, time, shock, identified)."""
        dates, columns = np.nonzero(~np.isnan(given))
        loadings = np.zeros((len(self.low), len(dates), *self.loadings.shape[2:]))
        for row, (date, column) in enumerate(zip(dates, columns, strict=True)):
            loadings[:, row, date] = white[:, date, :, column]
        values = np.broadcast_to(given[dates, columns], loadings.shape[:2])
        low, high = np.hstack([values, self.low]), np.hstack([values, self.high])
        return Observed(np.hstack([loadings, self.loadings]), low, high, np.append(dates, self.dates))


def informs(request: Request, volatility: FutureVolatility) -> bool:
    """Whether the request says anything of the volatility. To weigh the draws, it must stay as they drew it."""
    given = request.steering is not None and not np.isnan(request.steering.given).all()
    return volatility.is_random and not request.weighing and (given or bool(request.bounds.labels))


class ScaleChains:
    """A chain for each of some draws, which starts with no innovation and no jump. ``free`` is the baseline's."""

    def __init__(self, free: FutureVolatility, cores: int | None = None) -> None:
        _, layers, self.process = np.unique(free.process[0], return_index=True, return_inverse=True)
        self.free_scale, self.cores = free.scale, cores
        self.offered = Processes(*(plain(getattr(free, name)[..., layers]) for name in Processes._fields))
        self.state = self.offered._replace(
            innovations=np.zeros(self.offered.jumps.shape), jumps=np.zeros(self.offered.jumps.shape)
        )
        self.quiet_scale = self.scale

    @property
    def scale(self) -> Array:
        """(draw, time, layer) in the present state."""
        change = self.state.sd[:, None] * (self.state.innovations - self.offered.innovations)
        for t in range(1, change.shape[1]):
            change[:, t] += self.state.persistence * change[:, t - 1]
        change += self.state.jumps - self.offered.jumps
        return np.asarray(self.free_scale * np.exp(0.5 * change)[..., self.process])

    def advance(self, observed: Observed, sweeps: int, closing: bool, rng: np.random.Generator) -> None:
        """With ``closing`` the chains end, as near to the free draw as the conditions allow."""
        until, shocks = int(observed.dates.max()) + 1, observed.loadings.shape[-1]
        # Exact conditions come first, so that the values within ranges are drawn given them.
        order = np.lexsort((observed.dates, (observed.low < observed.high).any(axis=0)))
        loadings = observed.loadings[:, order, :until] * self.quiet_scale[:, None, :until]
        process = np.broadcast_to(self.process, shocks).astype(np.int64)
        variances = np.square(loadings).sum(axis=2) @ np.eye(self.state.sd.shape[1])[process]
        with np.errstate(invalid="ignore"):
            shares = np.nan_to_num(variances / variances.sum(axis=-1, keepdims=True)).sum(axis=1)
        counts = np.ceil(sweeps * np.minimum(shares / _FULL_SHARE, 1)).astype(np.int64)

        def some(processes: Processes, draws: slice) -> Processes:
            dated = processes._replace(innovations=processes.innovations[:, :until], jumps=processes.jumps[:, :until])
            return Processes(*(plain(own[draws]) for own in dated))

        def run(draws: slice, seed: Any) -> None:
            state, offered = some(self.state, draws), some(self.offered, draws)
            arrays = loadings[draws], observed.low[draws, order], observed.high[draws, order]
            evidence = Evidence(*map(plain, arrays), observed.dates[order].astype(np.int64), process)
            draw_scales(state, offered, evidence, counts[draws], closing, np.random.default_rng(seed))
            self.state.innovations[draws, :until], self.state.jumps[draws, :until] = state.innovations, state.jumps

        spans = [slice(first, first + _DRAWS_A_TASK) for first in range(0, len(loadings), _DRAWS_A_TASK)]
        with task_mapper(cores=self.cores) as run_all:
            run_all(run, list(zip(spans, rng.integers(2**63, size=len(spans)), strict=True)))
        if closing:
            self.state.innovations[:, until:] = self.offered.innovations[:, until:]
            self.state.jumps[:, until:] = self.offered.jumps[:, until:]
