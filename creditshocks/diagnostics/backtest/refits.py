"""A model fitted again to earlier dates, for backtests and leave-future-out scores."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.diagnostics.mixing import FEWEST_DRAWS, rhat_and_ess
from creditshocks.dims import DRAW
from creditshocks.errors import ConvergenceWarning, CreditShocksError, warn
from creditshocks.keywords import RefitKeywords

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit
    from creditshocks.models.base import AnyModel

# Above this a refit's chains are reported to disagree.
REFIT_RHAT = 1.05


@contextmanager
def too_early(name: str, date: pd.Period, argument: str) -> Iterator[None]:
    try:
        yield
    except CreditShocksError as error:
        raise type(error)(
            f"{name!r} cannot be fitted to the dates before {date}, so give `{argument}` a later date. {error}"
        ) from error


@dataclass(frozen=True, eq=False)
class Refits:
    """Fits of one model to parts of its sample.

    ``options`` are those of ``Model.fit``. ``argument`` names the user's argument that set the first date, for errors.
    """

    name: str
    model: "AnyModel"
    options: RefitKeywords
    entropy: int
    argument: str = "lfo"

    def shortened(self, count: int, first: int = 0) -> "AnyModel":
        """The model of the dates from ``first`` up to ``count``. Its prior's scales come from those alone."""
        index = self.model.engine.sample.index
        with too_early(self.name, index[min(count, len(index) - 1)], self.argument):
            return self.model.on_dates(index[first:count])

    def fit(self, count: int, first: int = 0, earlier: "Fit | None" = None) -> "Fit":
        """Its chains start where those of an ``earlier`` refit ended, if they can."""
        return refitted(
            self.shortened(count, first), self.options, np.random.default_rng([self.entropy, count]), earlier
        )


def refitted(model: "AnyModel", options: RefitKeywords, seed: np.random.Generator, earlier: "Fit | None") -> "Fit":
    """A quiet fit with these ``options``. Its chains start where those of an ``earlier`` one ended, if they can."""
    quiet = options | {"compute_convergence_checks": False, "omit": "all"}
    fit: Fit | None = None
    if earlier is not None and not options.get("until_converged"):
        fit = earlier.carried_to(model, seed)
    if fit is None:
        fit = model.fit(cores=1, progressbar=False, random_seed=seed, **quiet)
    return unless_interrupted(fit, options)


def unless_interrupted(fit: "Fit", options: Mapping[str, Any]) -> "Fit":
    """A fit answers Ctrl-C with the draws so far, which must not be used as if it had run in full."""
    if fit._posterior.sizes[DRAW] < options.get("draws", 1000):
        raise KeyboardInterrupt
    return fit


def r_hat_of(draws: Array) -> Vector:
    """For each quantity of (chain, draw, quantity). It is NaN if there are too few draws or only one chain."""
    chains, count, quantities = draws.shape
    return np.full(quantities, np.nan) if chains == 1 or count < FEWEST_DRAWS else rhat_and_ess(draws)[0]


def disagreement_notes(names: Sequence[str], r_hats: Matrix) -> tuple[str, ...]:
    """Warn of the models whose refits' R-hats (model, refit) are high, and return what was said."""
    notes = tuple(
        f"In {stuck} of {len(own)} refits of {name!r} the chains' forecasts disagree, with R-hat up to "
        f"{np.nanmax(own):.2f}. Raise `draws`."
        for name, own in zip(names, r_hats, strict=True)
        if (stuck := (own > REFIT_RHAT).sum())
    )
    if notes:
        warn(" ".join(notes), ConvergenceWarning)
    return notes
