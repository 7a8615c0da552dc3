"""A run of Gibbs chains. All chains advance in step, so at any stop they have the same length and can go on."""

import json
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from enum import IntEnum

import numpy as np

from creditshocks.arrays import Array, Options
from creditshocks.data.arguments import position, whole_number
from creditshocks.data.sizes import check_size
from creditshocks.errors import ConvergenceWarning, SpecificationError, warn
from creditshocks.executors import Mapper, task_mapper
from creditshocks.inference.learning import Schedule, groups_of, learn
from creditshocks.inference.options import Execution
from creditshocks.inference.pace import LONG, Pace, warn_of_long_run
from creditshocks.inference.protocol import Engine, Sampler, Search
from creditshocks.inference.tempering import Chain, advance, starting_quantiles
from creditshocks.inference.wording import counted
from creditshocks.progress import progress_bar

# The sampler's statistics. Those after the first exist only under parallel tempering.
ENERGY = "energy"
STATISTICS = (ENERGY, "swap_rate", "round_trips")

# A run with fewer draws than this, in all its chains together, is meant to be quick, and is never prolonged.
_FULL_SIZE = 2000
# A run whose effort can rise by less than this factor is as good as at its ceiling.
_LEAST_GAIN = 1.1

# The chains run in stretches, between which progress is shown and saved. These are the seconds that a stretch should
# last: on this machine, on an executor, and for each chain. Every chain costs a millisecond or two in each stretch,
# which matters with a global VAR's hundreds of chains.
_LOCAL_SECONDS = 0.5
_EXECUTOR_SECONDS = 5.0
_SECONDS_PER_CHAIN = 0.05
# A stretch is at most this many times as long as the one before, and a run has at least so many stretches.
_MOST_GROWTH = 8
_FEWEST_STRETCHES = 10

Block = dict[str, Array]


class Stream(IntEnum):
    """The uses of a fit's seed, each of which has independent random numbers. Saved fits depend on these values."""

    CHAINS = 0
    PYMC_STARTS = 1
    PYMC_SAMPLER = 2
    REDUCED_FORM = 3
    EVIDENCE = 4
    # Fits that are made on behalf of this one: of a global VAR's countries, or of shorter samples.
    OTHER_FITS = 5
    TAIL_RISK = 6


