"""The Laplace prior, or Bayesian lasso (Park and Casella 2008, JASA 103), as a scale mixture of normals.

For coefficient p of group g, whose penalty is lambda[g]::

    deviation[p] | local[p]  ~  N(0, base[p] local[p])
    local[p] | lambda[g]     ~  Exponential(rate lambda[g]^2 / 2)
    lambda[g]^2              ~  Gamma(penalty_shape, rate penalty_rate)

A state holds lambda[g]^2 as the group's ``scale``. The group's ``shape`` is not used.
"""

import numpy as np

from creditshocks.kernels.algebra.regression import Layout, Regression
from creditshocks.kernels.algebra.variates import generalized_inverse_gaussian
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.priors.moves import SMALLEST_LOCAL
from creditshocks.kernels.records import Record


class LaplacePrior(Record):
    """The Gamma prior of every group's squared penalty."""

    penalty_shape: float
    penalty_rate: float


@kernel
def update_laplace(prior: LaplacePrior, layout: Layout, regression: Regression, rng: np.random.Generator) -> None:
    """Two Gibbs steps for each group, given its n coefficients. Neither involves the data.

    1. Each local variance is generalized inverse Gaussian, which is to say that its reciprocal is inverse Gaussian::

           p(local | deviation, lambda)  ~  local^(-1/2) exp(-(deviation^2 / (base local) + lambda^2 local) / 2)

    2. The squared penalty is Gamma::

           lambda^2 | local  ~  Gamma(penalty_shape + n, rate penalty_rate + sum(local) / 2)
    """
    groups, local, squared_penalty = layout.groups, regression.local, regression.scale
    for g in range(squared_penalty.size):
        members = groups.members[groups.start[g] : groups.stop[g]]
        total = 0.0
        for p in members:
            squared_deviation = max(regression.deviation[p] ** 2 / layout.base[p], SMALLEST_LOCAL)
            local[p] = generalized_inverse_gaussian(0.5, squared_deviation, squared_penalty[g], rng)
            total += local[p]
        squared_penalty[g] = rng.standard_gamma(prior.penalty_shape + members.size) / (prior.penalty_rate + 0.5 * total)


@borrowing
def log_density_of_local(prior: LaplacePrior, local: float, scale: float, shape: float) -> float:
    """The log of the exponential prior of ``local``, given the squared penalty ``scale``, less its constant."""
    return -0.5 * scale * local
