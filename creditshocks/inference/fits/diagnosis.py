"""The checks behind ``fit.diagnose()``: whether the chains have converged, and whether the model suits the data."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array
from creditshocks.diagnostics.convergence import JUDGED_HORIZONS, MOST_ELEMENTS, Mixing, assess, spread
from creditshocks.diagnostics.relabel import OFTEN_EMPTY, fewest_dates
from creditshocks.diagnostics.report import Findings, Report
from creditshocks.diagnostics.residuals import autocorrelation_table, common_slope_warnings, outlier_warnings
from creditshocks.diagnostics.roots import root_table
from creditshocks.executors import task_mapper
from creditshocks.inference.fits.advice import sampler_problems
from creditshocks.structural.responses import responses
from creditshocks.structural.results import labelled
from creditshocks.structural.volatility import deviations

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit
    from creditshocks.inference.fits.regime import RegimeFit
    from creditshocks.models.likelihood import Likelihood

# Residuals count as autocorrelated below this p-value.
AUTOCORRELATION_LEVEL = 0.01
# The residuals are checked on about this many draws of each chain.
_RESIDUAL_DRAWS = 50
# Variables whose names end so are auxiliary: no result is read from them.
_AUXILIARY = ("_raw", "_local", "_included")


def diagnose(fit: "Fit") -> Report:
    """The findings of this kind of fit, with the mixing of its other variables, which does not decide the verdict."""
    with task_mapper(cores=1):
        findings = fit._findings()
        covered = {*findings.skipped, *(row.name for row in findings.mixing if row)}
        others = [
            assess(str(name), draws, judged=False)
            for name, draws in fit._posterior.items()
            if name not in covered and draws.size and not str(name).endswith(_AUXILIARY)
        ]
    findings = findings._replace(mixing=findings.mixing + others)
    return Report.of(repr(fit), findings, sampler_problems(fit), fit._advice())


def var_findings(fit: "Fit", most_explosive: float) -> Findings:
    """The checks for one economy's VAR. It warns if the share of explosive draws is above ``most_explosive``.

    Convergence is judged on what users read: impulse responses, the latest volatility, any missing values, and
    what shapes the tails if the volatility has covariates.
    """
    engine, values = fit._engine, fit._values
    given = engine.given(values)
    mixing = [assess("responses", recursive_responses(fit, given))]
    if given.volatility.varies:
        mixing.append(_mixing_of_last_volatility(fit, given))
    mixing += [assess(name, fit._posterior[name]) for name in engine.volatility.model.judged]
    if engine.sample.gaps:
        mixing.append(assess(dims.IMPUTED, fit._posterior[dims.IMPUTED]))

    roots = root_table(values["lag_coefs"], fit.regimes)
    explosive = _explosive_warnings(roots, most_explosive, has_regimes=bool(fit.regimes))

    step = max(1, fit._posterior.sizes[dims.DRAW] // _RESIDUAL_DRAWS)
    residuals = engine.given({name: value[:, ::step] for name, value in values.items()}).quantile_residuals()
    autocorrelation = autocorrelation_table(fit._over_time(residuals, ""), engine.sample.lags)
    warnings = outlier_warnings(residuals.mean(axis=(0, 1)), engine.sample)
    if given.slopes.size and not engine.volatility.model.by_shock:
        loudness = engine.sample.damped_covariates() @ given.slopes.mean(axis=(0, 1, 2))
        warnings += common_slope_warnings(residuals, loudness, engine.sample)
    return Findings(
        mixing=mixing,
        tables={"Largest root": roots, "Residual autocorrelation": autocorrelation},
        warnings=[*warnings, *explosive],
        notes=_autocorrelation_notes(autocorrelation),
        skipped=("variances", "split", *engine.volatility.latent),
    )


def with_regime_findings(fit: "RegimeFit", findings: Findings) -> Findings:
    """Add the mixing of the regimes' shares and of the rule's variables, and warn of nearly empty regimes."""
    rule, shares = fit._engine.rule, fit.regime_shares()
    judged = {"regime shares": shares, **{name: fit._posterior[name] for name in rule.judged}}
    mixing = [assess(name, draws, rule.limits) for name, draws in judged.items()]
    warnings = [*rule.warnings(fit._values), *_empty_regime_warnings(fit, shares)]
    notes = [*_search_notes(fit._posterior.attrs), *findings.notes]
    return findings._replace(mixing=findings.mixing + mixing, warnings=warnings + findings.warnings, notes=notes)


def _search_notes(attrs: Mapping[str, Any]) -> list[str]:
    """How much may still be unseen. The chance is Good's (1953) estimate, with one more lone mode for caution."""
    if "starts" not in attrs:
        return []
    starts, modes, lone = (int(attrs[name]) for name in ("starts", "modes", "modes_found_once"))
    if modes == 1:
        found = "one mode that matters, and that only once" if lone else "one mode that matters"
    else:
        found = f"{modes} modes that may matter, " + (f"{lone} of them only once" if lone else "each more than once")
    chance = f"about 1 in {starts // (lone + 1)}" if lone else f"about 1 in {starts} or less"
    return [f"A search from {starts} starts found {found}. The chance that one more would find another is {chance}."]


