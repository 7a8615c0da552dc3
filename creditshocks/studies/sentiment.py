"""Credit sentiment: forecasts of a spread by behavioural rules, whose errors instrument a sentiment shock."""

from collections.abc import Sequence
from typing import TypedDict, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Date, Matrix, Seed, Vector
from creditshocks.data import checks
from creditshocks.data.arguments import finite_number, positions, whole_number
from creditshocks.data.dates.labels import first_row
from creditshocks.data.sizes import check_size
from creditshocks.data.text import first_few, plural, quoted
from creditshocks.diagnostics.convergence import Limits, assess
from creditshocks.dims import SAMPLE, TIME
from creditshocks.errors import ConvergenceWarning, DataError, DataNotice, SpecificationError, warn
from creditshocks.executors import task_mapper
from creditshocks.kernels.volatility.stochastic import CONSTANT, PATH, RHO, run_chain
from creditshocks.progress import progress_bar
from creditshocks.studies.beliefs import (
    FEWEST_VALUES,
    StochasticVolatilityAR,
    chain_generators,
    checked_series,
    first_state,
    prior_for,
)

__all__ = ["RULES", "StochasticVolatilityAR", "forecast_errors", "forecasts", "rational_beliefs"]

_HEURISTICS = ("adaptive", "weak_trend", "strong_trend", "learning_anchor", "fixed_anchor")
RULES = (*_HEURISTICS, "rational", "diagnostic", "diagnostic_volatility")

_BELIEFS = ["mean", "earlier_mean", "variance", "earlier_variance"]
_TUNE = 250
# One more observation moves the posterior little, so a chain that continues from the last window soon settles.
_RETUNE = 10
_WINDOWS_A_TASK = 24
# A draw takes as many sweeps as cover about so many dates, within these limits.
_DATES_A_DRAW, _FEWEST_SWEEPS, _MOST_SWEEPS = 600, 2, 6


class ForecastOptions(TypedDict, total=False):
    """The keywords of `forecasts`, which explains them."""

    theta: float
    real_time: bool
    start: Date | None
    window: int
    anchor: float | None
    beliefs: pd.DataFrame | None
    random_seed: Seed


def forecasts(
    series: pd.Series,
    rule: str | Sequence[str] = "diagnostic",
    *,
    theta: float = 0.91,
    real_time: bool = False,
    start: Date | None = None,
    window: int = 24,
    anchor: float | None = None,
    beliefs: pd.DataFrame | None = None,
    random_seed: Seed = None,
) -> pd.Series | pd.DataFrame:
    """One-period forecasts of a series by a behavioural rule, each dated by the period that it forecasts.

    With x the last value and d its change, the rules are:

    ========================= =========================================================================
    ``adaptive``              0.65 x + 0.35 times the last forecast
    ``weak_trend``            x + 0.4 d
    ``strong_trend``          x + 1.3 d
    ``learning_anchor``       (x + the mean of the last ``window`` values) / 2 + d
    ``fixed_anchor``          (x + ``anchor``) / 2 + d
    ``rational``              m, the forecast of an AR(1) with stochastic volatility
    ``diagnostic``            m + theta (m - m'), where m' is that model's forecast a period earlier
    ``diagnostic_volatility`` m + theta v / (v' + theta (v' - v)) (m - m'), with variances v and v'
    ========================= =========================================================================

    Parameters
    ----------
    series : Series
        The spread, on consecutive dates. Include years before your sample for the rules to learn from.
    rule : str or list of str
        One of `RULES`, or several, which share one fit.
    theta : float
        How far diagnostic expectations overreact to news; 0 is rational.
    real_time : bool
        Refit the AR(1) at each date to the data before it. Otherwise its parameters and volatility come from the full
        sample. The first five rules never look ahead.
    start : date, optional
        The first date to forecast.
    window : int
        The periods over which the learning anchor averages.
    anchor : float, optional
        The fundamental value. By default, the mean of all values so far.
    beliefs : DataFrame, optional
        The result of `rational_beliefs`, to use in place of a new fit.

    Returns
    -------
    Series, or DataFrame for several rules
        From the first date that has a forecast. Where the denominator of ``diagnostic_volatility`` is not positive
        there is no distorted distribution: those dates are missing, with a notice.

    References
    ----------
    Boeck and Zoerner (2019), The impact of credit market sentiment shocks: a TVAR approach, table 1, C.1 and C.3.

    Examples
    --------
    >>> spread = pd.Series([2.0, 3.0, 2.5], index=pd.period_range("2008-08", periods=3, freq="M"))
    >>> cs.sentiment.forecasts(spread, "weak_trend").to_dict()
    {Period('2008-10', 'M'): 3.4}
    """
    values = checked_series(series, 3)
    rules = [RULES[i] for i in positions(rule, RULES, "rule")]
    if not rules:
        raise SpecificationError(f"`rule` must name at least one of {', '.join(RULES)}.")
    if finite_number(theta, "theta") < 0:
        raise SpecificationError(f"`theta` must be zero or more, not {theta!r}.")
    window, anchor = whole_number(window, "window"), None if anchor is None else finite_number(anchor, "anchor")
    first = first_row(start, values.index)
    columns = {name: _heuristic(values, name, window, anchor) for name in rules if name in _HEURISTICS}
    if modelled := [name for name in rules if name not in _HEURISTICS]:
        if beliefs is None:
            beliefs = rational_beliefs(values, real_time=real_time, start=start, random_seed=random_seed)
        else:
            beliefs = _checked_beliefs(beliefs, values.index, real_time)
        columns |= {name: _distorted(beliefs.reindex(values.index[first:]), name, theta) for name in modelled}
    table = pd.DataFrame(columns).reindex(values.index[first:])[rules]
    if len(empty := table.columns[table.isna().all()]):
        listed = f"{plural(len(empty), 'rule')} {quoted(empty)}"
        raise DataError(f"`series` is too short for the {listed}. Use a longer one, or a shorter `window`.")
    table = table.loc[table.first_valid_index() :].rename_axis(series.index.name)
    return table[rule] if isinstance(rule, str) else table


