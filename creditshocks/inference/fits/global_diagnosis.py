"""The checks behind ``diagnose()`` for a global VAR."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array
from creditshocks.diagnostics.convergence import JUDGED_HORIZONS, assess
from creditshocks.diagnostics.report import Findings
from creditshocks.diagnostics.residuals import autocorrelation_table, outlier_warnings
from creditshocks.diagnostics.stability import Stability
from creditshocks.inference.fits.diagnosis import AUTOCORRELATION_LEVEL
from creditshocks.structural.global_var.solution import Chunk, Draws
from creditshocks.structural.results import labelled

if TYPE_CHECKING:
    from creditshocks.inference.fits.global_var import GlobalFit

# Roots and residuals are slow to compute for a whole world, so they are checked on at most this many draws.
DIAGNOSED_DRAWS = 200
# There is a warning if a smaller share of the draws is stable.
_LEAST_STABLE = 0.75
_MOST_SERIES_NAMED = 5


def global_findings(fit: "GlobalFit") -> Findings:
    """Convergence is judged on the solved system's impulse responses, the error variances and any imputed values."""
    world = fit._world
    variances = labelled(fit._on_own_series("covariance"), "variance", {dims.EQUATION: world.series})
    mixing = [assess("responses", _responses_to_all_shocks(fit._draws)), assess("variances", variances)]
    if len(world.gaps):
        mixing.append(assess("imputed", fit._posterior["imputed"]))

    some_draws = fit._draws.at_most(DIAGNOSED_DRAWS)
    stability = Stability.of(some_draws, fit._roots(some_draws), 1.0)
    residuals = _mean_standardised_residuals(some_draws)
    autocorrelation = autocorrelation_table(residuals.expand_dims(dims.SAMPLE), world.lags)
    correlation = fit.residual_correlation().groupby("variable", sort=False).mean().dropna()

    warnings = []
    if stability.share < _LEAST_STABLE:
        warnings.append(f"{stability.summary} They are kept unless you pass `max_root`.")
    warnings += outlier_warnings(residuals.data, world.sample)
    latent = [name for engine in fit.model.engine.engines.values() for name in engine.volatility.latent]
    return Findings(
        mixing=mixing,
        tables={"Largest root": stability.table, "Average correlation between countries": correlation},
        warnings=warnings,
        notes=_autocorrelation_notes(autocorrelation),
        skipped=(*world.shapes, "covariance", "loadings", "cointegration", *latent),
    )


def _responses_to_all_shocks(draws: Draws) -> xr.DataArray:
    """The impulse responses, at a few horizons, to an error of one standard deviation in every equation at once."""
    world = draws.world
    equations = np.arange(len(world.series))

    def of_chunk(chunk: Chunk) -> Array:
        errors = np.sqrt(chunk["covariance"][:, equations, world.variable_of])[..., None]
        paths = chunk.responses(errors, max(JUDGED_HORIZONS))[..., 0]
        return paths[:, JUDGED_HORIZONS]

    return labelled(draws.collect(of_chunk), "response", {dims.HORIZON: JUDGED_HORIZONS, dims.RESPONSE: world.series})


def _mean_standardised_residuals(draws: Draws) -> xr.DataArray:
    """(time, series): the residuals in standard deviations, averaged over the draws."""
    world = draws.world
    residuals = draws.collect(lambda chunk: chunk.residuals / chunk.deviations, len(world.sample.index), solves=False)
    return xr.DataArray(residuals.mean(axis=(0, 1)), {dims.SERIES: world.series}, (dims.TIME, dims.SERIES))


def _autocorrelation_notes(tests: pd.DataFrame) -> list[str]:
    correlated = list(tests.index[tests["p-value"] < AUTOCORRELATION_LEVEL])
    if not correlated:
        return []
    named = ", ".join(correlated[:_MOST_SERIES_NAMED])
    if len(correlated) > _MOST_SERIES_NAMED:
        named += ", ..."
    return [f"The residuals of {len(correlated)} series are autocorrelated: {named}. Consider more lags."]
