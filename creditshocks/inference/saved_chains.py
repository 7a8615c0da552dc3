"""The chains' states as files hold them, and the check that chains from a file can be continued."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from creditshocks.data.arguments import finite_number, whole_number
from creditshocks.errors import FileFormatError
from creditshocks.executors import task_mapper
from creditshocks.inference.protocol import Census, Sampler
from creditshocks.inference.run import Settings
from creditshocks.inference.tempering import Chain

# A chain's arrays, in the order of the file. The first release had neither of the last two.
_ARRAYS = ("states", "ladder", "rejections", "heading", "memory", "modes", "seen")


def chains_to_dataset(chains: Sequence[Chain]) -> xr.Dataset:
    """All the chains' arrays joined into one vector, with their shapes and the other fields as JSON."""
    arrays = [getattr(chain, name) for chain in chains for name in _ARRAYS]
    described = [
        {
            "shapes": [getattr(chain, name).shape for name in _ARRAYS],
            "rng": chain.rng.bit_generator.state,
            "rounds": chain.rounds,
            "iteration": chain.iteration,
            "effort": chain.effort,
            "quantile": chain.quantile,
            "attempt": chain.attempt,
            "census": chain.census,
        }
        for chain in chains
    ]
    numbers = np.concatenate([array.ravel() for array in arrays])
    return xr.Dataset({"numbers": ("position", numbers)}, attrs={"chains": json.dumps(described)})


def chains_from_dataset(dataset: xr.Dataset) -> tuple[Chain, ...]:
    """The inverse of :func:`chains_to_dataset`."""
    numbers, chains = dataset["numbers"].to_numpy().astype(float), []
    for described in json.loads(dataset.attrs["chains"]):
        is_first_release = "effort" not in described
        arrays = {}
        for name, shape in zip(_ARRAYS, described["shapes"], strict=not is_first_release):
            size = int(np.prod(shape))
            arrays[name] = numbers[:size].reshape(shape).copy()
            numbers = numbers[size:]
        rng = np.random.default_rng(0)
        rng.bit_generator.state = described["rng"]
        chain = Chain(
            **arrays,
            rng=rng,
            rounds=whole_number(described["rounds"], "rounds", 0),
            iteration=whole_number(described["iteration"], "iteration", 0),
            # ``migration.resume_chains`` gives an effort to a chain that has none.
            effort=whole_number(described.get("effort", 0), "effort", 0),
            quantile=finite_number(described.get("quantile", 0.5), "quantile"),
            attempt=whole_number(described.get("attempt", 1), "attempt"),
            census=Census(*(whole_number(count, "census", 0) for count in described.get("census", ()))),
        )
        chains.append(chain)
    return tuple(chains)


def check_chains(samplers: Sequence[Sampler], settings: Settings, chains: Sequence[Chain], what: str) -> None:
    """Refuse chains that these samplers did not make. The kernels check no bounds, so they must never get those."""
    error = FileFormatError(f"{what} does not belong to this model, so its chains cannot go on. Fit afresh.")
    count = settings.chains
    if len(chains) != count * len(samplers) or len({chain.iteration for chain in chains}) != 1:
        raise error
    with task_mapper(cores=1):
        for part, sampler in enumerate(samplers):
            if not _can_continue(sampler, chains[part * count : (part + 1) * count]):
                raise error


def _can_continue(sampler: Sampler, chains: Sequence[Chain]) -> bool:
    rungs = len(sampler.ladder)
    state = sampler.start(0.5, np.random.default_rng(0))
    shapes = {
        "states": (rungs, len(state)),
        "ladder": (rungs,),
        "rejections": (rungs,),
        "heading": (rungs,),
        "memory": sampler.first_memory().shape,
        "seen": chains[0].seen.shape,
    }

    def has_right_shapes(chain: Chain) -> bool:
        are_matrices = chain.modes.ndim == 2 and chain.seen.ndim == 2
        return are_matrices and all(getattr(chain, name).shape == shape for name, shape in shapes.items())

    return all(has_right_shapes(chain) and sampler.accepts(chain) for chain in chains)
