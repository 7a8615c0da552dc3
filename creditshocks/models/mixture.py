"""The logit mixture VAR."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.assessment.convergence import Mixing, assess
from creditshocks.data import checks
from creditshocks.data.arguments import position, positive_number, whole_number
from creditshocks.data.dummies import Dummies
from creditshocks.data.sample import CONSTANT, Sample
from creditshocks.data.sizes import check_size
from creditshocks.errors import SpecificationError
from creditshocks.inference.hidden_fit import HiddenRegimeFit
from creditshocks.inference.protocol import Regimes, Values
from creditshocks.inference.specification import storable
from creditshocks.kernels import logit
from creditshocks.kernels.mixture import sweep_mixture
from creditshocks.kernels.paths import MIXTURE
from creditshocks.models.base import Model, given
from creditshocks.models.hidden import HiddenEngine
from creditshocks.models.linear import DEFAULT_PRIOR
from creditshocks.models.parameters import Parameters, Structure
from creditshocks.models.priors import Prior
from creditshocks.models.signals import Signal, Variable, check_flat_terms, regime_names, sample_with_signals
from creditshocks.structural.reduced_form import RegimeRule

Covariate: TypeAlias = Variable | tuple[Variable, int]


class MixtureEngine(HiddenEngine):
    """Each date's regime is drawn afresh, with logit weights.

    Every regime has raw coefficients of its own on the standardised covariates. Only their differences matter, but
    that makes the prior the same under any labelling.
    """

    def __init__(
        self,
        sample: Sample,
        parameters: Parameters,
        regimes: tuple[str, ...],
        signals: Sequence[tuple[Signal, int]],
        weight_sd: float,
        feedback_sd: float,
    ) -> None:
        super().__init__(sample, parameters, regimes)
        self.signals, self.feedback_sd = signals, feedback_sd
        self.labels = [CONSTANT, *(signal.name if lag == 1 else f"{signal.name}(-{lag})" for signal, lag in signals)]
        if len(set(self.labels)) < len(self.labels):
            raise SpecificationError(f"`weight_covariates` holds one twice: {self.labels[1:]}.")
        self.shape = len(regimes), len(self.labels)
        # Standardised covariates are transform @ x.
        self.transform = np.diag(np.append(1.0, 1 / self.covariates[:, 1:].std(axis=0)))
        self.transform[1:, 0] = -self.covariates[:, 1:].mean(axis=0) * np.diag(self.transform)[1:]
        self.spread = np.append(np.full(len(regimes) * len(self.labels), weight_sd / np.sqrt(2)), feedback_sd)

    @cached_property
    def covariates(self) -> Matrix:
        """(time, covariate) in the user's units."""
        return np.column_stack(
            [np.ones(len(self.sample.index)), *(signal.at_lag(self.sample, lag) for signal, lag in self.signals)]
        )

    @cached_property
    def standardised(self) -> Matrix:
        return self.covariates @ self.transform.T

    @property
    def coords(self) -> dict[str, Any]:
        return super().coords | {dims.COVARIATE: self.labels}

    @property
    def rule_dims(self) -> dict[str, tuple[str, ...]]:
        return {
            "weight_coefs": (dims.REGIME, dims.COVARIATE),
            **({"lagged_weight_coef": ()} if self.feedback_sd else {}),
        }

    @property
    def rule_prior_dims(self) -> dict[str, tuple[str, ...]]:
        return {"weight_raw": (dims.REGIME, dims.COVARIATE)}

    def rule_variables(self) -> dict[str, Any]:
        import pymc as pm

        own = self.rule_dims["weight_coefs"]
        raw = pm.Normal("weight_raw", 0, self.spread[0], dims=own)
        coefs = pm.Deterministic("weight_coefs", (raw - raw[0]) @ self.transform, dims=own)
        feedback = (
            {"lagged_weight_coef": pm.Normal("lagged_weight_coef", 0, self.feedback_sd)} if self.feedback_sd else {}
        )
        return {"weight_coefs": coefs, **feedback}

    def log_density(self, history: Any, residuals: Sequence[Any], whitener: Any, rule: Mapping[str, Any]) -> Any:
        import pytensor.tensor as pt

        from creditshocks.models.likelihood import KernelOp, regime_log_densities

        columns = [
            np.ones(len(self.sample.index)),
            *(signal.at_lag(self.sample, lag, history) for signal, lag in self.signals),
        ]
        index = pt.dot(pt.stack(columns, axis=1), rule["weight_coefs"].T)
        feedback = pt.as_tensor(rule.get("lagged_weight_coef", 0.0))[None]
        forward = KernelOp(logit.pointwise_likelihood, logit.pointwise_gradient)
        return forward(regime_log_densities(residuals, whitener), index, feedback)

    def read_rule(self, parts: Matrix) -> dict[str, Array]:
        raw = parts[:, :-1].reshape(-1, *self.shape)
        return {
            "weight_raw": raw,
            "weight_coefs": (raw - raw[:, :1]) @ self.transform,
            "lagged_weight_coef": parts[:, -1],
        }

    def write_rule(self, values: Values) -> Matrix:
        raw = values["weight_raw"]
        return np.column_stack([raw.reshape(len(raw), -1), values.get("lagged_weight_coef", np.zeros(len(raw)))])

    def permuted_rule(self, order: Sequence[int]) -> Indices:
        return np.append(np.arange(len(self.spread) - 1).reshape(self.shape)[list(order)], len(self.spread) - 1)

    def after_relabelling(self, values: Values) -> dict[str, Array]:
        return {"weight_coefs": values["weight_coefs"] - values["weight_coefs"][:, :, :1]}

    def feedback(self, values: Values) -> Array:
        """(chain, draw)."""
        return values.get("lagged_weight_coef", np.zeros(values["weight_coefs"].shape[:2]))

    def regime_rule(self, values: Values, shape: tuple[int, ...]) -> RegimeRule:
        coefs, regimes = values["weight_coefs"], self.shape[0]
        rule = RegimeRule.blank(MIXTURE, shape, regimes, max((lag for _, lag in self.signals), default=0), self.sample)
        rule.intercept[...] = coefs[..., 0]
        rule.feedback[...] = 0.5 * self.feedback(values)[..., None, None] * np.eye(regimes)
        for column, (signal, lag) in enumerate(self.signals, start=1):
            signal.load(rule, coefs[..., column], lag)
        return rule

    def weights(self, values: Values) -> Array:
        """(chain, draw, time, regime) of the logit."""
        weights, feedback = self.covariates @ values["weight_coefs"].swapaxes(-1, -2), self.feedback(values)
        for at in np.ndindex(feedback.shape):
            weights[at] = logit.logit_weights(weights[at], float(feedback[at]))
        return weights

    def infer_regimes(self, values: Values) -> Regimes:
        density, weights = self.log_densities(values), self.weights(values)
        shares, pointwise = np.empty_like(weights), np.empty(weights.shape[:-1])
        for at in np.ndindex(weights.shape[:2]):
            shares[at], pointwise[at] = logit.weigh_regimes(density[at], weights[at])
        return Regimes(weights, shares, shares, pointwise)

    def draw_paths(self, values: Values, regimes: Regimes, rng: np.random.Generator) -> Indices:
        return (rng.random((*regimes.pointwise.shape, 1)) > regimes.smoothed.cumsum(axis=-1)[..., :-1]).sum(axis=-1)

    def draw_weights(self, values: Values, regimes: Regimes, rng: np.random.Generator) -> tuple[Array, Array]:
        return super().draw_weights(values, regimes, rng)[0], regimes.predicted

    def start_rule(self, quantile: float, rng: np.random.Generator) -> tuple[Vector, Array | None]:
        return 0.3 * self.spread * rng.standard_normal(len(self.spread)), self.first_path(quantile, rng)

    def sweep(self, state: Vector, power: float, sweeps: int, rng: np.random.Generator) -> float:
        fewest = self.parameters.fewest_rows
        return sweep_mixture(
            self.system, self.joined, self.standardised, self.spread, fewest, self.scans, state, power, sweeps, rng
        )

    @property
    def effort(self) -> tuple[int, int, int, float]:
        return 8, 3, 1, 0.5


