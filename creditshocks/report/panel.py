"""What the page says of a panel: its typical economy in full, and one series across its countries."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.diagnostics.convergence import spread
from creditshocks.dims import COUNTRY, HORIZON, REGIME, SAMPLE, SHOCK, TIME
from creditshocks.inference.fits.panel import PanelFit
from creditshocks.plots import style
from creditshocks.plots.panel import plot_by_country, plot_forest
from creditshocks.report.blocks import Block, Picture
from creditshocks.report.sections import Sections
from creditshocks.structural.panel import PanelStructural
from creditshocks.structural.summary import summarize

_MOST_DRAWN = 24


@dataclass(frozen=True)
class PanelSections(Sections):
    """``svar`` holds the typical economy's shocks if it ``has_typical`` ones, and otherwise the first country's."""

    fit: PanelFit
    whole: PanelStructural
    has_typical: bool

    @property
    def _drawn(self) -> list[str]:
        return [self.fit.countries[number] for number in spread(len(self.fit.countries), _MOST_DRAWN)]

    def _over_time(self, result: xr.DataArray, description: str) -> Picture:
        figure = plot_by_country(result, countries=self._drawn, recessions=self.recessions, labels=self.labels)
        return Picture.of(figure, description)

    def data(self) -> Iterator[Block]:
        samples = {name: model.engine.sample for name, model in self.fit.model.models.items()}
        words = f"The panel has {len(samples)} countries. Figures by country show {self.name(self.series[0])}"
        yield words + (f", for {len(self._drawn)} of them." if len(self._drawn) < len(samples) else ".")
        rows = {
            name: {"first": str(own.index[0]), "last": str(own.index[-1]), "dates": len(own.index)}
            for name, own in samples.items()
        }
        yield self._table(pd.DataFrame.from_dict(rows, orient="index").rename_axis(COUNTRY), "Each country's sample")
        given = pd.concat([own.given[self.series] for own in samples.values()])
        columns = {"values": given.count(), "mean": given.mean(), "sd": given.std()}
        columns |= {"lowest": given.min(), "highest": given.max()}
        yield self._table(pd.DataFrame(columns).rename_axis("series"), "The series, over all countries")

    def regimes(self) -> Iterator[Block]:
        if not self.fit.regimes:
            yield from super().regimes()
            return
        shares = self.fit.regime_shares().mean(SAMPLE).to_pandas().rename(columns=self.name)
        yield self._table(shares.rename_axis(columns=None), "Each regime's share of a country's dates")
        chances = self.fit.regime_probabilities().isel({REGIME: slice(1, None)}).mean(SAMPLE, keep_attrs=True)
        names = " and ".join(map(self.name, self.fit.regimes[1:]))
        yield f"The figure shows the probability of {names}."
        yield self._over_time(chances, "Regime probabilities by country")

    def volatility(self) -> Iterator[Block]:
        volatility = self.fit.volatility(self.series[0])
        if np.allclose(volatility[:, :2].std(TIME) / volatility[:, :2].mean(TIME), 0):
            yield "In each country, shocks have one size on every date."
            return
        yield "The size of unexpected changes, given that date's regime and volatility."
        yield self._over_time(volatility, "Residual standard deviations by country")

    def responses(self) -> Iterator[Block]:
        if self.has_typical:
            yield "First come the responses of the typical economy, towards which the countries are shrunk."
            yield from super().responses()
        else:
            yield f"Identification: {self.whole.scheme}. It rests on each country's history."
        asked = self.horizon, self.cumulative, self.shocks, self.series[:1]
        each, when = self.whole.irf(*asked, size=self.size), min(self.year, self.horizon)
        typical = self.svar.irf(*asked, size=self.size) if self.has_typical else None
        for shock in self.shocks:
            words = f"response of {self.name(self.series[0])} to the shock {self.name(shock)}"
            yield f"Each country's {words}:"
            paths = [None if own is None else own.sel({SHOCK: shock}) for own in (each, typical)]
            effects = [None if own is None else own.sel({HORIZON: when}) for own in paths]
            for plot, (own, centre) in ((plot_by_country, paths), (plot_forest, effects)):
                figure = plot(cast(xr.DataArray, own), centre, countries=self._drawn, labels=self.labels)
                yield Picture.of(figure, f"The {words}, by country")

    def history(self) -> Iterator[Block]:
        yield "Each country has a history of its own, which is on the page of fit.country(name).report(path)."

    def forecast(self) -> Iterator[Block]:
        paths = self.fit.forecast(2 * self.year, series=self.series[:1], random_seed=self.random_seed, **self.future)
        yield "Each country is forecast from its own last date, and apart from the others."
        rows = []
        for name in self.fit.countries:
            own = paths.sel({COUNTRY: [name]}).dropna(TIME, how="all")
            chosen = own.isel({TIME: sorted({0, self.year - 1, 2 * self.year - 1})}).transpose(..., TIME)
            rows.append(summarize(chosen, bands=style.BANDS).drop(columns="prob_positive"))
        yield self._table(pd.concat(rows), "Forecasts")
