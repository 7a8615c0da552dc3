"""What the page says of a fit and its shocks, section by section."""

import math
import platform
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Seed
from creditshocks.data.sample import Sample
from creditshocks.data.units import Unit
from creditshocks.dims import HORIZON, REGIME, RESPONSE, SAMPLE, SHOCK, TIME
from creditshocks.inference.fits.base import Fit
from creditshocks.inference.fits.regime import RegimeFit
from creditshocks.lazy import Figure
from creditshocks.plots import dates, style
from creditshocks.plots.canvas import Canvas, Names
from creditshocks.plots.fevd import plot_fevd
from creditshocks.plots.forecast import plot_forecast
from creditshocks.plots.history import plot_history
from creditshocks.plots.irf import plot_irf
from creditshocks.plots.regimes import plot_regimes
from creditshocks.plots.volatility import plot_volatility
from creditshocks.report.blocks import Block, Caution, Picture, Table
from creditshocks.structural.identified import Identified
from creditshocks.structural.responses import Labels, Size
from creditshocks.structural.results import meaning_of
from creditshocks.structural.summary import difference_and_cautions, summarize

_LIBRARIES = ("creditshocks", "pymc", "arviz", "numba", "numpy", "scipy", "pandas", "xarray", "matplotlib")
# Of a history, only means are drawn.
_HISTORY_DRAWS = 400
# The most shocks whose order is listed, and the most rows of a table of diagnostics that is shown.
_MOST_LISTED, _MOST_ROWS = 20, 30


