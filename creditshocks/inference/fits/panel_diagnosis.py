"""The checks behind a panel's ``diagnose()``: its countries' own, and those of what they share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from creditshocks import dims
from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.data.text import first_few
from creditshocks.diagnostics.convergence import JUDGED_HORIZONS, Limits, Mixing, assess
from creditshocks.diagnostics.report import Findings
from creditshocks.structural.responses import responses
from creditshocks.structural.results import labelled
from creditshocks.structural.tables import Summary

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit
    from creditshocks.inference.fits.panel import PanelFit

# Results depend little on the spreads, so those need fewer effective draws.
_OF_SPREADS = Limits(r_hat=1.05, ess=100)
# There is a warning if the typical economy's bands should be this many times as wide.
_TOO_NARROW = 1.25
# Two countries need so many dates in common for their correlation to count.
_FEWEST_COMMON_DATES = 12
# The residuals are those of about this many draws of each chain.
_RESIDUAL_DRAWS = 10
# Chains of fewer draws may miss each other by chance.
_FEWEST_DRAWS = 50
# A country hardly ever leaves a regime that holds this share of its dates.
_STILL = 0.95
# So many of the countries' warnings, and of their notes, are repeated in the panel's.
_MOST_REPEATED = 3


def panel_findings(fit: "PanelFit") -> Findings:
    fits = {name: fit.country(name) for name in fit.countries}
    each = {name: own._findings() for name, own in fits.items()}
    engine, first = fit.model.engine, each[fit.countries[0]]
    mixing = [_typical_mixing(fit), *_worst(each)]
    if dims.COUNTRY_SPREAD in fit._posterior:
        mixing.append(assess(dims.COUNTRY_SPREAD, fit._posterior[dims.COUNTRY_SPREAD], _OF_SPREADS))
    tables = {
        title: Summary(pd.concat({name: own.tables[title] for name, own in each.items()}, names=[dims.COUNTRY]))
        for title in first.tables
    }
    correlation = correlation_table(fits)
    warnings = [] if engine.time_effects else _common_shock_warnings(correlation, len(fits))
    # A country's empty regime is no fault, since it borrows that regime from the others.
    alarms = {name: [text for text in own.warnings if "nearly empty" not in text] for name, own in each.items()}
    return Findings(
        mixing=mixing,
        tables={"Correlation across countries": correlation, **tables},
        warnings=[*warnings, *_regime_warnings(fit), *_repeated(alarms, "warnings")],
        notes=_repeated({name: own.notes for name, own in each.items()}, "notes"),
        skipped=(*first.skipped, *engine.padded, dims.TIME_EFFECT, "time_effect_weight", "lag_coefs"),
    )


def _typical_mixing(fit: "PanelFit") -> Mixing | None:
    form = fit.typical()._form
    paths = responses(form.lag_coefs, np.linalg.cholesky(form.covariance), max(JUDGED_HORIZONS))
    series = form.sample.series
    coords = {dims.REGIME: fit.regimes, dims.HORIZON: JUDGED_HORIZONS, dims.RESPONSE: series, dims.SHOCK: series}
    return assess("typical responses", labelled(paths[:, :, :, JUDGED_HORIZONS], "", coords))


def _worst(each: Mapping[str, Findings]) -> list[Mixing]:
    """For each quantity, the largest R-hat and the smallest effective sample size in any country."""
    rows: dict[str, list[Mixing]] = {}
    for name, findings in each.items():
        for row in filter(None, findings.mixing):
            rows.setdefault(row.name, []).append(replace(row, worst=f"country {name}, {row.worst}".rstrip(", ")))
    return [replace(max(own, key=lambda row: row.r_hat), ess=min(row.ess for row in own)) for own in rows.values()]


def _repeated(texts: Mapping[str, list[str]], kind: str) -> list[str]:
    """The first few of the countries' findings, each with all the countries that have it."""
    countries: dict[str, list[str]] = {}
    for name, own in texts.items():
        for text in own:
            countries.setdefault(text, []).append(name)
    listed = sorted(countries.items(), key=lambda item: -len(item[1]))
    found = [f"In {first_few(map(repr, names), most=5)}: {text}" for text, names in listed[:_MOST_REPEATED]]
    if others := list(dict.fromkeys(name for _, names in listed[_MOST_REPEATED:] for name in names)):
        found.append(f"For more {kind} on {first_few(map(repr, others), most=5)}, see `fit.country(name).diagnose()`.")
    return found


def _mean_correlation(tables: list[pd.DataFrame]) -> Vector:
    """For each column, its correlation between two countries, on average. Those with no dates in common count as 0."""
    wide = pd.concat(tables, axis=1, keys=range(len(tables)))
    pairs = np.triu_indices(len(tables), k=1)
    each = [wide.xs(name, axis=1, level=1).corr(min_periods=_FEWEST_COMMON_DATES) for name in tables[0]]
    return np.array([own.fillna(0.0).to_numpy()[pairs].mean() for own in each])


