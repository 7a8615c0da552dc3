"""How many of a global VAR's draws are stable, and which countries are to blame for the others."""

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array
from creditshocks.dims import COUNTRY
from creditshocks.structural.global_var.roots import REMEDIES, participation, roots_in_words, within
from creditshocks.structural.global_var.solution import Draws
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.tables import Summary

_TRACED_DRAWS = 100
# With a smaller share of stable draws, the summary suggests remedies.
_ENOUGH_STABLE = 0.75


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """How many of a global VAR's draws are stable, and which countries drive the others. See ``fit.stability``.

    Attributes
    ----------
    max_root : float
        The cut-off.
    share : float
        The share of draws with no root above it.
    roots : DataArray
        (chain, draw): the largest modulus.
    drivers : Series
        Each country's average share in the largest root, over up to 100 of the draws above the cut-off, from the
        greatest down. The shares are participation factors, and add to one. Empty if every draw is stable.
    """

    max_root: float
    share: float
    roots: xr.DataArray
    drivers: pd.Series

    @classmethod
    def of(cls, draws: Draws, roots: Array, max_root: float) -> "Stability":
        """:meta private:"""
        stable, drivers = within(roots, max_root), pd.Series(dtype=float)
        if not stable.all():
            traced = draws.only(draws.index[~stable]).at_most(_TRACED_DRAWS)
            drivers = pd.Series(participation(traced)[0].mean(axis=0), draws.world.countries)
        drivers = drivers.sort_values(ascending=False).rename("share").rename_axis(COUNTRY)
        return cls(max_root, float(stable.mean()), draws.label(roots, "root", {}, Meaning(unit="modulus")), drivers)

    @property
    def table(self) -> pd.DataFrame:
        """The largest root's quantiles, and the explosive share."""
        row = [*np.quantile(self.roots, [0.05, 0.5, 0.95]), 1 - self.share]
        return Summary([row], index=["all"], columns=["5%", "median", "95%", "explosive share"])

    @property
    def summary(self) -> str:
        """The findings in plain words."""
        words = [roots_in_words(self.roots.to_numpy(), self.max_root)]
        if len(self.drivers):
            leading = ", ".join(f"{name} ({share:.0%})" for name, share in self.drivers[:5].items() if share >= 0.01)
            words.append(f"The explosive roots come mostly from {leading}.")
        if self.share < _ENOUGH_STABLE:
            words.append(REMEDIES)
        return " ".join(words)

    def __repr__(self) -> str:
        return textwrap.fill(self.summary, 110)
