"""How large each date's shocks are."""

from creditshocks.models.volatility.constant import Constant

__all__ = ["Constant"]