def _mean_residuals(fit: "Fit") -> Matrix:
    """(time, series), as normal quantiles, so that loud dates count no more than the model lets them."""
    step = max(1, fit._posterior.sizes[dims.DRAW] // _RESIDUAL_DRAWS)
    some: dict[str, Array] = {name: value[:, ::step] for name, value in fit._values.items()}
    return np.asarray(fit._engine.given(some).quantile_residuals().mean(axis=(0, 1)))


def correlation_table(fits: Mapping[str, "Fit"]) -> pd.DataFrame:
    """By series: how correlated its residuals and its values are across countries, and what that does to a band.

    If errors have the mean correlation r and a regressor q, the variance of a slope that C countries share is
    1 + (C - 1) r q times what independence gives (Moulton 1986, Journal of Econometrics 32). The last column is the
    root of that, for the most correlated regressor.
    """
    samples = [fit._engine.sample for fit in fits.values()]
    pairs = zip(fits.values(), samples, strict=True)
    errors = _mean_correlation([pd.DataFrame(_mean_residuals(fit), own.index, own.series) for fit, own in pairs])
    values = _mean_correlation([own.known for own in samples])
    widening = np.sqrt(1 + (len(fits) - 1) * np.maximum(errors, 0) * max(values.max(), 0))
    return Summary({"residuals": errors, "values": values, "band factor": widening}, list(samples[0].series))


def _common_shock_warnings(table: pd.DataFrame, countries: int) -> list[str]:
    worst = table["band factor"].idxmax()
    if table.loc[worst, "band factor"] < _TOO_NARROW:
        return []
    return [
        f"The countries' residuals of {worst!r} have a mean correlation of {table.loc[worst, 'residuals']:.2f}, but "
        f"the model counts a common shock {countries} times. Bands on the typical economy may need to be "
        f"{table.loc[worst, 'band factor']:.1f} times as wide. Pass `time_effects=True` to the Panel."
    ]


def _sit_apart(fit: "PanelFit") -> bool:
    """Whether two chains have no value of a shared threshold in common, though each is long enough to show it."""
    draws = fit._values.get("threshold")
    if draws is None or draws.shape[1] < _FEWEST_DRAWS:
        return False
    return bool((draws.min(axis=1).max(axis=0) > draws.max(axis=1).min(axis=0)).any())


def _regime_warnings(fit: "PanelFit") -> list[str]:
    """Of regimes that are empty in all countries, or that may not be the same thing in all."""
    if not fit.regimes:
        return []
    engine, found = fit.model.engine, []
    dates = np.array([len(own.sample.index) for own in engine.members])
    shares = fit.regime_shares().mean(dims.SAMPLE).to_numpy()
    periods, still = dates @ shares, int((shares.max(axis=1) > _STILL).sum())
    if periods.min() < len(engine.sample.series) + 2:
        found.append(
            f"Regime {fit.regimes[periods.argmin()]!r} is nearly empty in all countries, so its parameters mostly "
            "reflect the prior. Consider fewer regimes."
        )
    if engine.rules.meeting is not None and 2 * still > len(dates):
        found.append(
            f"{still} of {len(dates)} countries hardly ever leave one regime, so the shared threshold tells countries "
            "apart rather than dates. Use a variable that means the same everywhere, such as its distance from each "
            "country's mean, or pass `rule='own'`."
        )
    if engine.rules.meeting is not None and _sit_apart(fit):
        found.append(
            "The chains have settled on different peaks of the shared threshold, between which they cannot move. Raise "
            "`tune`, which lengthens their search, or fix `threshold` at each peak and report both."
        )
    if engine.rules.choice == "own" and not engine.labels and engine.members[0].rule.sweeps_per_round:
        found.append(
            "Each country's own threshold is poorly known, which makes the regimes look more alike than they are. "
            "Share it, as by default, or fix each country's."
        )
    if engine.labels and len(engine.labels.orders) > 1 and engine.typical.parameters.pools > 1:
        loudest = np.median(np.linalg.slogdet(fit._values["covariance"])[1], axis=(0, 1)).argmax(axis=-1)
        usual = np.bincount(loudest).argmax()
        if odd := [repr(name) for name, own in zip(fit.countries, loudest, strict=True) if own != usual]:
            found.append(
                f"{fit.regimes[usual]!r} has the largest shocks in most countries but not in {first_few(odd, most=5)}, "
                "so the hidden regimes may not be the same thing everywhere. Known dates in `observed` would fix them."
            )
    return found
