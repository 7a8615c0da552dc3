"""Delimited text: its encoding and its separator."""

import codecs
import csv
import io
import re

from creditshocks.data.dates.stamps import Cell
from creditshocks.data.reading.grid import Grid
from creditshocks.errors import DataError, DataNotice, SpecificationError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5", "cp1252"]
_MARKUP = re.compile(r"\s*(<!doctype|<html|<\?xml|<head|<body|<table|<!--|<script|<meta|\{\s*\"|\[\s*\{)", re.I)


def text_grid(content: bytes, name: str, encoding: str | None) -> Grid:
    text = _decode(content, name, encoding).lstrip("\ufeff").rstrip("\x1a")
    if "\x00" in text:
        raise DataError(f"{name} is not text, an Excel workbook, or a Stata or R file. Save it as CSV or xlsx.")
    if _MARKUP.match(text):
        raise DataError(f"{name} is a web page, XML or JSON, not a table. Download or save it again as CSV.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        delimiter = _delimiter(text)
        return Grid(name, _split(text, delimiter), delimiter)
    except csv.Error as error:
        raise DataError(f"{name} is not valid CSV ({error}). Look for a quotation mark that never closes.") from error


def _decode(content: bytes, name: str, encoding: str | None) -> str:
    known = encoding or next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if known is None and head.count(0) > len(head) / 4:
        known = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(known or "utf-8")
    except LookupError as error:
        raise SpecificationError(f"`encoding` names {encoding!r}, which is not a codec like 'cp1252'.") from error
    except UnicodeError as error:
        if known:
            raise DataError(f"{name} is not valid {known} ({error}). Pass its true `encoding`.") from error
    guess = _code_page(content)
    if b"\x00" not in content and re.search(rb"[\x80-\x9f\xa1-\xff]", content):
        warn(f"{name} is not UTF-8 and was read as {guess}. If its names look wrong, pass `encoding`.", DataNotice)
    return content.decode(guess, errors="replace")


def _code_page(content: bytes) -> str:
    """Lone accents are too little for a detector to go on, so only runs of other letters are put to it."""
    if not re.search(rb"[\x80-\xff]{3}", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = re.findall(rb"[^,;\t\r\n\"]*[\x80-\xff][^,;\t\r\n\"]*", content[:50_000])
    best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
    return "cp1252" if best is None else best.encoding


def _split(text: str, delimiter: str) -> list[list[Cell]]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[list[Cell]] = [[cell.strip() for cell in row] for row in reader]
    # An open quote runs to the end of the file, and would take the remaining rows with it unseen.
    if rows and rows[-1] and str(rows[-1][-1]).count("\n") and text.count('"') % 2:
        raise csv.Error(f"row {len(rows)} runs to the end")
    return rows


def _delimiter(text: str) -> str:
    """The first separator that splits most lines with digits. Commas come late, since numbers hold them too."""
    lines = re.sub(r'"[^"]*"', "0", text[:200_000]).split("\n")
    lines = [line for line in lines if re.search(r"\d", line)] or lines
    shares = {mark: sum(mark in line for line in lines) / len(lines) for mark in "\t;|,"}
    for mark, share in shares.items():
        # A mark inside a text column of a comma-separated file is missing from its header, or is far outnumbered.
        if share >= max(0.5 * max(shares.values()), 0.3) and (mark == "," or not _within_commas(lines, mark)):
            return mark
    return " "


def _within_commas(lines: list[str], mark: str) -> bool:
    """Whether every ``mark`` stands in a cell of words between commas, as in ``1990Q1,Loans; total,2.5``."""
    cells = [cell for line in lines[-50:] for cell in line.split(",") if mark in cell]
    beside_a_number = re.compile(rf"[\d:.]\s*{re.escape(mark)}|{re.escape(mark)}\s*[-+(]?\d")
    return all("," in line for line in lines[-50:]) and not any(beside_a_number.search(cell) for cell in cells)
