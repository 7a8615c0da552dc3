"""The predetermined quantities that pick a regime or move the volatility, and the regimes' names."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Matrix, Options, Vector
from creditshocks.data import checks
from creditshocks.data.aggregates import joined
from creditshocks.data.arguments import finite_number, position, whole_number
from creditshocks.data.covariates import VolatilityCovariates
from creditshocks.data.sample import CONSTANT, Sample, sample_of
from creditshocks.errors import DataError, SpecificationError
from creditshocks.lazy import Tensor
from creditshocks.structural.reduced_form import RegimeRule

Variable: TypeAlias = str | pd.Series
Covariate: TypeAlias = Variable | tuple[Variable, int]
GivenCovariates: TypeAlias = Variable | Sequence[Covariate] | pd.DataFrame

# Relabelling tries every order of the regimes.
_MOST_REGIMES = 10
# Above this correlation, a signal and a series are the same up to rounding.
_SAME_SERIES = 1 - 1e-12
# The argument of a volatility that names the series which it follows.
_COVARIATES = "covariates"


@dataclass(frozen=True, eq=False)
class Signal:
    """A variable that helps to pick the regime, such as a threshold variable or a covariate of a logit.

    It is a linear combination, averaged over ``window`` periods, plus a ``constant``. ``inside`` has the weights of the
    VAR's own series, and ``outside`` those of the series outside it.
    """

    name: str
    inside: Vector
    outside: Vector
    window: int = 1
    constant: float = 0.0

    def at_lag(self, sample: Sample, lag: int, history: Tensor | None = None) -> Vector | Tensor:
        """The signal ``lag`` periods before each modelled date: (time,).

        It is computed from the sample's values, or else from a PyTensor ``history`` (presample + time, series).
        """
        history = sample.values if history is None else history
        used = self.outside != 0
        level = history @ self.inside + sample.outside.to_numpy(dtype=float)[:, used] @ self.outside[used]
        first, last = sample.presample - lag, len(sample.values) - lag
        return sum(level[first - back : last - back] for back in range(self.window)) / self.window + self.constant

    def require_complete(self, sample: Sample, argument: str, role: str = "pick the regime") -> None:
        """Refuse a signal with missing values. The model would not be linear in them, so they would not be normal."""
        lacking = sample.known.isna()
        incomplete = lacking.columns[lacking.any() & (self.inside != 0)]
        if len(incomplete):
            name = incomplete[0]
            raise SpecificationError(
                f"{name!r} helps to {role}, so it must be complete, and it has no value at "
                f"{lacking[name].idxmax()}. Give `{argument}` only complete series, or shorten the sample."
            )

    def load(self, rule: RegimeRule, weight: Array, lag: int) -> None:
        """Add ``weight`` (chain, draw, regime) times this signal at ``lag`` to a rule's scores."""
        depths = slice(lag - 1, lag - 1 + self.window)
        rule.loadings[..., depths, :] += weight[..., None, None] * self.inside / self.window
        rule.outside_loadings[..., depths, :] += weight[..., None, None] * self.outside / self.window
        rule.intercept[...] += weight * self.constant


class _Sources:
    """Finds each variable that a model names, and gathers those that are ``outside`` the VAR.

    The tables are read only if a variable is named, which in a linear VAR is seldom.
    """

    def __init__(self, arguments: Options) -> None:
        self.arguments = arguments
        self.outside: dict[str, pd.Series] = {}

    @cached_property
    def data(self) -> pd.DataFrame:
        return joined(self.arguments["data"]).table

    @cached_property
    def exog(self) -> pd.DataFrame:
        given = self.arguments["exog"]
        return pd.DataFrame() if given is None else checks.as_table(given, "exog")

    def name_of(self, variable: Variable, argument: str) -> str:
        inside = list(self.data.columns)
        if isinstance(variable, pd.Series):
            ((name, column),) = checks.as_table(variable, argument).items()
            checks.check_frequency(column, self.data.index, argument)
            # Another series may already have this name.
            while name in inside or not self.outside.get(name, column).equals(column):
                name = f"{name} (outside)"
            self.outside[name] = column
            return name
        columns = [*inside, *self.exog.columns]
        name = columns[position(variable, columns, argument)]
        return name if name in inside else self.name_of(self.exog[name], argument)


