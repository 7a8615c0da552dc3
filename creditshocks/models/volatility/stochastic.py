"""Stochastic volatility: log variances that follow an AR(1), one for all shocks or one for each."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Coords, Dims, Indices, Values
from creditshocks.data.arguments import positive_number, positive_pair
from creditshocks.data.sample import Sample
from creditshocks.dims import SHOCK, TIME, VOLATILITY_COVARIATE
from creditshocks.errors import SpecificationError
from creditshocks.inference.protocol import Regimes
from creditshocks.inference.specification import storable, without_defaults
from creditshocks.kernels.records import Step, end_to_end
from creditshocks.kernels.volatility.autoregressive import (
    Autoregression,
    carry_autoregression,
    relax_autoregression,
    update_autoregression,
)
from creditshocks.kernels.volatility.filtering import filter_volatility
from creditshocks.kernels.volatility.outliers import OUTLIER_SHARES, OUTLIER_VARIANCES
from creditshocks.kernels.volatility.paths import PathPrior
from creditshocks.kernels.volatility.scales import Process
from creditshocks.kernels.volatility.slopes import SlopePrior
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.likelihood import Likelihood
from creditshocks.models.named import ArrayOrTensor
from creditshocks.models.rules.abilities import HasTransitions
from creditshocks.models.volatility.base import SLOPE, Variable, Volatility
from creditshocks.models.volatility.scale import Scale
from creditshocks.structural.volatility import FutureVolatility

PERSISTENCE, SD, PATH = "volatility_persistence", "volatility_sd", "log_variance"
RATE, OUTLIER = "outlier_rate", "outlier"
RAW_PERSISTENCE, RAW_PATH = f"{PERSISTENCE}_raw", f"{PATH}_raw"


def _autoregression(
    steps: ArrayOrTensor, persistence: ArrayOrTensor, length: int, library: ModuleType = np
) -> ArrayOrTensor:
    """x[t] = persistence x[t-1] + steps[t] on the last axis. Doubling the reach keeps PyMC's graph short."""
    for reach in 2 ** np.arange(int(length - 1).bit_length()):
        later = steps[..., reach:] + persistence * steps[..., :-reach]
        steps, persistence = library.concatenate([steps[..., :reach], later], axis=-1), persistence**2
    return steps


def _step_sd(persistence: ArrayOrTensor, sd: ArrayOrTensor, length: int) -> ArrayOrTensor:
    """(..., time). The first date is drawn from the stationary distribution."""
    is_first = np.where(np.arange(length) == 0, 1.0, 0.0)
    return sd[..., None] / (1 - persistence[..., None] ** 2 * is_first) ** 0.5


def _listed(covariates: object) -> tuple[str | pd.Series, ...]:
    """One name or series, a list of them or a table, as a tuple."""
    if covariates is None:
        return ()
    if isinstance(covariates, pd.DataFrame):
        return tuple(column for _, column in covariates.items())
    is_list = isinstance(covariates, Iterable) and not isinstance(covariates, str | pd.Series | Mapping)
    listed = tuple(cast(Iterable[Any], covariates)) if is_list else (covariates,)
    if not all(isinstance(own, str | pd.Series) for own in listed):
        raise SpecificationError(
            f"`covariates` must list columns or dated series, such as ['spread'], not {covariates!r}. Each acts with a "
            "lag of one period. For a longer lag, pass the series shifted."
        )
    return listed


