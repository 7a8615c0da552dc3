"""The checked sample that a model explains: its series, their lags and the exogenous terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Date, Indices, Matrix, Options, Vector
from creditshocks.data import checks
from creditshocks.data.aggregates import Aggregate, Tables, aggregates_of, joined
from creditshocks.data.arguments import position, whole_number
from creditshocks.data.covariates import NO_COVARIATES, VolatilityCovariates
from creditshocks.data.dates import calendar
from creditshocks.data.dates.labels import first_row
from creditshocks.data.dummies import Dummies, period_dummies, warn_if_cancelling
from creditshocks.data.gaps import Gaps, guessed, whole_span
from creditshocks.data.sizes import check_size
from creditshocks.data.text import quoted
from creditshocks.data.units import Units
from creditshocks.errors import DataError, DataNotice, SpecificationError, warn
from creditshocks.lazy import Sparse, Tensor

CONSTANT = "const"
TREND = "trend"

_ESTIMATE = " A model estimates missing values with `missing='estimate'`."


@dataclass(frozen=True, eq=False)
class Sample:
    """Data in the user's units. The first ``presample`` rows are conditioned on, and the rest are modelled.

    ``exog`` and ``dummies`` cover the modelled dates. ``outside`` holds, on all dates, the series that pick the
    regime or move the volatility without being in the VAR. Where it has ``gaps``, ``data`` holds guesses, which only
    set scales.
    """

    data: pd.DataFrame
    lags: int
    presample: int
    trend: str
    seasonal: bool
    dummies: pd.DataFrame
    exog: pd.DataFrame
    outside: pd.DataFrame
    units: Units = field(default_factory=dict)
    gaps: Gaps | None = None
    volatility_covariates: VolatilityCovariates = NO_COVARIATES

    @cached_property
    def series(self) -> tuple[str, ...]:
        return tuple(self.data.columns)

    @property
    def index(self) -> pd.PeriodIndex:
        """The modelled dates."""
        return self.data.index[self.presample :]

    @cached_property
    def time(self) -> pd.DatetimeIndex:
        """The modelled dates as the ``time`` coordinate of results."""
        return calendar.time_coordinate(self.index)

    @cached_property
    def values(self) -> Matrix:
        """The data as an array (presample + time, series)."""
        return np.array(self.data.to_numpy(), order="C")

    @property
    def observed(self) -> Matrix:
        """The left-hand side Y (time, series): the data on the modelled dates."""
        return self.values[self.presample :]

    @cached_property
    def terms(self) -> pd.DataFrame:
        """The deterministic and exogenous terms (time, term).

        Their order is constant, trend, seasonal dummies, period dummies, then exogenous regressors.
        """
        return pd.concat([self._calendar_terms(self.index, 0), self.dummies, self.exog], axis=1)

    @cached_property
    def regressors(self) -> Matrix:
        """The right-hand side X (time, regressor): every series at lag 1, then at lag 2 and so on, then the terms."""
        lagged = lag_matrix(self.values, self.lags, self.presample)
        return np.ascontiguousarray(np.hstack([lagged, self.terms.to_numpy(dtype=float)]))

    @cached_property
    def joined(self) -> Matrix:
        """The matrix [X Y] (time, regressor + equation)."""
        return np.hstack([self.regressors, self.observed])

    @property
    def regressor_names(self) -> list[str]:
        return [f"{name}(-{lag})" for lag in range(1, self.lags + 1) for name in self.series] + list(self.terms.columns)

    def damped_covariates(self, history: Tensor | None = None) -> Matrix | Tensor:
        """The volatility's covariates (time, covariate) as they act on each modelled date, from the date before.

        They are computed from the sample's values, or else from a PyTensor ``history`` (presample + time, series).
        """
        covariates, before = self.volatility_covariates, slice(self.presample - 1, -1)
        history = self.values if history is None else history
        # A tensor cannot be assigned to. So a covariate from outside first takes column zero, which the mask clears.
        values = history[before][:, np.maximum(covariates.series, 0)]
        if covariates.outside.names:
            outside = self.outside.reindex(columns=list(covariates.names), fill_value=0.0).to_numpy(dtype=float)
            values = values * covariates.is_inside.astype(float) + outside[before]
        return covariates.damped(values)

    # Missing values. Their draws, ``imputed``, are (..., gap), or None in a complete sample.

    @property
    def cells(self) -> Indices:
        """The row and column (gap, 2) of each missing value, for which ``values`` holds a guess."""
        return self.gaps.cells if self.gaps else np.zeros((0, 2), dtype=np.int64)

    @property
    def aggregates(self) -> Mapping[str, Aggregate]:
        return self.gaps.aggregates if self.gaps else {}

    @cached_property
    def guesses(self) -> Vector:
        return np.asarray(self.values[*self.cells.T])

    @cached_property
    def known(self) -> pd.DataFrame:
        """``data`` without the guesses."""
        return pd.DataFrame(self.completed(np.nan * self.guesses).copy(), self.data.index, self.data.columns)

    @property
    def given(self) -> pd.DataFrame:
        """:attr:`known`, and each aggregate on its last date."""
        return self.known.fillna(self.gaps.published) if self.gaps else self.known

    @cached_property
    def effects(self) -> Sparse:
        assert self.gaps is not None
        return self.gaps.effects(self.lags, self.presample, self.joined.shape, len(self.series))

    @cached_property
    def whole(self) -> Array:
        """Whether each modelled date, and all its lags, were observed in full."""
        lacking = self.known.isna().any(axis=1).to_numpy()[self.presample - self.lags :]
        return np.asarray(np.convolve(lacking.astype(int), np.ones(self.lags + 1), "valid") == 0)

    def completed(self, imputed: Array | None) -> Array:
        """The data (..., presample + time, series) with the ``imputed`` values in their gaps."""
        if imputed is None:
            return self.values
        values = np.tile(self.values, (*imputed.shape[:-1], 1, 1))
        values[..., *self.cells.T] = imputed
        return values

    def residuals(self, coefs: Array, imputed: Array | None) -> Array:
        """The residuals (..., time, equation) under the coefficients (..., equation, regressor)."""
        residuals, size = self.observed - self.regressors @ coefs.mT, len(self.series)
        if imputed is None or not self.gaps:
            return residuals
        loadings = np.concatenate([-coefs, np.broadcast_to(np.eye(size), (*coefs.shape[:-1], size))], axis=-1)
        effects, moved = self.effects, imputed - self.guesses
        # Series by series, since each reaches only a few columns, and often only a few dates.
        for series in np.unique(self.cells[:, 1]):
            own = self.cells[effects.col, 1] == series
            (dates, date), (columns, column) = (
                np.unique(each, return_inverse=True) for each in np.divmod(effects.row[own], loadings.shape[-1])
            )
            change = np.zeros((*moved.shape[:-1], len(dates), len(columns)))
            change[..., date, column] = moved[..., effects.col[own]] * effects.data[own]
            residuals[..., dates, :] += change @ loadings[..., columns].mT
        return residuals

    # The future

    def future_index(self, steps: int) -> pd.PeriodIndex:
        return calendar.following(self.data.index, steps)

    def future_terms(self, steps: int, exog: pd.DataFrame | pd.Series | None = None) -> pd.DataFrame:
        """The terms on the next ``steps`` dates. Period dummies are zero, and regressors come from ``exog``."""
        index = self.future_index(steps)
        parts = [
            self._calendar_terms(index, len(self.index)),
            pd.DataFrame(0.0, index=index, columns=self.dummies.columns),
        ]
        if self.exog.shape[1]:
            given = checks.as_table(exog, "exog") if exog is not None else pd.DataFrame()
            if len(absent := self.exog.columns.difference(given.columns)):
                raise SpecificationError(
                    f"Pass `exog` with the path of {quoted(absent)} from {index[0]} to {index[-1]}."
                )
            parts.append(checks.on_dates(given[self.exog.columns], index, "exog"))
        elif exog is not None:
            raise SpecificationError("`exog` was given, but the model has no exogenous regressors.")
        return pd.concat(parts, axis=1)

    def known_terms(self, steps: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The calendar's terms, through ``steps`` more dates, and the regressors. Each has zeros for the rest."""
        parts = self._calendar_terms(self.index.append(self.future_index(steps)), 0), self.exog
        calendar_, held = (part.reindex(columns=self.terms.columns, fill_value=0.0) for part in parts)
        return calendar_, held

    def _calendar_terms(self, index: pd.PeriodIndex, earlier: int) -> pd.DataFrame:
        columns = {}
        if self.trend != "n":
            columns[CONSTANT] = np.ones(len(index))
        if self.trend == "ct":
            columns[TREND] = earlier + np.arange(1.0, len(index) + 1)
        if self.seasonal:
            count = calendar.per_year(index)
            season = index.month if count == 12 else (index.quarter - 1) * count // 4 + 1
            # Beside a constant, the first season is the base and gets no dummy.
            first = 1 if self.trend == "n" else 2
            for number in range(first, count + 1):
                columns[f"season {number}"] = (season == number).astype(float)
        return pd.DataFrame(columns, index=index)


