"""A posterior laid out for the path kernels, and the exogenous inputs that a simulation needs."""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Matrix
from creditshocks.data import checks
from creditshocks.data.arguments import position
from creditshocks.data.sample import Sample
from creditshocks.errors import DataError, SpecificationError
from creditshocks.kernels.structural.paths import Dynamics, Loudness, simulate_path
from creditshocks.structural.reduced_form import ReducedForm, RegimeRule
from creditshocks.structural.volatility import scale_given

Table: TypeAlias = pd.DataFrame | pd.Series


def plain(array: Array) -> Array:
    """A writable C-ordered float copy, so that each kernel is compiled for one signature."""
    return np.array(array, dtype=float, order="C")


def loudness_of(sample: Sample, slopes: Matrix) -> Loudness:
    """From one draw's ``slopes`` (layer, covariate). It leaves out the covariates that are outside the VAR."""
    own = sample.volatility_covariates.inside
    followed = slopes[:, sample.volatility_covariates.is_inside]
    return Loudness(plain(followed), own.series, own.centre, own.spread, own.low, own.high, own.mean)


def dynamics_of(
    coefs: Array, rule: RegimeRule, draw: tuple[int, ...], terms: Matrix, offset: Matrix, loudness: Loudness
) -> Dynamics:
    """One (chain, draw) of ``coefs`` and ``rule``, on the dates of ``terms`` and ``offset``."""
    return Dynamics(
        coefs=plain(coefs[draw]),
        terms=plain(terms),
        link=int(rule.link),
        loadings=plain(rule.loadings[draw]),
        offset=plain(offset),
        feedback=plain(rule.feedback[draw]),
        loudness=loudness,
    )


def scale_from_var(sample: Sample, slopes: Array, before: Array) -> Array:
    """The factor (..., time, layer) that the kernels apply, given the series (..., time, series) a date ``before``."""
    covariates = sample.volatility_covariates
    damped = covariates.inside.damped(before[..., covariates.inside.series])
    return np.asarray(scale_given(slopes[..., covariates.is_inside], damped))


def scale_from_outside(sample: Sample, slopes: Array, before: pd.DataFrame) -> Array:
    """The factor (..., time, layer) that covariates outside the VAR give, from their values a date ``before``."""
    covariates = sample.volatility_covariates
    damped = covariates.outside.damped(before[list(covariates.outside.names)].to_numpy(dtype=float))
    return np.asarray(scale_given(slopes[..., ~covariates.is_inside], damped))


def simulate_sample(
    sample: Sample,
    imputed: Array | None,
    coefs: Array,
    impact: Array,
    rule: RegimeRule,
    scale: Array,
    slopes: Array,
    effects: Array | None,
    rng: np.random.Generator,
) -> Array:
    """Simulate the modelled dates from the presample, once for each draw: (chain, draw, time, series).

    What the VAR's own series gave to the sample's ``scale`` is replaced by what the simulated ones give. A panel's
    time ``effects`` (chain, draw, time, series) enter as further terms, each with a coefficient of one in its equation.
    """
    scale = scale / scale_from_var(sample, slopes, sample.values[sample.presample - 1 : -1])
    steps, regimes = len(sample.index), coefs.shape[2]
    terms = plain(sample.regressors[:, sample.lags * len(sample.series) :])
    offset = rule.offset(sample.outside.to_numpy(dtype=float), sample.presample)
    paths = plain(np.broadcast_to(sample.completed(imputed), (*coefs.shape[:2], *sample.values.shape)))
    chances = np.empty((steps, regimes))
    if effects is not None:
        size = len(sample.series)
        coefs = np.concatenate([coefs, np.broadcast_to(np.eye(size), (*coefs.shape[:-1], size))], axis=-1)
    for at in np.ndindex(coefs.shape[:2]):
        own = terms if effects is None else np.hstack([terms, effects[at]])
        dynamics = dynamics_of(coefs, rule, at, own, offset[at], loudness_of(sample, slopes[at]))
        shocks, uniforms = rng.standard_normal(sample.observed.shape) * scale[at], rng.random(steps)
        simulate_path(paths[at], chances, np.zeros(regimes), dynamics, plain(impact[at]), shocks, uniforms)
    return paths[:, :, sample.presample :]