def forecast_errors(
    series: pd.Series, rule: str | Sequence[str] = "diagnostic", **options: Unpack[ForecastOptions]
) -> pd.Series | pd.DataFrame:
    """The series less its `forecasts`, whose arguments this takes: the surprise at each date, for use in `Proxy`.

    A positive error is a spread wider than expected.

    Examples
    --------
    >>> errors = cs.sentiment.forecast_errors(cs.datasets.us_credit()["spread"], "adaptive")
    >>> str(errors.idxmax())
    '2008Q4'
    """
    values = checked_series(series, 3)
    expected = forecasts(values.rename_axis(series.index.name), rule, **options)
    actual = values[expected.index].to_numpy()
    return expected.rsub(actual, axis=0)


def rational_beliefs(
    series: pd.Series,
    *,
    real_time: bool = False,
    start: Date | None = None,
    constant: bool = False,
    draws: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = False,
) -> pd.DataFrame:
    """What a `StochasticVolatilityAR` expected for each date, as posterior means.

    Parameters
    ----------
    real_time : bool
        Fit each date's model, and scale its prior, on the data before that date alone. Later data then change nothing,
        not even the random numbers.
    start : date, optional
        The first date. By default the third, or in real time the one after the first 24.
    draws : int, optional
        For each chain: 1000 by default, or in real time 100 for each date.

    Returns
    -------
    DataFrame
        For date t, ``mean`` is the forecast from t - 1 and ``earlier_mean`` that from t - 2. ``variance`` and
        ``earlier_variance`` are the error variances at t - 1 and t - 2, as the paper's appendix C defines them.

    Examples
    --------
    >>> beliefs = cs.sentiment.rational_beliefs(cs.datasets.us_credit()["spread"], random_seed=1)
    >>> round(float(beliefs.loc["2009Q1", "mean"]), 1)
    3.0
    """
    observed = checked_series(series, FEWEST_VALUES + 1)
    index, values = observed.index, np.array(observed, dtype=float)
    first = min(2 * FEWEST_VALUES, len(index) - 1) if real_time else 2
    if start is not None:
        first = max(first_row(start, index), 2)
    if real_time and first < FEWEST_VALUES:
        raise SpecificationError(f"`start` must be {index[FEWEST_VALUES]} or later, to leave data for the first fit.")
    checks.check_varies(observed.iloc[: first if real_time else None].to_frame(), "series")
    count = (100 if real_time else 1000) if draws is None else whole_number(draws, "draws")
    check_size((whole_number(chains, "chains"), count, len(index), len(_BELIEFS)), "Use fewer `draws` or `chains`")
    runners = [_Chain(values, bool(constant), count, rng) for rng in chain_generators(chains, random_seed)]
    dates, parts = range(first, len(index)), []
    with task_mapper(cores=cores) as run_all, progress_bar("Fitting", 0, len(dates), progressbar) as report:
        step = _WINDOWS_A_TASK if real_time else len(dates)
        for done in range(0, len(dates), step):
            task = _Chain.in_real_time if real_time else _Chain.with_hindsight
            parts.append(np.stack(run_all(task, [(runner, dates[done : done + step]) for runner in runners])))
            report(min(done + step, len(dates)))
    samples = np.concatenate(parts, axis=2)
    # With hindsight all dates come from one run, so a few dozen speak for the rest.
    stride = 1 if real_time else 1 + len(dates) // 40
    _check_mixing(samples[:, :, ::stride], index[first::stride])
    beliefs = pd.DataFrame(samples.mean(axis=(0, 1)), index[first:].rename(series.index.name), _BELIEFS)
    beliefs.attrs["real_time"] = bool(real_time)
    return beliefs


