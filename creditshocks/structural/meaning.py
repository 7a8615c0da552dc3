"""What the values of a result are: one record, which every function that takes a result reads.

It lies in the result's attributes, as JSON where it has parts, under a seal (:mod:`creditshocks.data.seal`). The
attributes ``cumulated``, ``size`` and ``difference`` repeat some of it in words, for people, and are never read.
"""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from creditshocks.data import units
from creditshocks.data.sample import Sample
from creditshocks.data.units import Unit
from creditshocks.structural.narrowing import PriorRole

MEANING = "meaning"
SERIES_UNITS = "each series' own"
# The attributes that :meth:`Meaning.attrs` may write.
WRITTEN = ("units", "frequency", "horizon_frequency", units.RESULT, "cumulated", "size", "difference", MEANING)

RESPONSES = ("irf", "girf", "identified_set", "local_projections")
SHARES = ("fevd", "spillovers", "persistence_profile")


class ShockSize(NamedTuple):
    """The size of a shock: ``amount`` standard deviations, or else an impact of ``amount`` on ``series``.

    An exogenous regressor rises by ``amount`` instead, for the time that ``lasts`` names. If the size ``varies``, the
    result's coordinate ``size`` has the amounts.
    """

    amount: float = 1.0
    series: str = ""
    lasts: str = ""
    varies: bool = False

    def __str__(self) -> str:
        if self.lasts:
            return f"{self.amount:g} on the regressor, {self.lasts}"
        if self.varies:
            return f"as labelled, {f'on {self.series}' if self.series else 'in standard deviations'}"
        if self.series:
            return f"{self.amount:g} on {self.series}"
        return f"{self.amount:g} standard deviation{'' if abs(self.amount) == 1 else 's'}"


@dataclass(frozen=True)
class Meaning:
    """What the values of a result measure. A field is empty where it does not apply, or is no longer known.

    Attributes
    ----------
    kind
        The name with which the result was made, such as "forecast" or "irf".
    factor
        The number by which it has been multiplied since.
    start
        Its first date when it was made, as ``2009-10-01``.
    frequency, horizon_frequency
        pandas' names for the periods that its dates stand for, and for those that its horizons count.
    unit, series_units
        The unit of all its values, or else each series' own.
    cumulated
        The responses that are cumulated over horizons.
    sizes
        Each shock's size.
    difference
        Two regimes, if it is the first less the second.
    target
        What a tail is taken of, such as "mean growth".
    prior
        The prior's part in any difference between its regimes.
    """

    kind: str = ""
    factor: float = 1.0
    start: str = ""
    frequency: str = ""
    horizon_frequency: str = ""
    unit: str = ""
    series_units: Mapping[str, Unit] = field(default_factory=dict)
    cumulated: tuple[str, ...] = ()
    sizes: Mapping[str, ShockSize] = field(default_factory=dict)
    difference: tuple[str, ...] = ()
    target: str = ""
    prior: PriorRole | None = None

    @classmethod
    def of_data(cls, sample: Sample, series: Iterable[str] | None = None) -> "Meaning":
        """Values that are measured as the data are."""
        known = {name: sample.units[name] for name in series or sample.series if name in sample.units}
        return cls(unit=SERIES_UNITS, series_units=known)

    @classmethod
    def of_responses(
        cls,
        sample: Sample,
        series: Iterable[str],
        cumulated: Collection[str] = (),
        sizes: Mapping[str, ShockSize] | None = None,
    ) -> "Meaning":
        """Movements in the series. The units of any series that sets a shock's size are kept too."""
        sizes = sizes or {}
        known = {}
        for name in [*series, *(size.series for size in sizes.values() if size.series)]:
            unit = sample.units.get(name, Unit())
            known[name] = unit.cumulated if name in cumulated else unit.moved
        return cls(unit=SERIES_UNITS, series_units=known, cumulated=tuple(cumulated), sizes=sizes)

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> "Meaning":
        """The inverse of :meth:`attrs`."""
        record, frequency = json.loads(attrs.get(MEANING, "{}")), attrs.get("frequency", "")
        return cls(
            kind=record.get("kind", ""),
            factor=record.get("factor", 1.0),
            start=record.get("start", ""),
            frequency=frequency,
            horizon_frequency=attrs.get("horizon_frequency", frequency),
            unit=str(attrs.get("units", "")),
            series_units=units.from_attrs(attrs),
            cumulated=tuple(record.get("cumulated", ())),
            sizes={shock: ShockSize(*size) for shock, size in record.get("sizes", {}).items()},
            difference=tuple(record.get("difference", ())),
            target=record.get("target", ""),
            prior=PriorRole.from_record(record.get("prior")),
        )

    def attrs(self) -> dict[str, str]:
        """Text alone, since netCDF must be able to store it."""
        parts = ("kind", "factor", "start", "cumulated", "sizes", "difference", "target")
        record = {name: getattr(self, name) for name in parts if getattr(self, name) != getattr(_UNKNOWN, name)}
        if self.prior:
            record["prior"] = self.prior.record
        found = {"units": self.unit, "frequency": self.frequency}
        if self.horizon_frequency != self.frequency:
            found["horizon_frequency"] = self.horizon_frequency
        if self.kind in (*RESPONSES, "fevd"):
            found["cumulated"] = ", ".join(self.cumulated) or "none"
        found["size"] = _in_words(self.sizes)
        found["difference"] = " minus ".join(self.difference)
        if self.series_units or self.unit == SERIES_UNITS:
            found |= units.as_attrs(self.series_units)
        return {name: text for name, text in found.items() if text} | {MEANING: json.dumps(record)}

    @property
    def is_share(self) -> bool:
        """Whether the values are shares of one."""
        return self.kind in SHARES and self.factor == 1 and not self.difference


_UNKNOWN = Meaning()


def _in_words(sizes: Mapping[str, ShockSize]) -> str:
    """Such as "rate: 0.25 on rate; others: 1 standard deviation"."""
    by_impact = [f"{shock}: {size}" for shock, size in sizes.items() if size.series]
    others = dict.fromkeys(str(size) for size in sizes.values() if not size.series)
    if not by_impact:
        return "; ".join(others)
    return "; ".join([*by_impact, *(f"others: {size}" for size in others)])
