"""The quantities that ``fit.summary()`` lists."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.structural.results import labelled

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit

# A variable with more elements than this would swamp the table.
_MOST_ROWS = 25
_HYPERPARAMETERS = ("tightness", "sum_of_coefficients", "initial_observation")


def var_quantities(fit: "Fit") -> dict[str, xr.DataArray]:
    """Each series' persistence and residual standard deviation, and the volatility's parameters without its path."""
    values, engine = fit._values, fit._engine
    own_lags = np.einsum("...lii->...i", values["lag_coefs"])
    variances = np.einsum("...ii->...i", engine.given(values).typical_covariance)
    coords = {dims.REGIME: fit.regimes, dims.SERIES: engine.sample.series}
    volatility = [name for name in engine.volatility.dims if name not in engine.volatility.latent]
    return {
        "persistence": labelled(own_lags, "", coords),
        "residual sd": labelled(np.sqrt(variances), "", coords),
        **{name: fit._posterior[name] for name in volatility},
    }


def small_variables(fit: "Fit") -> dict[str, xr.DataArray]:
    """The Minnesota hyperparameters and the variables that the user added, if they are small enough to list."""
    posterior, of_the_model = fit._posterior, fit.model.engine.dims
    names = [name for name in map(str, posterior) if name not in of_the_model or name in _HYPERPARAMETERS]
    return {name: posterior[name] for name in names if posterior[name][0, 0].size <= _MOST_ROWS}