class _Chain:
    """One chain, which gives (draw, date, belief) and carries its state from each window to the next."""

    def __init__(self, values: Vector, constant: bool, draws: int, rng: np.random.Generator) -> None:
        self.values, self.constant, self.draws, self.rng = values, constant, draws, rng
        self.state: Vector | None = None

    def with_hindsight(self, dates: range) -> Array:
        return self._beliefs(self._sample(self.values), np.array(dates))

    def in_real_time(self, dates: range) -> Array:
        return np.hstack([self._beliefs(self._sample(self.values[:date]), np.array([date])) for date in dates])

    def _sample(self, known: Vector) -> Matrix:
        prior = prior_for(known, self.constant)
        if self.state is None:
            self.state, tune = first_state(prior, len(known) - 1, self.rng), _TUNE
        else:
            self.state, tune = np.append(self.state, self.state[-1]), _RETUNE
        states = np.empty((self.draws, len(self.state)))
        # Short windows are cheap to sweep, and their posteriors are the widest.
        sweeps = min(max(_DATES_A_DRAW // len(known), _FEWEST_SWEEPS), _MOST_SWEEPS)
        run_chain(known, prior, self.state, tune, sweeps, states, self.rng)
        return states

    def _beliefs(self, states: Matrix, dates: Array) -> Array:
        rho, constant = states[:, [RHO]], states[:, [CONSTANT]]
        mean = constant + rho * self.values[dates - 1]
        earlier = constant + rho * (constant + rho * self.values[dates - 2])
        # The path begins at the second date, whose variance also stands for the first's.
        variances = [np.exp(states[:, PATH + np.maximum(dates - 1 - lag, 0)]) for lag in (1, 2)]
        return np.stack([mean, earlier, *variances], axis=-1)


def _check_mixing(samples: Array, index: pd.PeriodIndex) -> None:
    """Judge the worst date, by limits that allow for there being hundreds of short runs."""
    for name, belief in (("the rational forecast", "mean"), ("the volatility", "variance")):
        column = _BELIEFS.index(belief)
        draws = xr.DataArray(samples[..., column], dims=(*SAMPLE, TIME), coords={TIME: index.astype(str)})
        mixing = assess(name, draws, Limits(r_hat=1.1, ess=40))
        if mixing is not None and mixing.complaint:
            warn(f"{mixing.complaint} Pass more `draws` to `rational_beliefs`.", ConvergenceWarning)


def _checked_beliefs(beliefs: pd.DataFrame, index: pd.PeriodIndex, real_time: bool) -> pd.DataFrame:
    table = checks.as_table(beliefs, "beliefs")
    checks.check_frequency(table, index, "beliefs")
    for name in _BELIEFS:
        if name not in table:
            raise DataError(f"`beliefs` has no column {name!r}. Pass the result of `rational_beliefs`.")
    if real_time and beliefs.attrs.get("real_time") is False:
        raise SpecificationError("`real_time` is set, but `beliefs` come from the full sample. Fit them in real time.")
    return table


def _heuristic(values: pd.Series, rule: str, window: int, anchor: float | None) -> pd.Series:
    change = values.diff()
    if rule == "adaptive":
        following = values.ewm(alpha=0.65, adjust=False).mean()
    elif rule == "learning_anchor":
        following = (values + values.rolling(window).mean()) / 2 + change
    elif rule == "fixed_anchor":
        following = (values + (values.expanding().mean() if anchor is None else anchor)) / 2 + change
    else:
        following = values + {"weak_trend": 0.4, "strong_trend": 1.3}[rule] * change
    return following.shift()


def _distorted(beliefs: pd.DataFrame, rule: str, theta: float) -> pd.Series:
    mean, earlier_mean, variance, earlier_variance = (beliefs[name] for name in _BELIEFS)
    if rule != "diagnostic_volatility":
        return mean + (theta if rule == "diagnostic" else 0) * (mean - earlier_mean)
    denominator = earlier_variance + theta * (earlier_variance - variance)
    undefined = denominator.index[denominator <= 0]
    if len(undefined):
        listed = first_few(undefined, most=5)
        warn(
            f"'diagnostic_volatility' has no forecast for {listed}: the variance rose more than {1 + 1 / theta:.2f}-"
            "fold, so its denominator is not positive. Those dates are missing; 'diagnostic' is always defined.",
            DataNotice,
        )
    return mean + theta * variance / denominator.where(denominator > 0) * (mean - earlier_mean)
