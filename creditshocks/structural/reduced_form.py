"""The reduced form of every model: a VAR for each regime, a rule that picks the regime, and a volatility path."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Date, Indices, Matrix
from creditshocks.data.sample import Sample
from creditshocks.kernels.structural.paths import LARGEST, MARKOV
from creditshocks.structural.form import At, Foresight, Form, Part, Pick, Piece, blocks
from creditshocks.structural.identification.schemes import lower_factor
from creditshocks.structural.narrowing import RegimePrior
from creditshocks.structural.volatility import FutureVolatility, VolatilityPath, deviations, no_dates


@dataclass(frozen=True, eq=False)
class RegimeRule:
    """Draws of the scores of :mod:`creditshocks.kernels.structural.paths`. Every array starts with (chain, draw).

    ``intercept`` is (score,), ``loadings`` (score, depth, series), ``outside_loadings``
    (score, depth, outside series) and ``feedback`` (regime, previous regime). Depth 0 is one period back.
    """

    link: int
    intercept: Array
    loadings: Array
    outside_loadings: Array
    feedback: Array

    @classmethod
    def blank(
        cls, link: int, shape: tuple[int, ...], regimes: int, depth: int, sample: Sample, scores: int = 0
    ) -> "RegimeRule":
        """A rule of zeros for a model to fill in; ``shape`` is (chains, draws)."""
        return cls(
            link,
            np.zeros((*shape, scores or regimes)),
            np.zeros((*shape, scores or regimes, depth, len(sample.series))),
            np.zeros((*shape, scores or regimes, depth, sample.outside.shape[1])),
            np.zeros((*shape, regimes, regimes)),
        )

    @classmethod
    def single(cls, shape: tuple[int, ...], sample: Sample) -> "RegimeRule":
        """The rule of a linear model."""
        return cls.blank(LARGEST, shape, 1, 0, sample)

    def offset(self, outside: Matrix, presample: int) -> Array:
        """The part (chain, draw, time, score) of the scores that the VAR's own series do not move.

        ``outside`` is (presample + time, outside series). It may be NaN at lags that no draw loads on.
        """
        steps = len(outside) - presample
        offset = np.repeat(self.intercept[..., None, :], steps, axis=-2)
        for lag, column in zip(*np.nonzero(self.outside_loadings.any(axis=(0, 1, 2))), strict=True):
            values = outside[presample - 1 - lag :, column][:steps]
            offset += values[:, None] * self.outside_loadings[..., None, :, lag, column]
        return offset

    def picked(self, pick: Pick) -> "RegimeRule":
        arrays = (self.intercept, self.loadings, self.outside_loadings, self.feedback)
        return RegimeRule(self.link, *(array[pick] for array in arrays))


@dataclass(frozen=True, eq=False)
class ReducedForm(Form):
    """A posterior in the user's units. Every array starts with (chain, draw) and has a regime axis.

    Attributes
    ----------
    regimes
        The regimes' names, or None for a linear model, whose results leave the regime dimension out.
    coefs
        (regime, equation, regressor), against ``sample.regressors``.
    covariance
        (regime, equation, series), at the volatility that shocks are measured from.
    weights
        (time, regime): the weight of each regime's VAR at each date. One-hot, and drawn jointly with the parameters,
        except in a smooth transition.
    memory
        (time, regime): what the rule remembers after each date. The same as ``weights`` except in a mixture.
    volatility
        None if it is constant.
    foresight, place
        What was known on each date, and each draw's flat place among those that it takes.
    imputed
        (gap,): the sample's missing values, if it has any.
    regime_prior
        The prior on the differences between the regimes' lags, if they have any.
    """

    sample: Sample
    regimes: tuple[str, ...] | None
    coefs: Array
    covariance: Array
    rule: RegimeRule
    weights: Array
    memory: Array
    volatility: VolatilityPath | None = None
    foresight: Foresight | None = None
    place: Indices | None = None
    imputed: Array | None = None
    regime_prior: RegimePrior | None = None

    @classmethod
    def linear(cls, sample: Sample, coefs: Array, covariance: Array) -> "ReducedForm":
        """A one-regime posterior from (chain, draw, equation, regressor) and (chain, draw, equation, series)."""
        shape = coefs.shape[:2]
        ones = np.broadcast_to(1.0, (*shape, len(sample.index), 1))
        return cls(
            sample, None, coefs[:, :, None], covariance[:, :, None], RegimeRule.single(shape, sample), ones, ones
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.coefs.shape[0], self.coefs.shape[1]

    @property
    def lag_coefs(self) -> Array:
        """The coefficients on the lags (chain, draw, regime, equation, lag x series)."""
        return self.coefs[..., : self.sample.lags * len(self.sample.series)]

    @property
    def exog_coefs(self) -> Array:
        """The coefficients on the deterministic and exogenous terms (chain, draw, regime, equation, term)."""
        return self.coefs[..., self.sample.lags * len(self.sample.series) :]

    @cached_property
    def residuals(self) -> Array:
        """The residuals (chain, draw, time, equation), under each date's own regime."""
        residuals = np.zeros((*self.shape, *self.sample.observed.shape))
        for at, regime in itertools.product(blocks(self.shape), range(self.coefs.shape[2])):
            own = self.sample.residuals(self.coefs[at][:, regime], None if self.imputed is None else self.imputed[at])
            residuals[at] += self.weights[at][..., regime, None] * own
        return residuals

    def data(self, pick: Pick) -> Array:
        """The data (..., presample + time, series), with the missing values of the draws that ``pick`` selects."""
        values = self.sample.completed(None if self.imputed is None else self.imputed[pick])
        return np.broadcast_to(values, (*self.coefs[pick].shape[:-3], *self.sample.values.shape))

    @property
    def factor(self) -> Array:
        """The root (chain, draw, regime, equation, shock) of the covariance, whose columns the volatility scales."""
        return self.volatility.impact if self.volatility else lower_factor(self.covariance)

    @property
    def slopes(self) -> Array:
        """The slopes (chain, draw, layer, covariate) of the log variances on the sample's volatility covariates."""
        if self.volatility is None or self.volatility.slopes is None:
            return np.zeros((*self.shape, 1, 0))
        return self.volatility.slopes

    @property
    def attrs(self) -> dict[str, str]:
        return {"volatility": self.volatility.label} if self.volatility else {}

    def at(self, date: Date | None) -> "ReducedForm":
        """The same posterior, with shocks measured at the volatility of that date."""
        if date is None:
            return self
        if self.volatility is None:
            raise no_dates()
        path = self.volatility.at(date, self.sample.index)
        return replace(self, covariance=path.covariance, volatility=path)

    def future_terms(self, steps: int, exog: pd.DataFrame | pd.Series | None) -> Matrix:
        return np.asarray(self.sample.future_terms(steps, exog), dtype=float)

    def known_terms(self, steps: int) -> tuple[Matrix, Matrix]:
        moving, held = self.sample.known_terms(steps)
        return moving.to_numpy(dtype=float), held.to_numpy(dtype=float)

    def future_volatility(self, steps: int, rng: np.random.Generator) -> FutureVolatility:
        if self.volatility is None:
            return FutureVolatility.of(np.broadcast_to(1.0, (*self.shape, steps, 1)))
        return self.volatility.future(len(self.sample.index), steps, rng)

    def part(self, at: At) -> "Slice":
        return Slice(self, at)

    def picked(self, pick: Pick) -> "ReducedForm":
        names = ("coefs", "covariance", "weights", "memory", "place", "imputed")
        arrays = {name: own[pick] for name in names if (own := getattr(self, name)) is not None}
        volatility = self.volatility and self.volatility.picked(pick)
        return replace(self, rule=self.rule.picked(pick), volatility=volatility, **arrays)

    def take(self, source: Indices) -> "ReducedForm":
        """The draws ``source`` (chain, new draw), picked within each chain."""
        return self.picked((np.arange(len(source))[:, None], source))


