"""Shocks of one size throughout."""

from dataclasses import dataclass

from creditshocks.inference.specification import storable
from creditshocks.models.volatility.base import Volatility


@storable
@dataclass(frozen=True)
class Constant(Volatility):
    """Within a regime, e[t] ~ N(0, Sigma) on every date. The default.

    Examples
    --------
    >>> cs.volatility.Constant()
    Constant()
    """