def no_outside() -> SpecificationError:
    return SpecificationError(
        "`outside` was given, but no series outside the VAR picks the regime or moves the volatility."
    )


def outside_values(reduced: ReducedForm, steps: int, outside: Table | None) -> pd.DataFrame:
    """The series outside the VAR, over the data's dates and ``steps`` more. Unknown values are NaN."""
    known = reduced.sample.outside
    values = known.reindex(known.index.append(reduced.sample.future_index(steps)))
    if outside is None:
        return values
    if known.shape[1] == 0:
        raise no_outside()
    if isinstance(outside, pd.Series) and known.shape[1] == 1:
        outside = outside.rename(known.columns[0])
    given = checks.as_table(outside, "outside")
    checks.check_frequency(given, values.index, "outside")
    checks.check_finite(given.fillna(0.0), "outside")
    if known.columns.intersection(given.columns).empty:
        position(given.columns[0], known.columns, "outside")
    return values.fillna(given.reindex(index=values.index, columns=values.columns))


def rule_offset(reduced: ReducedForm, values: pd.DataFrame, first: int, last: int) -> Array:
    """The part (chain, draw, time, score) of the rule's scores that the VAR's own series do not move.

    It covers the modelled dates from ``first`` up to ``last``.
    """
    _require_outside(reduced, values, first, last)
    presample = reduced.sample.presample
    return reduced.rule.offset(values.to_numpy(dtype=float)[first : presample + last], presample)


def outside_scale(reduced: ReducedForm, values: pd.DataFrame, first: int, last: int) -> Array:
    """The factor (chain, draw, time, layer) that series outside the VAR give to the scales of those dates."""
    sample = reduced.sample
    if not sample.volatility_covariates.outside.names:
        return np.broadcast_to(1.0, (*reduced.shape, last - first, 1))
    _require_outside(reduced, values, first, last)
    before = values.iloc[sample.presample + first - 1 : sample.presample + last - 1]
    return scale_from_outside(sample, reduced.slopes, before)


def _require_outside(reduced: ReducedForm, values: pd.DataFrame, first: int, last: int) -> None:
    missing = first_missing(reduced, values, first, last)
    if missing is not None:
        is_followed = missing.series in reduced.sample.volatility_covariates.names
        raise SpecificationError(
            f"{missing.series!r} {'moves the volatility' if is_followed else 'picks the regime'} but is outside the "
            f"VAR, and has no value at {missing.first}. Pass `outside` with its path from {missing.first} to "
            f"{missing.last}."
        )


class Missing(NamedTuple):
    """An outside series that lacks values, its first such date, and the last date on which it is needed."""

    series: str
    first: pd.Period
    last: pd.Period


def first_missing(reduced: ReducedForm, values: pd.DataFrame, first: int, last: int) -> Missing | None:
    """The first outside series that the model needs on those dates but lacks, if there is one."""
    presample = reduced.sample.presample
    # (lag, outside series). The last row makes room for the volatility's one lag, where the rule has none.
    used = np.pad(reduced.rule.outside_loadings.any(axis=(0, 1, 2)), [(0, 1), (0, 0)])
    used[0] |= values.columns.isin(reduced.sample.volatility_covariates.names)
    for column in np.flatnonzero(used.any(axis=0)):
        lags = np.flatnonzero(used[:, column]) + 1
        needed = values.iloc[np.unique(np.arange(presample + first, presample + last)[:, None] - lags), column]
        if needed.isna().any():
            return Missing(values.columns[column], needed.isna().idxmax(), needed.index[-1])
    return None


def check_no_overflow(values: Array, what: str) -> None:
    """Refuse paths that explosive draws drove beyond floating point."""
    broken = ~np.isfinite(values).reshape(*values.shape[:2], -1).all(axis=-1)
    if broken.any():
        raise DataError(
            f"The {what} of {broken.sum()} of {broken.size} draws overflowed, because these are explosive. "
            "Look less far ahead, or limit the posterior to stable draws."
        )
