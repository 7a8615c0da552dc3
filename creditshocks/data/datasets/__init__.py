"""Real data to try the models on, and the papers' series.

`us_credit` and `us_recessions` are bundled. The rest come from the folder that ``CREDITSHOCKS_DATA`` names if it is
set, and are otherwise downloaded once and cached. Every table has ``attrs["credit"]`` and ``attrs["licence"]``.
"""

from creditshocks.data.datasets.bundled import us_credit, us_recessions
from creditshocks.data.datasets.papers import (
    bis_panel,
    classic,
    ea_asset_credit,
    ea_lending,
    ea_policy_surprises,
    gvar_global,
    gvar_panel,
    gvar_weights,
    macrohistory,
    us_asset_credit,
    us_credit_spreads,
    us_lending,
    us_policy_surprises,
    us_sentiment,
)

__all__ = [
    "bis_panel",
    "classic",
    "ea_asset_credit",
    "ea_lending",
    "ea_policy_surprises",
    "gvar_global",
    "gvar_panel",
    "gvar_weights",
    "macrohistory",
    "us_asset_credit",
    "us_credit",
    "us_credit_spreads",
    "us_lending",
    "us_policy_surprises",
    "us_recessions",
    "us_sentiment",
]