def sample_with_signals(
    arguments: Options,
    wanted: Sequence[tuple[Variable, Sequence[int]]] = (),
    argument: str = "",
    window: int = 1,
    depth: int = 1,
) -> tuple[Sample, list[Signal]]:
    """Prepare a model's sample, with a signal for each (variable, lags at which it is used).

    A variable is a column of ``data`` or ``exog``, or a dated Series. The sample also gets any covariates of the
    ``volatility``. The presample is at least ``depth`` dates long.
    """
    sources = _Sources(arguments)
    names = [sources.name_of(variable, argument) for variable, _ in wanted]
    followed = [sources.name_of(own, _COVARIATES) for own in getattr(arguments["volatility"], _COVARIATES, ())]
    depth = max([depth, *(max(lags) + window - 1 for _, lags in wanted)])
    table = pd.concat(sources.outside, axis=1).sort_index() if sources.outside else None
    sample = sample_of(arguments, outside=table, depth=depth)
    signals = [_signal(sample, name, window) for name in names]
    for signal, (_, lags) in zip(signals, wanted, strict=True):
        for lag in lags:
            _check_signal(sample, signal, lag, argument)
    return _with_volatility_covariates(sample, followed), signals


def _with_volatility_covariates(sample: Sample, names: list[str]) -> Sample:
    if not names:
        return sample
    if len(set(names)) < len(names):
        raise SpecificationError(f"The volatility's `{_COVARIATES}` hold one twice: {names}.")
    signals = [_signal(sample, name) for name in names]
    for signal in signals:
        _check_signal(sample, signal, 1, _COVARIATES, "set the volatility")
    table = pd.DataFrame({signal.name: signal.at_lag(sample, 1) for signal in signals})
    return replace(sample, volatility_covariates=VolatilityCovariates.of(table, sample.series))


def _signal(sample: Sample, name: str, window: int = 1) -> Signal:
    return Signal(name, _indicator(sample.data.columns, name), _indicator(sample.outside.columns, name), window)


def _indicator(columns: pd.Index, name: str) -> Vector:
    """Weights that are one on the column ``name``, and zero on the others."""
    return np.asarray(columns == name, dtype=float)


def _check_signal(sample: Sample, signal: Signal, lag: int, argument: str, role: str = "pick the regime") -> None:
    """A signal must be complete, must vary, and must be known before the outcome that it helps to explain."""
    signal.require_complete(sample, argument, role)
    if signal.outside.any():
        used = slice(sample.presample - lag - signal.window + 1, len(sample.values) - lag)
        checks.check_finite(sample.outside[[signal.name]].iloc[used], argument)
    values = signal.at_lag(sample, lag)
    dates = sample.data.index[sample.presample - lag : len(sample.data) - lag]
    checks.check_varies(pd.DataFrame({signal.name: values}, dates), argument)
    for name, outcome in zip(sample.series, sample.observed.T, strict=True):
        if abs(np.corrcoef(values, outcome)[0, 1]) > _SAME_SERIES:
            raise DataError(
                f"{signal.name!r} in `{argument}` is, at lag {lag}, the series {name!r} in the same period as the "
                f"outcome. Whatever helps to {role} must be known beforehand: do not shift it forward."
            )


