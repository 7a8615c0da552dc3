"""What the sampler's own statistics say against a fit, and what to try when its chains have not converged."""

from typing import TYPE_CHECKING

import numpy as np

from creditshocks import dims
from creditshocks.errors import CreditShocksError
from creditshocks.inference.fits.assembly import TEMPERED_ENERGY
from creditshocks.inference.options import SMALL_STEPS
from creditshocks.inference.protocol import Engine
from creditshocks.inference.traces import APPROXIMATE

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit

# The share of NUTS transitions that may diverge.
_MOST_DIVERGENT = 0.002
# The share of draws in which a chain may stand still. Each of them gives its state too much weight.
_MOST_STALLED = 0.01
# After divergences, the suggested `target_accept` rejects this many times less often.
_FEWER_REJECTIONS = 5
# A suggestion of parallel tempering has twice the fit's temperatures, and at least this many.
_FEWEST_TEMPERATURES = 8


def sampler_problems(fit: "Fit") -> list[str]:
    """The reasons to doubt the draws that R-hat and the effective sample size cannot show."""
    stats, problems = fit._stats, []
    if APPROXIMATE in stats and stats[APPROXIMATE].any():
        problems.append(
            "The draws came with no sampler's statistics, as variational ones do. Nothing here can show that an "
            "approximation is near the posterior, and its bands are usually too narrow."
        )
    elif fit._posterior.sizes[dims.CHAIN] == 1:
        problems.append("One chain cannot show convergence. Use four.")

    divergent = float(stats["diverging"].mean()) if "diverging" in stats else 0.0
    if divergent > _MOST_DIVERGENT:
        target = fit._settings.options.get("target_accept", SMALL_STEPS.target_accept)
        higher = 1 - (1 - target) / _FEWER_REJECTIONS
        remedy = f"`fit(sampler='nuts', target_accept={higher:.6g})`"
        problems.append(f"{divergent:.1%} of NUTS transitions diverged. Take smaller steps, with {remedy}.")

    stalled = float(np.isneginf(stats[TEMPERED_ENERGY]).mean()) if TEMPERED_ENERGY in stats else 0.0
    if stalled > _MOST_STALLED:
        problems.append(
            f"In {stalled:.0%} of draws the chains stood still, since no path of the regimes gave each the rows that "
            "the Flat prior needs. Use another prior, or fewer regimes or lags."
        )
    return problems


def how_to_converge(fit: "Fit") -> str:
    """The end of a sentence on what to do next. It suggests only calls that this fit and its sampler accept."""
    settings, engine = fit._settings, fit.model.engine
    if settings.sampler == "external":
        return "run its sampler longer, or check it against `model.fit()`."
    if settings.sampler == "panel":
        return "run the panel longer, with its `extend(draws)` or `fit(until_converged=True)`."

    if not fit._chains:
        # PyMC ran the chains, so they cannot be continued.
        lengths = f"draws={4 * fit._posterior.sizes[dims.DRAW]}, tune={4 * settings.tune}"
        if settings.sampler != "nuts":
            return f"run longer with `fit({lengths})`."
        longer = f"run longer with `fit(sampler='nuts', {lengths})`"
        if engine.has_gibbs and not settings.added:
            return f"{longer}, or use the Gibbs sampler with `fit(sampler='gibbs')`."
        return f"{longer}."

    thinned = f"`fit(thin={4 * settings.thin})`, which tunes and samples four times as long"
    longer = f"run longer with `fit.extend(draws)`, `fit(until_converged=True)` or {thinned}."
    temperatures = max(_FEWEST_TEMPERATURES, 2 * len(fit._chains[0].ladder))
    if _allows_tempering(engine, temperatures):
        return f"{longer} If chains sit in different modes, try `fit(temperatures={temperatures})`."
    return longer


def _allows_tempering(engine: Engine, temperatures: int) -> bool:
    try:
        engine.samplers({"temperatures": temperatures})
    except CreditShocksError:
        return False
    return True
