"""The steps of a prior that learns no variances, such as Minnesota."""

import numpy as np

from creditshocks.kernels.algebra.regression import Layout, Regression
from creditshocks.kernels.compiling import borrowing
from creditshocks.kernels.records import NoSettings


@borrowing
def keep_variances(prior: NoSettings, layout: Layout, regression: Regression, rng: np.random.Generator) -> None:
    """Leave every local variance at one."""


@borrowing
def no_density(prior: NoSettings, local: float, scale: float, shape: float) -> float:
    """Stands in where ``Layout.has_density_of_local`` is False."""
    return np.nan
