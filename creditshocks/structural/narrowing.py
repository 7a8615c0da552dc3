"""Who is speaking in a difference between regimes: the data, or the prior.

The prior of a difference is taken at the posterior's own average of the regimes. Each draw keeps that average, and gets
new differences from the prior. The *narrowing* is one less the width of the posterior's 68% band over the width of that
prior's. Both give all regimes the same impact, so they measure the transmission, which is what the priors shrink.
"""

import base64
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Indices
from creditshocks.dims import HORIZON, RESPONSE, SHOCK, SIZE

# Below this narrowing the posterior has over half of the prior's variance, so the prior weighs more than the data.
LEAST_NARROWING = 1 - 0.5**0.5
# The responses that a sentence lists, at most.
_MOST_LISTED = 6
# Narrowings are stored as whole percentages, one in each byte. This one stands for none.
_NONE = 255


class RegimePrior(NamedTuple):
    """What a posterior knows of the prior on its regimes' lags."""

    # The prior's name if it shrinks each regime on its own, and whether that prior could pool them.
    apart: str
    can_pool: bool
    is_flat: bool
    # From some draws' flat places and their coefficients, the same with differences drawn from the prior. It is None if
    # the fit lacks a variable that this needs.
    redraw: Callable[[Indices, Array, np.random.Generator], Array] | None


@dataclass(frozen=True)
class PriorRole:
    """The part of a result's meaning that :func:`~creditshocks.regime_difference` reports.

    ``packed`` holds the narrowing (pair of regimes, horizon, response, shock), or is empty if that is not known.
    With several ``sizes``, their axis comes before the shocks'.
    """

    apart: str = ""
    can_pool: bool = False
    regimes: Sequence[str] = ()
    responses: Sequence[str] = ()
    shocks: Sequence[str] = ()
    packed: str = ""
    sizes: Sequence[float] = ()

    @classmethod
    def of(cls, prior: RegimePrior, narrowing: Array | None = None, *labels: Sequence[str]) -> "PriorRole":
        """``labels`` are the regimes, the responses and the shocks of ``narrowing``."""
        if narrowing is None:
            return cls(prior.apart, prior.can_pool)
        percent = np.where(np.isnan(narrowing), _NONE, np.clip(100 * narrowing, 0, 100).round()).astype(np.uint8)
        regimes, responses, shocks = map(list, labels)
        return cls(
            prior.apart, prior.can_pool, regimes, responses, shocks, base64.b64encode(percent.tobytes()).decode()
        )

    @classmethod
    def from_record(cls, record: Mapping[str, Any] | None) -> "PriorRole | None":
        return cls(**record) if record else None

    @property
    def record(self) -> dict[str, Any]:
        return asdict(self)

    def narrowing(self, difference: xr.DataArray, pair: Sequence[str]) -> xr.DataArray | None:
        """(horizon, response, [size,] shock) at the labels of ``difference``, or at all where it has none.

        It is NaN at a label that was not measured, and None if the regimes have been given other names.
        """
        if not self.packed or not set(pair) <= set(self.regimes):
            return None
        pairs = [set(own) for own in itertools.combinations(self.regimes, 2)]
        percent = np.frombuffer(base64.b64decode(self.packed), np.uint8)
        labels: dict[str, Sequence[object]] = {RESPONSE: list(self.responses)}
        labels |= ({SIZE: list(self.sizes)} if self.sizes else {}) | {SHOCK: list(self.shocks)}
        percent = percent.reshape(len(pairs), -1, *map(len, labels.values()))[pairs.index(set(pair))]
        labels = {HORIZON: range(len(percent)), **labels}
        table = xr.DataArray(np.where(percent == _NONE, np.nan, percent / 100), labels, tuple(labels))
        wanted = {dim: np.atleast_1d(difference[dim]).tolist() for dim in labels if dim in difference.coords}
        return table.reindex(wanted)


def narrowing_of(posterior: Array, prior: Array) -> Array:
    """(pair of regimes, ...) from a result's draws (draw, regime, ...) under each. NaN where the prior is a point."""

    def width(draws: Array, first: int, second: int) -> Array:
        lower, upper = np.quantile(draws[:, second] - draws[:, first], [0.16, 0.84], axis=0)
        return np.asarray(upper - lower)

    found = []
    with np.errstate(all="ignore"):
        rounding = 1e-9 * np.median(np.abs(posterior), axis=(0, 1))
        for pair in itertools.combinations(range(posterior.shape[1]), 2):
            before = width(prior, *pair)
            found.append(np.where(before > rounding, 1 - width(posterior, *pair) / before, np.nan))
    return np.array(found)


class Verdict(NamedTuple):
    """In words: how far the data narrowed the prior, if that is known, and the reasons for doubt."""

    statement: str
    cautions: list[str]


def verdict(role: PriorRole | None, difference: xr.DataArray, pair: Sequence[str]) -> Verdict:
    """Of the ``difference`` between a ``pair`` of regimes."""
    on_impact = HORIZON in difference.coords and not difference[HORIZON].any()
    if role is None or on_impact:
        return Verdict("", [])
    cautions = []
    if role.apart:
        remedy = "Give it `pooled=True`, or use" if role.can_pool else "Use"
        cautions.append(
            f"The prior {role.apart} shrinks each regime on its own, so the regime with fewer dates looks weaker than "
            f"it is. This difference is biased that way, and its bands may be too narrow. {remedy} the default prior."
        )
    table = role.narrowing(difference, pair)
    if table is None or table.isnull().all():
        return Verdict("", cautions)

    table = table.dropna(HORIZON, how="all")
    first, last = int(table[HORIZON].min()), int(table[HORIZON].max())
    when = f"at horizon {first}" if first == last else f"in the median over horizons {first} to {last}"
    typical = table.to_series().dropna().groupby([RESPONSE, SHOCK]).median().sort_values(kind="stable")
    named = [f"{own:.0%} for {response} after a shock to {shock}" for (response, shock), own in typical.items()]
    amounts = "; ".join(named) if len(named) <= _MOST_LISTED else f"between {named[0]} and {named[-1]}"
    statement = f"The data narrowed the prior's band on the difference, {when}, by {amounts}."
    if (typical == 1).all():
        statement = "The prior is flat, or as good as flat, so the data alone decide the difference."
    if weak := int((typical < LEAST_NARROWING).sum()):
        listed = "; ".join(named[: min(weak, _MOST_LISTED)])
        if weak > _MOST_LISTED:
            listed += f"; and by under {LEAST_NARROWING:.0%} for {weak - _MOST_LISTED} more"
        cautions.append(
            f"The answer is mostly the prior's, since the data narrowed its band on the difference by only {listed}. "
            "Such a difference near zero is no evidence that the regimes are alike. To see what the data alone say, "
            "fit with `prior=cs.priors.Flat()`."
        )
    return Verdict(statement, cautions)
