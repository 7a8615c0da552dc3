"""A prior on the coefficients and covariances of one model's regimes.

One description gives the PyMC variables, the kernels' system, and the map between a chain's state and the variables.
"""

import itertools
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from creditshocks import dims
from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.data.arguments import position
from creditshocks.data.sample import Sample
from creditshocks.errors import SpecificationError
from creditshocks.kernels.algebra.covariance import WishartPosterior
from creditshocks.kernels.algebra.regression import Stability
from creditshocks.kernels.algebra.weighted_moments import weighted_moments
from creditshocks.kernels.priors.conjugate import SCALES, ConjugatePrior, conjugate_posterior
from creditshocks.kernels.records import end_to_end
from creditshocks.kernels.system import CONJUGATE, TRIANGULAR, WISHART, Places, System
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.block import Block
from creditshocks.models.named import check_covariance, from_lags, invert_lower, named_dims, split, to_lags
from creditshocks.models.priors import conjugate_precision, pooling
from creditshocks.models.priors.coefficients import JOINT_LIMIT, Coefficients
from creditshocks.models.priors.persistence import can_difference, differencing, own_lags
from creditshocks.models.priors.scaling import Scaling

if TYPE_CHECKING:
    from creditshocks.models.priors.base import Prior

# Coefficients follow the other equations' and the volatility's last draws, and those follow them, so a plain draw lags.
# One that is reflected in part through its conditional mean makes up for that. The moves of the regimes and the limit
# to stable VARs need plain draws.
_OVERRELAXATION = -0.5

COVARIANCES = ("free", "shared_variances", "shared")