@dataclass(frozen=True)
class Settings:
    """Everything that decides a run's draws, apart from the model and the number of draws. Files store it as JSON.

    ``entropy`` is the seed as one integer, ``options`` are the sampler's own, and ``added`` names whatever the user
    had added to the PyMC model. The ``sampler`` of one country's part of a panel's draws is "panel". The other fields
    are the arguments of ``Model.fit``.
    """

    sampler: str
    tune: int
    chains: int
    thin: int
    entropy: int
    omit: Sequence[str] = ()
    options: Options = field(default_factory=dict)
    added: Sequence[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        position(self.sampler, ("gibbs", "nuts", "external", "panel"), "sampler")
        for name, least in (("tune", 0), ("chains", 1), ("thin", 1), ("entropy", 0)):
            object.__setattr__(self, name, whole_number(getattr(self, name), name, least))
        names = (*self.omit, *self.added)
        if not isinstance(self.options, Mapping) or not all(isinstance(name, str) for name in names):
            raise SpecificationError("The sampler's settings are malformed.")

    def to_json(self) -> str:
        return json.dumps(asdict(self), sort_keys=True, default=lambda value: np.asarray(value).tolist())

    @classmethod
    def from_json(cls, text: str) -> "Settings":
        return cls(**json.loads(text))

    def seed(self, *key: int) -> np.random.SeedSequence:
        """An independent seed for each key, which is a :class:`Stream` followed by any further numbers."""
        return np.random.SeedSequence(self.entropy, spawn_key=key)


@dataclass(frozen=True, eq=False)
class Run:
    """The chains of a run, with their draws so far.

    A posterior may have independent parts, each with its own sampler, as a global VAR has countries. ``chains`` lists
    all chains of the first part, then all of the second, and so on. Each of the ``blocks`` holds the variables and
    statistics of one stretch, as (chain, draw, ...).
    """

    settings: Settings
    chains: tuple[Chain, ...]
    blocks: tuple[Block, ...] = ()

    @classmethod
    def begin(cls, samplers: Sequence[Sampler], settings: Settings) -> "Run":
        with task_mapper(cores=1):
            chains = [
                Chain.begin(sampler, quantile, settings.seed(Stream.CHAINS, part, chain))
                for part, sampler in enumerate(samplers)
                for chain, quantile in enumerate(starting_quantiles(settings.chains))
            ]
        return cls(settings, tuple(chains))

    @property
    def iteration(self) -> int:
        return self.chains[0].iteration

    @property
    def draws(self) -> int:
        """How many draws each chain has made since tuning. It is negative until tuning ends."""
        return self.iteration - self.settings.tune

    @property
    def first_chains(self) -> tuple[Chain, ...]:
        """One of each part of the posterior."""
        return self.chains[:: self.settings.chains]

    def is_open_ended(self, samplers: Sequence[Sampler]) -> bool:
        """Whether this is a full-sized run that chooses its own effort, and so may go on until it has converged."""
        settings = self.settings
        is_full_sized = settings.chains > 1 and settings.chains * self.draws >= _FULL_SIZE
        first = samplers[0]
        may_be_slow = (
            first.search is not None or first.watches_a_part or any(own.effort > 1 for own in self.first_chains)
        )
        has_learned = any(sampler.learns for sampler in samplers) and bool(Schedule(settings.tune).lessons)
        return is_full_sized and may_be_slow and has_learned

    def with_more_effort(self, samplers: Sequence[Sampler], factor: float) -> "Run | None":
        """Raise the effort by about ``factor``, and thin the draws so far to match. None if it is at its ceiling.

        No sweep is lost: the chains go on from where they are, until they have as many draws again.
        """
        settings, before = self.settings, [chain.effort for chain in self.first_chains]
        efforts = [
            min(math.ceil(effort * factor), sampler.ceiling) for sampler, effort in zip(samplers, before, strict=True)
        ]
        count = int(self.draws * sum(before) / sum(efforts))
        if sum(efforts) < _LEAST_GAIN * sum(before):
            return None
        # The last draw is kept, since the chains go on from it.
        kept = self.draws - 1 - (np.arange(count)[::-1] * self.draws) // count
        chains = [
            replace(chain, effort=efforts[i // settings.chains], iteration=settings.tune + count)
            for i, chain in enumerate(self.chains)
        ]
        return Run(settings, tuple(chains), ({name: value[:, kept] for name, value in self.values().items()},))

    def searching_again(self, sampler: Sampler, search: Search) -> "Run":
        """Drop the draws, and tune again. Each group starts from the modes that any had found, and searches anew."""
        maps = [group[0].modes for group in groups_of(sampler, self.chains)]
        known = search.pooled(maps, np.array([chain.states[0] for chain in self.chains]))
        attempt = self.chains[0].attempt + 1
        chains = [
            replace(chain, iteration=0, effort=sampler.effort, modes=known, attempt=attempt) for chain in self.chains
        ]
        return Run(self.settings, tuple(chains))

    def values(self) -> Block:
        """The draws so far."""
        names = self.blocks[0] if self.blocks else ()
        return {name: np.concatenate([block[name] for block in self.blocks], axis=1) for name in names}


def check_run_size(engine: Engine, settings: Settings, draws: int) -> None:
    """Refuse a run whose draws would not fit in memory."""
    kept = engine.draw_size(settings.omit)
    if "log_likelihood" not in settings.omit:
        kept += len(engine.sample.index)
    advice = "Use fewer `draws` or `chains`, with `thin` to run as long, or keep less with `omit='all'`"
    check_size((settings.chains, draws, kept), advice, what="The draws")


def sweeps_a_draw(samplers: Sequence[Sampler], chains: Sequence[Chain]) -> list[int]:
    """For each part of the posterior, the sweeps that each of its rungs gets in one draw."""
    first_chains = chains[:: len(chains) // len(samplers)]
    return [chain.effort * sampler.sweeps for sampler, chain in zip(samplers, first_chains, strict=True)]


def continue_run(
    samplers: Sequence[Sampler],
    run: Run,
    draws: int,
    execution: Execution,
    save: Callable[[Run, bool], None] | None = None,
) -> Run:
    """Advance until every chain has ``draws`` draws, or until Ctrl-C.

    ``save`` is offered the run after each stretch, with whether that was the last. The stretches' lengths follow the
    clock, but the draws do not depend on them.
    """
    settings = run.settings
    total = settings.tune + draws
    # The chains learn together, so all of them stop at every lesson.
    schedule = Schedule(settings.tune, settings.thin)
    stops = [lesson // settings.thin for lesson in schedule.lessons] + [total]
    seconds = _LOCAL_SECONDS if execution.executor is None else _EXECUTOR_SECONDS
    seconds = max(seconds, _SECONDS_PER_CHAIN * len(run.chains))
    affordable, pace, has_warned = 1, Pace(samplers, schedule, total), False
    try:
        with (
            task_mapper(execution.executor, execution.cores) as run_tasks,
            progress_bar(_activity(samplers, run), run.iteration, total, execution.progressbar) as show,
        ):
            while run.iteration < total:
                next_stop = min(stop for stop in stops if stop > run.iteration)
                count = min(affordable, next_stop - run.iteration, max(1, total // _FEWEST_STRETCHES))
                began, before = time.perf_counter(), run.first_chains
                run = _advance_all(samplers, run, count, run_tasks)
                elapsed = max(time.perf_counter() - began, 1e-6)
                pace.record(before, count, elapsed)
                affordable = int(np.clip(count * seconds / elapsed, 1, _MOST_GROWTH * count))
                left = pace.time_left(run.first_chains)
                show(run.iteration, _activity(samplers, run), f"{left} left" if left and run.iteration < total else "")
                if left and left.seconds > LONG and not has_warned:
                    warn_of_long_run(left, settings.tune, draws, settings.chains, execution)
                    has_warned = True
                if save is not None:
                    save(run, run.iteration == total)
    except KeyboardInterrupt:
        if save is not None:
            save(run, True)
        if not run.blocks:
            raise
        message = f"Interrupted after {run.draws} of {draws} draws a chain. `fit.extend` continues them."
        warn(message, ConvergenceWarning)
    return run


def _advance_all(samplers: Sequence[Sampler], run: Run, count: int, run_tasks: Mapper) -> Run:
    """Advance every chain by ``count`` iterations, and let the chains of each part learn together."""
    settings = run.settings
    tasks = [(samplers[i // settings.chains], chain, count, settings) for i, chain in enumerate(run.chains)]
    chains, results = zip(*run_tasks(_advance_and_read, tasks), strict=True)
    schedule = Schedule(settings.tune, settings.thin)
    for part, sampler in enumerate(samplers):
        own = chains[part * settings.chains : (part + 1) * settings.chains]
        learn(sampler, own, schedule, chains[0].iteration * settings.thin)
    block = _gather(results, settings.chains)
    return Run(settings, chains, (*run.blocks, block) if block else run.blocks)


def _advance_and_read(sampler: Sampler, chain: Chain, count: int, settings: Settings) -> tuple[Chain, Block]:
    stretch = advance(sampler, chain, count, settings.tune, settings.thin)
    if not len(stretch.states):
        return stretch.chain, {}
    values = {name: value for name, value in sampler.read(stretch.states).items() if name not in settings.omit}
    values[ENERGY] = stretch.energies[:, 0]
    if len(chain.ladder) > 1:
        values |= {"swap_rate": stretch.swap_rate, "round_trips": stretch.round_trips}
    return stretch.chain, values


def _gather(results: Sequence[Block], chains: int) -> Block:
    """Stack each part's chains. The parts' variables have distinct names, and their statistics are added up."""
    block: Block = {}
    for first in range(0, len(results), chains):
        for name in results[first]:
            stacked = np.stack([result[name] for result in results[first : first + chains]])
            block[name] = block[name] + stacked if name in block else stacked
    return block


def _activity(samplers: Sequence[Sampler], run: Run) -> str:
    """What the progress bar says."""
    chains = counted(run.settings.chains, "chain")
    end_of_search = Schedule(run.settings.tune).end_of_search
    again = " again, since they disagreed," if run.chains[0].attempt > 1 else ""
    if samplers[0].search is not None and run.iteration < end_of_search:
        return f"Looking for modes{again} with {chains}"
    activity = f"Tuning {chains}{again}" if run.iteration < run.settings.tune else f"Sampling {chains}"
    sweeps = sweeps_a_draw(samplers, run.chains)
    at = "at up to" if min(sweeps) < max(sweeps) else "at"
    return f"{activity} {at} {counted(max(sweeps), 'sweep')} a draw"
