"""A run of Gibbs chains. All chains advance in step, so at any stop they have the same length and can go on."""

import json
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Options
from creditshocks.data.arguments import finite_number, position, whole_number
from creditshocks.data.sizes import check_size
from creditshocks.errors import ConvergenceWarning, FileFormatError, SpecificationError, warn
from creditshocks.executors import Executor, task_mapper
from creditshocks.inference.learning import Schedule, learn
from creditshocks.inference.protocol import Engine, Sampler
from creditshocks.inference.tempering import Chain, advance
from creditshocks.progress import progress_bar

STATISTICS = ("energy", "swap_rate", "round_trips")
_CHAIN_ARRAYS = ("states", "ladder", "rejections", "heading", "memory", "modes", "seen")
_FULL_SIZE = 2000  # draws, in all chains

Block = dict[str, Array]


@dataclass(frozen=True)
class Settings:
    """Whatever decides a run's draws, apart from the model and their number. ``added`` names additions to PyMC's."""

    sampler: str
    tune: int
    chains: int
    thin: int
    entropy: int
    omit: Sequence[str] = ()
    options: Options = field(default_factory=dict)
    added: Sequence[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        position(self.sampler, ("gibbs", "nuts", "external"), "sampler")
        for name, least in (("tune", 0), ("chains", 1), ("thin", 1), ("entropy", 0)):
            object.__setattr__(self, name, whole_number(getattr(self, name), name, least))
        if not isinstance(self.options, Mapping) or not all(
            isinstance(name, str) for name in (*self.omit, *self.added)
        ):
            raise SpecificationError("The sampler's settings are malformed.")

    def to_json(self) -> str:
        return json.dumps(asdict(self), sort_keys=True, default=lambda value: np.asarray(value).tolist())

    @classmethod
    def from_json(cls, text: str) -> "Settings":
        return cls(**json.loads(text))

    def seed(self, *key: int) -> np.random.SeedSequence:
        """An independent stream for each key."""
        return np.random.SeedSequence(self.entropy, spawn_key=key)


@dataclass(frozen=True, eq=False)
class Run:
    """``chains`` lists each part's chains in turn. ``blocks`` hold (chain, draw, ...) variables and statistics."""

    settings: Settings
    chains: tuple[Chain, ...]
    blocks: tuple[Block, ...] = ()

    @classmethod
    def begin(cls, samplers: Sequence[Sampler], settings: Settings) -> "Run":
        count = settings.chains
        with task_mapper(cores=1):
            chains = [
                Chain.begin(sampler, (chain + 1) / (count + 1), settings.seed(0, part, chain))
                for part, sampler in enumerate(samplers)
                for chain in range(count)
            ]
        return cls(settings, tuple(chains))

    @property
    def iteration(self) -> int:
        return self.chains[0].iteration

    def has_effort_in_hand(self, samplers: Sequence[Sampler]) -> bool:
        """Whether it is a full-sized run of a model with modes, below its ceiling. A short one is meant to be quick."""
        settings, sampler = self.settings, samplers[0]
        full = settings.chains > 1 and settings.chains * (self.iteration - settings.tune) >= _FULL_SIZE
        learned = sampler.searches and bool(Schedule(settings.tune).lessons)
        return full and learned and self.chains[0].effort < sampler.ceiling

    def again(self, samplers: Sequence[Sampler], ess: float) -> "Run":
        """With its draws counted as tuning, and the effort that their worst ``ess`` shows to be needed."""
        settings, first = self.settings, self.chains[0]
        factor = max(2.0, settings.chains * (self.iteration - settings.tune) / max(3 * ess, 1))
        effort = min(math.ceil(first.effort * factor), samplers[0].ceiling)
        changes: Options = {"effort": effort, "iteration": settings.tune, "attempt": first.attempt + 1}
        return Run(settings, tuple(replace(chain, **changes) for chain in self.chains))

    def values(self) -> Block:
        """The draws so far."""
        names = self.blocks[0] if self.blocks else ()
        return {name: np.concatenate([block[name] for block in self.blocks], axis=1) for name in names}


def check_run_size(engine: Engine, settings: Settings, draws: int) -> None:
    """Refuse a run whose draws would not fit in memory."""
    kept = engine.draw_size(settings.omit) + len(engine.sample.index) * ("log_likelihood" not in settings.omit)
    advice = "Use fewer `draws` or `chains`, with `thin` to run as long, or keep less with `omit='all'`"
    check_size((settings.chains, draws, kept), advice, what="The draws")


def check_chains(samplers: Sequence[Sampler], settings: Settings, chains: Sequence[Chain], what: str) -> None:
    """Refuse chains that are not these samplers'. The kernels check no bounds, so they must never see those."""
    count, rng = settings.chains, np.random.default_rng(0)
    fitting = len(chains) == count * len(samplers) and len({chain.iteration for chain in chains}) == 1
    with task_mapper(cores=1):
        for part, sampler in enumerate(samplers if fitting else ()):
            rungs = sampler.ladder.shape
            shapes = [(*rungs, len(sampler.start(0.5, rng))), rungs, rungs, rungs, sampler.first_memory().shape]
            for chain in chains[part * count : (part + 1) * count]:
                found = [getattr(chain, name).shape for name in _CHAIN_ARRAYS[: len(shapes)]]
                alike = (chain.seen.shape, chain.modes.ndim, chain.seen.ndim) == (chains[part * count].seen.shape, 2, 2)
                fitting &= found == shapes and alike and sampler.accepts(chain)
    if not fitting:
        raise FileFormatError(f"{what} does not belong to this model, so its chains cannot go on. Fit afresh.")


def shapes_of_draws(samplers: Sequence[Sampler], run: Run) -> dict[str, tuple[int, ...]]:
    """Of the draws that ``run`` must have made so far."""
    settings = run.settings
    shapes: dict[str, tuple[int, ...]] = {}
    for sampler, chain in zip(samplers, run.chains[:: settings.chains], strict=True):
        shapes |= {name: value.shape[1:] for name, value in sampler.read(chain.states).items()}
        shapes |= dict.fromkeys(STATISTICS if len(chain.ladder) > 1 else STATISTICS[:1], ())
    leading = settings.chains, run.iteration - settings.tune
    return {name: leading + shape for name, shape in shapes.items() if name not in settings.omit and leading[1] > 0}


def chains_to_dataset(chains: Sequence[Chain]) -> xr.Dataset:
    """The chains' arrays end to end, and the rest as JSON."""
    arrays = [getattr(chain, name) for chain in chains for name in _CHAIN_ARRAYS]
    described = [
        {
            "shapes": [getattr(chain, name).shape for name in _CHAIN_ARRAYS],
            "rng": chain.rng.bit_generator.state,
            "rounds": chain.rounds,
            "iteration": chain.iteration,
            "effort": chain.effort,
            "quantile": chain.quantile,
            "attempt": chain.attempt,
        }
        for chain in chains
    ]
    numbers = np.concatenate([array.ravel() for array in arrays])
    return xr.Dataset({"numbers": ("position", numbers)}, attrs={"chains": json.dumps(described)})


def chains_from_dataset(dataset: xr.Dataset) -> tuple[Chain, ...]:
    """The inverse of :func:`chains_to_dataset`."""
    numbers, chains = dataset["numbers"].to_numpy().astype(float), []
    for described in json.loads(dataset.attrs["chains"]):
        arrays = {}
        for name, shape in zip(_CHAIN_ARRAYS, described["shapes"], strict="effort" in described):
            size = int(np.prod(shape))
            arrays[name], numbers = numbers[:size].reshape(shape).copy(), numbers[size:]
        rng = np.random.default_rng(0)
        rng.bit_generator.state = described["rng"]
        rounds, iteration = (whole_number(described[name], name, 0) for name in ("rounds", "iteration"))
        # Chains from before effort was learned have none. See ``migration.taken_up``.
        effort = whole_number(described.get("effort", 0), "effort", 0)
        quantile = finite_number(described.get("quantile", 0.5), "quantile")
        attempt = whole_number(described.get("attempt", 1), "attempt")
        chain = Chain(
            **arrays, rng=rng, effort=effort, quantile=quantile, rounds=rounds, iteration=iteration, attempt=attempt
        )
        chains.append(chain)
    return tuple(chains)


def _advance_and_read(sampler: Sampler, chain: Chain, count: int, settings: Settings) -> tuple[Chain, Block]:
    chain, states, stats = advance(sampler, chain, count, settings.tune, settings.thin)
    if not len(states):
        return chain, {}
    values = {name: value for name, value in sampler.read(states).items() if name not in settings.omit}
    values["energy"] = stats["energies"][:, 0]
    if len(chain.ladder) > 1:
        values |= {name: stats[name] for name in STATISTICS[1:]}
    return chain, values


def _gather(results: Sequence[Block], chains: int) -> Block:
    """Stack each part's chains. The parts' statistics add up."""
    block: Block = {}
    for first in range(0, len(results), chains):
        for name in results[first]:
            stacked = np.stack([result[name] for result in results[first : first + chains]])
            block[name] = block[name] + stacked if name in block else stacked
    return block


def sweeps_a_draw(samplers: Sequence[Sampler], chains: Sequence[Chain]) -> list[int]:
    """For each part, on each of its rungs."""
    firsts = zip(samplers, chains[:: len(chains) // len(samplers)], strict=True)
    return [chain.effort * sampler.sweeps for sampler, chain in firsts]


def _activity(samplers: Sequence[Sampler], run: Run) -> str:
    """What the progress bar says."""
    settings, sweeps = run.settings, sweeps_a_draw(samplers, run.chains)
    chains = f"{settings.chains} chain{'s' * (settings.chains > 1)}"
    if samplers[0].searches and run.iteration < min(Schedule(settings.tune).lessons, default=0):
        return f"Looking for modes with {chains}"
    work = f"{'up to ' * (min(sweeps) < max(sweeps))}{max(sweeps)} sweep{'s' * (max(sweeps) > 1)} a draw"
    again = " again, since they disagreed," * (run.chains[0].attempt > 1)
    return f"{'Tuning' if run.iteration < settings.tune else 'Sampling'} {chains}{again} at {work}"


def continue_run(
    samplers: Sequence[Sampler],
    run: Run,
    draws: int,
    *,
    cores: int | None,
    executor: Executor | None,
    progressbar: bool,
    save: Callable[[Run, bool], None] | None = None,
) -> Run:
    """Advance until every chain has ``draws`` draws, or until Ctrl-C.

    ``save`` is offered the run after each stretch, with whether that was the last. The stretches' lengths follow the
    clock, but the draws do not depend on them.
    """
    settings = run.settings
    total = settings.tune + draws
    owners = [sampler for sampler in samplers for _ in range(settings.chains)]
    # Each chain costs a millisecond or two a stretch, which a global VAR's hundreds must spread over more draws.
    stretch, seconds = 1, max(0.5 if executor is None else 5.0, 0.05 * len(owners))
    schedule = Schedule(settings.tune, settings.thin)
    stops = [lesson // settings.thin for lesson in schedule.lessons] + [total]
    try:
        with (
            task_mapper(executor, cores) as run_tasks,
            progress_bar(_activity(samplers, run), run.iteration, total, progressbar) as show,
        ):
            while run.iteration < total:
                count = min(
                    stretch, *(stop - run.iteration for stop in stops if stop > run.iteration), max(1, total // 10)
                )
                began = time.perf_counter()
                tasks = [(sampler, chain, count, settings) for sampler, chain in zip(owners, run.chains, strict=True)]
                chains, results = zip(*run_tasks(_advance_and_read, tasks), strict=True)
                for first in range(0, len(chains), settings.chains):
                    own = chains[first : first + settings.chains]
                    learn(owners[first], own, schedule, chains[0].iteration * settings.thin)
                block = _gather(results, settings.chains)
                run = replace(run, chains=chains, blocks=(*run.blocks, block) if block else run.blocks)
                stretch = int(np.clip(count * seconds / (time.perf_counter() - began + 1e-6), 1, 8 * count))
                show(run.iteration, _activity(samplers, run))
                if save is not None:
                    save(run, run.iteration == total)
    except KeyboardInterrupt:
        if save is not None:
            save(run, True)
        if not run.blocks:
            raise
        done = run.iteration - settings.tune
        warn(f"Interrupted after {done} of {draws} draws a chain. `fit.extend` continues them.", ConvergenceWarning)
    return run
