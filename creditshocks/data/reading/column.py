"""What one column beside the dates holds, and what its heading hints at."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from creditshocks.arrays import Indices
from creditshocks.data.dates.stamps import Cell
from creditshocks.data.reading.grid import label
from creditshocks.data.reading.numbers import NumberReader, readings

# Headings settle only what the cells leave open, such as whether 1 and 2 are regions or values.
_PLACES = "country|region|geo|area|state|province|canton|city|economy|location|iso ?3?|land|pays"
_THINGS = "variable|series|key|id|code|indicator|subject|item|sector|industry|bank|ticker|measure"
_KEY = re.compile(rf"(ref[_ ])?({_PLACES}|{_THINGS})([_ ]?(id|code|name))?", re.I)
_CODE = re.compile(r"(.*[_ .-])?(id|code|key|kod|kode|c[oó]digo|codice)|.*(コード|代码|코드)|unnamed: 0", re.I)
_VALUE = re.compile(
    r"obs[_ ]value.*|(data[_ ])?values?|valeur|wert|valore?|waarde|värde|verdi|arvo|wartość|amount|[値值]", re.I
)
_FLAG = re.compile(r"(obs[_ ])?(status|flags?|(foot)?notes?|comments?|remarks?|symbol|decimals)", re.I)
_REMARK = re.compile(
    r"^obs(ervation)?[_ ]|status|flag|note|comment|remark|source|symbol|conf|break|update|decimals", re.I
)
# What is said of one observation, in full or by its initial.
_STATUS = re.compile(
    r"(\w ?: ?)?\(?([per*]|(provis|prelim|prél|revis|révis|estim|forecast|project|vorläufig|geschätzt|速報).*)\)?", re.I
)
_CODE_AND_LABEL = re.compile(r"([\w@$-]+): ?\S.*")


@dataclass(frozen=True, eq=False)
class Column:
    """The ``cells`` on the dated rows. ``name`` may be empty."""

    place: int
    name: str
    cells: list[Cell]
    reader: NumberReader

    @cached_property
    def texts(self) -> list[str]:
        """As labels. A code saved as 111.0 is 111."""
        known = {cell: re.sub(r"^(\d+)\.0$", r"\1", label(cell)) for cell in set(self.cells)}
        return [known[cell] for cell in self.cells]

    @cached_property
    def codes(self) -> Indices:
        """A number for each distinct text."""
        return np.asarray(pd.factorize(pd.Index(self.texts))[0])

    @cached_property
    def _numbers(self) -> dict[Cell, float | None]:
        """By distinct cell, without the missing. A word is None."""
        return dict(self._parsed())

    def _parsed(self) -> Iterator[tuple[Cell, float | None]]:
        for cell in set(self.cells):
            if (clean := self.reader.clean(cell)) != "":
                point, comma = readings(clean)
                yield cell, comma if point is None else point

    @cached_property
    def _has_fractions(self) -> bool:
        """This settles most columns at their first cell."""
        return any(number % 1 for _, number in self._parsed() if number is not None)

    @cached_property
    def numbers(self) -> set[float]:
        return {number for number in self._numbers.values() if number is not None}

    @property
    def values(self) -> list[float | None]:
        """Each row's number, if it has one."""
        return [self._numbers.get(cell) for cell in self.cells]

    @cached_property
    def is_blank(self) -> bool:
        return all(cell == "" for cell in self.cells)

    @cached_property
    def is_constant(self) -> bool:
        return len(set(self.cells)) == 1

    @cached_property
    def measures(self) -> bool:
        """Whether its numbers are measurements. Codes are whole, and recur."""
        return self._has_fractions or 2 * len(self.numbers) > len(self.cells) + 1

    @cached_property
    def is_text(self) -> bool:
        """Whether it holds words, perhaps with a few numbers of notes. A word among measurements is an error."""
        if self._has_fractions:
            return False
        if not self.numbers:
            return bool(self._numbers) or not self.reader.legend.isdisjoint(self.cells)
        if None not in self._numbers.values() or not self._has_small_numbers:
            return False
        words = [self._numbers[cell] is None for cell in self.cells if cell in self._numbers]
        return self.names_flags or 2 * sum(words) > len(words)

    @property
    def is_padded(self) -> bool:
        """Whether it holds codes like 004, whose zeros no measurement would have."""
        return not self.measures and any(re.fullmatch(r"0\d+", str(cell)) for cell in self._numbers)

    @property
    def is_numbered_flag(self) -> bool:
        return self.names_flags and self._has_small_numbers and not self.measures

    @property
    def _has_small_numbers(self) -> bool:
        return all(number in range(100) for number in self.numbers)

    @property
    def counts_rows(self) -> bool:
        first = str(self.cells[0]).removesuffix(".0")
        rows = enumerate(self.cells, start=1 if first == "1" else 0)
        return all(str(cell).removesuffix(".0") == str(number) for number, cell in rows)

    @cached_property
    def holds_remarks(self) -> bool:
        """Whether it describes single observations: it leaves some out, or calls some provisional."""
        distinct = set(self.texts)
        statuses = [text for text in distinct if _STATUS.fullmatch(text)]
        return "" in distinct or (bool(statuses) and len(distinct) <= 2 * len(statuses) + 1)

    def filled_down(self) -> Self:
        """With each label repeated below itself, as a merged cell is meant."""
        cells = list(self.cells)
        for row in range(1, len(cells)):
            if cells[row] == "":
                cells[row] = cells[row - 1]
        return replace(self, cells=cells)

    @property
    def identifier(self) -> str:
        """The heading, or its code if it is written like "FREQ:Frequency"."""
        return code_of(self.name)

    @property
    def names_key(self) -> bool:
        return _KEY.fullmatch(self.identifier) is not None

    @property
    def names_code(self) -> bool:
        return self.names_key or _CODE.fullmatch(self.identifier) is not None

    @property
    def names_values(self) -> bool:
        return _VALUE.fullmatch(self.identifier) is not None

    @property
    def names_flags(self) -> bool:
        return _FLAG.fullmatch(self.identifier) is not None

    @property
    def names_remarks(self) -> bool:
        return _REMARK.search(self.name) is not None


def code_of(text: str) -> str:
    """The code in a label such as "US:United States". Other text stays whole."""
    return match[1] if (match := _CODE_AND_LABEL.fullmatch(text)) else text
