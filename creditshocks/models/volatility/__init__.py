"""How large each date's shocks are."""

from creditshocks.models.volatility.breaks import Breaks
from creditshocks.models.volatility.constant import Constant
from creditshocks.models.volatility.episode import Episode
from creditshocks.models.volatility.stochastic import Common, Stochastic
from creditshocks.models.volatility.student_t import StudentT

__all__ = ["Breaks", "Common", "Constant", "Episode", "Stochastic", "StudentT"]
