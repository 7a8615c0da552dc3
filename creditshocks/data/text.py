"""Users' text, written so that messages, LaTeX and spreadsheets show it as typed."""

import re
import unicodedata
from collections.abc import Iterable

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa mu nu xi pi rho sigma tau upsilon phi chi psi omega "
    "Gamma Delta Theta Xi Pi Sigma Upsilon Phi Psi Omega"
)
# By their names in Unicode. pdfLaTeX stops at these characters, though it has the symbols.
_SYMBOLS = {
    **{f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name}": f"\\{name}" for name in _GREEK.split()},
    **{unicodedata.name(chr(ord("\N{SUBSCRIPT ZERO}") + digit)): f"_{digit}" for digit in range(10)},
    "GREEK SMALL LETTER LAMDA": r"\lambda",
    "GREEK CAPITAL LETTER LAMDA": r"\Lambda",
    "INCREMENT": r"\Delta",
    "MINUS SIGN": "-",
    "LESS-THAN OR EQUAL TO": r"\leq",
    "GREATER-THAN OR EQUAL TO": r"\geq",
    "NOT EQUAL TO": r"\neq",
    "ALMOST EQUAL TO": r"\approx",
    "INFINITY": r"\infty",
}
_LATEX = str.maketrans(
    {
        **{mark: f"\\{mark}" for mark in "&%$#_{}"},
        # At the start of a row, these would be read as part of the line break before it.
        **{mark: f"{{{mark}}}" for mark in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        **dict.fromkeys([*map(chr, range(32)), "\x7f", "\N{THIN SPACE}", "\N{NARROW NO-BREAK SPACE}"], " "),
        **{unicodedata.lookup(name): f"\\ensuremath{{{symbol}}}" for name, symbol in _SYMBOLS.items()},
    }
)
_PLAIN_MARK = re.compile("[_%&#]")
_FORMULA = re.compile(r"\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?%?")


def quoted(names: Iterable[object]) -> str:
    """Names for a message, each once: ``'gdp', 'rate'``."""
    return ", ".join(dict.fromkeys(map(repr, names)))


def plural(count: int, one: str, several: str = "") -> str:
    """The form of a word that goes with ``count``. By default the plural adds an s."""
    return one if count == 1 else several or f"{one}s"


def first_few(names: Iterable[object], most: int) -> str:
    """At most ``most`` names for a message, and how many more there are: ``2008Q3, 2008Q4 and 3 more``."""
    words = list(map(str, names))
    listed = ", ".join(words[:most])
    return f"{listed} and {len(words) - most} more" if len(words) > most else listed


def for_latex(text: str) -> str:
    # A letter and its accent become one character, which LaTeX knows.
    return unicodedata.normalize("NFC", text).translate(_LATEX)


def for_latex_unless_marked_up(text: str) -> str:
    """Text with a formula or a command in it is taken to be LaTeX already."""
    return text if "$" in text or "\\" in text else _PLAIN_MARK.sub(r"\\\g<0>", text)


def for_csv(text: str) -> str:
    """Quotes do not keep a spreadsheet from running a cell as a formula. An apostrophe before it does."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
