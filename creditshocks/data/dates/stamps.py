"""What one cell says about a date, before the rest of its column settles what is left open."""

import datetime
import functools
import re
import unicodedata
from typing import NamedTuple

# Text is stripped, and an empty cell is "".
Cell = str | float | datetime.date
# Only a number in this range is taken for a year unasked.
USUAL_YEARS = range(1600, 2200)


class Stamp(NamedTuple):
    """``kind`` is a frequency (Y, S, Q, M, W, D), or an open form below. A year under 100 lacks its century."""

    kind: str
    year: int
    first: int = 1
    second: int = 1


# 1990:1 and 1990-01: a month or a quarter. 1/2/1990: day or month first.
NUMBERED, PADDED, SLASHED = "numbered", "padded", "slashed"

# English, German, French, Spanish, Italian, Dutch and Portuguese, without accents. Three letters of a name are enough.
_MONTH_NAMES = (
    "JANUARY JANUAR JANNER JANVIER ENERO GENNAIO JANUARI JANEIRO",
    "FEBRUARY FEVRIER FEBRERO FEBBRAIO FEBRUARI FEVEREIRO",
    "MARCH MARZ MRZ MAERZ MARS MARZO MAART MRT MARCO",
    "APRIL AVRIL ABRIL APRILE",
    "MAY MAI MAYO MAGGIO MEI MAIO",
    "JUNE JUNI JUIN JUNIO GIUGNO JUNHO",
    "JULY JULI JUILLET JULIO LUGLIO JULHO",
    "AUGUST AOUT AGOSTO AUGUSTUS",
    "SEPTEMBER SEPTEMBRE SEPTIEMBRE SETTEMBRE SETEMBRO",
    "OCTOBER OKTOBER OCTOBRE OCTUBRE OTTOBRE OUTUBRO",
    "NOVEMBER NOVEMBRE NOVIEMBRE NOVEMBRO",
    "DECEMBER DEZEMBER DECEMBRE DICIEMBRE DICEMBRE DEZEMBRO",
)
_NUMBER_OF_NAME = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "JUI"
} | {"I": 1, "II": 2, "III": 3, "IV": 4}

_PIECES = {
    "YEAR": r"(?P<year>(?:1[6-9]|2[01])\d\d)",
    "SHORT": r"'?(?P<year>(?:1[6-9]|2[01])?\d\d)",
    "FIRST": r"(?P<first>\d\d?)",
    "SECOND": r"(?P<second>\d\d?)(?:ST|ND|RD|TH)?",
    "NAME": r"(?P<first>[A-Z]{3,10})",
    "ROMAN": r"(?P<first>IV|I{1,3})",
    "QTR": r"(?:[QTK]|QTR|QUARTER|QUARTAL)",
    "HALF": r"(?:[SHB]|HJ|SEM|HALF)",
    "~": r"[-_ :./,]{0,2}",
}
_FORMS = [
    (kind, re.compile(re.sub("|".join(_PIECES), lambda piece: _PIECES[piece[0]], form)))
    for kind, form in (
        ("D", r"YEAR[-/. ]FIRST[-/. ]SECOND\.?"),
        ("Q", "SHORT~QTR~FIRST"),
        ("Q", r"QTR~(?P<first>0?\d)~SHORT"),
        ("Q", r"(?P<first>\d)(?:ST|ND|RD|TH)?~QTR~SHORT"),
        ("Q", r"YEAR~(?P<first>\d)QTR"),
        ("Q", "YEAR~Q?ROMAN"),
        ("Q", "ROMAN~YEAR"),
        ("S", "YEAR~HALF~FIRST"),
        ("S", r"HALF~(?P<first>\d)~YEAR"),
        ("S", r"(?P<first>\d)(?:ST|ND)?~HALF~SHORT"),
        ("D", r"YEAR~D(?P<ordinal>\d{1,3})"),
        ("M", "YEAR~M~FIRST"),
        ("M", "MFIRST[-_ /]YEAR"),
        ("W", "YEAR~WFIRST"),
        (PADDED, r"YEAR[-/](?P<first>\d\d)"),
        (PADDED, r"(?P<first>\d\d)[-/]YEAR"),
        (NUMBERED, "YEAR[-/:_ ]FIRST"),
        (NUMBERED, "FIRST[-/]YEAR"),
        (SLASHED, "FIRST[-/]SECOND[-/]SHORT"),
        ("D", r"SECOND\. ?FIRST\. ?SHORT"),
        ("M", "NAME~SHORT"),
        ("M", "YEAR~NAME"),
        ("D", "SECOND~NAME~SHORT"),
        ("D", "NAME~SECOND[-, /]+SHORT"),
        ("D", "YEAR~NAME~SECOND"),
        ("D", "YEAR年 ?FIRST月 ?SECOND日"),
        ("M", "YEAR年 ?FIRST月"),
        ("Y", r"YEAR(?: \[YR\d{4}\]|A1?|Y|年)?"),
    )
]
_TRAILING = re.compile(
    r"[ T]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)? ?(Z|UTC|[-+]\d\d:?\d\d)?$| ?(\*+|\([A-Z]\)|(?<=\d) ?[PRE])$"
)


def stamp(cell: Cell) -> Stamp | None:
    if isinstance(cell, datetime.date):
        return Stamp("D", cell.year, cell.month, cell.day)
    if isinstance(cell, float):
        return Stamp("Y", int(cell)) if cell.is_integer() and int(cell) in USUAL_YEARS else None
    return _parse(cell) if 4 <= len(cell) <= 40 else None


def part_of_year(cell: Cell) -> int | None:
    """The number in a column of months, quarters or days: 3, "Q3", "M03", "III" or "March"."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() else None
    text = _plain(str(cell)).rstrip(".")
    digits = re.fullmatch(r"[QMTSH]?(\d\d?)(\.0)?", text)
    return int(digits[1]) if digits else _NUMBER_OF_NAME.get(text)


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text).upper().replace("\u2013", "-")
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@functools.lru_cache(maxsize=4096)
def _parse(text: str) -> Stamp | None:
    if re.fullmatch(r"-?\d*\.\d*", text):
        return None
    text = _TRAILING.sub("", _plain(text))
    for kind, form in _FORMS:
        if match := form.fullmatch(text):
            parts = match.groupdict()
            if "ordinal" in parts:
                day = datetime.date(int(parts["year"]) - 1, 12, 31) + datetime.timedelta(int(parts["ordinal"]))
                return stamp(day) if day.year == int(parts["year"]) else None
            first = parts.get("first", "1")
            number = int(first) if first.isdecimal() else _NUMBER_OF_NAME.get(first)
            if number is not None:
                return Stamp(kind, int(parts["year"]), number, int(parts.get("second", 1)))
    return None
