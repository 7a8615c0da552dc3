"""The look that every figure shares, where the user's rcParams do not say otherwise. Nothing here changes those."""

from collections.abc import Iterable
from typing import Any, TypedDict

import xarray as xr

from creditshocks.data.text import for_latex, plural
from creditshocks.data.units import Unit
from creditshocks.lazy import Axes, ColorType, LineStyleType, mpl
from creditshocks.structural.meaning import SERIES_UNITS
from creditshocks.structural.results import meaning_of
from creditshocks.structural.tables import Bands, percent, probabilities

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#7B5C3E", "#6A51A3", "#B8B03A")
# Any four in a row differ in lightness, and each further four get a hatch, so that stacks survive printing in grey.
FILLS = ("#0B3C68", "#E69F00", "#00835F", "#CFE6F5", "#5B2A5E", "#56B4E9", "#C04A00", "#F3EA8C")
HATCHES = (None, "//////", "\\\\\\\\\\\\", "xxxxx", "-----")
LINE_STYLES: tuple[LineStyleType, ...] = ("-", "--", "-.", ":", (0, (7, 2)), (0, (4, 1.2, 1, 1.2, 1, 1.2)))
MARKERS = "o^sD"
GREY = "#9A9A9A"
BANDS = (0.68, 0.9)
UNKNOWN_UNIT = "units of the data"


class Ink(TypedDict):
    """The keywords that give a solid line its look."""

    color: ColorType
    linewidth: float


class LineLook(Ink):
    """The keywords that give any line its look."""

    linestyle: LineStyleType


class FillLook(TypedDict):
    """The keywords that give a bar its look."""

    facecolor: ColorType
    edgecolor: ColorType
    hatch: str | None
    linewidth: float


def is_set(key: Any) -> bool:
    """Whether the user has changed one of matplotlib's settings."""
    return bool(mpl.rcParams[key] != mpl.rcParamsDefault[key])


def setting(key: Any, ours: Any) -> Any:
    return mpl.rcParams[key] if is_set(key) else ours


def points(share: float) -> float:
    """A size of type, against the user's."""
    return share * float(mpl.rcParams["font.size"])


def width(share: float) -> float:
    """A line's width, against the user's."""
    return share * float(mpl.rcParams["lines.linewidth"])


def ink(share: float = 0.7) -> Ink:
    """A line in the colour of the text, as for data."""
    return {"color": mpl.rcParams["text.color"], "linewidth": width(share)}


def text(label: object) -> str:
    """A user's label, shown as typed rather than as mathematics."""
    if mpl.rcParams["text.usetex"]:
        return "\n".join(map(for_latex, str(label).split("\n")))
    return str(label).replace("$", r"\$") if mpl.rcParams["text.parse_math"] else str(label)


def log_axis(ax: Axes) -> None:
    """A log scale with plain numbers."""
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    steps = mpl.ticker.LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5))
    ax.yaxis.set_major_locator(steps if high > 5 * low else mpl.ticker.MaxNLocator(4))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(mpl.ticker.NullLocator())


def band_note(bands: Bands) -> str:
    """What the line and the bands of a fan show."""
    listed = [percent(probability) for probability in probabilities(bands)]
    return f"Median with {' and '.join(listed)} {plural(len(listed), 'band')}" if listed else "Median"


def unit_of(results: Iterable[xr.DataArray], series: Iterable[str]) -> str:
    """The words for an axis that holds these series of these results, or none after the user's arithmetic."""
    found = []
    for meaning in map(meaning_of, results):
        is_ours = bool(meaning.series_units) or meaning.unit == SERIES_UNITS
        for name in series:
            words = meaning.series_units.get(name, Unit()).words
            if not words and meaning.unit != SERIES_UNITS:
                words = meaning.unit
            found.append(words or (UNKNOWN_UNIT if is_ours else ""))
    return " or ".join(dict.fromkeys(found)) if all(found) else ""
