"""Warnings that a projection's bands cannot be trusted."""

import numpy as np

from creditshocks.arrays import Array
from creditshocks.data.text import first_few
from creditshocks.diagnostics.residuals import FAR, outlier_sizes, pandemic_start
from creditshocks.errors import DataNotice, IdentificationWarning, warn
from creditshocks.projections.estimation import Projections
from creditshocks.structural.identification.proxy import WEAK

# With fewer effective dates than this, a robust variance is too noisy to rely on.
_FEWEST_DATES = 4
_MOST_NAMED = 6


def _in_regime(projections: Projections, number: int) -> str:
    regimes = projections.design.state.regimes
    return f" in the regime {regimes[number]!r}" if regimes else ""


def first_stage(projections: Projections, impacts: Array, series: str) -> float:
    """The least robust F statistic of the ``impacts`` (draw, regime, sign) on a ``series``, with a warning if weak."""
    # Half the width of this band is a standard error, so the statistic is a squared t ratio.
    lower, median, upper = np.quantile(impacts, [0.1587, 0.5, 0.8413], axis=0)
    with np.errstate(divide="ignore"):
        statistics = np.square(2 * median / (upper - lower)).min(axis=1)
    least, where = float(statistics.min()), _in_regime(projections, int(statistics.argmin()))
    if not least >= WEAK:
        is_instrumented = projections.design.shock.kind == "instrumented"
        fault = f"The instrument for {series!r} is weak" if is_instrumented else f"The shock hardly moves {series!r}"
        warn(
            f"{fault}{where}: its robust first-stage F is {least:.1f}, against the usual minimum of {WEAK:.0f}. The "
            "responses are divided by that uncertain impact, so their medians and bands may mislead.",
            IdentificationWarning,
        )
    return least


def warn_of_few_dates(projections: Projections) -> None:
    counts = projections.effective_dates.min(axis=1)
    if counts.min() < _FEWEST_DATES:
        warn(
            f"The response{_in_regime(projections, int(counts.argmin()))} rests on a few large shocks, which count as "
            f"{counts.min():.1f} dates of equal weight. Its bands are wide for that reason, and may still mislead.",
            IdentificationWarning,
        )


def warn_of_pandemic(projections: Projections) -> None:
    """Other outliers may be the very shocks that are studied, and the errors allow for them."""
    (places, _), errors = projections.one_step
    index = projections.design.tables.sample.index
    scaled = errors / np.maximum(errors.std(axis=0), 1e-9 * np.nanstd(projections.design.tables.values, axis=(0, 1)))
    wild = index[np.unique(np.nonzero(places)[1][(outlier_sizes(scaled) > FAR).any(axis=1)])]
    start = pandemic_start(index)
    if start is not None and (wild.year == start.year).any():
        warn(
            f"The forecast errors of {first_few(wild[wild.year == start.year], _MOST_NAMED)} are over {FAR:.0f} times "
            "their usual size. Such dates can decide the responses and every band. Pass "
            f"`volatility=cs.volatility.Episode({str(start)!r})`, which leaves out the pandemic.",
            DataNotice,
        )
