"""A fit whose chains start where those of a fit to slightly earlier dates ended, and so need little tuning."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.dims import DRAW
from creditshocks.inference.options import Execution
from creditshocks.inference.run import Run, Stream, continue_run

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit
    from creditshocks.models.base import AnyModel

# The draws in which the chains take in the new dates. They are too few to learn from, so all that was tuned is kept.
_SETTLING = 25


def fit_from(earlier: "Fit", model: "AnyModel", entropy: int) -> "Fit | None":
    """See ``Fit.carried_to``. The settings and the number of draws are those of the ``earlier`` fit."""
    if not earlier._chains:
        return None
    settings = replace(earlier._settings, tune=min(earlier._settings.tune, _SETTLING), entropy=entropy)
    (sampler,), (old,) = (own.engine.samplers(settings.options) for own in (model, earlier.model))
    chains = []
    for number, chain in enumerate(earlier._chains):
        carried = sampler.carried(old, chain)
        if carried is None:
            return None
        chains.append(replace(carried, iteration=0, rng=np.random.default_rng(settings.seed(Stream.CHAINS, 0, number))))
    run = continue_run([sampler], Run(settings, tuple(chains)), earlier._posterior.sizes[DRAW], Execution(cores=1))
    fit: Fit = model.fit_class.from_run(model, [sampler], run)
    return fit
