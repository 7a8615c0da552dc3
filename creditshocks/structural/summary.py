"""Tables of posterior draws, and differences between regimes."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.data.arguments import position
from creditshocks.data.seal import without_seals
from creditshocks.dims import HORIZON, REGIME, RESPONSE, SAMPLE, SHOCK, STATUS, VARIANT
from creditshocks.errors import PriorWarning, SpecificationError, warn
from creditshocks.moved import formerly
from creditshocks.structural.narrowing import verdict
from creditshocks.structural.results import check_result, described, meaning_of
from creditshocks.structural.tables import Bands, Summary, band_columns


def pooled(result: xr.DataArray, *dims: str) -> np.ndarray:
    """The values of ``result`` as a plain array (draw, *dims), with all chains laid end to end."""
    if others := [dim for dim in result.dims if dim not in (*SAMPLE, *dims)]:
        raise SpecificationError(f"The result also has the dimension {others[0]!r}. Select one of its labels first.")
    values = result.transpose(*(dim for dim in SAMPLE if dim in result.dims), *dims).to_numpy()
    return values.reshape(-1, *(result.sizes[dim] for dim in dims))


@formerly(bands="prob")
def summarize(result: xr.DataArray, *, bands: Bands = 0.68, horizons: Iterable[int] | int | None = None) -> Summary:
    """A table of posterior medians and equal-tailed bands.

    Parameters
    ----------
    result
        Impulse responses, a variance decomposition, forecasts or any other result with draws.
    bands
        The probability inside each band, or None for no bands.
    horizons
        Report these horizons instead of the peak.

    Returns
    -------
    Summary
        For a result by horizon: ``impact``; ``peak``, the median farthest from zero, and its ``peak_horizon``; the
        band there, ``lower`` and ``upper``; ``prob_positive`` there; and ``horizon_lower`` and ``horizon_upper``, the
        band of the horizon at which each draw goes farthest in the peak's direction. Otherwise, or with ``horizons``:
        ``median``, ``lower``, ``upper`` and ``prob_positive``. A :func:`regime_difference` adds its ``narrowing``,
        and a result of :func:`robustness` each variant's ``status``.

    Examples
    --------
    >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, random_seed=1, progressbar=False)
    >>> table = cs.summarize(fit.identify().irf(12, shocks="spread"))
    >>> bool(table.loc[("spread", "gdp"), "upper"] < 0)
    True
    """
    result = check_result(result, "result")
    if horizons is not None:
        result = check_result(result, "result", [HORIZON])
        known = result[HORIZON].to_numpy().tolist()
        wanted = horizons if isinstance(horizons, Iterable) else [horizons]
        result = result.isel({HORIZON: [position(horizon, known, "horizons") for horizon in wanted]})
    rank = {SHOCK: 1, RESPONSE: 2, HORIZON: 3}
    dims = sorted((str(dim) for dim in result.dims if dim not in SAMPLE), key=lambda dim: rank.get(dim, 0))
    values = pooled(result, *dims)
    narrowing = _narrowing(result, dims)
    if HORIZON in dims and horizons is None:
        dims.remove(HORIZON)
        columns = _peaks(values.reshape(len(values), -1, values.shape[-1]), result[HORIZON].to_numpy(), bands)
        if narrowing is not None:
            peaks = result.get_index(HORIZON).get_indexer(columns["peak_horizon"])
            columns["narrowing"] = narrowing.reshape(len(peaks), -1)[np.arange(len(peaks)), peaks]
    else:
        values = values.reshape(len(values), -1)
        columns = {"median": np.median(values, axis=0), **band_columns(values, bands)}
        columns["prob_positive"] = _share_positive(values)
        if narrowing is not None:
            columns["narrowing"] = narrowing.ravel()
        if meaning_of(result).target and result.name:
            # A tail has no draws. The heading says what it is, also in an exported table.
            columns = {str(result.name): columns["median"], **columns}
    labels = [result.get_index(dim) for dim in dims] or [pd.Index([result.name])]
    table = Summary.of(columns, labels[0] if len(labels) == 1 else pd.MultiIndex.from_product(labels), bands)
    if STATUS in result.coords and result[STATUS].dims == (VARIANT,):
        table[STATUS] = result[STATUS].sel({VARIANT: table.index.get_level_values(VARIANT).to_numpy()}).to_numpy()
    table.attrs = {**without_seals(result.attrs), "prob": bands}
    return table


def _narrowing(result: xr.DataArray, dims: list[str]) -> np.ndarray | None:
    """Along ``dims``, if ``result`` is a difference between regimes whose values each have one."""
    meaning = meaning_of(result)
    # A sum over horizons has lost its kind, and no narrowing was measured for its values.
    if not meaning.kind or not meaning.difference or meaning.prior is None:
        return None
    table = meaning.prior.narrowing(result, meaning.difference)
    if table is None or not set(dims) <= set(table.dims) <= set(result.coords):
        return None
    return table.squeeze([dim for dim in table.dims if dim not in dims]).transpose(*dims).to_numpy()


def _peaks(values: np.ndarray, horizons: np.ndarray, bands: Bands) -> dict[str, np.ndarray]:
    """``values`` is (draws, row, horizon). Horizons are missing where results of different lengths were joined."""
    median = np.median(values, axis=0)
    rows, where = np.arange(len(median)), _largest(np.abs(median))
    peak, at_peak = median[rows, where], values[:, rows, where]
    timing = horizons[_largest(values * np.sign(peak)[:, None])]
    impact = {"impact": median[:, 0]} if horizons[0] == 0 else {}
    return {
        **impact,
        "peak": peak,
        "peak_horizon": horizons[where],
        **band_columns(at_peak, bands),
        "prob_positive": _share_positive(at_peak),
        **{f"horizon_{edge}": own for edge, own in band_columns(timing, bands, "inverted_cdf").items()},
    }


def _largest(values: np.ndarray) -> np.ndarray:
    """Where along the last axis."""
    return np.asarray(np.where(np.isnan(values), -np.inf, values).argmax(axis=-1))


def _share_positive(draws: np.ndarray) -> np.ndarray:
    """NaN where a draw is missing, as the median is."""
    return np.where(np.isnan(draws).any(axis=0), np.nan, (draws > 0).mean(axis=0))


def regime_difference(result: xr.DataArray, regime: str | None = None, baseline: str | None = None) -> xr.DataArray:
    """The posterior of a result in one regime minus that in another, draw by draw.

    Overlapping bands do not show that two regimes agree, since their draws are correlated. This difference does.

    For impulse responses, ``attrs["prior"]`` says how far the data narrowed the prior's band on the difference, and
    :func:`summarize` gives that share as ``narrowing``.

    Parameters
    ----------
    result
        A result with a ``regime`` dimension. Give the shocks one ``size`` in both regimes, or the difference also
        reflects their standard deviations.
    regime, baseline
        The result is ``regime`` minus ``baseline``. The defaults are the last and the first of the others.

    Warns
    -----
    PriorWarning
        If the answer is mostly the prior's, or the prior shrinks each regime on its own and so biases the difference.

    Examples
    --------
    >>> import xarray as xr
    >>> result = xr.DataArray([[[1.0, 3.0]]], dims=("chain", "draw", "regime"), coords={"regime": ["calm", "stress"]})
    >>> cs.regime_difference(result, "stress", "calm").item()
    2.0
    """
    difference, cautions = difference_and_cautions(result, regime, baseline)
    for caution in cautions:
        warn(caution, PriorWarning)
    return difference


def difference_and_cautions(
    result: xr.DataArray, regime: str | None = None, baseline: str | None = None
) -> tuple[xr.DataArray, list[str]]:
    """:func:`regime_difference`, and what it would warn of."""
    result = check_result(result, "result", [REGIME])
    names = result[REGIME].to_numpy().tolist()
    if regime is None:
        regime = next((name for name in reversed(names) if name != baseline), names[-1])
    if baseline is None:
        baseline = next((name for name in names if name != regime), names[0])
    first, second = position(regime, names, "regime"), position(baseline, names, "baseline")
    if first == second:
        raise SpecificationError(f"`regime` and `baseline` are both {regime!r}. Name two different regimes.")
    difference = result.isel({REGIME: first}, drop=True) - result.isel({REGIME: second}, drop=True)
    pair = str(names[first]), str(names[second])
    meaning = replace(meaning_of(result), difference=pair)
    statement, cautions = verdict(meaning.prior, difference, pair)
    attrs = dict(result.attrs)
    if statement or cautions:
        attrs["prior"] = " ".join([statement, *cautions]).strip()
    return described(difference, meaning, attrs), cautions
