"""The predetermined quantities that pick a regime, and the regimes' names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Vector
from creditshocks.data import checks
from creditshocks.data.arguments import finite_number, position, whole_number
from creditshocks.data.sample import Sample, prepare_sample
from creditshocks.errors import DataError, SpecificationError
from creditshocks.models.base import sample_options
from creditshocks.structural.reduced_form import RegimeRule

Variable: TypeAlias = str | pd.Series

# Relabelling tries every order of the regimes.
_MOST_REGIMES = 10


@dataclass(frozen=True, eq=False)
class Signal:
    """A linear combination of the VAR's series and of those outside it, averaged over ``window`` periods."""

    name: str
    inside: Vector
    outside: Vector
    window: int = 1
    constant: float = 0.0

    def at_lag(self, sample: Sample, lag: int, history: Any = None) -> Any:
        """(time,), from the sample or from a ``history`` tensor (presample + time, series)."""
        history = sample.values if history is None else history
        used = self.outside != 0
        level = history @ self.inside + sample.outside.to_numpy(dtype=float)[:, used] @ self.outside[used]
        first, last = sample.presample - lag, len(sample.values) - lag
        return sum(level[first - back : last - back] for back in range(self.window)) / self.window + self.constant

    def load(self, rule: RegimeRule, weight: Array, lag: int) -> None:
        """Add ``weight`` (chain, draw, regime) times this signal at ``lag`` to a rule's scores."""
        depths = slice(lag - 1, lag - 1 + self.window)
        rule.loadings[..., depths, :] += weight[..., None, None] * self.inside / self.window
        rule.outside_loadings[..., depths, :] += weight[..., None, None] * self.outside / self.window
        rule.intercept[...] += weight * self.constant


def sample_with_signals(
    arguments: Mapping[str, Any], wanted: Sequence[tuple[Variable, Sequence[int]]], argument: str, window: int = 1
) -> tuple[Sample, list[Signal]]:
    """Prepare a model's sample, with a signal for each (variable, lags at which it is used).

    A variable is a column of ``data`` or ``exog``, or a dated Series.
    """
    inside = list(checks.as_table(arguments["data"], "data").columns)
    exog = pd.DataFrame() if arguments["exog"] is None else checks.as_table(arguments["exog"], "exog")
    outside: dict[str, pd.Series] = {}
    names = []
    for variable, _ in wanted:
        if isinstance(variable, pd.Series):
            ((name, column),) = checks.as_table(variable, argument).items()
            checks.check_frequency(column, checks.as_periods(arguments["data"].index, "data"), argument)
            while name in inside or not outside.get(name, column).equals(column):
                name = f"{name} (outside)"
            outside[name] = column
        else:
            name = [*inside, *exog.columns][position(variable, [*inside, *exog.columns], argument)]
            if name not in inside:
                outside[name] = exog[name]
        names.append(name)
    depth = max((max(lags) for _, lags in wanted), default=1) + window - 1
    table = pd.concat(outside, axis=1).sort_index() if outside else None
    sample = prepare_sample(**sample_options(arguments), outside=table, depth=depth)
    signals = []
    for name, (_, lags) in zip(names, wanted, strict=True):
        signal = Signal(name, (sample.data.columns == name) * 1.0, (sample.outside.columns == name) * 1.0, window)
        for lag in lags:
            _check_signal(sample, signal, lag, argument)
        signals.append(signal)
    return sample, signals


def _check_signal(sample: Sample, signal: Signal, lag: int, argument: str) -> None:
    if signal.outside.any():
        used = slice(sample.presample - lag - signal.window + 1, len(sample.values) - lag)
        checks.check_finite(sample.outside[[signal.name]].iloc[used], argument)
    values = signal.at_lag(sample, lag)
    checks.check_varies(
        pd.DataFrame({signal.name: values}, sample.data.index[sample.presample - lag : -lag or None]), argument
    )
    for name, outcome in zip(sample.series, sample.observed.T, strict=True):
        if abs(np.corrcoef(values, outcome)[0, 1]) > 1 - 1e-12:
            raise DataError(
                f"{signal.name!r} in `{argument}` is, at lag {lag}, the series {name!r} in the same period as the "
                "outcome. Whatever picks the regime must be known beforehand: do not shift it forward."
            )


def regime_names(
    regimes: int | Sequence[str], defaults: Mapping[int, tuple[str, ...]] | None = None
) -> tuple[str, ...]:
    """From a count or from names. ``defaults``, if given, holds the names for each count that is allowed."""
    if isinstance(regimes, Sequence) and not isinstance(regimes, str):
        names = tuple(map(str, regimes))
        whole_number(len(names), "regimes", 0, _MOST_REGIMES)
        if len(set(names)) < max(len(names), 2):
            raise SpecificationError(f"`regimes` must be two or more distinct names, not {regimes!r}.")
    else:
        count = whole_number(regimes, "regimes", 2, _MOST_REGIMES)
        names = (defaults or {}).get(count, tuple(f"regime {k + 1}" for k in range(count)))
    if defaults and len(names) not in defaults:
        raise SpecificationError(f"This model has {' or '.join(map(str, defaults))} `regimes`, not {len(names)}.")
    return names


def trimming(trim: float, regimes: int) -> float:
    """The least share of the sample that a regime must hold."""
    if not 0 <= finite_number(trim, "trim") < 1 / regimes:
        raise SpecificationError(f"`trim` must be at least 0 and under 1/{regimes}, not {trim}.")
    return float(trim)


def check_flat_terms(sample: Sample, flat: bool) -> None:
    """Under the flat prior a regime that misses a dummy's dates knows nothing of its coefficient."""
    if flat and sample.dummies.shape[1]:
        raise SpecificationError("In a regime model, `dummies` need a proper prior, not Flat.")
