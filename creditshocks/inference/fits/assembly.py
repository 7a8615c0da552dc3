"""From a sampler's output to the labelled groups of ``fit.idata``."""

from collections.abc import Sequence
from typing import NamedTuple

import xarray as xr

from creditshocks import dims
from creditshocks.compat import values_of
from creditshocks.executors import task_mapper
from creditshocks.inference.protocol import Engine, Sampler
from creditshocks.inference.run import ENERGY, STATISTICS, Run, Settings, sweeps_a_draw

# ArviZ would read a statistic named "energy" as the Hamiltonian of NUTS.
TEMPERED_ENERGY = "tempered_energy"


class Sampled(NamedTuple):
    """The posterior draws and the sampler's statistics, each labelled by chain and draw."""

    posterior: xr.Dataset
    stats: xr.Dataset


def label_run(engine: Engine, samplers: Sequence[Sampler], run: Run) -> Sampled:
    """Label the plain arrays that a run of Gibbs chains has produced."""
    values = run.values()
    statistics = {name: values.pop(name) for name in STATISTICS if name in values}
    posterior = engine.dataset(engine.assemble(values))
    posterior.attrs["sweeps_per_draw"] = run.settings.thin * max(sweeps_a_draw(samplers, run.chains))
    posterior.attrs["attempts"] = run.chains[0].attempt
    if (census := run.chains[0].census).starts:
        posterior.attrs |= {"starts": census.starts, "modes": census.modes, "modes_found_once": census.found_once}
    renamed = {TEMPERED_ENERGY if name == ENERGY else name: (dims.SAMPLE, value) for name, value in statistics.items()}
    return Sampled(posterior, xr.Dataset(renamed, {dim: posterior[dim] for dim in dims.SAMPLE}))


def align_shocks(engine: Engine, posterior: xr.Dataset) -> xr.Dataset:
    """Make all draws agree on the order and the signs of any shocks that have a volatility of their own."""
    with task_mapper(cores=1):
        changed = engine.aligned(values_of(posterior))
    return posterior.assign({name: posterior[name].copy(data=values) for name, values in changed.items()})


def all_groups(engine: Engine, sampled: Sampled, settings: Settings) -> dict[str, xr.Dataset]:
    """The groups of ``fit.idata``: the draws, the sampler's statistics, the data and the log-likelihood."""
    posterior = align_shocks(engine, sampled.posterior)
    posterior.attrs |= {"inference_library": "creditshocks", "sampler": settings.sampler, "tuning_steps": settings.tune}
    with task_mapper(cores=1):
        derived = engine.groups(values_of(posterior), settings.omit)
    return {"posterior": posterior, "sample_stats": sampled.stats, **derived}