@dataclass(frozen=True)
class Sections:
    """The checked arguments of ``Fit.report``. Each public method yields a section's blocks."""

    fit: Fit
    svar: Identified
    series: list[str]
    shocks: list[str]
    horizon: int
    year: int
    cumulative: bool | Labels
    size: Size
    labels: Names
    name: Callable[[object], str]
    recessions: pd.Series | None
    future: Mapping[str, Any]
    random_seed: Seed

    @property
    def _sample(self) -> Sample:
        sample: Sample = self.fit.model.engine.sample
        return sample

    def _table(self, table: pd.DataFrame, caption: str) -> Table:
        return Table.of(table, caption, self.name)

    def data(self) -> Iterator[Block]:
        sample, given = self._sample, self._sample.given[self.series]
        periods = dates.periods(sample.index.freqstr)
        words = (
            f"The model explains {len(sample.index)} {periods}, from {sample.index[0]} to {sample.index[-1]}. "
            f"The data begin in {given.index[0]}, to supply the first lags."
        )
        if len(self.series) < len(sample.series):
            words += f" This page shows {len(self.series)} of its {len(sample.series)} series."
        yield words
        units = [sample.units.get(name, Unit()).words for name in self.series]
        columns = {"unit": [self.name(own or "not stated") for own in units], "values": given.count()}
        columns |= {"mean": given.mean(), "sd": given.std(), "lowest": given.min(), "highest": given.max()}
        yield self._table(pd.DataFrame(columns).rename_axis("series"), "The series")
        yield Picture.of(self._plot_data(given, units), "Each series over time")

    def _plot_data(self, given: pd.DataFrame, units: list[str]) -> Figure:
        canvas = Canvas(None, self.labels, None, None)
        for ax, (name, column), unit in zip(
            canvas.wrapped(len(units), 2, (3.9, 1.8)), given.items(), units, strict=True
        ):
            ax.plot(column.dropna().to_timestamp(), **style.ink())
            canvas.title(ax, canvas.name(name))
            canvas.ylabel(ax, unit or style.UNKNOWN_UNIT)
            dates.date_axis(ax, given.index.freqstr, self.recessions)
        return canvas.finish((), dates.shading_note(self.recessions))

    def specification(self) -> Iterator[Block]:
        kind, *details = map(str.strip, repr(self.fit).splitlines())
        yield Table("The model", [kind], [True], [[line] for line in details])
        summary, hidden = self.fit.summary(), set(self._sample.series) - set(self.series)
        shown = summary[[not hidden.intersection([own, own.rpartition(", ")[2]]) for _, own in summary.index]]
        parts = shown.rename(lambda own: ", ".join(map(self.name, own.split(", "))), level=1)
        yield self._table(parts, "Main estimates. Persistence is the sum of a series' own lags")

    def convergence(self) -> Iterator[Block]:
        report = self.fit.diagnose()
        yield (
            "R-hat compares the chains, and is near 1 when they agree. The verdict rests on the decisive rows, "
            "each by its worst element. Agreement cannot prove that no mode was missed."
        )
        yield self._table(report.convergence.rename(columns={"judged": "decisive"}), "Convergence")
        yield from report.notes
        yield from (self._table(table, title) for title, table in report.tables.items() if len(table) <= _MOST_ROWS)

    def regimes(self) -> Iterator[Block]:
        if not isinstance(self.fit, RegimeFit):
            yield "The model is linear: one set of coefficients holds on every date."
            return
        shares = self.fit.regime_shares().mean(SAMPLE).to_series()
        yield f"Shares of the sample: {'; '.join(f'{self.name(name)}, {own:.0%}' for name, own in shares.items())}."
        yield Picture.of(plot_regimes(self.fit, recessions=self.recessions, labels=self.labels), "Regime probabilities")
        dating = self.fit.regime_dates()
        spells = dating.groupby((dating != dating.shift()).cumsum())
        rows = [(own.iloc[0], own.index[0], own.index[-1]) for _, own in spells if own.iloc[0] != shares.idxmax()]
        for regime in shares.index.drop(shares.idxmax()):
            listed = ", ".join(f"{first} to {last}" for name, first, last in rows if name == regime) or "none"
            yield f"Spells of two or more periods whose likeliest regime is {self.name(regime)}: {listed}."

    def volatility(self) -> Iterator[Block]:
        volatility = self.fit.volatility(self.series)
        if np.allclose(volatility[:, :2].std(TIME) / volatility[:, :2].mean(TIME), 0):
            yield "Shocks have one size on every date. The main estimates give each residual's standard deviation."
            return
        yield "The size of each series' unexpected changes, given that date's regime and volatility."
        figure = plot_volatility(volatility, recessions=self.recessions, labels=self.labels)
        yield Picture.of(figure, "Residual standard deviations over time")

    def responses(self) -> Iterator[Block]:
        svar = self.svar
        assumption = _ASSUMPTIONS.get(svar.scheme.partition("(")[0], "")
        order = ", ".join(map(self.name, svar.shock_names[:_MOST_LISTED]))
        if len(svar.shock_names) > _MOST_LISTED:
            order += ", ..."
        yield f"Identification: {svar.scheme.replace('order=None', '')}.{assumption.format(order)}"
        yield from map(Caution, svar.origin.warnings if svar.origin else ())
        if svar.statistics:
            yield "; ".join(f"{name.replace('_', ' ')}: {own:,.4g}" for name, own in svar.statistics.items()) + "."
        for table, caption in ((svar.first_stage, "The instruments' first stage"), (svar.strength, "Identification")):
            if table is not None:
                yield self._table(table, caption)
        irf = svar.irf(self.horizon, self.cumulative, self.shocks, self.series, size=self.size)
        if len(self.shocks) < len(svar.shock_names):
            yield f"This page shows {len(self.shocks)} of the {len(svar.shock_names)} identified shocks."
        if "volatility" in irf.attrs:
            yield f"Shocks are measured at this volatility: {irf.attrs['volatility']}."
        if REGIME in irf.dims:
            words = "Each response holds the regime fixed."
            if not all(size.series for size in meaning_of(irf).sizes.values()):
                words += " A standard deviation differs between regimes, so the shocks' sizes do too."
            yield words
        for shock in self.shocks:
            own, words = irf.sel({SHOCK: shock}), f"responses to the shock {self.name(shock)}"
            yield Picture.of(plot_irf(own, labels=self.labels), words.capitalize())
            yield self._table(summarize(own).iloc[:, :6], f"Peak {words}, with the band at the peak")
            if REGIME in irf.dims:
                yield from self._difference(own)
        shares = svar.fevd(self.horizon, self.cumulative, self.shocks, self.series)
        for part in _in_parts(shares, RESPONSE, 3 if REGIME in irf.dims else 9):
            yield Picture.of(plot_fevd(part, labels=self.labels), "Shares of the forecast error variance")

    def _difference(self, irf: xr.DataArray) -> Iterator[Block]:
        """Between the regimes' responses to one shock, a year on, and how much of it is the prior's."""
        when = min(self.year, self.horizon)
        gap, cautions = difference_and_cautions(irf.sel({HORIZON: [when]}))
        table = summarize(gap, horizons=[when]).droplevel(-1)
        caption = " minus ".join(map(self.name, meaning_of(gap).difference))
        yield self._table(table, f"At horizon {when}: {caption}")
        if "narrowing" in table and table["narrowing"].notna().any():
            low, high = (f"{own:.0%}" for own in (table["narrowing"].min(), table["narrowing"].max()))
            amount = low if low == high else f"{low} to {high}"
            yield f"The data narrowed the prior's band on these differences by {amount}, as the last column shows."
        yield from map(Caution, cautions)

    def history(self) -> Iterator[Block]:
        chains, length = self.svar._form.shape
        thin = math.ceil(chains * length / _HISTORY_DRAWS)
        few = self.svar._picked(np.ix_(range(chains), range(0, length, thin)))
        home = getattr(few, "home", None)
        abroad: dict[str, Any] = {"regions": {home.name: [home.name]}} if home else {}
        history = few.historical_decomposition(self.series, **abroad)
        draws = history.sizes["chain"] * history.sizes["draw"]
        yield f"How far the shocks moved each series from its path without any, in {draws} draws."
        for part in _in_parts(history, RESPONSE, 4):
            figure = plot_history(part, recessions=self.recessions, labels=self.labels)
            yield Picture.of(figure, "Each shock's contribution over time")

    def forecast(self) -> Iterator[Block]:
        paths = self.fit.forecast(2 * self.year, series=self.series, random_seed=self.random_seed, **self.future)
        yield "The bands cover the uncertainty of parameters, future shocks, and any regimes and volatility."
        if (root := self.future.get("max_root")) is not None:
            yield f"Like the responses, they use only the draws with no root above {root:g}."
        yield Picture.of(plot_forecast(paths, self.fit.mean_data, last=3 * self.year, labels=self.labels), "Forecasts")
        chosen = paths.isel({TIME: sorted({0, self.year - 1, 2 * self.year - 1})}).transpose(..., TIME)
        yield self._table(summarize(chosen, bands=style.BANDS).drop(columns="prob_positive"), "Forecasts")

    def versions(self) -> Iterator[Block]:
        origin, unknown = self.svar.origin, "not recorded"
        seeds = {
            "the fit": self.fit.idata.posterior.attrs.get("random_seed", unknown),
            "the identification": unknown if origin is None or origin.random_seed is None else origin.random_seed,
            "this page's forecast": self.random_seed if isinstance(self.random_seed, int | np.integer) else unknown,
        }
        yield Table("Seeds", ["of", "random_seed"], [True, True], [[name, str(own)] for name, own in seeds.items()])
        listed = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
        yield f"This page was written with Python {platform.python_version()}, {listed}."


_ASSUMPTIONS = {
    "Cholesky": " Each shock is named after a series, and is assumed not to move the earlier series on impact. The "
    "responses depend on that order: {}.",
    "Generalized": " These shocks are correlated, so they describe associations rather than causes.",
    "LongRun": " Each shock is assumed to have no lasting cumulated effect on the earlier series: {}.",
}


def _in_parts(result: xr.DataArray, dim: str, most: int) -> list[xr.DataArray]:
    """Split ``result`` along ``dim`` into parts that are each small enough for a figure on one page."""
    count = result.sizes[dim]
    return [result.isel({dim: rows}) for rows in np.array_split(np.arange(count), math.ceil(count / most))]