class MixtureFit(HiddenRegimeFit):
    """The fit of a :class:`MixtureVAR`.

    Its posterior also holds ``weight_coefs`` (regime, covariate), the log-odds against the first regime in the
    covariates' own units, and ``lagged_weight_coef``.
    """

    def weights(self) -> xr.DataArray:
        """The logit's prediction of each regime, before that date's outcome is seen: (chain, draw, time, regime)."""
        return self.regime_probabilities("predicted").rename("weight")

    def responsibilities(self) -> xr.DataArray:
        """Each regime's probability once that date's outcome is seen: (chain, draw, time, regime)."""
        return self.regime_probabilities("smoothed").rename("responsibility")

    def weight_curve(self, covariate: str, points: int = 50) -> xr.DataArray:
        """The weights as one covariate runs over its observed range: (chain, draw, value, regime).

        The other covariates and the lagged weight are held at their sample means.
        """
        engine, values = self._engine, self._values
        column = 1 + position(covariate, engine.labels[1:], "covariate")
        observed = engine.covariates[:, column]
        check_size((*values["weight_coefs"].shape[:3], whole_number(points, "points", 2)), "Use fewer `points`")
        grid = np.tile(engine.covariates.mean(axis=0), (points, 1))
        grid[:, column] = np.linspace(observed.min(), observed.max(), points)
        lagged = 0.5 * engine.feedback(values)[..., None] * engine.weights(values).mean(axis=2)
        scores = grid @ values["weight_coefs"].swapaxes(-1, -2) + lagged[:, :, None]
        weights = np.exp(scores - np.logaddexp.reduce(scores, axis=-1, keepdims=True))
        coords = {"value": grid[:, column], dims.REGIME: list(self.regimes or ())}
        return self._label(weights, "weight", coords, covariate=covariate, units="probability")

    def _natural_order(self, series: str | None) -> Array:
        # A crisis of a few dates is fitted so closely that its variance can be the smaller one.
        return -self.regime_shares().to_numpy()

    def _mixing(self) -> list[Mixing | None]:
        weights = self.weights()
        return [*super()._mixing(), assess("weights", weights.isel({dims.REGIME: slice(1, None)}))]


