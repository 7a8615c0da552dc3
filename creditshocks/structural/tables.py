"""Posterior bands, and the table that holds them and exports them."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from typing import IO, Any, Literal, cast

import numpy as np
import pandas as pd

from creditshocks.arrays import Array
from creditshocks.data.arguments import finite_number
from creditshocks.data.checks import as_periods
from creditshocks.data.dates import calendar
from creditshocks.data.text import for_csv, for_latex, for_latex_unless_marked_up
from creditshocks.errors import DataError, SpecificationError

Bands = float | Iterable[float] | None

Destination = str | os.PathLike[str] | IO[str] | IO[bytes]
_EDGES = ("lower", "upper", "horizon_lower", "horizon_upper")


def probabilities(bands: Bands) -> list[float]:
    """The probability inside each band, the narrowest first."""
    if bands is None:
        return []
    listed = cast(Iterable[float], bands if pd.api.types.is_list_like(bands) else [bands])
    found = sorted({finite_number(own, "bands") for own in listed})
    if not all(0 < own < 1 for own in found):
        raise SpecificationError(f"`bands` must be probabilities between 0 and 1, such as 0.68, not {bands!r}.")
    return found


def tails(probability: float) -> list[float]:
    """The quantiles that bound an equal-tailed band."""
    return [(1 - probability) / 2, (1 + probability) / 2]


def percent(probability: float) -> str:
    return f"{100 * probability:g}%"


def band_columns(draws: Array, bands: Bands, method: Literal["linear", "inverted_cdf"] = "linear") -> dict[str, Array]:
    """The edges of the bands of (draws, ...). Several bands are told apart by their probabilities."""
    listed = probabilities(bands)
    return {
        f"{edge} {percent(own)}" if len(listed) > 1 else edge: values
        for own in listed
        for edge, values in zip(_EDGES[:2], np.quantile(draws, tails(own), axis=0, method=method), strict=True)
    }


class Summary(pd.DataFrame):  # type: ignore[misc]
    """A ``DataFrame`` of results, such as posterior medians and bands, whose exports need no mending.

    Every table of results or diagnostics is one, and ``cs.Summary(table)`` makes one of any other.

    One band has the columns ``lower`` and ``upper``, and its probability is the name of the columns. Exports put it
    in the headings, as ``lower 68%``, which is how several bands are named from the start. Dates are timestamps, as in
    every result, and are shown and exported as periods such as ``2008Q4``. Names stay text.

    Examples
    --------
    >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, random_seed=1, progressbar=False)
    >>> print(cs.summarize(fit.forecast(1, series="gdp")).to_csv())
    time,series,median,lower 68%,upper 68%,prob_positive
    2009Q4,gdp,...
    """

    @classmethod
    def of(cls, values: object, index: pd.Index, bands: Bands) -> "Summary":
        """:meta private:"""
        table, listed = cls(values, index), probabilities(bands)
        # Unlike attrs, this name survives pd.concat, and is dropped there if the tables' bands differ.
        table.columns.name = f"{percent(listed[0])} band" if len(listed) == 1 else None
        return table

    @property
    def _constructor(self) -> type["Summary"]:
        return Summary

    def to_csv(self, path_or_buf: Destination | None = None, **options: Any) -> Any:
        """Write CSV as pandas does. A name that a spreadsheet would take for a formula gets an apostrophe before it."""
        return self._exported(options, for_csv).to_csv(path_or_buf, **options)

    def to_latex(self, buf: Destination | None = None, **options: Any) -> Any:
        """Write LaTeX as pandas does, with names escaped. The table needs only ``booktabs``.

        Numbers have two decimals, or more if they are small.
        """
        # With `escape=False` the names are LaTeX already, but our own headings, such as `high_k`, are not.
        escape = for_latex_unless_marked_up if options.pop("escape", None) is False else for_latex
        table = self._exported(options, escape)
        look = {"multirow": False, "float_format": rounded, "na_rep": ""}
        return table.to_latex(buf, escape=False, **(look | options))

    def to_excel(
        self, excel_writer: Destination | pd.ExcelWriter, sheet_name: str = "Sheet1", **options: object
    ) -> None:
        """Write a workbook as pandas does, but without merged cells. No name becomes a formula."""
        table, writer = self._exported(options, str), excel_writer
        with ExitStack() as stack:
            if not isinstance(writer, pd.ExcelWriter):
                opening = {key: options.pop(key, None) for key in ("engine", "storage_options", "engine_kwargs")}
                if not (isinstance(writer, str | os.PathLike) and os.fspath(writer).endswith(".ods")):
                    opening["engine"] = opening["engine"] or "openpyxl"
                writer = stack.enter_context(pd.ExcelWriter(writer, **opening))
            if writer.engine == "xlsxwriter":
                sheet = writer.sheets.get(sheet_name) or writer.book.add_worksheet(sheet_name)
                stack.callback(setattr, sheet, "strings_to_formulas", sheet.strings_to_formulas)
                sheet.strings_to_formulas = False
            table.to_excel(writer, sheet_name=sheet_name, **({"merge_cells": False} | options))
            if writer.engine == "openpyxl":
                names = _texts(table)
                for cell in (cell for row in writer.sheets[sheet_name] for cell in row if cell.value in names):
                    cell.data_type = "s"

    def to_html(self, buf: Destination | None = None, **options: Any) -> Any:
        """Write HTML as pandas does."""
        return self._exported(options, str).to_html(buf, **options)

    def to_string(self, buf: Destination | None = None, **options: Any) -> Any:
        """:meta private:"""
        return self._by_period().to_string(buf, **options)

    def __repr__(self) -> str:
        # To fit a terminal, pandas would leave out the middle columns, which are the bands.
        most = pd.get_option("display.max_columns")
        with pd.option_context("display.max_columns", 20 if most == 0 else most, "display.expand_frame_repr", False):
            return str(super().__repr__())

    def _repr_html_(self) -> str | None:
        shown: str | None = self._by_period()._repr_html_()
        return shown

    def _by_period(self) -> pd.DataFrame:
        def as_text(labels: pd.Index) -> pd.Index:
            if not isinstance(labels, pd.DatetimeIndex) or labels.hasnans:
                return labels
            # Our own dates have no frequency on their index, so one that is there comes from resampling.
            frequency = self.attrs.get("frequency") if labels.freq is None else calendar.resampled_frequency(labels)
            if frequency:
                periods = calendar.periods_of(labels, frequency)
                return labels if periods is None else periods.astype(str)
            # Joined tables have lost their attrs, so the dates' spacing must tell.
            with suppress(DataError):
                dates = labels.unique().sort_values()
                return as_periods(dates, "time").astype(str)[dates.get_indexer(labels)].rename(labels.name)
            return labels

        table = pd.DataFrame(self).copy()
        for place in np.flatnonzero(table.dtypes.map(pd.api.types.is_datetime64_any_dtype).to_numpy(dtype=bool)):
            table.isetitem(place, as_text(pd.DatetimeIndex(table.iloc[:, place])).to_numpy())
        return _relabelled(table, as_text)

    def _exported(self, options: dict[str, Any], escape: Callable[[str], str]) -> pd.DataFrame:
        """A plain table with periods, named bands and escaped text. It takes over ``options["columns"]``."""
        chosen = options.pop("columns", None)
        table = (self if chosen is None else self[list(chosen)])._by_period()

        def text(label: object) -> object:
            # A model or a regime may be named by a tuple, whose text is written too.
            return escape(str(label)) if isinstance(label, str | tuple) else label

        def written(labels: pd.Index) -> pd.Index:
            band, _, kind = str(labels.name).partition(" ")
            if kind == "band" and band.endswith("%"):
                labels = labels.map(lambda label: f"{label} {band}" if label in _EDGES else label).rename(None)
            labels = labels.astype(str) if isinstance(labels, pd.PeriodIndex) else labels
            return labels.map(text).rename(text(labels.name))

        for place in np.flatnonzero([dtype.kind == "O" for dtype in table.dtypes]):
            table.isetitem(place, table.iloc[:, place].map(text))
        final = _relabelled(table, written)
        if isinstance(formatters := options.get("formatters"), dict):
            names = dict(zip(table.columns, final.columns, strict=True))
            options["formatters"] = {names.get(name, name): own for name, own in formatters.items()}
        return final


def rounded(value: float) -> str:
    """Two decimals, or as many as show two digits."""
    decimals = 1 - int(np.floor(np.log10(abs(value)))) if 1e-8 < abs(value) < 0.1 else 2
    return f"{value:.{decimals}f}"


def _relabelled(table: pd.DataFrame, change: Callable[[pd.Index], pd.Index]) -> pd.DataFrame:
    """With each level of both axes changed."""
    for axis, labels in enumerate(table.axes):
        levels = [change(labels.get_level_values(level)) for level in range(labels.nlevels)]
        table = table.set_axis(pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0], axis=axis)
    return table


def _texts(table: pd.DataFrame) -> set[str]:
    cells = [own for axis in table.axes for own in (*axis.names, *axis.to_frame(index=False).to_numpy().flat)]
    return {own for own in (*cells, *table.to_numpy().flat) if isinstance(own, str)}
