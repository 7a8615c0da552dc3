"""The VARs of all regimes, and where their parameters lie in a chain's state.

A state is one flat vector, so that it can be swapped, permuted, saved and sent elsewhere as it is. Code reads its parts
by name, as in ``state[system.places.variances]``.
"""

from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.covariance import WishartPosterior, fill_whitener
from creditshocks.kernels.algebra.regression import Layout, coefficient_means, fill, means_given_centre
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.records import Record, Step

if TYPE_CHECKING:
    from creditshocks.kernels.priors.conjugate import ConjugatePrior

# The forms of prior. Under CONJUGATE the coefficients' prior depends on the covariance. Under the other two it does
# not, and the covariance is an inverse Wishart or has a triangular factor with a shrinkage prior of its own.
CONJUGATE, WISHART, TRIANGULAR = 0, 1, 2


class Places(Record):
    """The parts of a state that follow those of the coefficients and of the triangular factor."""

    variances: slice
    hyperparameters: slice
    rule: slice


class System(Record):
    """The fixed description of the regimes' VARs and their prior.

    A covariance is H^-1 D H^-T, as :mod:`~creditshocks.kernels.algebra.covariance` explains.
    """

    form: int
    regimes: int
    equations: int
    # The regressors in an equation.
    width: int
    # How many distinct H and D there are: one for each regime, or one that all share.
    factors: int
    pools: int
    coefs: Layout
    # The same, as if each shock of a regime were a regime of its own and tied to the others.
    coefs_by_shock: Layout
    # The centre that the regimes share, which is empty unless the prior pools them, and the step that moves it.
    centre: Layout
    update_centre: Step
    # The free elements of H.
    factor: Layout
    # (equation,): the inverse Gamma priors of D. Scales of zero make the prior flat.
    variance_shape: Vector
    variance_scale: Vector
    conjugate: "ConjugatePrior"
    places: Places


@kernel
def variances_in(system: System, state: Vector) -> Matrix:
    """(pool, equation): a view of D."""
    return state[system.places.variances].reshape(system.pools, system.equations)


@borrowing
def fill_whiteners(system: System, state: Vector, whitener: Array) -> None:
    """(regime, equation, equation): the lower triangular W with Sigma^-1 = W'W."""
    variances = state[system.places.variances].reshape(system.pools, system.equations)
    fill_whitener(state[system.factor.places.deviation], variances, whitener)


@kernel
def unpack(system: System, state: Vector) -> tuple[Array, Array]:
    """The coefficients (regime, equation, regressor), and the whiteners."""
    coefs = np.zeros((system.regimes, system.equations, system.width))
    whitener = np.empty((system.regimes, system.equations, system.equations))
    fill(system.coefs, coefficient_means(system.coefs, state), state[system.coefs.places.deviation], coefs)
    fill_whiteners(system, state, whitener)
    return coefs, whitener


@kernel
def prior_mean(system: System, state: Vector) -> Array:
    """(regime, equation, regressor): what the coefficients are shrunk towards."""
    return mean_given_centre(system, state, state[system.coefs.centre])


@kernel
def mean_given_centre(system: System, state: Vector, centre: Vector) -> Array:
    mean = np.zeros((system.regimes, system.equations, system.width))
    means = means_given_centre(system.coefs, state, centre)
    fill(system.coefs, means, np.zeros(means.size), mean)
    return mean


@kernel
def deviations_by_cell(system: System, state: Vector) -> Array:
    """(regime, equation, regressor): the coefficients less their prior means."""
    by_cell = np.zeros((system.regimes, system.equations, system.width))
    deviation = state[system.coefs.places.deviation]
    fill(system.coefs, np.zeros(deviation.size), deviation, by_cell)
    return by_cell


@kernel
def empty_wishart(system: System) -> WishartPosterior:
    """Room for the posterior of the covariances."""
    size = system.equations
    return WishartPosterior(
        np.empty((system.factors, size, size)), np.empty((system.pools, size)), np.empty((system.pools, size))
    )