def recursive_responses(fit: "Fit", given: "Likelihood") -> xr.DataArray:
    """Impulse responses at a few horizons under a Cholesky identification. A large VAR uses only some shocks."""
    series, lagged = fit._engine.sample.series, fit._engine.parameters.lagged
    shocks = spread(len(series), MOST_ELEMENTS // (len(series) * len(JUDGED_HORIZONS)))

    def of_chunk(chunk: "Likelihood") -> Array:
        impact = np.linalg.cholesky(chunk.typical_covariance)[..., shocks]
        paths = responses(chunk.coefs[..., :lagged], impact, max(JUDGED_HORIZONS))
        return paths[:, :, :, JUDGED_HORIZONS]

    coords = {
        dims.REGIME: fit.regimes,
        dims.HORIZON: JUDGED_HORIZONS,
        dims.RESPONSE: series,
        dims.SHOCK: [series[shock] for shock in shocks],
    }
    return labelled(given.collect(of_chunk), "response", coords)


def _mixing_of_last_volatility(fit: "Fit", given: "Likelihood") -> Mixing | None:
    """Forecasts start from the last date's volatility. It is judged in every regime, which needs no path of regimes."""
    last = deviations(given.impact, given.scale[:, :, None, -1:])
    coords = {dims.REGIME: fit.regimes, dims.SERIES: given.sample.series}
    return assess("the last volatility", labelled(last, "", coords))


def _explosive_warnings(roots: pd.DataFrame, most_explosive: float, has_regimes: bool) -> list[str]:
    warnings = []
    for regime, share in roots["explosive share"].items():
        if share > most_explosive:
            where = f" in regime {regime!r}" if has_regimes else ""
            warnings.append(
                f"{share:.0%} of draws are explosive{where}. They are kept; "
                "`stable=True` limits the prior to stable VARs."
            )
    return warnings


def _autocorrelation_notes(tests: pd.DataFrame) -> list[str]:
    correlated = [repr(str(series)) for series in tests.index[tests["p-value"] < AUTOCORRELATION_LEVEL]]
    if not correlated:
        return []
    return [f"The residuals of {', '.join(correlated)} are autocorrelated. Consider more lags."]


def _empty_regime_warnings(fit: "Fit", shares: xr.DataArray) -> list[str]:
    sample = fit._engine.sample
    fewest = fewest_dates(len(sample.series))
    periods = shares.to_numpy() * len(sample.index)
    how_often_empty = np.mean(periods < fewest, axis=(0, 1))
    return [
        f"Regime {name!r} is nearly empty: it has under {fewest} periods in {share:.0%} of draws, so its "
        "parameters mostly reflect the prior. Consider fewer regimes."
        for name, share in zip(fit.regimes or (), how_often_empty, strict=True)
        if share > OFTEN_EMPTY
    ]
