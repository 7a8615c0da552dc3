"""Bayesian regime and shock models of credit and the business cycle."""

from creditshocks import diagnostics, errors, moved
from creditshocks.data import datasets, fetch, transforms, units
from creditshocks.data.reading import read_series
from creditshocks.data.surprises import aggregate_surprises, split_surprises
from creditshocks.diagnostics.comparison import compare
from creditshocks.diagnostics.record import yardsticks
from creditshocks.diagnostics.record.backtest import backtest
from creditshocks.inference.fits.base import Fit
from creditshocks.inference.loading import load
from creditshocks.models import priors, volatility
from creditshocks.models.global_var.country import Country
from creditshocks.models.global_var.model import GlobalVAR
from creditshocks.models.grid import fit_grid
from creditshocks.models.lag_selection import select_lags
from creditshocks.models.linear import VAR
from creditshocks.models.markov import MarkovSwitchingVAR
from creditshocks.models.mixture import MixtureVAR
from creditshocks.models.smooth_transition import SmoothTransitionVAR
from creditshocks.models.threshold import ThresholdVAR
from creditshocks.models.zeros import BlockExogenous
from creditshocks.plots.calibration import plot_calibration
from creditshocks.plots.completed import plot_completed
from creditshocks.plots.countries import plot_countries, plot_spillovers
from creditshocks.plots.credit_conditions import plot_credit_conditions
from creditshocks.plots.fevd import plot_fevd
from creditshocks.plots.forecast import plot_forecast
from creditshocks.plots.history import plot_history
from creditshocks.plots.irf import plot_irf
from creditshocks.plots.labelling import plot_labelling
from creditshocks.plots.regime_weights import plot_regime_weights
from creditshocks.plots.regimes import plot_regimes
from creditshocks.plots.risk import plot_at_risk, plot_backtest
from creditshocks.plots.style import shade_recessions
from creditshocks.plots.threshold import plot_threshold
from creditshocks.plots.volatility import plot_volatility
from creditshocks.plots.weight_curves import plot_weight_curves
from creditshocks.structural.future.conditions import Around, Average, Between, Change
from creditshocks.structural.global_var.regions import regional_average
from creditshocks.structural.identification.heteroskedastic import Heteroskedastic
from creditshocks.structural.identification.presets import five_shocks
from creditshocks.structural.identification.proxy import Proxy
from creditshocks.structural.identification.restrictions import Magnitude, MainDriver, NarrativeSign, Sign, Signs
from creditshocks.structural.identification.schemes import Cholesky, Generalized, LongRun
from creditshocks.structural.summary import regime_difference, summarize
from creditshocks.structural.svar import Structural
from creditshocks.studies import sentiment
from creditshocks.studies.accelerator import financial_accelerator
from creditshocks.studies.credit_conditions import credit_conditions

__all__ = [
    "VAR",
    "Around",
    "Average",
    "Between",
    "BlockExogenous",
    "Change",
    "Cholesky",
    "Country",
    "Fit",
    "Generalized",
    "GlobalVAR",
    "Heteroskedastic",
    "LongRun",
    "Magnitude",
    "MainDriver",
    "MarkovSwitchingVAR",
    "MixtureVAR",
    "NarrativeSign",
    "Proxy",
    "Sign",
    "Signs",
    "SmoothTransitionVAR",
    "Structural",
    "ThresholdVAR",
    "aggregate_surprises",
    "backtest",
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
    "plot_at_risk",
    "plot_backtest",
    "plot_calibration",
    "plot_completed",
    "plot_countries",
    "plot_credit_conditions",
    "plot_fevd",
    "plot_forecast",
    "plot_history",
    "plot_irf",
    "plot_labelling",
    "plot_regime_weights",
    "plot_regimes",
    "plot_spillovers",
    "plot_threshold",
    "plot_volatility",
    "plot_weight_curves",
    "priors",
    "read_series",
    "regime_difference",
    "regional_average",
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

moved.keep_old_paths()
