"""Checks of a fit or a model: convergence, calibration, prior sensitivity, model comparison and backtests."""

from creditshocks.diagnostics.calibration import Calibration, calibrate
from creditshocks.diagnostics.sensitivity import Sensitivity, prior_sensitivity
from creditshocks.lazy import submodules

__all__ = ["Calibration", "Sensitivity", "calibrate", "prior_sensitivity"]
__getattr__ = submodules(__name__)
