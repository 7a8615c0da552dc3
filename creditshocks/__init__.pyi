# The public names. `__init__.py` reads this file, and imports each when it is first used.
from . import diagnostics, errors
from .data import datasets, fetch, transforms, units
from .data.countries import by_country
from .data.reading import read_series
from .data.surprises import aggregate_surprises, split_surprises
from .diagnostics.backtest import yardsticks
from .diagnostics.backtest.backtest import backtest
from .diagnostics.backtest.regime_scores import RegimeBacktest
from .diagnostics.backtest.regimes import backtest_regimes
from .diagnostics.backtest.scores import Backtest
from .diagnostics.comparison import Comparison, compare
from .diagnostics.report import Report
from .diagnostics.stability import Stability
from .inference.evidence import Evidence
from .inference.fits.base import Fit
from .inference.fits.global_var import GlobalFit
from .inference.fits.hidden import HiddenRegimeFit
from .inference.fits.markov import MarkovSwitchingFit
from .inference.fits.mixture import MixtureFit
from .inference.fits.panel import PanelFit
from .inference.fits.regime import RegimeFit
from .inference.fits.typical import TypicalFit
from .inference.loading import load
from .models import priors, volatility
from .models.base import Model
from .models.global_var.country import Country
from .models.global_var.model import GlobalVAR
from .models.grid import fit_grid
from .models.lag_selection import select_lags
from .models.linear import VAR
from .models.markov import MarkovSwitchingVAR
from .models.mixture import MixtureVAR
from .models.panel.model import Panel
from .models.smooth_transition import SmoothTransitionVAR
from .models.threshold import ThresholdVAR
from .models.zeros import BlockExogenous
from .plots.calibration import plot_calibration
from .plots.completed import plot_completed
from .plots.countries import plot_countries, plot_spillovers
from .plots.credit_conditions import plot_credit_conditions
from .plots.dates import shade_recessions
from .plots.density import plot_at_risk_change, plot_density
from .plots.fevd import plot_fevd
from .plots.forecast import plot_forecast
from .plots.history import plot_history
from .plots.irf import plot_irf
from .plots.labelling import plot_labelling
from .plots.panel import plot_by_country, plot_forest
from .plots.pit import plot_pit
from .plots.regime_weights import plot_regime_weights
from .plots.regimes import plot_regimes
from .plots.risk import plot_at_risk, plot_backtest
from .plots.robustness import plot_robustness
from .plots.sizes import plot_by_size
from .plots.threshold import plot_threshold
from .plots.volatility import plot_volatility
from .plots.warnings import plot_warnings
from .plots.weight_curves import plot_weight_curves
from .projections.local_projections import local_projections
from .structural.future.conditions import Around, Average, Between, Change
from .structural.future.plausibility import Plausibility
from .structural.future.scenario import Scenario
from .structural.global_var.regions import regional_average
from .structural.global_var.svar import GlobalStructural
from .structural.identification.heteroskedastic import Heteroskedastic
from .structural.identification.presets import five_shocks
from .structural.identification.proxy import Proxy
from .structural.identification.restrictions import Magnitude, MainDriver, NarrativeSign, Sign, Signs
from .structural.identification.schemes import Cholesky, Generalized, LongRun
from .structural.panel import PanelStructural
from .structural.summary import regime_difference, summarize
from .structural.svar import Structural
from .structural.tables import Summary
from .studies import sentiment
from .studies.accelerator import FinancialAccelerator, financial_accelerator
from .studies.credit_conditions import CreditConditions, credit_conditions
from .studies.power import Power, power
from .studies.robustness.result import Robustness
from .studies.robustness.run import robustness

__version__: str

__all__ = [
    "VAR",
    "Around",
    "Average",
    "Backtest",
    "Between",
    "BlockExogenous",
    "Change",
    "Cholesky",
    "Comparison",
    "Country",
    "CreditConditions",
    "Evidence",
    "FinancialAccelerator",
    "Fit",
    "Generalized",
    "GlobalFit",
    "GlobalStructural",
    "GlobalVAR",
    "Heteroskedastic",
    "HiddenRegimeFit",
    "LongRun",
    "Magnitude",
    "MainDriver",
    "MarkovSwitchingFit",
    "MarkovSwitchingVAR",
    "MixtureFit",
    "MixtureVAR",
    "Model",
    "NarrativeSign",
    "Panel",
    "PanelFit",
    "PanelStructural",
    "Plausibility",
    "Power",
    "Proxy",
    "RegimeBacktest",
    "RegimeFit",
    "Report",
    "Robustness",
    "Scenario",
    "Sign",
    "Signs",
    "SmoothTransitionVAR",
    "Stability",
    "Structural",
    "Summary",
    "ThresholdVAR",
    "TypicalFit",
    "aggregate_surprises",
    "backtest",
    "backtest_regimes",
    "by_country",
    "compare",
    "credit_conditions",
    "datasets",
    "diagnostics",
    "errors",
    "fetch",
    "financial_accelerator",
    "fit_grid",
    "five_shocks",
    "load",
    "local_projections",
    "plot_at_risk",
    "plot_at_risk_change",
    "plot_backtest",
    "plot_by_country",
    "plot_by_size",
    "plot_calibration",
    "plot_completed",
    "plot_countries",
    "plot_credit_conditions",
    "plot_density",
    "plot_fevd",
    "plot_forecast",
    "plot_forest",
    "plot_history",
    "plot_irf",
    "plot_labelling",
    "plot_pit",
    "plot_regime_weights",
    "plot_regimes",
    "plot_robustness",
    "plot_spillovers",
    "plot_threshold",
    "plot_volatility",
    "plot_warnings",
    "plot_weight_curves",
    "power",
    "priors",
    "read_series",
    "regime_difference",
    "regional_average",
    "robustness",
    "select_lags",
    "sentiment",
    "shade_recessions",
    "split_surprises",
    "summarize",
    "transforms",
    "units",
    "volatility",
    "yardsticks",
]
