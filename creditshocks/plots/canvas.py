"""Where a plot is drawn, a new figure or the user's axes, and under what names and colours."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, TypeAlias, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from creditshocks.arrays import Array
from creditshocks.data.text import plural
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Artist, Axes, ColorType, Figure, mpl, plt
from creditshocks.plots import style
from creditshocks.plots.limits import Band, cut_outer_bands
from creditshocks.plots.style import FillLook, LineLook
from creditshocks.structural.tables import Bands, probabilities, tails

Panels: TypeAlias = Axes | Sequence[Axes] | Array | None
Names = Mapping[str, str] | None
Colors: TypeAlias = str | Sequence[ColorType] | Mapping[str, ColorType] | None
Inches = tuple[float, float] | None


# What a legend shows for one entry: a line or a patch, or the bars of one series.
Handle: TypeAlias = Artist | tuple[Artist, ...]


class GridOptions(TypedDict, total=False):
    """The keywords of ``plt.subplots`` that a plot may set."""

    sharex: bool | Literal["col"]
    sharey: bool
    width_ratios: Sequence[float]
    height_ratios: Sequence[float]


class Canvas:
    """One plot. Its arguments are explained in :func:`plot_irf`. Lay out the panels, draw, then :meth:`finish`."""

    def __init__(self, ax: Panels, labels: Names, colors: Colors, figsize: Inches) -> None:
        self.given: list[Any] | None = None if ax is None else list(np.ravel(np.array(ax, dtype=object)))
        if self.given is not None and not all(hasattr(own, "twinx") for own in self.given):
            raise SpecificationError(
                "`ax` must be matplotlib Axes, or a list or array of them, as from `plt.subplots`."
            )
        if self.given is not None and figsize is not None:
            raise SpecificationError("`ax` belongs to a figure that has its size. Leave out `figsize`.")
        if not isinstance(labels, Mapping | None):
            raise SpecificationError("`labels` must be a dict from names to the text to show, like {'gdp': 'Output'}.")
        listed: Any = [colors] if isinstance(colors, str) or not isinstance(colors, Iterable | None) else colors
        self.named = dict(listed) if isinstance(listed, Mapping) else {}
        self.palette = [] if listed is None or isinstance(listed, Mapping) else list(listed)
        for own in (*self.named.values(), *self.palette):
            if not mpl.colors.is_color_like(own):
                raise SpecificationError(f"`colors` holds {own!r}, which is no colour. Give a list, or a dict by name.")
        if not self.palette and style.is_set("axes.prop_cycle"):
            self.palette = mpl.rcParams["axes.prop_cycle"].by_key().get("color", [])
        self.labels, self.figsize = {str(name): text for name, text in (labels or {}).items()}, figsize
        self.bands: dict[Axes, list[Band]] = {}

    def grid(
        self, rows: int, columns: int, panel: tuple[float, float] = (2.9, 2.1), **options: Unpack[GridOptions]
    ) -> Array:
        """(row, column) axes, each of about ``panel`` inches."""
        if self.given is not None:
            if len(self.given) != rows * columns:
                raise SpecificationError(
                    f"This plot has {rows * columns} {plural(rows * columns, 'panel')}, and `ax` holds "
                    f"{len(self.given)}. Give one for each, row by row, or select what to draw."
                )
            self.axes, self.figure = self.given, self.given[0].figure.figure
            return np.array(self.given, dtype=object).reshape(rows, columns)
        size = style.points(0.1) * np.maximum([panel[0] * columns + 0.4, panel[1] * rows + 0.9], [4.6, 3.2])
        if style.is_set("figure.figsize"):
            # Many rows would not fit the user's height.
            size = np.maximum(mpl.rcParams["figure.figsize"], [0, 0.6 * size[1]])
        self.figure, axes = plt.subplots(
            rows, columns, figsize=self.figsize or tuple(size), squeeze=False, layout="constrained", **options
        )
        self.figure.get_layout_engine().set(h_pad=style.setting("figure.constrained_layout.h_pad", 0.06))
        self.axes = list(axes.flat)
        for ax in self.axes:
            self._dress(ax)
        return axes

    def wrapped(self, count: int, columns: int, panel: tuple[float, float] = (2.9, 2.1)) -> list[Axes]:
        """``count`` axes in rows of at most ``columns``, as even as they can be."""
        rows = math.ceil(count / columns) if self.given is None else 1
        self.grid(rows, math.ceil(count / rows), panel)
        while len(self.axes) > count:
            self.axes.pop().remove()
        return self.axes

    def twin(self, ax: Axes, label: str) -> Axes:
        """A second scale, on the right."""
        twin = ax.twinx()
        if self.given is None:
            self._dress(twin)
        twin.spines[["top", "left", "bottom"]].set_visible(False)
        twin.spines["right"].set_visible(True)
        twin.grid(False)
        self.ylabel(twin, label)
        return twin

    def _dress(self, ax: Axes) -> None:
        for side in ("top", "right"):
            ax.spines[side].set_visible(style.setting(f"axes.spines.{side}", style.is_set("axes.edgecolor")))
        ax.spines[:].set_color(style.setting("axes.edgecolor", style.GREY))
        for axis, name in ((ax.xaxis, "xtick"), (ax.yaxis, "ytick")):
            axis.label.set_fontsize(style.setting("axes.labelsize", style.points(0.9)))
            axis.set_tick_params(labelsize=style.setting(f"{name}.labelsize", style.points(0.85)))
        ax.locator_params(axis="y", nbins=6)
        ax.margins(x=style.setting("axes.xmargin", 0))

    def name(self, label: object) -> str:
        """What the user wants shown for a series, shock, regime, model or unit, or for the two parts of "US.y"."""
        parts = str(label).rsplit(".", 1)
        if str(label) in self.labels or self.labels.keys().isdisjoint(parts):
            parts = [str(label)]
        return " ".join(str(self.labels.get(part, part)) for part in parts)

    def title(self, ax: Axes, words: str) -> None:
        size = style.setting("axes.titlesize", "medium") if self.given is None else mpl.rcParams["axes.titlesize"]
        ax.set_title(style.text(words), fontsize=size)

    def ylabel(self, ax: Axes, unit: str, above: str = "") -> None:
        """A unit, in lines that fit the panel's height, under any words ``above`` it."""
        # Our legend and note have yet to take their room.
        reserved = style.points(0.09) if self.given is None else 0.0
        inches = ax.get_position().height * (self.figure.get_figheight() - reserved)
        fitting = max(18, int(inches * 72 / (0.5 * ax.yaxis.label.get_fontproperties().get_size_in_points())))
        unit = self.name(unit)
        unit = unit.replace(", ", ",\n") if len(unit) > fitting else unit
        lines = [textwrap.fill(line, fitting) for line in (above, *unit.split("\n")) if line]
        ax.set_ylabel(style.text("\n".join(lines)))

    def xlabel(self, words: str) -> None:
        """Under each column of our own panels, or each of the user's."""
        lowest = {ax if self.given else round(ax.get_position().x0, 3): ax for ax in self.axes}
        for ax in lowest.values():
            ax.set_xlabel(style.text(words))

    def color(self, number: int, *names: object, ours: Sequence[str] = style.COLORS) -> ColorType:
        """The colour of the ``number``-th thing drawn, or the one that the user gave under one of its ``names``."""
        palette = self.palette or ours
        known = [key for name in (", ".join(map(str, names)), *names) for key in (str(name), self.name(name))]
        return next((self.named[key] for key in known if key in self.named), palette[number % len(palette)])

    def line(self, number: int, *names: object, share: float = 1.0) -> LineLook:
        """Overlaid lines differ in dash as well as colour, so they survive printing in grey."""
        dashes = style.LINE_STYLES[number % len(style.LINE_STYLES)]
        return {"color": self.color(number, *names), "linestyle": dashes, "linewidth": style.width(share)}

    def fill(self, number: int, *names: object) -> FillLook:
        """The look of a bar. Hatches begin where the lightness, or the user's colours, would repeat."""
        color = self.color(number, *names, ours=style.FILLS)
        hatch = style.HATCHES[number // (len(self.palette) or 4) % len(style.HATCHES)]
        contrast = "white" if np.mean(mpl.colors.to_rgb(color)) < 0.5 else "#333333"
        return {"facecolor": color, "edgecolor": contrast, "hatch": hatch, "linewidth": 0}

    def fan(self, ax: Axes, x: Array, draws: Array, bands: Bands, look: LineLook, overlaid: bool = False) -> Artist:
        """The median of ``draws`` (draws, x) inside nested bands. Returns the line.

        In grey, overlaid bands would merge, so the narrowest of each is edged in its line's dashes.
        """
        listed, shade = probabilities(bands) if len(draws) > 1 else [], 0.11 if overlaid else 0.2
        for probability in reversed(listed):
            lower, upper = np.quantile(draws, tails(probability), axis=0)
            band = ax.fill_between(x, lower, upper, color=look["color"], alpha=shade, linewidth=0)
            if len(x) == 1:
                ax.vlines(x, lower, upper, color=look["color"], alpha=2 * shade, linewidth=8)
            if overlaid and probability == listed[0]:
                band.set(alpha=None, linestyle=look["linestyle"], linewidth=style.width(0.35))
                band.set(facecolor=(look["color"], shade), edgecolor=(look["color"], 0.8))
        self.watch(ax, x, draws, listed, look["color"])
        return ax.plot(x, np.median(draws, axis=0), marker="o" if len(x) == 1 else "", **look)[0]

    def intervals(
        self, ax: Axes, y: Array, draws: Array, listed: Sequence[float], color: ColorType, marker: str
    ) -> Artist:
        """The medians of ``draws`` (draws, y) on level lines, thicker for narrower bands. Returns the markers."""
        listed = listed if len(draws) > 1 and len(y) else []
        for rank, probability in enumerate(reversed(listed)):
            lower, upper = np.quantile(draws, tails(probability), axis=0)
            ax.hlines(y, lower, upper, color=color, linewidth=style.width(0.55 + rank), alpha=0.6)
        self.watch(ax, y, draws, listed, color, upright=False)
        return ax.plot(np.median(draws, axis=0), y, marker, color=color, markersize=3.5)[0]

    def watch(
        self, ax: Axes, x: Array, draws: Array, listed: Sequence[float], color: ColorType, upright: bool = True
    ) -> None:
        """Note bands that may have to be cut."""
        if listed:
            edges = np.quantile(draws, [*tails(min(listed[0], style.BANDS[0])), *tails(listed[-1])], axis=0)
            self.bands.setdefault(ax, []).append(Band(np.asarray(x), edges[:2], edges[2:], color, upright))

    def bars(self, ax: Axes, x: Array, parts: Array, width: ArrayLike, looks: Sequence[FillLook]) -> list[Handle]:
        """Stacked bars of ``parts`` (x, part), with positive values upwards and negative ones downwards."""
        above, below = np.zeros(len(parts)), np.zeros(len(parts))
        bars: list[Handle] = []
        for part, look in zip(parts.T, looks, strict=True):
            bars.append(ax.bar(x, part, width, bottom=np.where(part >= 0, above, below), **look))
            above, below = above + np.maximum(part, 0), below + np.minimum(part, 0)
        # Each bar's base would otherwise pin the axis limits.
        ax.use_sticky_edges = False
        return bars

    def zero_line(self, ax: Axes) -> None:
        ax.axhline(0.0, **style.ink(0.4), zorder=1.5)

    def finish(self, entries: Iterable[tuple[str, Handle]] = (), *notes: str) -> Figure:
        """Add the legend of (words, handle) ``entries``, and the ``notes`` below a figure of our own."""
        cut = [cut_outer_bands(ax, bands) for ax, bands in self.bands.items()]
        if listed := list(entries):
            self._legend([handle for _, handle in listed], [words for words, _ in listed])
        sentences = [f"{note}." for note in notes if note]
        if any(cut):
            sentences.append("Triangles mark where a band is cut off.")
        if sentences and self.given is None:
            size = style.setting("figure.labelsize", style.points(0.85))
            each = mpl.font_manager.FontProperties(size=size).get_size_in_points()
            note = textwrap.fill(" ".join(sentences), max(20, int(self.figure.get_figwidth() * 72 / (0.59 * each))))
            self.figure.supxlabel(style.text(note), fontsize=size, x=0.01, ha="left")
        vars(self.figure)["_repr_mimebundle_"] = partial(_shown, self.figure)
        return self.figure

    def _legend(self, handles: list[Handle], words: list[str]) -> None:
        # matplotlib hides labels that start with an underscore, so the texts are set afterwards.
        blank, size = ["x"] * len(words), style.setting("legend.fontsize", style.points(0.9))
        look = {"fontsize": size, "frameon": style.setting("legend.frameon", False)}
        if self.given is None:
            each = mpl.font_manager.FontProperties(size=size).get_size_in_points() / 72
            fitting = max(1, int(self.figure.get_figwidth() / (each * (4.8 + 0.55 * max(map(len, words))))))
            rows = math.ceil(len(words) / fitting)
            columns = math.ceil(len(words) / rows)
            box = self.figure.legend(handles, blank, loc="outside upper center", ncols=columns, **look)
        else:
            box = self.axes[0].legend(handles, blank, fontsize=size)
        for entry, own in zip(box.get_texts(), words, strict=True):
            entry.set_text(style.text(own))


def _shown(figure: Figure, **_: object) -> None:
    """Jupyter calls this as it displays a figure. Left open, it would be displayed again when the cell ends."""
    if "inline" in mpl.get_backend():
        plt.close(figure)