class NoHistory(Sample):
    """The series, lags and dates of a panel's typical economy, which has no observations of its own."""

    @classmethod
    def like(cls, sample: Sample, index: pd.PeriodIndex) -> "NoHistory":
        def blank(table: pd.DataFrame) -> pd.DataFrame:
            return pd.DataFrame(np.nan, index, table.columns)

        nothing = pd.DataFrame(index=index)
        return cls(
            blank(sample.data), sample.lags, 0, sample.trend, False, nothing, blank(sample.exog), nothing, sample.units
        )

    @cached_property
    def values(self) -> Matrix:
        raise SpecificationError(
            "The typical economy has no history of its own, which this result needs. Ask the panel for it, and then "
            "select a country or average over them, as in `fit.identify().girf().mean('country')`."
        )


def lag_matrix(values: Matrix, lags: int, presample: int) -> Matrix:
    """The lagged values (time, lag x series) of ``values`` (presample + time, series)."""
    return np.hstack([values[presample - lag : len(values) - lag] for lag in range(1, lags + 1)])


def prepare_sample(
    data: Tables | pd.Series,
    lags: int,
    *,
    exog: pd.DataFrame | pd.Series | None = None,
    trend: str = "c",
    seasonal: bool = False,
    dummies: Dummies | None = None,
    start: Date | None = None,
    missing: str | None = None,
    aggregation: Mapping[str, str] | None = None,
    outside: pd.DataFrame | None = None,
    depth: int = 0,
) -> Sample:
    """Check a model's inputs and align them. ``depth`` is how far back the regime rule looks."""
    lags = whole_number(lags, "lags")
    position(missing, (None, "estimate"), "missing")
    given = joined(data)
    checks.check_has_values(given.table, "data")
    if (aggregates := aggregates_of(aggregation, given)) or missing:
        table = whole_span(given.table, aggregates)
    else:
        table = checks.consecutive_rows(checks.trim_edges(given.table, "data", _ESTIMATE), "data", _ESTIMATE)
        checks.check_finite(table, "data", f"{_ESTIMATE} A series of a lower frequency needs `aggregation`.")
    check_terms(trend, seasonal, table.index)
    presample = max(lags, depth)
    regressors = None if exog is None else checks.as_table(exog, "exog")
    if regressors is not None:
        table = _trim_to_cover(table, regressors, "exog", before=presample, after=0)
    if outside is not None:
        table = _trim_to_cover(table, outside, ", ".join(outside.columns), before=presample - depth, after=1)
    if start is not None and len(table) > presample:
        table = table.iloc[first_row(start, table.index[presample:]) :]
    needed = presample + max(table.shape[1] + 2, 5)
    if len(table) < needed:
        raise DataError(
            f"`data` has too few rows: {len(table)}, where {table.shape[1]} series with {presample} lags need at "
            f"least {needed}. Use fewer `lags` or a longer sample."
        )
    index = table.index[presample:]
    check_size((len(index) + lags * table.shape[1], lags * table.shape[1]), "Use fewer `lags`", what="The regression")
    table, gaps = guessed(table, aggregates, lags, presample)
    sample = Sample(
        data=table,
        lags=lags,
        presample=presample,
        trend=trend,
        seasonal=bool(seasonal),
        dummies=period_dummies(dummies, index),
        exog=pd.DataFrame(index=index) if regressors is None else checks.on_dates(regressors, index, "exog"),
        outside=pd.DataFrame(index=table.index) if outside is None else outside.reindex(table.index),
        units=given.units,
        gaps=gaps,
    )
    _check_columns(sample)
    _warn_if_binary(sample.known)
    warn_if_cancelling(sample.dummies, table, lags)
    return sample


