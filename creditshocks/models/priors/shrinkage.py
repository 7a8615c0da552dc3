"""What a shrinkage prior answers for itself. ``docs/extending.md`` works through one."""

from abc import ABC, abstractmethod

import numpy as np

from creditshocks.arrays import Array, Values
from creditshocks.kernels.records import Step
from creditshocks.lazy import Tensor
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.coefficients import Coefficients, Scales


class ShrinkagePrior(Prior, ABC):
    """A prior under which a lag's coefficient is N(mean, base x local), and the *local* variance is learned.

    The coefficients of one lag in one regime, or of one lag of a country's foreign variables, form a *group*, which may
    learn a *scale* and a *shape* besides. The methods take ``of``, the coefficients of one model: ``of.groups`` counts
    its groups, and ``of.group`` gives the group of each shrunk coefficient. In the posterior each variable's name gets
    the prefix ``coef_``.
    """

    def shrinkage(self, of: str) -> "ShrinkagePrior | None":
        return self if of == "coef" else None

    @abstractmethod
    def scale_dims(self) -> dict[str, str]:
        """Each variable's name, and whether it has one number for each "shrunk" coefficient or for each "group"."""

    @abstractmethod
    def scale_variables(self, of: Coefficients) -> Tensor:
        """Create the variables in the current PyMC model, by ``of.variable``, and return the local variances."""

    @abstractmethod
    def first_scales(self, of: Coefficients, rng: np.random.Generator) -> Scales:
        """Where a chain starts, with no axis for the draw. Chains should start apart."""

    @abstractmethod
    def read_scales(self, of: Coefficients, scales: Scales) -> dict[str, Array]:
        """The variables of :meth:`scale_dims` from the numbers in states. All have a leading axis for the draw."""

    @abstractmethod
    def write_scales(self, of: Coefficients, values: Values) -> Scales:
        """The inverse of :meth:`read_scales`."""

    @abstractmethod
    def update_step(self, of: Coefficients) -> Step:
        """The kernel that draws the local variances, scales and shapes, with its settings.

        The sweep calls it as ``kernel(settings, layout, regression, rng)``.
        """

    def density_step(self, of: Coefficients) -> Step | None:
        """Optionally, the kernel ``(settings, local, scale, shape)`` that gives a local variance's log-density.

        With it, a jump between modes moves the local variances too. Terms without ``local`` may be left out.
        """
        return None
