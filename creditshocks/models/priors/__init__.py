"""Priors on a VAR's coefficients and covariance.

They apply to standardised series, so they do not depend on units. ``s[j]`` below is the residual standard deviation
of series j's own autoregression. In a regime model a ``pooled`` prior, such as the default, is on a VAR that the
regimes share. Under any other, each regime has its own independent copy of the prior.
"""

from creditshocks.models.priors.conjugate import Conjugate
from creditshocks.models.priors.custom import Custom
from creditshocks.models.priors.flat import Flat
from creditshocks.models.priors.hierarchical import Hierarchical
from creditshocks.models.priors.horseshoe import Horseshoe
from creditshocks.models.priors.minnesota import Minnesota
from creditshocks.models.priors.normal_gamma import NormalGamma
from creditshocks.models.priors.ssvs import SSVS

__all__ = ["SSVS", "Conjugate", "Custom", "Flat", "Hierarchical", "Horseshoe", "Minnesota", "NormalGamma"]
