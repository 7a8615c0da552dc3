"""Users' text, written so that LaTeX and spreadsheets show it as typed."""

import re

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
        "\n": " ",
    }
)
_FORMULA = re.compile(r"\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?%?")


def for_latex(text: str) -> str:
    return text.translate(_LATEX)


def for_csv(text: str) -> str:
    """Quotes do not keep a spreadsheet from running a cell as a formula. An apostrophe before it does."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
