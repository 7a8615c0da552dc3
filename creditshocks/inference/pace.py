"""How long a run has still to go. Its iterations differ in their sweeps, so the estimate counts sweeps."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from creditshocks.errors import CreditShocksWarning, warn
from creditshocks.executors import core_count
from creditshocks.inference.learning import Schedule, likely_effort
from creditshocks.inference.options import Execution
from creditshocks.inference.protocol import Sampler
from creditshocks.inference.tempering import Chain

# A run that has more seconds than this to go says so.
LONG = 600.0
# The pace is that of the fastest of so many stretches, since any one of them may have had to compile.
_STRETCHES = 3


class TimeLeft(NamedTuple):
    """Until tuning has measured the mixing, the ``seconds`` assume that a draw will need only one round."""

    seconds: float
    is_least: bool

    def __str__(self) -> str:
        if self.seconds < 90:
            amount = f"{self.seconds:.0f} s"
        elif self.seconds < 90 * 60:
            amount = f"{self.seconds / 60:.0f} min"
        else:
            amount = f"{self.seconds / 3600:.1f} hours"
        return f"at least {amount}" if self.is_least else f"about {amount}"


class Pace:
    """Follows one run of ``total`` iterations. Its methods take the first chain of each of the ``samplers``."""

    def __init__(self, samplers: Sequence[Sampler], schedule: Schedule, total: int) -> None:
        self.samplers, self.schedule, self.total = samplers, schedule, total
        self.seconds_per_sweep: deque[float] = deque(maxlen=_STRETCHES)

    def _sweeps(self, efforts: Sequence[float]) -> float:
        """In one iteration of one chain of each part."""
        return sum(effort * sampler.sweeps for sampler, effort in zip(self.samplers, efforts, strict=True))

    def record(self, chains: Sequence[Chain], iterations: int, seconds: float) -> None:
        """A stretch that began with these chains."""
        if chains[0].iteration >= self.schedule.tune or not all(sampler.independent for sampler in self.samplers):
            self.seconds_per_sweep.append(seconds / (iterations * self._sweeps([chain.effort for chain in chains])))

    def time_left(self, chains: Sequence[Chain]) -> TimeLeft | None:
        if len(self.seconds_per_sweep) < _STRETCHES:
            return None
        schedule, done = self.schedule, chains[0].iteration
        tuning, sampling = max(schedule.tune - done, 0), self.total - max(schedule.tune, done)
        now = self._sweeps([chain.effort for chain in chains])
        likely = [likely_effort(sampler, chain, schedule) for sampler, chain in zip(self.samplers, chains, strict=True)]
        later = self._sweeps([effort or 1 for effort in likely])
        at_present_effort = tuning
        if None in likely:
            first_measured = schedule.first_measurement(self.samplers[0].search is not None) // schedule.thin
            at_present_effort = first_measured - done
        sweeps = at_present_effort * now + (tuning - at_present_effort + sampling) * later
        return TimeLeft(sweeps * min(self.seconds_per_sweep), None in likely)


def warn_of_long_run(left: TimeLeft, tune: int, draws: int, chains: int, execution: Execution) -> None:
    remedies = [f"For a first look, `fit(draws={max(draws // 5, 1)}, tune={tune // 5})` takes about a fifth as long."]
    cores = core_count(execution.cores)
    if execution.executor is None and cores < chains:
        remedies.append(f"Its {chains} chains share {cores} of the cores, so more `cores` or an `executor` would help.")
    remedies.append(
        "Fewer `lags` or series shorten it the most. With `checkpoint='run.nc'` it survives an interruption."
    )
    warn(f"This fit will take {left} more. {' '.join(remedies)}", CreditShocksWarning)
