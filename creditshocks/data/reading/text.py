"""Delimited text: its separator and its cells."""

import csv
import io
import re

from creditshocks.data.dates.stamps import Cell
from creditshocks.data.reading.encodings import decode
from creditshocks.data.reading.grid import Grid
from creditshocks.errors import DataError

_MARKUP = re.compile(r"\s*(<!doctype|<html|<\?xml|<head|<body|<table|<!--|<script|<meta|\{\s*\"|\[\s*\{)", re.I)


def text_grid(content: bytes, name: str, encoding: str | None) -> Grid:
    text = decode(content, name, encoding).lstrip("\ufeff").rstrip("\x1a")
    if "\x00" in text:
        raise DataError(f"{name} is not text, an Excel workbook, or a Stata, R or MATLAB file. Save it as CSV or xlsx.")
    if _MARKUP.match(text):
        raise DataError(f"{name} is a web page, XML or JSON, not a table. Download or save it again as CSV.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        delimiter = _delimiter(text)
        return Grid(name, _split(text, delimiter), delimiter)
    except csv.Error as error:
        raise DataError(f"{name} is not valid CSV ({error}). Look for a quotation mark that never closes.") from error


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
