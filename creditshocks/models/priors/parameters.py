"""A prior on the coefficients and covariances of one model's regimes.

One description gives the PyMC variables, the kernels' system, and the map between a chain's state and the variables.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from creditshocks import dims
from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.data.arguments import position
from creditshocks.data.sample import Sample
from creditshocks.errors import SpecificationError
from creditshocks.kernels.algebra.regression import Layout
from creditshocks.kernels.priors.conjugate import SCALES, Ridge, conjugate_posterior
from creditshocks.kernels.system import FACTOR, PINNED, RULE, TIGHTNESS, VARIANCES, System
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.block import Block
from creditshocks.models.named import check_covariance, from_lags, invert_lower, named_dims, split, to_lags
from creditshocks.models.priors.coefficients import JOINT_LIMIT, Coefficients
from creditshocks.models.priors.persistence import can_difference, differencing, own_lags
from creditshocks.models.priors.scaling import Scaling

if TYPE_CHECKING:
    from creditshocks.models.priors.base import Prior

COVARIANCES = ("free", "shared_variances", "shared")


@dataclass(frozen=True, eq=False)
class Structure:
    """What the regimes have and share.

    ``free`` (regime, equation, regressor) and ``tied`` (equation, regressor) default to all and none. ``shrunk`` lists
    the runs of terms that are shrunk like another series' lags, the latest first. ``zeros`` counts the user's. A
    volatility asks for ``robust`` scales, and says whether it is ``by_shock``.
    """

    regimes: int = 1
    free: Array | None = None
    tied: Array | None = None
    covariance: str = "free"
    stable: bool = False
    side_by_side: bool = False
    shrunk: Sequence[Sequence[str]] = ()
    joint_limit: int = JOINT_LIMIT
    zeros: int = 0
    robust: bool = False
    by_shock: bool = False


class Hyper(NamedTuple):
    """A positive number in a conjugate prior. With a Gamma ``prior`` it is learned, and chains start near ``value``."""

    name: str
    value: float = 1.0
    prior: tuple[float, float] = (0.0, 0.0)
    dims: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, name: str, fixed: float | None, start: float, prior: tuple[float, float], dims: tuple[str, ...] = ()
    ) -> "Hyper":
        return cls(name, fixed, dims=dims) if fixed else cls(name, start, prior, dims)


class Parameters(Block):
    """``lag`` (regressor,) is the lag that each counts as, or zero. ``pools`` counts the sets of variances.

    ``differenced`` has the runs of regressors that the prior takes as a level and changes. ``hyper`` holds the values
    of the prior's ``hypers``, and ``learned`` gives the positions there of those that are variables.
    """

    # False where the kernels know only a part of the prior.
    has_gibbs = True

    def __init__(self, sample: Sample, prior: "Prior", structure: Structure) -> None:
        position(structure.covariance, COVARIANCES, "covariance")
        if structure.by_shock and structure.covariance == "shared_variances":
            raise SpecificationError(
                "`covariance='shared_variances'` needs a triangular factor, and this `volatility` has a full impact "
                "matrix. Use 'free' or 'shared'."
            )
        self.stated, prior = prior, prior.in_any_order() if structure.by_shock else prior
        self.sample, self.prior, self.structure, self.regimes = sample, prior, structure, structure.regimes
        self.size, self.width = len(sample.series), sample.regressors.shape[1]
        self.lagged = sample.lags * self.size
        runs = [list(range(j, self.lagged, self.size)) for j in range(self.size)]
        runs += [[self.lagged + sample.terms.columns.get_loc(term) for term in run] for run in structure.shrunk]
        self.lag, self.is_own = np.zeros(self.width, dtype=np.int64), np.zeros((self.size, self.width), dtype=bool)
        for j, run in enumerate(runs):
            self.lag[run], self.is_own[j : j + 1, run] = np.arange(1, len(run) + 1), True
        shape = (self.regimes, self.size, self.width)
        self.allowed = self.free = np.ones(shape, dtype=bool) if structure.free is None else structure.free
        tied = np.zeros(shape[1:], dtype=bool) if structure.tied is None else structure.tied
        self.pools = self.regimes if structure.covariance == "free" else 1
        # The rows that each regime needs for the posterior to be proper.
        self.fewest_rows = 0 if prior.proper else self.width + self.size + 1
        centred = sample.trend != "n" and self._absorbs_centring(tied)
        self.scaling = Scaling.of(sample, centred, structure.robust, prior.standardize)
        self.centre, self.own_lag = self.scaling.centre, prior.own_lags(sample, bool(structure.shrunk))
        means = [*self.own_lag, *own_lags(sample.regressors[:, [run[0] for run in runs[self.size :]]])]
        persistent = [run for run, mean in zip(runs, means, strict=True) if prior.differences and mean > 0.5]
        self.differenced = [run for run in persistent if can_difference(run, self.free, tied)]
        if self.differenced:
            transform = differencing(self.differenced, self.width) @ self.scaling.transform
            self.scaling = replace(self.scaling, transform=transform)
        kind = prior.kind(not (tied.any() or structure.by_shock) and bool((self.free == self.free[:, :1]).all()))
        self.variance_prior = prior.inverse_gammas(self)
        hypers = [hyper for hyper in prior.hypers for _ in range(self.size if hyper.dims else 1)]
        self.hyper, self.hyper_prior = np.array([one.value for one in hypers]), np.array([one.prior for one in hypers])
        self.learned = {
            one.name: np.flatnonzero([other is one for other in hypers]) if one.dims else hypers.index(one)
            for one in hypers
            if any(one.prior)
        }
        self.coefs, self.omega = self._coefficients(tied)
        self.mean = np.ascontiguousarray(self.coefs.spread_out(self.coefs.mean[None])[0])
        self.factor = self._factor()
        sizes = [*self.coefs.part_sizes, *self.factor.part_sizes, self.pools * self.size, len(hypers)]
        self.bounds = np.cumsum([0, *sizes]).astype(np.int64)
        self.system, self.length = self._system(kind), sum(sizes)
        self.dims, self.coords = named_dims(self.regimes), self.coefs.coords | self.factor.coords
        self.prior_dims = {
            **{one.name: one.dims for one in hypers if one.name in self.learned},
            **self.coefs.dims,
            **self.factor.dims,
            "variances": (dims.REGIME, dims.EQUATION) if self.pools > 1 else (dims.EQUATION,),
        }

    @property
    def automatic_own_lags(self) -> dict[str, float]:
        """By series, if the prior chose them."""
        return dict(zip(self.sample.series, self.own_lag, strict=True)) if self.prior.own_lag == "auto" else {}

    def _absorbs_centring(self, tied: Array) -> bool:
        """Whether restrictions on the constant mean the same in centred and in the user's units."""
        all_tied = (tied | ~self.free.any(axis=0)).all(axis=1)
        return bool(self.free[:, :, self.lagged].all() and (~tied[:, self.lagged] | all_tied).all())

    def decaying(self, decay: float) -> Matrix:
        """(equation, regressor): 1 / (s[i] lag^decay)^2 for a lag of series i. A term has the mean of the s."""
        s = self.scaling.residual_sd
        source = np.concatenate([np.tile(s, self.sample.lags), np.full(self.width - self.lagged, s.mean())])
        return np.ones((self.size, 1)) / (source * np.maximum(self.lag, 1) ** decay) ** 2

    def _coefficients(self, tied: Array) -> tuple[Coefficients, Vector]:
        """Also each regressor's variance at tightness one, for the conjugate kernel."""
        prior, sample = self.prior, self.sample
        mean, base = prior.normal(self)
        chains = [("lag" if i < self.lagged else "terms", int(lag)) if lag else None for i, lag in enumerate(self.lag)]
        names = sample.regressor_names
        for run in self.differenced:
            for later, earlier in zip(run[:0:-1], run[-2::-1], strict=True):
                chains[later], names[later] = chains[earlier], f"d {names[earlier]}"
            chains[run[0]] = "levels", 0
        labels = sample.series, names
        shrinkage, side_by_side = prior.shrinkage("coef"), self.structure.side_by_side
        coefs = Coefficients(
            "coef", self.free, tied, mean, base, *labels, shrinkage, chains, prior.proper, side_by_side
        )
        return coefs, base[0]

    def _factor(self) -> Coefficients:
        prior, series, typical = self.prior, self.sample.series, self.prior.error_variances(self)
        lower = np.broadcast_to(np.tri(self.size, k=-1, dtype=bool), (self.regimes, self.size, self.size))
        tied, base = lower[0] & (self.structure.covariance == "shared"), np.outer(typical, 1 / typical)
        shrinkage, chains = prior.shrinkage("factor"), [("factor", 0)] * self.size
        return Coefficients("factor", lower, tied, 0 * base, base, series, series, shrinkage, chains, prior.proper)

    @cached_property
    def ridge(self) -> Ridge:
        """By regime, even where the kernels take the regimes side by side."""
        precision = np.where(self.free[:, 0], 1 / self.omega, PINNED)
        tightened, scaled = (self.lag > 0) & self.free[:, 0], self.is_own[: len(self.hyper[SCALES:]), None]
        parts = [~tightened, tightened & ~scaled.any(axis=0), *(tightened & scaled)]
        directions = np.eye(len(self.hyper))[self.hyper_prior[:, 1] > 0]
        if self.hyper_prior[SCALES:].any() and "tightness" in self.learned:
            # The lags' prior variance is the squared tightness over a scale, so those move well only together.
            directions = np.insert(directions, 1, np.r_[0.5, 0.0, 0.0, np.ones(self.size)], axis=0)
        arrays = precision * np.array(parts), self.prior.dummies(self), self.hyper_prior.T, directions
        return Ridge(*map(np.ascontiguousarray, arrays))

    def _system(self, kind: int) -> System:
        structure, ridge = self.structure, self.ridge
        if structure.side_by_side:
            sets, _, rows, width = ridge.dummies.shape
            apart = ridge.dummies[:, :, :, None] * np.eye(self.regimes)[:, None, :, None]
            dummies = apart.reshape(sets, 1, self.regimes * rows, self.regimes * width)
            ridge = replace(ridge, diagonal=ridge.diagonal.reshape(len(ridge.diagonal), 1, -1), dummies=dummies)
        coefs = self.coefs.layout(self.lagged * structure.stable, structure.joint_limit)
        regimes = 1 if structure.side_by_side else self.regimes
        factor = self.factor.layout()
        factor.cells[3] = np.minimum(factor.cells[3], regimes)
        return System(
            kind=kind,
            regimes=regimes,
            equations=self.size,
            width=self.width * self.regimes // regimes,
            factors=1 if structure.covariance == "shared" else self.regimes,
            coefs=replace(coefs, differenced=np.isin(np.arange(self.size), [run[0] for run in self.differenced])),
            factor=factor,
            variance_prior=self.variance_prior,
            ridge=ridge,
            bounds=self.bounds,
        )

    @cached_property
    def layered(self) -> Layout:
        """The coefficients, as if each shock of a regime were a regime of its own, and tied to the others."""
        layout = self.system.coefs
        return replace(layout, cells=layout.cells * np.array([[1], [1], [self.size], [self.size]]))

    def start(self, rng: np.random.Generator) -> Vector:
        """A dispersed part of a state."""
        variances = self.scaling.residual_sd**2 * np.exp(rng.standard_normal((self.pools, self.size)))
        hyper = self.hyper * np.exp((self.hyper_prior[:, 1] > 0) * rng.standard_normal(len(self.hyper)))
        return np.concatenate([*self.coefs.start(rng), *self.factor.start(rng), variances.ravel(), hyper])

    def evidence(self, moments: Array, counts: Vector, hyper: Vector) -> float:
        """The log marginal likelihood of standardised rows with known regimes, if the prior is conjugate."""
        system, size = self.system, self.size
        work = np.empty_like(moments), np.empty((system.factors, size, size)), np.empty((2, self.pools, size))
        return conjugate_posterior(system.ridge, self.mean, self.variance_prior, hyper, moments, counts, 1.0, *work)

    # The PyMC model

    def variables(self) -> dict[str, Tensor]:
        """Each named variable feeds all that follows it, so that an intervention on it reaches ``y``."""
        named: dict[str, Tensor] = {}
        hyper = pt.as_tensor(self.hyper)
        for name, at in self.learned.items():
            hyper = hyper[at].set(pm.Gamma(name, *self.hyper_prior[at].T, dims=self.prior_dims[name] or None))
        covariance = self.declare("covariance", lambda: self._covariances(self._scales(hyper)), named)
        coefs = self.coefficients(pt.stack([pt.linalg.cholesky(covariance[k]) for k in range(self.regimes)]), hyper)
        lagged, terms = coefs[..., : self.lagged], coefs[..., self.lagged :]
        lags = self.declare("lag_coefs", lambda: to_lags(lagged, self.size), named)
        if self.centre.any():
            # The prior is on the constant of the centred series, whatever the lags turn out to be.
            terms = terms[..., 0].inc((lagged - from_lags(lags)) @ np.tile(self.centre, self.sample.lags))
        self.declare("exog_coefs", lambda: terms, named)
        return named

    def declare(self, name: str, make: Callable[[], Tensor], named: dict[str, Tensor]) -> Tensor:
        """Add a variable to the model and to ``named``. It is made and returned with a regime axis."""
        value = make()
        named[name] = pm.Deterministic(name, value if self.regimes > 1 else value[0], dims=self.dims[name])
        return named[name] if self.regimes > 1 else named[name][None]

    def _scales(self, hyper: Tensor) -> Tensor:
        """(..., equation): those of the inverse Gammas, from an array or a tensor."""
        return self.variance_prior[1] * (hyper[..., SCALES:] if len(self.hyper) > SCALES else 1.0)

    def _covariances(self, scales: Tensor) -> Tensor:
        sd = pt.broadcast_to(pt.sqrt(self.prior.variances(self, scales)), (self.regimes, self.size))[..., None]
        raw, scale = self.factor.variables()
        if self.prior.scaled_factor:
            slopes = self.factor.spread_tensor(raw) * sd / pt.sqrt(2 * scales)
        else:
            slopes = self.factor.spread_tensor(raw * scale)
        whitener, spread = (np.eye(self.size) - slopes) / sd, np.diag(self.scaling.spread)
        roots = [spread @ invert_lower(whitener[k], self.size) for k in range(self.regimes)]
        return pt.stack([root @ root.T for root in roots])

    def coefficients(self, root: Tensor, hyper: Tensor) -> Tensor:
        """(regime, equation, regressor) in the user's units, given the covariances' Cholesky factors."""
        scaling = self.scaling
        standard = self.mean + self.prior.deviations(self, root / scaling.spread[:, None], hyper)
        moved = pt.dot(standard.reshape((-1, self.width)), scaling.transform).reshape(self.free.shape)
        return scaling.spread[:, None] * moved + scaling.level

    # A chain's state

    def _parts(self, parts: Matrix) -> list[Matrix]:
        return np.split(parts[:, : self.bounds[RULE]], self.bounds[1:RULE], axis=1)

    def _whitener(self, factor: Matrix, variances: Matrix) -> Array:
        sd = np.sqrt(variances.reshape(-1, self.pools, self.size, 1))
        return (np.eye(self.size) - self.factor.spread_out(factor)) / sd

    def _factor_sd(self, local: Matrix, variances: Matrix, hyper: Matrix) -> Matrix:
        if self.prior.scaled_factor:
            own = variances[:, np.minimum(self.factor.owner, self.pools - 1) * self.size + self.factor.equation]
            return np.sqrt(own / (2 * self._scales(hyper)[..., self.factor.regressor]))
        return self.factor.sd(local)

    def in_units(self, standard: Array, parts: Matrix) -> Array:
        """(draw, regime, equation, regressor) coefficients in the user's units."""
        return self.scaling.spread[:, None] * (standard @ self.scaling.transform) + self.scaling.level

    def read(self, parts: Matrix) -> dict[str, Array]:
        own = self._parts(parts)
        standard, whitener = (
            self.coefs.spread_out(self.coefs.mean + own[0]),
            self._whitener(own[FACTOR], own[VARIANCES]),
        )
        root = self.scaling.spread[:, None] * np.linalg.inv(whitener)
        return {
            **split(self.in_units(standard, parts), root @ root.mT, self.lagged),
            **{name: own[TIGHTNESS][:, at] for name, at in self.learned.items()},
            "coef_raw": self.prior.rescale(self, own[0], own[1], own[TIGHTNESS], whitener, -1),
            **self.coefs.read_scales(*own[1:FACTOR]),
            "factor_raw": own[FACTOR] / self._factor_sd(own[FACTOR + 1], own[VARIANCES], own[TIGHTNESS]),
            **self.factor.read_scales(*own[FACTOR + 1 : VARIANCES]),
            "variances": own[VARIANCES].reshape(-1, *[self.pools] * (self.pools > 1), self.size),
        }

    def write(self, values: Values, draws: int) -> Matrix:
        variances, none = values["variances"].reshape(draws, -1), np.zeros((draws, 0))
        hyper = np.tile(self.hyper, (draws, 1))
        for name, at in self.learned.items():
            hyper[:, at] = values[name]
        coef_parts, factor_parts = self.coefs.write_scales(values, draws), self.factor.write_scales(values, draws)
        factor = values.get("factor_raw", none) * self._factor_sd(factor_parts[0], variances, hyper)
        root = np.linalg.inv(self._whitener(factor, variances))
        deviation = self.prior.rescale(self, values.get("coef_raw", none), coef_parts[0], hyper, root, 1)
        return np.hstack([deviation, *coef_parts, factor, *factor_parts, variances, hyper])

    def check(self, values: Values) -> None:
        check_covariance(values["covariance"])

    def accepts(self, parts: Matrix) -> bool:
        return bool((parts[:, self.bounds[VARIANCES] : self.bounds[RULE]] > 0).all())

    def symmetries(self) -> list[tuple[int, ...]]:
        """The orders of the regimes that leave the prior as it is, the identity first."""
        orders = itertools.permutations(range(self.regimes))
        return [order for order in orders if (self.allowed[list(order)] == self.allowed).all()]

    def permuted(self, order: Sequence[int]) -> tuple[dict[str, Indices], Indices]:
        """The positions to take along each dimension, and in a state, when new regime k is old regime ``order[k]``."""
        coefs, factor = self.coefs.permuted(order), self.factor.permuted(order)
        parts = []
        for element, _, group in (coefs.values(), factor.values()):
            parts += [element, element, group, group]
        variances = np.arange(self.pools * self.size).reshape(self.pools, self.size)
        parts += [variances[list(order) if self.pools > 1 else 0].ravel(), np.arange(len(self.hyper))]
        state = np.concatenate([start + part for start, part in zip(self.bounds, parts, strict=False)])
        return {**coefs, **factor, dims.REGIME: np.array(order), dims.NEXT_REGIME: np.array(order)}, state
