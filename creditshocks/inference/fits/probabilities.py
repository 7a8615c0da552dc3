"""Posterior probabilities of a model's discrete unknowns: regimes, outliers and included coefficients."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Seed
from creditshocks.data.arguments import generator, position, whole_number
from creditshocks.data.dates.calendar import time_coordinate
from creditshocks.data.sizes import check_size
from creditshocks.errors import SpecificationError
from creditshocks.inference.wording import counted
from creditshocks.structural.future.outlook import Vantage, chance_of_regime
from creditshocks.structural.future.regimes import future_probabilities
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.results import new_result
from creditshocks.structural.simulation import Table

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit
    from creditshocks.models.priors.parameters import Parameters

# The name of a linear model's only regime.
_LINEAR = ("all",)
_LONGEST_HORIZON = 1000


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


def of_future_regimes(
    fit: "Fit", horizon: int, exog: Table | None, outside: Table | None, random_seed: Seed
) -> xr.DataArray:
    """See ``Fit.forecast_regimes``."""
    sample, names = fit.model.engine.sample, list(fit.regimes or _LINEAR)
    steps, rng = whole_number(horizon, "horizon", most=_LONGEST_HORIZON), generator(random_seed)
    shape = (*(fit._posterior.sizes[dim] for dim in dims.SAMPLE), steps, len(names))
    check_size(shape, "Shorten the `horizon`")
    found = np.ones(shape)
    if fit.regimes:
        last = fit.model.engine.infer_regimes(fit._values).smoothed[:, :, -1]
        found = future_probabilities(fit.reduced_form, last, steps, exog, outside, rng)
    coords = {dims.TIME: time_coordinate(sample.future_index(steps)), dims.REGIME: names}
    return fit._result(found, "regime_probability", coords, "probability", kind="forecast")


def of_entering(fit: "Fit", regime: str, horizon: int, random_seed: Seed) -> xr.DataArray:
    """See ``RegimeFit.probability_within``."""
    form, number = fit.reduced_form, position(regime, fit.regimes or (), "regime")
    steps, sample = whole_number(horizon, "horizon", most=_LONGEST_HORIZON), form.sample
    check_size((*form.shape, len(sample.index), steps), "Shorten the `horizon`")
    found = chance_of_regime(form, number, steps, Vantage.of(np.arange(len(sample.index))), generator(random_seed))
    # A simulated path's chances can add up to more than one, though their expectation cannot.
    chances = found[..., -1].mean(axis=(0, 1)).clip(0, 1)
    coords = {dims.TIME: sample.time, dims.REGIME: regime}
    result = xr.DataArray(chances, coords, (dims.TIME,), f"probability_within_{steps}")
    measure = f"{regime} within the next {counted(steps, 'period')}"
    attrs = {"measure": measure, "horizon": steps, "long_name": f"probability of {measure}"}
    return new_result(result, Meaning(unit="probability", target=regime), sample.index, **attrs)


def of_outliers(fit: "Fit") -> xr.DataArray:
    """See ``Fit.outlier_probabilities``."""
    engine = fit.model.engine.single("A table of outliers")
    if "outlier" not in fit._posterior:
        raise SpecificationError("Outliers need `volatility=cs.volatility.Common(outliers=True)`, or `Stochastic`.")
    is_outlier = fit._posterior["outlier"] > 0
    over_shocks = set(is_outlier.dims) - {*dims.SAMPLE, dims.TIME}
    probabilities = is_outlier.any(over_shocks).mean(dims.SAMPLE)
    return new_result(probabilities.rename("outlier_probability"), Meaning(unit="probability"), engine.sample.index)


def of_inclusion(fit: "Fit", parameters: "Parameters | None" = None) -> xr.DataArray:
    """See ``Fit.inclusion_probabilities``. The ``parameters`` are by default those of the fit's one economy."""
    engine = fit.model.engine
    parameters = parameters or engine.single("A table of inclusion probabilities").parameters
    if "coef_included" not in fit._posterior:
        raise SpecificationError("Inclusion probabilities need `cs.priors.SSVS()`, and 'coef_included' not in `omit`.")
    coefs = parameters.coefs
    # The extra slot stands for the coefficients that are fixed at zero. It stays NaN, as do those that are not shrunk.
    by_slot = np.full(coefs.size + 1, np.nan)
    by_slot[coefs.shrunk] = fit._values["coef_included"].mean(axis=(0, 1))
    coords = {
        dims.REGIME: list(fit.regimes or _LINEAR),
        dims.EQUATION: list(engine.sample.series),
        dims.REGRESSOR: np.array(parameters.sample.regressor_names),
    }
    table = xr.DataArray(by_slot[coefs.slot], coords, tuple(coords), "inclusion_probability")
    result = new_result(table, Meaning(unit="probability"), engine.sample.index)
    if not fit.regimes:
        result = result.squeeze(dims.REGIME, drop=True)
    return result.dropna(dims.REGRESSOR, how="all")
