"""The future volatility of a conditional forecast. A condition far in the tails implies a high volatility.

The conditions count as data on all shocks. A shock whose value is given is an assumption, and says nothing.
"""

from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix
from creditshocks.data.sizes import check_size
from creditshocks.executors import task_mapper
from creditshocks.kernels.structural.future_scales import Evidence, Processes, draw_scales
from creditshocks.structural.future.request import Request
from creditshocks.structural.simulation import plain
from creditshocks.structural.volatility import FutureVolatility

# Few conditions need many sweeps, to find which date was loud. Many leave less doubt, and make each sweep dear.
_FEWEST_SWEEPS, _MOST_SWEEPS, _SWEEPS_TIMES_CONDITIONS = 12, 42, 360
# A process with a smaller share in the conditions' variance, as most of a global VAR's have, takes fewer sweeps.
_FULL_SHARE = 0.1
_DRAWS_A_TASK = 16


class Observed(NamedTuple):
    """Conditions as ``low <= loadings @ shocks <= high`` in each draw, for the shocks that the volatility scales.

    ``loadings`` is (draw, condition, time, shock), the bounds are (draw, condition), and ``dates`` each one's last.
    The first ``assumed`` rows are given shocks.
    """

    loadings: Array
    low: Matrix
    high: Matrix
    dates: Indices
    assumed: int = 0

    def with_given(self, given: Matrix, white: Array) -> "Observed":
        """Led by the ``given`` (time, identified shock). ``white`` is (draw, time, shock, identified)."""
        dates, columns = np.nonzero(~np.isnan(given))
        loadings = np.zeros((len(self.low), len(dates), *self.loadings.shape[2:]))
        for row, (date, column) in enumerate(zip(dates, columns, strict=True)):
            loadings[:, row, date] = white[:, date, :, column]
        values = np.broadcast_to(given[dates, columns], loadings.shape[:2])
        low, high = np.hstack([values, self.low]), np.hstack([values, self.high])
        return Observed(np.hstack([loadings, self.loadings]), low, high, np.append(dates, self.dates), len(dates))


def informs(request: Request, volatility: FutureVolatility) -> bool:
    """Whether the request says anything of the volatility. To weigh the draws, it must stay as they drew it."""
    return bool(request.bounds.labels) and not request.weighing and volatility.is_random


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
        """The future scales (draw, time, layer) in the chains' present state."""
        change = self.state.sd[:, None] * (self.state.innovations - self.offered.innovations)
        for t in range(1, change.shape[1]):
            change[:, t] += self.state.persistence * change[:, t - 1]
        change += self.state.jumps - self.offered.jumps
        return np.asarray(self.free_scale * np.exp(0.5 * change)[..., self.process])

    def advance(self, observed: Observed, rng: np.random.Generator, turn: int = 0, turns: int = 1) -> None:
        """Make one of ``turns`` equal parts of the sweeps. The last ends as near to the baseline as it may."""
        sweeps = np.clip(_SWEEPS_TIMES_CONDITIONS / len(observed.dates), _FEWEST_SWEEPS, _MOST_SWEEPS) / turns
        closing, counted = turn == turns - 1, np.arange(len(observed.dates)) >= observed.assumed
        until, shocks = int(observed.dates.max()) + 1, observed.loadings.shape[-1]
        sides = until, self.state.sd.shape[1], len(counted), len(counted)
        check_size(sides, "Shorten the `horizon`, or set fewer `conditions`", what="The working arrays")
        # Exact conditions come first, so that the values within ranges are drawn given them.
        order = np.lexsort((observed.dates, (observed.low < observed.high).any(axis=0), counted))
        loadings = observed.loadings[:, order, :until] * self.quiet_scale[:, None, :until]
        dates, process = observed.dates[order].astype(np.int64), np.broadcast_to(self.process, shocks).astype(np.int64)
        variances = np.square(loadings[:, counted]).sum(axis=2) @ np.eye(self.state.sd.shape[1])[process]
        with np.errstate(invalid="ignore"):
            shares = np.nan_to_num(variances / variances.sum(axis=-1, keepdims=True)).sum(axis=1)
        counts = np.ceil(sweeps * np.minimum(shares / _FULL_SHARE, 1)).astype(np.int64)

        def some(processes: Processes, draws: slice) -> Processes:
            dated = processes._replace(innovations=processes.innovations[:, :until], jumps=processes.jumps[:, :until])
            return Processes(*(plain(own[draws]) for own in dated))

        def run(draws: slice, seed: int) -> None:
            state, offered = some(self.state, draws), some(self.offered, draws)
            low, high = plain(observed.low[draws, order]), plain(observed.high[draws, order])
            evidence = Evidence(plain(loadings[draws]), low, high, dates, process, observed.assumed)
            draw_scales(state, offered, evidence, counts[draws], closing, np.random.default_rng(seed))
            self.state.innovations[draws, :until], self.state.jumps[draws, :until] = state.innovations, state.jumps

        spans = [slice(first, first + _DRAWS_A_TASK) for first in range(0, len(loadings), _DRAWS_A_TASK)]
        with task_mapper(cores=self.cores) as run_all:
            run_all(run, list(zip(spans, rng.integers(2**63, size=len(spans)), strict=True)))
        if closing:
            self.state.innovations[:, until:] = self.offered.innovations[:, until:]
            self.state.jumps[:, until:] = self.offered.jumps[:, until:]