def check_terms(trend: str, seasonal: bool, index: pd.PeriodIndex) -> None:
    position(trend, ("n", "c", "ct"), "trend")
    if seasonal and calendar.frequency_of(index) not in ("S", "Q", "M"):
        raise SpecificationError(f"`seasonal` needs half-yearly, quarterly or monthly data, not {index.freqstr}.")


def sample_of(arguments: Options, outside: pd.DataFrame | None = None, depth: int = 0) -> Sample:
    """:func:`prepare_sample` on a single-economy model's arguments."""
    names = ("data", "lags", "exog", "trend", "seasonal", "dummies", "start", "missing", "aggregation")
    return prepare_sample(**{name: arguments[name] for name in names}, outside=outside, depth=depth)


def _trim_to_cover(table: pd.DataFrame, other: pd.DataFrame, argument: str, before: int, after: int) -> pd.DataFrame:
    """Shorten ``table`` until ``other`` covers it, but for its first ``before`` and last ``after`` rows."""
    checks.check_frequency(other, table.index, argument)
    covered = np.flatnonzero(other.reindex(table.index).notna().all(axis=1))
    if not covered.size:
        raise DataError(f"`{argument}` has no values from {table.index[0]} to {table.index[-1]}, the data's dates.")
    trimmed = table.iloc[max(covered[0] - before, 0) : covered[-1] + after + 1]
    if len(trimmed) < len(table):
        warn(f"`data` was trimmed to {trimmed.index[0]} to {trimmed.index[-1]}, to match `{argument}`.", DataNotice)
    return trimmed


