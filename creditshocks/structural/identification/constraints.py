"""Sign and zero restrictions as linear forms in the impulse responses, and the checks that need no draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Matrix
from creditshocks.data.arguments import position
from creditshocks.data.dates.labels import rows_between, rows_of
from creditshocks.errors import IdentificationError, IdentificationWarning, SpecificationError, warn
from creditshocks.lazy import optimize
from creditshocks.structural.identification.restrictions import (
    Magnitude,
    MainDriver,
    NarrativeSign,
    Sign,
    Signs,
    describe,
)

# The status with which `linprog` reports that no point meets the constraints.
_INFEASIBLE = 2


@dataclass(frozen=True, eq=False)
class Forms:
    """One shock's restrictions, each a form (horizon, response) of weights.

    ``zero`` forms vanish, ``positive`` ones are above zero, and ``pairs`` alternate between a form that is larger in
    absolute value and one that is smaller. ``owners`` gives the restriction behind each positive form and each pair.
    """

    zero: Array
    positive: Array
    pairs: Array
    owners: tuple[str, ...]


@dataclass(frozen=True)
class Event:
    """A narrative restriction by position. ``row`` is None for the shock's own sign."""

    shock: int
    first: int
    last: int
    words: str
    sign: float = 0.0
    row: int | None = None
    overwhelming: bool = False


class Constraints:
    """The restrictions of ``signs``, checked against the responses' ``labels`` and the sample's dates, ``index``.

    ``horizon`` is the last horizon of the responses that a search needs.
    """

    def __init__(self, signs: Signs, labels: Sequence[str], index: pd.PeriodIndex | None = None) -> None:
        self.signs, self.labels, self.names = signs, list(labels), tuple(signs.restrictions)
        listed = [(shock, item) for shock, items in enumerate(signs.restrictions.values()) for item in items]
        dated = [(shock, item) for shock, item in listed if isinstance(item, NarrativeSign | MainDriver)]
        self.events = [event for shock, item in dated for event in self._events(shock, item, index)]
        horizons = [signs.horizons_of(item)[-1] for _, item in listed if isinstance(item, Sign | Magnitude)]
        self.horizon = max(horizons + [event.last - event.first for event in self.events])
        self.forms = [self._forms(name) for name in self.names]

    def _events(self, shock: int, item: NarrativeSign | MainDriver, index: pd.PeriodIndex | None) -> list[Event]:
        if index is None:
            raise SpecificationError("Narrative restrictions need the sample's dates.")
        rows, words = rows_of(item.date, index, "date"), f"{self.names[shock]}: {describe(item)}"
        if isinstance(item, NarrativeSign):
            return [Event(shock, row, row, words, sign=1.0 if item.sign == "+" else -1.0) for row in rows]
        last = rows[-1] if item.end is None else rows_between(item.date, item.end, index, ("date", "end"))[-1]
        row = position(item.series, self.labels, "series")
        return [Event(shock, rows[0], last, words, row=row, overwhelming=item.overwhelming)]

    def _forms(self, shock: str) -> Forms:
        found: dict[str, list[Matrix]] = {"zero": [], "positive": [], "pairs": []}
        owners: dict[str, list[str]] = {kind: [] for kind in found}
        for item in self.signs.restrictions[shock]:
            if not isinstance(item, Sign | Magnitude):
                continue
            cumulative = self.signs.cumulative if item.cumulative is None else item.cumulative
            if isinstance(item, Magnitude):
                kind = "pairs"
            elif item.sign == "0":
                kind = "zero"
            else:
                kind = "positive"
            for horizon in self.signs.horizons_of(item):
                owners[kind].append(describe(item))
                for series in (item.larger, item.smaller) if isinstance(item, Magnitude) else (item.series,):
                    form = np.zeros((self.horizon + 1, len(self.labels)))
                    for name, weight in {series: 1.0}.items() if isinstance(series, str) else series.items():
                        form[0 if cumulative else horizon : horizon + 1, position(name, self.labels, shock)] = weight
                    found[kind].append(-form if isinstance(item, Sign) and item.sign == "-" else form)
        zero, positive, pairs = (
            np.reshape(forms, (-1, self.horizon + 1, len(self.labels))) for forms in found.values()
        )
        if _rank(zero) < len(zero):
            raise IdentificationError(f"One of the zeros on {shock!r} follows from the others. Drop it.")
        return Forms(zero, positive, pairs, (*owners["positive"], *owners["pairs"]))

    def contradictory(self) -> list[str]:
        """The shocks whose own restrictions no responses can meet."""
        return [name for name, forms in zip(self.names, self.forms, strict=True) if not _can_meet(forms)]

    def exclusive(self) -> Array:
        """For each pair of shocks, whether no response, nor its negative, can meet the restrictions of both."""
        apart = np.zeros((len(self.names),) * 2, dtype=bool)
        for i, j in combinations(range(len(self.names)), 2):
            apart[i, j] = apart[j, i] = not any(_can_meet(self.forms[i], self.forms[j], flip) for flip in (1, -1))
        return apart

    def warn_if_ambiguous(self, exclusive: Array) -> None:
        """Warn of shocks that could swap names, and of shocks that could swap sign."""
        dated = {event.shock for event in self.events}
        alike = []
        for i, j in combinations(sorted(set(range(len(self.names))) - dated), 2):
            zeros = [self.forms[i].zero, self.forms[j].zero]
            if not exclusive[i, j] and len(zeros[0]) == len(zeros[1]) == _rank(np.concatenate(zeros)):
                alike.append(f"{self.names[i]!r} from {self.names[j]!r}")
        if alike:
            warn(
                f"The restrictions do not tell {', nor '.join(alike)}: one shock, or its negative, can meet both sets, "
                "so their responses may be mixed up. Give them opposite signs on one series and the same on another.",
                IdentificationWarning,
            )
        signed = {event.shock for event in self.events if event.sign}
        for shock, name in enumerate(self.names):
            if not len(self.forms[shock].positive) and shock not in signed:
                warn(
                    f"Nothing fixes the sign of {name!r}, so its responses centre on zero. Add a '+' or '-'.",
                    IdentificationWarning,
                )


def _flat(forms: Array) -> Matrix:
    return forms.reshape(len(forms), forms.shape[1] * forms.shape[2])


def _rank(forms: Array) -> int:
    return int(np.linalg.matrix_rank(_flat(forms))) if len(forms) else 0


def _can_meet(forms: Forms, other: Forms | None = None, flip: int = 1) -> bool:
    other = other or forms
    zero, pairs = np.concatenate([forms.zero, other.zero]), forms.pairs
    if other is not forms:
        pairs = np.concatenate([pairs, other.pairs])
    return _feasible(_flat(np.concatenate([forms.positive, flip * other.positive])), _flat(zero), _flat(pairs))


def _feasible(positive: Matrix, zero: Matrix, pairs: Matrix) -> bool:
    """A linear programme. |a| > |b| holds where a - b and a + b share a sign, so each pair gives two branches."""
    if len(positive):
        lengths = np.linalg.norm(positive, axis=1, keepdims=True)
        if not lengths.all():
            return False
        limits = {"A_ub": -positive / lengths, "b_ub": -np.ones(len(positive)), "A_eq": zero, "b_eq": 0 * zero[:, 0]}
        if optimize.linprog(np.zeros(positive.shape[1]), bounds=(None, None), **limits).status == _INFEASIBLE:
            return False
    if not len(pairs):
        return True
    both = np.array([pairs[0] - pairs[1], pairs[0] + pairs[1]])
    return any(_feasible(np.vstack([positive, flip * both]), zero, pairs[2:]) for flip in (1, -1))