@storable
class MixtureVAR(Model):
    """A mixture of Gaussian VARs whose weights follow a logit on predetermined covariates.

    y[t] comes from VAR k with probability w[t, k], proportional to exp(x[t] . b[k] + rho w[t-1, k] / 2). With two
    regimes that is a logit with coefficient rho on the lagged weight. The weights before the sample are equal.

    The labels are sorted after sampling, the most common regime first; see ``fit.relabel``.

    Parameters
    ----------
    data, prior, exog, trend, seasonal, dummies, stable, start
        As for :class:`VAR`.
    lags : int, or one for each regime
    regimes : int or sequence of str
        How many, or their names.
    weight_covariates : sequence or DataFrame, optional
        Columns of ``data`` or ``exog``, or dated series from outside. Each enters lagged by one period, or by ``lag``
        if given as (covariate, lag). The default is every series of the VAR.
    lagged_weight : bool
        Whether the weights depend on their own last value.
    weight_sd, lagged_weight_sd : float
        Standard deviations of the normal priors on the log-odds' constant and slopes, per standard deviation of a
        covariate, and on rho. Being proper, they keep the posterior proper under perfect separation.

    References
    ----------
    Bennani, Burgard and Neuenkirch (2023), The financial accelerator in the euro area: new evidence using a mixture
    VAR model.

    Examples
    --------
    >>> cs.MixtureVAR(cs.datasets.us_credit(), lags=(2, 1), weight_covariates=["spread", ("gdp", 2)])
    MixtureVAR
      gdp, inflation, rate, spread; 1959Q4 to 2009Q3 (200 periods)
      2 lags; terms: const
      prior: NormalGamma()
      regimes: regime 1 (2 lags), regime 2 (1 lag)
      weights: logit on const, spread, gdp(-2), the lagged weight
    """

    fit_class = MixtureFit

    def __init__(
        self,
        data: pd.DataFrame,
        lags: int | Sequence[int],
        *,
        regimes: int | Sequence[str] = 2,
        weight_covariates: Variable | Sequence[Covariate] | pd.DataFrame | None = None,
        lagged_weight: bool = True,
        weight_sd: float = 2.0,
        lagged_weight_sd: float = 2.0,
        prior: Prior = DEFAULT_PRIOR,
        exog: pd.DataFrame | pd.Series | None = None,
        trend: str = "c",
        seasonal: bool = False,
        dummies: Dummies | None = None,
        stable: bool = False,
        start: Any = None,
    ) -> None:
        arguments = given(locals())
        names = regime_names(regimes)
        self._orders = [
            whole_number(one, "lags") for one in (lags if isinstance(lags, Sequence) else [lags] * len(names))
        ]
        if len(self._orders) != len(names):
            raise SpecificationError(f"`lags` has {len(self._orders)} orders for {len(names)} `regimes`.")
        wanted = _covariates(
            list(checks.as_table(data, "data").columns) if weight_covariates is None else weight_covariates
        )
        sample, signals = sample_with_signals(arguments | {"lags": max(self._orders)}, wanted, "weight_covariates")
        size = len(sample.series)
        free = np.ones((len(names), size, sample.regressors.shape[1]), dtype=bool)
        for regime, order in enumerate(self._orders):
            free[regime, :, order * size : sample.lags * size] = False
        parameters = Parameters(sample, prior, Structure(len(names), free, stable=bool(stable)))
        check_flat_terms(sample, parameters.flat)
        lagged = [(signal, own[0]) for signal, (_, own) in zip(signals, wanted, strict=True)]
        spreads = (
            positive_number(weight_sd, "weight_sd"),
            positive_number(lagged_weight_sd, "lagged_weight_sd") * bool(lagged_weight),
        )
        super().__init__(MixtureEngine(sample, parameters, names, lagged, *spreads), arguments)

    def _details(self) -> list[str]:
        engine = self.engine
        regimes = [
            f"{name} ({order} lag{'s' * (order > 1)})" for name, order in zip(engine.regimes, self._orders, strict=True)
        ]
        covariates = [*engine.labels, *["the lagged weight"] * bool(engine.feedback_sd)]
        return [*super()._details(), f"regimes: {', '.join(regimes)}", f"weights: logit on {', '.join(covariates)}"]


def _covariates(covariates: Any) -> list[tuple[Variable, list[int]]]:
    if isinstance(covariates, pd.DataFrame):
        covariates = [column for _, column in covariates.items()]
    elif isinstance(covariates, Mapping):
        covariates = list(covariates.items())
    wanted = []
    for covariate in [covariates] if isinstance(covariates, Variable) else covariates:
        variable, lag = covariate if isinstance(covariate, tuple | list) and len(covariate) == 2 else (covariate, 1)
        if lag == 0:
            raise SpecificationError(
                f"`weight_covariates` dates {getattr(variable, 'name', variable)!r} in the same period as the outcome. "
                "The weights must be known beforehand: use a lag of at least 1."
            )
        wanted.append((variable, [whole_number(lag, "weight_covariates")]))
    return wanted