def _warn_if_binary(table: pd.DataFrame) -> None:
    for name in table.columns[table.nunique() == 2]:
        warn(
            f"{name!r} takes only the values {table[name].min():g} and {table[name].max():g}, but a VAR gives its own "
            "series continuous errors, so its forecasts and responses will be neither. If it marks dates, pass those "
            "as `dummies`, or the series as `exog`.",
            DataNotice,
        )


def _check_columns(sample: Sample) -> None:
    modelled = sample.data.iloc[sample.presample :]
    checks.check_varies(modelled, "data")
    if sample.trend != "n":
        checks.check_varies(sample.exog, "exog")
    zero = sample.exog.columns[(sample.exog == 0).all()]
    if len(zero) == 1:
        raise DataError(f"Column {zero[0]!r} of `exog` is zero throughout the sample. Drop it.")
    if len(zero) > 1:
        raise DataError(f"Columns {quoted(zero)} of `exog` are zero throughout the sample. Drop them.")
    names = sample.terms.columns
    if names.has_duplicates:
        raise DataError(f"Two exogenous terms are named {names[names.duplicated()][0]!r}. Rename one.")
    together = pd.concat([sample.terms, modelled], axis=1)
    if len(together) <= together.shape[1]:
        raise DataError(f"`data` has too few rows, {len(together)}, for {together.shape[1]} series and terms.")
    checks.check_independent(together)
    if len(together) > sample.regressors.shape[1] + modelled.shape[1]:
        # A series that is another's lag, or a pure trend, would leave a singular error covariance.
        labels = [f"{name} at lag {lag}" for lag in range(1, sample.lags + 1) for name in sample.series]
        lagged = pd.DataFrame(sample.regressors[:, : len(labels)], index=sample.index, columns=labels)
        checks.check_independent(pd.concat([sample.terms, lagged.loc[:, lagged.any()], modelled], axis=1))
