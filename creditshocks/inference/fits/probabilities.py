"""Posterior probabilities of a model's discrete unknowns: regimes, outliers and included coefficients."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.data.arguments import position
from creditshocks.errors import SpecificationError
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.results import new_result

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit

# The name of a linear model's only regime.
_LINEAR = ("all",)


def of_regimes(fit: "Fit", kind: str) -> xr.DataArray:
    """See ``Fit.regime_probabilities``."""
    position(kind, ("smoothed", "filtered", "predicted"), "kind")
    engine = fit.model.engine
    if kind == "smoothed" or fit.regimes is None:
        regimes = engine.infer_regimes(fit._values)
    else:
        regimes = engine.given(fit._values).predictive
    coords = {dims.TIME: engine.sample.time, dims.REGIME: list(fit.regimes or _LINEAR)}
    return fit._result(np.array(getattr(regimes, kind)), "regime_probability", coords, "probability", kind=kind)


def of_outliers(fit: "Fit") -> xr.DataArray:
    """See ``Fit.outlier_probabilities``."""
    engine = fit.model.engine.single("A table of outliers")
    if "outlier" not in fit._posterior:
        raise SpecificationError("Outliers need `volatility=cs.volatility.Common(outliers=True)`, or `Stochastic`.")
    is_outlier = fit._posterior["outlier"] > 0
    over_shocks = set(is_outlier.dims) - {*dims.SAMPLE, dims.TIME}
    probabilities = is_outlier.any(over_shocks).mean(dims.SAMPLE)
    return new_result(probabilities.rename("outlier_probability"), Meaning(unit="probability"), engine.sample.index)


def of_inclusion(fit: "Fit") -> xr.DataArray:
    """See ``Fit.inclusion_probabilities``."""
    engine = fit.model.engine.single("A table of inclusion probabilities")
    if "coef_included" not in fit._posterior:
        raise SpecificationError("Inclusion probabilities need `cs.priors.SSVS()`, and 'coef_included' not in `omit`.")
    coefs = engine.parameters.coefs
    # The extra slot stands for the coefficients that are fixed at zero. It stays NaN, as do those that are not shrunk.
    by_slot = np.full(coefs.size + 1, np.nan)
    by_slot[coefs.shrunk] = fit._values["coef_included"].mean(axis=(0, 1))
    coords = {
        dims.REGIME: list(fit.regimes or _LINEAR),
        dims.EQUATION: list(engine.sample.series),
        dims.REGRESSOR: np.array(engine.parameters.sample.regressor_names),
    }
    table = xr.DataArray(by_slot[coefs.slot], coords, tuple(coords), "inclusion_probability")
    result = new_result(table, Meaning(unit="probability"), engine.sample.index)
    if not fit.regimes:
        result = result.squeeze(dims.REGIME, drop=True)
    return result.dropna(dims.REGRESSOR, how="all")