class Slice(Part):
    """Some draws of a :class:`ReducedForm`."""

    def __init__(self, form: ReducedForm, at: At) -> None:
        self.form, self.at = form, at

    def of(self, by_regime: Array) -> Array:
        """These draws of a (chain, draw, regime, ...) array. A linear model's lose the regime axis."""
        return by_regime[self.at] if self.form.regimes else by_regime[self.at][:, 0]

    @property
    def residuals(self) -> Array:
        return self.form.residuals[self.at]

    @cached_property
    def data(self) -> Array:
        return self.form.data(self.at)

    @property
    def weights(self) -> Array:
        return self.form.weights[self.at]

    @property
    def root(self) -> Array:
        path = self.form.volatility
        return self.of(path.impact) if path else lower_factor(self.of(self.form.covariance))

    @property
    def deviations(self) -> Array:
        path, weights = self.form.volatility, self.weights
        impact = self.root.reshape(len(weights), -1, *self.root.shape[-2:])
        scale = path.scale[self.at] if path else np.ones((*weights.shape[:2], 1))
        return np.asarray(np.einsum("dtk,dkti->dti", weights, deviations(impact, scale[:, None])))

    def known(self, steps: int, rng: np.random.Generator) -> tuple[Array | None, Array]:
        form, hidden = self.form, self.form.rule.link == MARKOV
        if form.foresight is None or form.place is None or not (hidden or form.volatility):
            return None, np.ones((len(self.weights), 1, steps, 1))
        regimes, scale = form.foresight(form.place[self.at], steps, rng)
        unit = form.volatility.unit[self.at][:, None, None] if form.volatility else 1.0
        return np.eye(form.coefs.shape[2])[regimes] if hidden else None, scale / unit

    def drift(self, values: Matrix) -> Array:
        return np.asarray(values @ self.of(self.form.exog_coefs).mT)

    def exog(self, name: str) -> Array:
        return self.of(self.form.exog_coefs)[..., self.form.sample.terms.columns == name]

    def term(self, name: str) -> Piece:
        return self.exog(name), self.form.sample.terms[[name]].to_numpy(dtype=float)[None]

    def solve(self, errors: Array) -> tuple[Array, Array]:
        return self.of(self.form.lag_coefs), errors
