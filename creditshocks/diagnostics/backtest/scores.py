"""The scores of a backtest, with their summaries and tests."""

import html
import textwrap
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Date
from creditshocks.data.arguments import position
from creditshocks.data.dates.labels import rows_between, within
from creditshocks.data.text import first_few
from creditshocks.diagnostics.backtest.equal_accuracy import equal_accuracy
from creditshocks.dims import COUNTRY, HORIZON, MODEL, PROB, SERIES, TIME
from creditshocks.errors import DataNotice, SpecificationError, warn
from creditshocks.structural.tables import Summary

BAND, BANDS = "band", [0.68, 0.9]
SCORES = ("squared_error", "crps", "log_score", "quantile_loss")
_ROWS = [SERIES, HORIZON, MODEL]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The scores of out-of-sample forecasts. :func:`backtest` makes one, and :func:`plot_backtest` draws it.

    Attributes
    ----------
    scores
        A Dataset by (model, time, horizon, series), where ``time`` is the last date that a forecast saw. It holds the
        ``outcome``, the forecast's ``mean`` and ``quantile`` (prob), ``squared_error``, ``crps``, ``log_score``,
        ``quantile_loss`` (prob), ``pit``, ``covered`` (band) and each refit's ``r_hat``. A higher log score is better;
        the others are losses. Where the data end before the horizon, they are missing. ``pit`` is the predicted
        probability of a lower outcome, which is uniform if the model is calibrated. An ``r_hat`` above 1.05 warns.
        A backtest of many countries adds the dimension ``country``, over which the tables and tests average.
    index
        ``time`` as periods, and then the last date of the data.
    notes
        Reasons to doubt a score.
    """

    scores: xr.Dataset
    index: pd.PeriodIndex
    notes: tuple[str, ...]

    def table(self) -> pd.DataFrame:
        """Mean scores by series, horizon and model.

        ``below`` is the share of outcomes under each quantile, and ``covered`` the share inside each central band.
        """
        scores, seen = self.scores, self.scores["pit"].notnull()
        over = [TIME, *self._countries]
        below = (scores["outcome"] < scores["quantile"]).where(seen)
        columns = {
            "forecasts": seen.sum(over),
            "rmse": scores["squared_error"].mean(over) ** 0.5,
            "crps": scores["crps"].mean(over),
            "log score": scores["log_score"].mean(over),
        }
        for word, own, dim in (
            ("loss", scores["quantile_loss"], PROB),
            ("below", below, PROB),
            ("covered", scores["covered"], BAND),
        ):
            columns |= {f"{word} {100 * at:g}%": own.sel({dim: at}).mean(over) for at in own[dim].to_numpy()}
        return Summary({name: own.transpose(*_ROWS).to_series() for name, own in columns.items()})

    @property
    def _countries(self) -> list[str]:
        """The dimension ``country``, if the scores have it."""
        return [COUNTRY] if COUNTRY in self.scores.dims else []

    def country(self, name: str) -> "Backtest":
        """One country's record, in a backtest of many."""
        if not self._countries:
            raise SpecificationError("This is the backtest of one economy, which has no countries to choose from.")
        number = position(name, self.scores[COUNTRY].to_numpy().tolist(), "name")
        return replace(self, scores=self.scores.isel({COUNTRY: number}, drop=True))

    def score(self, name: str, prob: float | None = None) -> xr.DataArray:
        """(model, time, horizon, series): one score as a loss. ``prob`` picks a quantile, by default the first.

        :meta private:
        """
        own = self.scores[SCORES[position(name, SCORES, "score")]].mean(self._countries)
        if PROB not in own.dims:
            if prob is not None:
                raise SpecificationError("`prob` goes with `score='quantile_loss'`.")
            return -own if name == "log_score" else own
        probs = own[PROB].to_numpy().tolist()
        if prob is not None and prob not in probs:
            raise SpecificationError(f"`prob` is {prob!r}, but the backtest scored only {probs}.")
        return own.sel({PROB: probs[0] if prob is None else prob})

    def rival(self, against: str | None) -> str:
        """:meta private:"""
        names = list(map(str, self.scores[MODEL].to_numpy()))
        if len(names) < 2:
            raise SpecificationError("There is only one model. Backtest another beside it, or keep the `yardsticks`.")
        return names[-1 if against is None else position(against, names, "against")]

    def diebold_mariano(
        self, score: str = "crps", against: str | None = None, prob: float | None = None
    ) -> pd.DataFrame:
        """The Diebold-Mariano test that each model forecasts as well as the one ``against``, by default the last.

        ``gain`` is the mean score's improvement, so a positive ``statistic`` favours the row's model. The two-sided
        ``p_value`` holds for a short record, and for gains that overlap or persist. It is that of a t test on the
        equal-weighted cosine estimate of the long-run variance, with fixed-bandwidth critical values. A row that cannot
        be tested is NaN, and a notice says why.

        Parameters
        ----------
        score : {"crps", "squared_error", "log_score", "quantile_loss"}
        prob
            The quantile whose loss counts: by default the first.

        References
        ----------
        Lazarus, Lewis, Stock and Watson (2018), HAR inference: recommendations for practice, JBES 36.
        """
        losses, against = self.score(score, prob), self.rival(against)
        gains = (losses.sel({MODEL: against}) - losses.drop_sel({MODEL: against})).transpose(*_ROWS, TIME)
        scored = self.scores["outcome"].notnull().any(self._countries).broadcast_like(gains).transpose(*_ROWS, TIME)
        index = gains.isel({TIME: 0}).to_series().index
        rows, untested = [], dict[str, list[str]]()
        each = zip(index, *(own.to_numpy().reshape(len(index), -1) for own in (gains, scored)), strict=True)
        for (series, horizon, model), own, kept in each:
            test = equal_accuracy(own[kept], horizon)
            rows.append((test.gain, test.statistic, test.p_value))
            if test.obstacle:
                untested.setdefault(test.obstacle, []).append(f"{model!r} on {series!r} at horizon {horizon}")
        for obstacle, names in untested.items():
            listed = first_few(names, most=3)
            warn(f"There is no test of {listed} against {against!r}, because {obstacle}.", DataNotice)
        return Summary(rows, index, ["gain", "statistic", "p_value"])

    def without(self, dates: Date | tuple[Date, Date]) -> "Backtest":
        """The backtest without the forecasts that were made on, or reach over, some dates.

        ``dates`` is one date, such as "2020", or a (first, last) pair.
        """
        hit = np.flatnonzero(within(dates, self.index, "dates"))
        if not hit.size:
            raise SpecificationError(f"`dates` is {dates!r}, outside the record, {self.index[0]} to {self.index[-1]}.")
        return self._only((self._origins > hit[-1]) | (self._origins + self.scores[HORIZON] < hit[0]))

    def between(self, start: Date | None = None, end: Date | None = None) -> "Backtest":
        """The backtest with only the forecasts whose horizons lie wholly from ``start`` through ``end``."""
        rows = rows_between(start, end, self.index)
        return self._only((self._origins + 1 >= rows[0]) & (self._origins + self.scores[HORIZON] <= rows[-1]))

    @property
    def _origins(self) -> xr.DataArray:
        return self.scores[TIME].copy(data=np.arange(self.scores.sizes[TIME]))

    def _only(self, kept: xr.DataArray) -> "Backtest":
        masked = {name: own.where(kept) for name, own in self.scores.items() if HORIZON in own.dims}
        return replace(self, scores=self.scores.assign(masked))

    def _heading(self) -> str:
        attrs = self.scores.attrs
        where = f" in {self.scores.sizes[COUNTRY]} countries" if self._countries else ""
        return f"Forecasts of {attrs['measure']}{where} from {self.index[0]} to {self.index[-2]}, on {attrs['window']}."

    def __repr__(self) -> str:
        return record_as_text(self._heading(), self.table(), self.notes)

    def _repr_html_(self) -> str:
        return record_as_html(self._heading(), self.table(), self.notes)


def check_one_economy(record: object) -> None:
    """For the plots of a backtest."""
    if not isinstance(record, Backtest):
        raise SpecificationError(f"`record` must be the result of `cs.backtest`, not a {type(record).__name__}.")
    if record._countries:
        raise SpecificationError("`record` covers many countries. Draw one, from `record.country(name)`.")


def record_as_text(heading: str, table: pd.DataFrame, notes: tuple[str, ...]) -> str:
    lines = [textwrap.fill(f"Note: {note}", 110, subsequent_indent="  ") for note in notes]
    return "\n".join([heading, table.to_string(float_format="{:.3g}".format), *lines])


def record_as_html(heading: str, table: pd.DataFrame, notes: tuple[str, ...]) -> str:
    items = "".join(f"<li>{html.escape(note)}</li>" for note in notes)
    body = f"<p>{html.escape(heading)}</p>{table.to_html(float_format='{:.3g}'.format)}<ul>{items}</ul>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
