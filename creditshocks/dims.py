"""Dimension names, defined once. ``time`` holds the first instant of each period."""

from typing import Final

CHAIN: Final = "chain"
DRAW: Final = "draw"
REGIME: Final = "regime"
NEXT_REGIME: Final = "next_regime"
LAG: Final = "lag"
EQUATION: Final = "equation"
SERIES: Final = "series"
TERM: Final = "term"
TIME: Final = "time"
HORIZON: Final = "horizon"
RESPONSE: Final = "response"
SHOCK: Final = "shock"
SIZE: Final = "size"
VARIANT: Final = "variant"
# Coordinates along the variants: which choice each changes, and whether its fit converged.
CHOICE: Final = "choice"
STATUS: Final = "status"
COMPONENT: Final = "component"
COVARIATE: Final = "covariate"
VOLATILITY_COVARIATE: Final = "volatility_covariate"
VARIABLE: Final = "variable"
REGRESSOR: Final = "regressor"
COUNTRY: Final = "country"
PROB: Final = "prob"
MODEL: Final = "model"
GAP: Final = "gap"
RELATION: Final = "relation"
LONG_RUN_TERM: Final = "long_run_term"
# ArviZ reserves the name above, as a dimension, for its own use.
COUNTRY_VARIABLE: Final = "country_variable"

# The variable that holds the observations.
OBSERVED: Final = "y"
# The one that holds the missing values.
IMPUTED: Final = "imputed"
# The part of the errors that all countries of a panel have in common.
TIME_EFFECT: Final = "time_effect"
TIME_EFFECT_COVARIANCE: Final = "time_effect_covariance"
# A panel's typical coefficients, and how far its countries' are spread around those.
TYPICAL_LAG_COEFS: Final = "typical_lag_coefs"
TYPICAL_EXOG_COEFS: Final = "typical_exog_coefs"
COUNTRY_SPREAD: Final = "country_spread"
SAMPLE: Final = (CHAIN, DRAW)
# With the dimension into which ArviZ stacks those two.
DRAW_DIMS: Final = (CHAIN, DRAW, "sample")