class Covariates:
    """The regressors of a logit: a constant, and then signals that each enter at one lag.

    ``transform`` @ x standardises a row x of them, so that the signals have mean zero and variance one.
    """

    def __init__(self, sample: Sample, signals: Sequence[tuple[Signal, int]], argument: str) -> None:
        self.signals = signals
        self.labels = [CONSTANT, *(signal.name if lag == 1 else f"{signal.name}(-{lag})" for signal, lag in signals)]
        if len(set(self.labels)) < len(self.labels):
            raise SpecificationError(f"`{argument}` holds one twice: {self.labels[1:]}.")
        self.transform = self.standardising(np.column_stack(self.columns(sample)))

    @staticmethod
    def standardising(rows: Matrix) -> Matrix:
        """The ``transform`` for these (time, covariate) rows."""
        values = rows[:, 1:]
        transform = np.diag(np.append(1.0, 1 / values.std(axis=0)))
        transform[1:, 0] = -values.mean(axis=0) * np.diag(transform)[1:]
        return transform

    def standardised_by(self, transform: Matrix) -> Self:
        other = copy.copy(self)
        other.transform = transform
        return other

    def columns(self, sample: Sample, history: Tensor | None = None) -> list[Vector | Tensor]:
        """One column (time,) for each covariate. ``history`` is as in :meth:`Signal.at_lag`."""
        return [np.ones(len(sample.index)), *(signal.at_lag(sample, lag, history) for signal, lag in self.signals)]

    def scores(self, link: int, coefs: Array, regimes: int, sample: Sample) -> RegimeRule:
        """The rule whose scores have these (chain, draw, score, covariate) coefficients."""
        depth = max((lag for _, lag in self.signals), default=0)
        rule = RegimeRule.blank(link, coefs.shape[:2], regimes, depth, sample, coefs.shape[2])
        rule.intercept[...] = coefs[..., 0]
        for column, (signal, lag) in enumerate(self.signals, start=1):
            signal.load(rule, coefs[..., column], lag)
        return rule


def sample_with_covariates(arguments: Options, covariates: object, argument: str) -> tuple[Sample, Covariates]:
    """Prepare a model's sample. Each covariate is lagged by one period, or by ``lag`` in (covariate, lag)."""
    if isinstance(covariates, pd.DataFrame):
        covariates = [column for _, column in covariates.items()]
    elif isinstance(covariates, Mapping):
        covariates = list(covariates.items())
    if not isinstance(covariates, Iterable):
        raise SpecificationError(f"`{argument}` must list columns or dated series, not {covariates!r}.")
    wanted = []
    for covariate in [covariates] if isinstance(covariates, Variable) else covariates:
        if isinstance(covariate, tuple | list) and len(covariate) == 2:
            variable, lag = covariate
        else:
            variable, lag = covariate, 1
        if lag == 0:
            raise SpecificationError(
                f"`{argument}` dates {getattr(variable, 'name', variable)!r} in the same period as the outcome. "
                "Whatever picks the regime must be known beforehand: use a lag of at least 1."
            )
        wanted.append((variable, [whole_number(lag, argument)]))
    sample, signals = sample_with_signals(arguments, wanted, argument)
    lagged = [(signal, lag) for signal, (_, [lag]) in zip(signals, wanted, strict=True)]
    return sample, Covariates(sample, lagged, argument)


def regime_names(
    regimes: int | Sequence[str], defaults: Mapping[int, tuple[str, ...]] | None = None
) -> tuple[str, ...]:
    """The regimes' names, from a count or from names. If given, ``defaults`` has names for each allowed count."""
    if isinstance(regimes, Sequence) and not isinstance(regimes, str):
        names = tuple(map(str, regimes))
        whole_number(len(names), "regimes", 0, _MOST_REGIMES)
        if len(names) < 2 or len(set(names)) < len(names):
            raise SpecificationError(f"`regimes` must be two or more distinct names, not {regimes!r}.")
    else:
        count = whole_number(regimes, "regimes", 2, _MOST_REGIMES)
        names = (defaults or {}).get(count, tuple(f"regime {k + 1}" for k in range(count)))
    if defaults and len(names) not in defaults:
        raise SpecificationError(f"This model has {' or '.join(map(str, defaults))} `regimes`, not {len(names)}.")
    return names


def trimming(trim: float, regimes: int) -> float:
    """Check ``trim``, the least share of the sample that a regime must hold."""
    if not 0 <= finite_number(trim, "trim") < 1 / regimes:
        raise SpecificationError(f"`trim` must be at least 0 and under 1/{regimes}, not {trim}.")
    return float(trim)
