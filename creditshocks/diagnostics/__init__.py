"""All that judges a fit or a model. Calibration and prior sensitivity are called from here."""

from creditshocks.diagnostics.calibration import Calibration, calibrate
from creditshocks.diagnostics.sensitivity import Sensitivity, prior_sensitivity
from creditshocks.lazy import submodules

__all__ = ["Calibration", "Sensitivity", "calibrate", "prior_sensitivity"]
__getattr__ = submodules(__name__)