@dataclass(frozen=True, eq=False)
class Structure:
    """What the regimes have and share.

    ``free`` (regime, equation, regressor) and ``tied`` (equation, regressor) default to all and none. ``shrunk`` lists
    the runs of terms that are shrunk like another series' lags, the latest first. ``zeros`` counts the user's. A
    volatility says whether the dates are ``weighted``, which calls for robust scales, and whether that is ``by_shock``.
    A rule may give the ``signal`` (time,) that picks the regime, and the ``boundary`` in it if that is known.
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
    weighted: bool = False
    by_shock: bool = False
    signal: Vector | None = None
    boundary: float | None = None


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


class InverseGammas(NamedTuple):
    """(equation,): the priors of D, in a covariance H^-1 D H^-T."""

    shape: Vector
    scale: Vector


class Parameters(Block):
    """``lag`` (regressor,) is the lag that each counts as, or zero. ``pools`` counts the sets of variances.

    ``pooled`` (equation, regressor) marks the coefficients that are a ``centre``, which the regimes share, plus each
    regime's own element of ``coefs``.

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
        self.stated = prior
        self.prior = prior = prior.in_any_order() if structure.by_shock else prior
        self.sample, self.structure, self.regimes = sample, structure, structure.regimes
        self.size, self.width = len(sample.series), sample.regressors.shape[1]
        self.lagged = sample.lags * self.size
        self.pools = self.regimes if structure.covariance == "free" else 1
        # The rows that each regime needs for the posterior to be proper.
        self.fewest_rows = 0 if prior.proper else self.width + self.size + 1

        shape = (self.regimes, self.size, self.width)
        self.allowed = self.free = np.ones(shape, dtype=bool) if structure.free is None else structure.free
        self.tied = tied = np.zeros((self.size, self.width), dtype=bool) if structure.tied is None else structure.tied
        self.pooled = pooling.pooled_cells(self.free, tied, self.lagged) & bool(prior.pooled)
        runs = self._find_lags()
        self._choose_units(runs, tied)
        same_regressors = bool((self.free == self.free[:, :1]).all())
        form = prior.form(kronecker=same_regressors and not tied.any() and not structure.by_shock)
        if form not in (CONJUGATE, WISHART, TRIANGULAR):
            raise TypeError(f"{type(prior).__name__}.form returned {form!r}, which is no form that the kernels know.")
        self.variance_prior = prior.inverse_gammas(self)
        self._list_hyperparameters()

        self.centre, self.coefs, self.omega = self._coefficients(tied)
        self.mean = np.ascontiguousarray(self.coefs.spread_out(self.coefs.mean[None])[0])
        self.factor = self._factor()
        places = end_to_end({"variances": self.pools * self.size, "hyperparameters": len(self.hyper)}, self.factor.stop)
        self.length = places["hyperparameters"].stop
        # The kernels get a state that ends with the rule's part.
        self.places = Places(**places, rule=slice(self.length, sys.maxsize))
        self.system = self._system(form)

        self.dims, self.coords = named_dims(self.regimes), self.centre.coords | self.coefs.coords | self.factor.coords
        self.prior_dims = {
            **{one.name: one.dims for one in prior.hypers if one.name in self.learned},
            **self.centre.dims,
            **self.coefs.dims,
            **self.factor.dims,
            "variances": (dims.REGIME, dims.EQUATION) if self.pools > 1 else (dims.EQUATION,),
        }

    def _find_lags(self) -> list[list[int]]:
        """Set ``lag`` and ``is_own``. Returns the *runs*: each series' lags among the regressors, the latest first."""
        runs = [list(range(j, self.lagged, self.size)) for j in range(self.size)]
        terms = self.sample.terms.columns
        runs += [[self.lagged + terms.get_loc(term) for term in run] for run in self.structure.shrunk]
        self.lag = np.zeros(self.width, dtype=np.int64)
        self.is_own = np.zeros((self.size, self.width), dtype=bool)
        for j, run in enumerate(runs):
            self.lag[run] = np.arange(1, len(run) + 1)
            if j < self.size:
                self.is_own[j, run] = True
        return runs

    def _choose_units(self, runs: list[list[int]], tied: Array) -> None:
        """Set the standardised units in which the prior is stated, and the series that enter by level and changes."""
        sample, prior, structure = self.sample, self.prior, self.structure
        centred = sample.trend != "n" and self._absorbs_centring(tied)
        self.scaling: Scaling = Scaling.of(sample, centred, structure.weighted, prior.standardize)
        if self.pooled.any() and structure.boundary is not None and structure.signal is not None and centred:
            self.scaling = self.scaling.centred_where(sample, structure.signal, structure.boundary)
        self.lags_centred_at = self.scaling.centre
        self.own_lag = prior.own_lags(sample, bool(structure.shrunk))
        means = [*self.own_lag, *own_lags(sample.regressors[:, [run[0] for run in runs[self.size :]]])]
        persistent = [run for run, mean in zip(runs, means, strict=True) if prior.differences and mean > 0.5]
        self.differenced = [run for run in persistent if can_difference(run, self.free, tied)]
        if self.differenced:
            transform = differencing(self.differenced, self.width) @ self.scaling.transform
            self.scaling = replace(self.scaling, transform=transform)

    def _list_hyperparameters(self) -> None:
        """One with ``dims`` counts once for each series."""
        each: list[Hyper] = []
        self.learned: dict[str, int | Indices] = {}
        for hyper in self.prior.hypers:
            count = self.size if hyper.dims else 1
            if any(hyper.prior):
                self.learned[hyper.name] = len(each) + np.arange(count) if hyper.dims else len(each)
            each += [hyper] * count
        self.hyper = np.array([hyper.value for hyper in each])
        self.hyper_shape, self.hyper_rate = np.array([hyper.prior for hyper in each], dtype=float).T.copy()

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

    def normal(self) -> tuple[Matrix, Matrix]:
        """The (equation, regressor) means and variances of the coefficients' prior, before any learned scale."""
        return self.prior.normal(self)

    def difference_variances(self) -> Matrix:
        """(equation, regressor): the prior variances of a regime's own differences, if the regimes are pooled."""
        return pooling.difference_variances(self)

    def _coefficients(self, tied: Array) -> tuple[Coefficients, Coefficients, Vector]:
        """The regimes' centre, their own coefficients, and each regressor's variance for the conjugate kernel.

        The posterior's ``coef_`` variables are those that the prior shrinks. Under pooling that is the centre, and the
        regimes' own are named ``difference_``. Otherwise the centre is empty.
        """
        prior, sample = self.prior, self.sample
        mean, base = self.normal()
        # Each regressor's sequence of groups and its place there. A change takes the place of the lag before it.
        sequences = [
            ("lag" if i < self.lagged else "terms", int(lag)) if lag else None for i, lag in enumerate(self.lag)
        ]
        self.regressor_labels = names = sample.regressor_names
        for run in self.differenced:
            for later, earlier in zip(run[:0:-1], run[-2::-1], strict=True):
                sequences[later], names[later] = sequences[earlier], f"d {names[earlier]}"
            sequences[run[0]] = "levels", 0
        shrunk = partial(
            Coefficients,
            equations=sample.series,
            regressors=names,
            shrinkage=prior.shrinkage("coef"),
            sequences=sequences,
            proper=prior.proper,
        )
        centre = shrunk("coef", self.pooled[None], np.zeros_like(tied), np.zeros_like(mean), base)
        name, own_base = "coef", base
        if centre.size:
            name, own_base = "difference", np.where(self.pooled, self.difference_variances(), base)
        side_by_side = self.structure.side_by_side
        coefs = shrunk(
            name, self.free, tied, mean, own_base, side_by_side=side_by_side, start=centre.stop, centre=centre
        )
        return centre, coefs, base[0]

    def _factor(self) -> Coefficients:
        """The free elements of the covariance's triangular factor, which regress each error on those before it."""
        prior, series, typical = self.prior, self.sample.series, self.prior.error_variances(self)
        lower = np.tri(self.size, k=-1, dtype=bool)
        return Coefficients(
            "factor",
            free=np.broadcast_to(lower, (self.regimes, self.size, self.size)),
            tied=lower if self.structure.covariance == "shared" else np.zeros_like(lower),
            mean=np.zeros((self.size, self.size)),
            base=np.outer(typical, 1 / typical),
            equations=series,
            regressors=series,
            shrinkage=prior.shrinkage("factor"),
            sequences=[("factor", 0)] * self.size,
            proper=prior.proper,
            start=self.coefs.stop,
        )

    @cached_property
    def conjugate(self) -> ConjugatePrior:
        """By regime, even where the kernels take the regimes side by side."""
        return conjugate_precision.by_regime(self)

    def _system(self, form: int) -> System:
        structure = self.structure
        regimes = 1 if structure.side_by_side else self.regimes
        differenced = np.isin(np.arange(self.size), [run[0] for run in self.differenced])
        coefs = self.coefs.layout(Stability(self.lagged if structure.stable else 0, differenced), structure.joint_limit)
        if self.regimes == 1 and not structure.stable and (structure.weighted or len(coefs.blocks) > 2):
            coefs = replace(coefs, correlation=_OVERRELAXATION)
        factor = self.factor.layout()
        return System(
            form=form,
            regimes=regimes,
            equations=self.size,
            width=self.width * self.regimes // regimes,
            factors=1 if structure.covariance == "shared" else self.regimes,
            pools=self.pools,
            coefs=coefs,
            coefs_by_shock=replace(
                coefs, first_regime=self.size * coefs.first_regime, stop_regime=self.size * coefs.stop_regime
            ),
            centre=self.centre.layout(),
            update_centre=pooling.centre_step(self.centre, coefs),
            factor=replace(factor, stop_regime=np.minimum(factor.stop_regime, regimes)),
            variance_shape=self.variance_prior.shape,
            variance_scale=self.variance_prior.scale,
            conjugate=conjugate_precision.side_by_side(self) if structure.side_by_side else self.conjugate,
            places=self.places,
        )

    # Sampling

    def start(self, rng: np.random.Generator) -> Vector:
        """A dispersed part of a state."""
        variances = self.scaling.residual_sd**2 * np.exp(rng.standard_normal((self.pools, self.size)))
        hyper = self.hyper * np.exp(np.where(self.hyper_rate > 0, rng.standard_normal(len(self.hyper)), 0.0))
        parts = [own.start(rng) for own in (self.centre, self.coefs, self.factor)]
        return np.concatenate([*parts, variances.ravel(), hyper])

    def reflect(self, state: Vector, rng: np.random.Generator) -> None:
        """Move at random between states that give the same VARs. Only cointegrating relations have such states."""

    def standardised_rows(self, joined: Array) -> Array:
        """The linear map from (..., column) of the sample's [X Y] to the rows that the kernels take."""
        scaling, regressors = self.scaling, joined[..., : self.width]
        observed = joined[..., self.width :] - regressors @ scaling.level.T
        return np.concatenate([regressors @ scaling.transform.T, observed / scaling.spread], axis=-1)

    def moments(self, rows: Matrix, path: Indices) -> tuple[Array, Vector]:
        """The cross-products and the number of the rows that ``path`` gives to each regime."""
        columns = rows.shape[1]
        moments, counts = np.empty((self.regimes, columns, columns)), np.empty(self.regimes)
        weighted_moments(rows, np.ones((len(rows), 1)), path, moments, counts)
        return moments, counts

    def evidence(self, moments: Array, counts: Vector, hyper: Vector) -> float:
        """The log marginal likelihood of standardised rows with known regimes, if the prior is conjugate."""
        system, size = self.system, self.size
        covariances = WishartPosterior(
            roots=np.empty((system.factors, size, size)),
            shape=np.empty((self.pools, size)),
            scale=np.empty((self.pools, size)),
        )
        return conjugate_posterior(system, self.mean, hyper, moments, counts, 1.0, np.empty_like(moments), covariances)

    # The PyMC model

    def variables(self) -> dict[str, Tensor]:
        """Each named variable feeds all that follows it, so that an intervention on it reaches ``y``."""
        named: dict[str, Tensor] = {}
        hyper = pt.as_tensor(self.hyper)
        for name, at in self.learned.items():
            own = pm.Gamma(name, self.hyper_shape[at], self.hyper_rate[at], dims=self.prior_dims[name] or None)
            hyper = hyper[at].set(own)
        covariance = self.declare("covariance", lambda: self._covariances(self._scales(hyper)), named)
        coefs = self.coefficients(pt.stack([pt.linalg.cholesky(covariance[k]) for k in range(self.regimes)]), hyper)
        lagged, terms = coefs[..., : self.lagged], coefs[..., self.lagged :]
        lags = self.declare("lag_coefs", lambda: to_lags(lagged, self.size), named)
        if self.lags_centred_at.any():
            # The prior is on the constant of the centred series, whatever the lags turn out to be.
            terms = terms[..., 0].inc((lagged - from_lags(lags)) @ np.tile(self.lags_centred_at, self.sample.lags))
        self.declare("exog_coefs", lambda: terms, named)
        return named

    def declare(self, name: str, make: Callable[[], Tensor], named: dict[str, Tensor]) -> Tensor:
        """Add a variable to the model and to ``named``. It is made and returned with a regime axis."""
        value = make()
        named[name] = pm.Deterministic(name, value if self.regimes > 1 else value[0], dims=self.dims[name])
        return named[name] if self.regimes > 1 else named[name][None]

    def _scales(self, hyper: Tensor) -> Tensor:
        """(..., equation): those of the inverse Gammas, from an array or a tensor."""
        return self.variance_prior.scale * (hyper[..., SCALES:] if len(self.hyper) > SCALES else 1.0)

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
        standard = self.mean + self.prior.deviations(self, root / self.scaling.spread[:, None], hyper)
        if self.centre.size:
            raw, scale = self.centre.variables()
            standard += self.free * self.centre.spread_tensor(raw * scale)
        return self.tensor_in_units(standard)

    def tensor_in_units(self, standard: Tensor) -> Tensor:
        """:meth:`in_units` for one symbolic (regime, equation, regressor)."""
        scaling = self.scaling
        moved = pt.dot(standard.reshape((-1, self.width)), scaling.transform).reshape(self.free.shape)
        return scaling.spread[:, None] * moved + scaling.level

    # A chain's state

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
        deviation, local = parts[:, self.coefs.places.deviation], parts[:, self.coefs.places.local]
        factor, factor_local = parts[:, self.factor.places.deviation], parts[:, self.factor.places.local]
        variances, hyper = parts[:, self.places.variances], parts[:, self.places.hyperparameters]
        standard, whitener = self.coefs.spread_out(self.coefs.mean + deviation), self._whitener(factor, variances)
        shared = {}
        if self.centre.size:
            centre, centre_local = parts[:, self.centre.places.deviation], parts[:, self.centre.places.local]
            standard += self.free * self.centre.spread_out(centre)
            shared = {"coef_raw": centre / self.centre.sd(centre_local), **self.centre.read_scales(parts)}
        root = self.scaling.spread[:, None] * np.linalg.inv(whitener)
        return {
            **split(self.in_units(standard, parts), root @ root.mT, self.lagged),
            **{name: hyper[:, at] for name, at in self.learned.items()},
            **shared,
            f"{self.coefs.name}_raw": self.prior.to_raw(self, deviation, local, hyper, whitener),
            **self.coefs.read_scales(parts),
            "factor_raw": factor / self._factor_sd(factor_local, variances, hyper),
            **self.factor.read_scales(parts),
            "variances": variances.reshape(-1, self.pools, self.size) if self.pools > 1 else variances,
        }

    def hyperparameters_in(self, values: Values, draws: int) -> Matrix:
        """(draw, hyperparameter): the fixed ones, and the learned ones from ``values``."""
        hyper = np.tile(self.hyper, (draws, 1))
        for name, at in self.learned.items():
            hyper[:, at] = values[name]
        return hyper

    def write(self, values: Values, draws: int) -> Matrix:
        variances, none = values["variances"].reshape(draws, -1), np.zeros((draws, 0))
        hyper = self.hyperparameters_in(values, draws)
        coef_scales, factor_scales = self.coefs.write_scales(values, draws), self.factor.write_scales(values, draws)
        factor = values.get("factor_raw", none) * self._factor_sd(factor_scales.local, variances, hyper)
        root = np.linalg.inv(self._whitener(factor, variances))
        raw = values.get(f"{self.coefs.name}_raw", none)
        deviation = self.prior.from_raw(self, raw, coef_scales.local, hyper, root)
        centre_scales = self.centre.write_scales(values, draws)
        centre = values["coef_raw"] * self.centre.sd(centre_scales.local) if self.centre.size else none
        return np.hstack([centre, *centre_scales, deviation, *coef_scales, factor, *factor_scales, variances, hyper])

    def check(self, values: Values) -> None:
        check_covariance(values["covariance"])

    def accepts(self, parts: Matrix) -> bool:
        return all((parts[:, place] > 0).all() for place in (self.places.variances, self.places.hyperparameters))

    def symmetries(self) -> list[tuple[int, ...]]:
        """The orders of the regimes that leave the prior as it is, the identity first."""
        orders = itertools.permutations(range(self.regimes))
        return [order for order in orders if (self.allowed[list(order)] == self.allowed).all()]

    def permuted(self, order: Sequence[int]) -> tuple[dict[str, Indices], Indices]:
        """The positions to take along each dimension, and in a state, when new regime k is old regime ``order[k]``."""
        coef_dims, coefs = self.coefs.permuted(order)
        factor_dims, factor = self.factor.permuted(order)
        positions = np.arange(self.length)
        variances = positions[self.places.variances].reshape(self.pools, self.size)
        if self.pools > 1:
            variances = variances[list(order)]
        centre, hyper = positions[: self.centre.stop], positions[self.places.hyperparameters]
        in_state = np.concatenate([centre, coefs, factor, variances.ravel(), hyper])
        return {**coef_dims, **factor_dims, dims.REGIME: np.array(order), dims.NEXT_REGIME: np.array(order)}, in_state
