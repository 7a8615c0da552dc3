"""Continuing a fit's Gibbs chains from where they stopped."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.data.arguments import whole_number
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.assembly import Sampled, align_shocks, label_run
from creditshocks.inference.migration import resume_chains
from creditshocks.inference.options import Execution
from creditshocks.inference.run import Run, check_run_size, continue_run
from creditshocks.inference.tempering import Chain

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit


def continue_chains(fit: "Fit", draws: int, execution: Execution) -> tuple[Sampled, tuple[Chain, ...]]:
    """Make ``draws`` more draws in each chain. Returns the old and new draws together, and the chains' new states."""
    fit.require_own_prior("A longer run", " Extend the panel's fit.")
    if not fit._chains:
        raise SpecificationError(
            "Only a Gibbs run of the model as it was built can be extended. Fit again with more `draws`."
        )
    engine, settings = fit.model.engine, fit._settings
    total = Run(settings, fit._chains).draws + whole_number(draws, "draws")
    check_run_size(engine, settings, total)
    samplers, chains = resume_chains(engine, settings, fit._chains, "The fit's sampler state")
    run = continue_run(samplers, Run(settings, chains), total, execution)
    new = label_run(engine, samplers, run)
    posterior = _append_draws(fit._posterior, align_shocks(engine, new.posterior))
    return Sampled(posterior, _append_draws(fit._stats, new.stats)), run.chains


def _append_draws(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    """The new draws take the labels of the old ones, because the user may have renamed the regimes."""
    new = new.assign_coords({dim: old.indexes[dim] for dim in new.dims if dim != dims.DRAW})
    both = xr.concat([old[list(new.data_vars)], new], dims.DRAW, data_vars="all", coords="minimal", join="exact")
    return both.assign_coords({dims.DRAW: np.arange(both.sizes[dims.DRAW])})
