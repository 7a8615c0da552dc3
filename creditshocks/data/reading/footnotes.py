"""The notes below a table, and the marks by which its names and numbers refer to them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from creditshocks.data.dates.stamps import Cell, stamp
from creditshocks.data.reading.grid import Grid, label
from creditshocks.data.reading.numbers import NumberReader, is_number, split_flag

# (1), (1, 2), [a], [note 1], \1\, 1), 1/, a raised digit, or a star. A bare number is a mark only if its note is bare.
_DRESSED = r"\(\w\d?(?:, ?\w\d?)*\)|\[(?i:note )?\w\d?\]|\\\d\d?\\|(?<![^\s,])\d\d?[)/]|[⁰¹²³⁴-⁹]+|\*+|[†‡]"
_NOTE = re.compile(rf"(?:(?P<dressed>{_DRESSED}) ?|(?P<bare>\d\d?)[.:]? |(?P<letter>[A-Za-z])(?: ?[=:]| -)).*[^\W\d].*")
_LAST_MARK = re.compile(rf"(?P<name>.*?\S),? ?(?:(?P<dressed>{_DRESSED})|(?<=[ ,])(?<!\d\.)(?P<bare>\d\d?))")


@dataclass(frozen=True)
class Footnotes:
    """The ``marks`` that notes explain, without their brackets. ``bare`` are the numbers that had none."""

    marks: frozenset[str] = frozenset()
    bare: frozenset[str] = frozenset()

    @property
    def legend(self) -> frozenset[str]:
        """The letters, which may follow a number or stand in its place."""
        return frozenset(mark for mark in self.marks if mark.isalpha())

    def unmarked(self, names: Mapping[int, str], kept: Collection[str]) -> dict[int, str]:
        """The names without marks, but for those ``kept`` and those that only their marks tell apart."""
        short = {column: name if name in kept else self._unmarked(name) for column, name in names.items()}
        # "Tier 1" beside "Tier 2" has no mark.
        taken = Counter(stem for name in short.values() for stem in {name, re.sub(r" \d\d?$", "", name)})
        return {column: name if taken[name] == 1 else names[column] for column, name in short.items()}

    def _unmarked(self, name: str) -> str:
        while self.marks and (match := _LAST_MARK.fullmatch(name)):
            if not (match["bare"] in self.bare or (match["dressed"] and _marks(match["dressed"]) <= self.marks)):
                break
            name = match["name"].rstrip(",")
        return name


def _marks(text: str) -> set[str]:
    return set(re.findall(r"\w+|\*+|[†‡]", re.sub(r"(?i)note ", "", unicodedata.normalize("NFKC", text))))


def without_footnotes(grid: Grid) -> tuple[Grid, Footnotes]:
    """The sheet with its marked notes and their headings blank, so that none passes for a date or a series."""
    rows, marks, bare = list(grid.rows), set[str](), set[str]()
    for row in reversed(range(len(rows))):
        cells = [cell for cell in rows[row] if cell != ""]
        if not cells:
            continue
        words = list(map(label, cells))
        if len(words) > 1 and len(words[0]) == 1 and words[0].isalpha():
            words[0] += ":"
        text = " ".join(words)
        note = _NOTE.fullmatch(text)
        if stamp(cells[0]) or (is_number(cells[0]) and not note) or any(map(_is_data, cells[1:])):
            break
        if note:
            marks |= _marks(note["dressed"] or note["bare"] or note["letter"])
            bare |= {note["bare"]} - {None}
        # The marks of missing values have their own lines in a legend.
        if note or (len(cells) == 1 and text.endswith(":")) or NumberReader().clean(cells[0]) == "":
            rows[row] = []
    return replace(grid, rows=rows), Footnotes(frozenset(marks), frozenset(bare))


def _is_data(cell: Cell) -> bool:
    clean = NumberReader().clean(split_flag(cell)[0] if isinstance(cell, str) else cell)
    return clean == "" or is_number(clean) or stamp(cell) is not None
