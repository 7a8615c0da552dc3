"""What a section is made of, as plain text for the template to escape."""

import base64
import io
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from creditshocks.lazy import Figure, plt
from creditshocks.structural.tables import Summary, rounded

_HEADINGS = {"prob_positive": "P(> 0)", "r_hat": "R-hat", "ess": "effective draws", "time": "date"}


class Caution(NamedTuple):
    caution: str


class Picture(NamedTuple):
    png: str
    description: str
    pixels: int

    @classmethod
    def of(cls, figure: Figure, description: str) -> "Picture":
        """Sharp enough to print. It closes the figure."""
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=180)
        plt.close(figure)
        return cls(base64.b64encode(buffer.getvalue()).decode(), description, round(100 * figure.get_figwidth()))


class Table(NamedTuple):
    """``words`` says which columns hold text."""

    caption: str
    header: list[str]
    words: list[bool]
    rows: list[list[str]]

    @classmethod
    def of(cls, table: pd.DataFrame, caption: str, name: Callable[[object], str]) -> "Table":
        """``name`` gives the text to show for a label."""
        plain = (table if isinstance(table, Summary) else Summary(table))._exported({}, str)
        levels = plain.index.to_frame(index=False).map(name)
        # A label that repeats the row above is left out.
        same = (levels == levels.shift()).cumprod(axis=1).astype(bool)
        columns = [own for _, own in (*levels.mask(same, "").items(), *plain.items())]
        header = [*(own or "" for own in plain.index.names), *plain.columns]

        cells = [[_cell(own.name, value) for value in own] for own in columns]
        return cls(
            caption,
            [_HEADINGS.get(own, str(own).replace("_", " ")) for own in header],
            [own.dtype.kind not in "iuf" for own in columns],
            [list(row) for row in zip(*cells, strict=True)],
        )


def _cell(column: object, value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    decimals = {"r_hat": 3, "prob_positive": 2, "p-value": 3}.get(str(column))
    return (f"{value:.{decimals}f}" if decimals else rounded(value)).replace("-", "\N{MINUS SIGN}")


Block = str | Caution | Picture | Table