@dataclass(frozen=True, kw_only=True)
class _Autoregressive(Volatility):
    covariates: str | pd.Series | pd.DataFrame | Sequence[str | pd.Series] = ()
    outliers: bool = False
    persistence_prior: tuple[float, float] | None = None
    sd_prior: float | None = None
    outlier_prior: tuple[float, float] = (1.0, 49.0)
    slope_sd: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.outliers, bool | np.bool_):
            raise SpecificationError(f"`outliers` is True or False, not {self.outliers!r}. Their dates are learned.")
        vars(self).update(covariates=_listed(self.covariates), outliers=bool(self.outliers))
        vars(self).update({name: own for name, own in self._default_priors.items() if getattr(self, name) is None})
        for name in ("persistence_prior", "outlier_prior"):
            vars(self)[name] = positive_pair(getattr(self, name), name)
        for name in ("sd_prior", "slope_sd"):
            vars(self)[name] = positive_number(getattr(self, name), name)

    @property
    def _default_priors(self) -> dict[str, object]:
        """Covariates explain the slow moves, so the AR(1) beside them is expected to be brief, and to fatten tails."""
        if self.covariates:
            return {"persistence_prior": (15.0, 5.0), "sd_prior": 1.0}
        return {"persistence_prior": (20.0, 1.5), "sd_prior": 0.5}

    @property
    def _path_prior(self) -> PathPrior:
        assert self.persistence_prior is not None and self.sd_prior is not None
        return PathPrior(*self.persistence_prior, self.sd_prior)

    def briefly(self) -> str:
        return without_defaults(self, **self._default_priors)

    @property
    def _each(self) -> tuple[str, ...]:
        return (SHOCK,) if self.by_shock else ()

    @property
    def state(self) -> Mapping[str, Variable]:
        each, dated = self._each, (*self._each, TIME)
        state = {
            PERSISTENCE: Variable(each, start=0.8, low=-1.0, high=1.0),
            SD: Variable(each, start=0.5),
            PATH: Variable(dated, start=0.0, low=-np.inf),
        }
        if self.outliers:
            state[RATE] = Variable(start=0.02, high=1.0)
            state[OUTLIER] = Variable(dated, start=0, low=-1, high=len(OUTLIER_VARIANCES))
        if self.covariates:
            state[SLOPE] = Variable((*each, VOLATILITY_COVARIATE), start=0.0, low=-np.inf)
        return state

    @property
    def raw(self) -> Dims:
        return {RAW_PERSISTENCE: self._each, RAW_PATH: (*self._each, TIME)}

    @property
    def exchangeable(self) -> str | None:
        return OUTLIER if self.outliers else None

    @property
    def judged(self) -> tuple[str, ...]:
        """Covariates are there to forecast the tails, which these shape."""
        return (SLOPE, SD) if self.covariates else ()

    def coords(self, sample: Sample) -> Coords:
        return {VOLATILITY_COVARIATE: list(sample.volatility_covariates.names)} if self.covariates else {}

    def _slope_sds(self, sample: Sample) -> Array:
        """Of the slopes' priors, in the covariates' own units."""
        return np.asarray(self.slope_sd / sample.volatility_covariates.sd)

    def process(self, sample: Sample) -> Process:
        layers = len(sample.series) if self.by_shock else 1
        dated = layers * len(sample.index)
        sizes = {"persistence": layers, "sd": layers, "paths": dated, "outlier_rate": 0, "outliers": 0}
        if self.outliers:
            sizes |= {"outlier_rate": 1, "outliers": dated}
        sizes["slopes"] = layers * len(self.covariates)
        slope_prior = SlopePrior(np.ascontiguousarray(sample.damped_covariates().T), self._slope_sds(sample))
        outlier_a, outlier_b = self.outlier_prior
        model = Autoregression(self._path_prior, slope_prior, self.outliers, outlier_a, outlier_b, **end_to_end(sizes))
        return Process(
            update=Step(update_autoregression, model),
            carry=Step(carry_autoregression, model),
            relax=Step(relax_autoregression, model),
            shifts_level=True,
        )

    def variables(self, on: Scale) -> dict[str, Tensor]:
        each, dated, prior = self._each or None, (*self._each, TIME), self._path_prior
        raw = {
            RAW_PERSISTENCE: pm.Beta(RAW_PERSISTENCE, prior.persistence_a, prior.persistence_b, dims=each),
            SD: pm.HalfNormal(SD, prior.sd_scale, dims=each),
            RAW_PATH: pm.Normal(RAW_PATH, dims=dated),
        }
        persistence = pm.Deterministic(PERSISTENCE, 2 * raw[RAW_PERSISTENCE] - 1, dims=each)
        length = len(on.sample.index)
        path = _autoregression(
            raw[RAW_PATH] * _step_sd(persistence, raw[SD], length), persistence[..., None], length, pt
        )
        named = {PERSISTENCE: persistence, SD: raw[SD], PATH: pm.Deterministic(PATH, path, dims=dated)}
        if self.outliers:
            named[RATE] = rate = pm.Beta(RATE, *self.outlier_prior)
            no_outlier = np.eye(len(OUTLIER_SHARES))[0]
            named[OUTLIER] = pm.Categorical(OUTLIER, rate * OUTLIER_SHARES + (1 - rate) * no_outlier, dims=dated)
        if self.covariates:
            named[SLOPE] = pm.Normal(SLOPE, 0.0, self._slope_sds(on.sample), dims=self.state[SLOPE].dims)
        return named

    def from_raw(self, values: Values) -> dict[str, Array]:
        persistence, length = 2 * values[RAW_PERSISTENCE] - 1, values[RAW_PATH].shape[-1]
        steps = values[RAW_PATH] * _step_sd(persistence, values[SD], length)
        return {PERSISTENCE: persistence, PATH: _autoregression(steps, persistence[..., None], length)}

    def to_raw(self, values: Values) -> dict[str, Array]:
        persistence, steps = values[PERSISTENCE], values[PATH].copy()
        steps[..., 1:] -= persistence[..., None] * values[PATH][..., :-1]
        return {
            RAW_PERSISTENCE: (1 + persistence) / 2,
            RAW_PATH: steps / _step_sd(persistence, values[SD], steps.shape[-1]),
            **({OUTLIER: values[OUTLIER].astype(np.int8)} if self.outliers else {}),
        }

    def scale(self, values: Values, on: Scale) -> ArrayOrTensor:
        if not self.outliers:
            return np.exp(0.5 * values[PATH])
        # The outlier at place k > 0 doubles the variance k + 1 times.
        doublings = values[OUTLIER] + values[OUTLIER].clip(0, 1)
        return np.exp(0.5 * (values[PATH] + doublings * np.float64(np.log(2))))

    def typical(self, values: Values, on: Scale) -> Array:
        return np.asarray(np.exp(0.5 * values[PATH].mean(axis=-1)))

    def _jumps(self, values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Fresh outliers' scales, of a ``shape`` that starts with the draws'."""
        if not self.outliers:
            return np.ones(())
        rate = np.reshape(values[RATE], np.shape(values[RATE]) + (1,) * (len(shape) - np.ndim(values[RATE])))
        sizes = np.searchsorted(OUTLIER_SHARES.cumsum()[:-1], 1 + (rng.random(shape) - 1) / rate)
        return np.asarray(np.sqrt(OUTLIER_VARIANCES[sizes]))

    def _simulated(self, values: Values, dates: Indices, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """The scales, the standard normal innovations behind them, and the outliers' own scales."""
        persistence, sd, before = values[PERSISTENCE][..., None], values[SD][..., None], dates[:, 0] - 1
        innovations = rng.standard_normal((*sd.shape[:-1], *dates.shape))
        steps = innovations * sd[..., None]
        first = steps[..., 0]
        first[...] = np.where(
            before < 0, first / np.sqrt(1 - persistence**2), first + persistence * values[PATH][..., before]
        )
        path = _autoregression(steps, persistence[..., None], dates.shape[1])
        jumps = np.broadcast_to(self._jumps(values, path.shape, rng), path.shape)
        return np.exp(0.5 * path) * jumps, innovations, jumps

    def simulate(self, values: Values, on: Scale, dates: Indices, rng: np.random.Generator) -> Array:
        return self._simulated(values, dates, rng)[0]

    def future(self, values: Values, on: Scale, dates: Indices, rng: np.random.Generator) -> FutureVolatility:
        scale, innovations, jumps = (
            on.by_layer(own[..., 0, :], 1) for own in self._simulated(values, dates[None], rng)
        )
        return FutureVolatility.of(
            scale,
            innovations=innovations,
            jumps=2 * np.log(jumps),
            persistence=on.by_layer(values[PERSISTENCE], 0),
            sd=on.by_layer(values[SD], 0),
            outlier_rate=values[RATE][..., None] if self.outliers else 0.0,
        )

    def _filter(
        self, given: Likelihood, rng: np.random.Generator | None, seen: bool = False
    ) -> tuple[Regimes, Indices, Array]:
        """With ``rng``, also draws of each date's regime and log variances, before it is ``seen`` or after."""
        values, constants, layers = given.values, given.constants, given.volatility.layers
        # The filter sees the shocks net of what the covariates explain.
        explained = given.volatility.explained(values)
        squares = given.squares / explained[..., None, :] ** 2
        known = given.rule.infer(values, np.zeros(squares.shape[:-1])).predicted
        # (chain, draw, time, regime, next regime) into each date, as they are before any data are seen.
        chances = np.broadcast_to(known[..., None, :], (*known.shape, known.shape[-1]))
        allowed = np.ones(known.shape[2:])
        if isinstance(given.rule, HasTransitions):
            chances = chances.copy()
            chances[:, :, 1:] = np.broadcast_to(given.rule.transitions(values), chances.shape)[:, :, 1:]
            allowed = given.rule.allowed
        persistence, sd = (values[name].reshape(*given.shape, layers).astype(float) for name in (PERSISTENCE, SD))
        rate = values[RATE].astype(float) if self.outliers else np.zeros(given.shape)
        predicted, filtered = np.empty((2, *known.shape))
        pointwise, dates = np.empty(known.shape[:-1]), known.shape[2]
        chosen, drawn = np.empty(pointwise.shape, dtype=np.int64), np.empty((*pointwise.shape, layers))
        for at in np.ndindex(given.shape):
            pointwise[at], chosen[at], drawn[at] = filter_volatility(
                np.array(squares[at].transpose(2, 0, 1), order="C"),
                constants[at],
                len(given.sample.series) // layers,
                np.array(chances[at] * allowed[:, None], order="C"),
                persistence[at],
                sd[at],
                float(rate[at]),
                np.zeros((layers, 0)) if rng is None else rng.random((layers, dates)),
                seen,
                predicted[at],
                filtered[at],
            )
        if not allowed.all():
            # The filter was told each observed regime beforehand, so the chance of that regime is still to be counted.
            predicted[:, :, 0] = known[:, :, 0]
            predicted[:, :, 1:] = (filtered[:, :, :-1, None] @ chances[:, :, 1:])[..., 0, :]
            pointwise += np.log((predicted * allowed).sum(axis=-1))
        pointwise -= len(given.sample.series) * np.log(explained).mean(axis=-1)
        return Regimes(predicted, filtered, filtered, pointwise), chosen, drawn

    def predictive(self, given: Likelihood) -> Regimes:
        return self._filter(given, None)[0]

    def foreseen(self, given: Likelihood, rng: np.random.Generator) -> tuple[Indices, Array]:
        _, regimes, path = self._filter(given, rng)
        own = np.exp(0.5 * path) * self._jumps(given.values, path.shape, rng)
        return regimes, own * given.volatility.explained(given.values)

    def known(self, given: Likelihood, steps: int, rng: np.random.Generator) -> tuple[Indices, Array]:
        _, regimes, path = self._filter(given, rng, seen=True)
        values = {**given.values, PATH: path.mT.reshape(given.values[PATH].shape)}
        return regimes, given.volatility.simulate(values, self._following(given, steps), rng)


@storable
@dataclass(frozen=True, kw_only=True)
class Common(_Autoregressive):
    """One stochastic volatility: e[t] ~ N(0, exp(h[t]) Sigma), with h[t] = phi h[t-1] + sigma v[t].

    h is stationary around zero, so each regime's Sigma carries the level. The posterior adds ``log_variance`` (time),
    ``volatility_persistence`` and ``volatility_sd``. Typical volatility is that of h's mean over the sample.

    Parameters
    ----------
    covariates : sequence of names or dated Series, optional
        Series whose last values move the log variance, which is then h[t] + slopes . g(x[t-1]). Name columns of
        ``data`` or ``exog``, or pass series from outside. g(x) moves one for one with x near its median, as its
        logarithm far from there, and not at all far beyond its range in the sample. The posterior adds
        ``volatility_slope``: the change in the log variance for one unit of each, at its median. Simulated paths feed
        back through the series of the VAR, so forecasts are skewed.
    outliers : bool
        Add rare jumps that last one date. Each multiplies the scale by 2, 2.8, 4, ... or 64, with a chance inverse to
        its size. The posterior adds ``outlier_rate`` and ``outlier`` (time): 0 for none, or the jump's place in that
        list.
    persistence_prior : pair, optional
        Beta prior of (1 + phi) / 2. The default is (20, 1.5), or (15, 5) with ``covariates``.
    sd_prior : float, optional
        Scale of sigma's half-normal prior. The default is 0.5, or 1 with ``covariates``.
    outlier_prior : pair
        Beta prior of the chance of an outlier on any date.
    slope_sd : float
        Standard deviation of each slope's normal prior, for one standard deviation of g(x). Its mean is zero.

    References
    ----------
    Carriero, Clark and Marcellino (2016), Common drifting volatility in large Bayesian VARs, JBES 34. Carriero, Clark,
    Marcellino and Mertens (2024), Addressing COVID-19 outliers in BVARs with stochastic volatility, REStat 106.

    Examples
    --------
    >>> cs.VAR(cs.datasets.us_credit(), lags=2, volatility=cs.volatility.Common(outliers=True))
    VAR
      ...
      volatility: Common(outliers=True)
    >>> cs.VAR(cs.datasets.us_credit(), lags=2, volatility=cs.volatility.Common(covariates=["spread"]))
    VAR
      ...
      volatility: Common(covariates=('spread',))
    """


@storable
@dataclass(frozen=True, kw_only=True)
class Stochastic(_Autoregressive):
    """A stochastic volatility for each shock: e[t] = B u[t], with u[t, j] ~ N(0, exp(h[t, j])) and B a full matrix.

    Each h is an AR(1) as in :class:`Common`, whose arguments and variables this shares, with a ``shock`` dimension. An
    outlier hits one shock, and each shock has its own slopes on any ``covariates``.

    B is chol(``covariance``) @ ``rotation``, which is uniform a priori. The covariance has an inverse Wishart prior,
    under ``NormalGamma`` too, so the order of the series does not matter. ``Conjugate`` is not offered. All draws give
    the shocks one order and sign, and each bears the name of the series that it explains best. Regimes share the
    shocks' scales. Each has its own B, unless they share their covariance.

    References
    ----------
    Chan, Koop and Yu (2024), Large order-invariant Bayesian VARs with stochastic volatility, JBES 42.

    Examples
    --------
    >>> cs.VAR(cs.datasets.us_credit(), lags=2, volatility=cs.volatility.Stochastic())
    VAR
      ...
      volatility: Stochastic()
    """

    by_shock: ClassVar[bool] = True
