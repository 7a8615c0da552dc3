"""The sections on results that a user hands to the report: projections, robustness, size and sign, and power."""

from collections.abc import Iterator, Mapping

import pandas as pd
import xarray as xr

from creditshocks.dims import COMPONENT, HORIZON, REGIME, RESPONSE, SHOCK, SIZE
from creditshocks.errors import SpecificationError
from creditshocks.plots.canvas import Canvas, Names
from creditshocks.plots.irf import plot_irf
from creditshocks.plots.robustness import plot_robustness
from creditshocks.plots.sizes import plot_by_size
from creditshocks.report.blocks import Block, Caution, Picture, Table
from creditshocks.structural.origin import Checks
from creditshocks.structural.results import check_result, meaning_of
from creditshocks.structural.summary import summarize
from creditshocks.studies.effects import at_last_horizon
from creditshocks.studies.power import Power
from creditshocks.studies.robustness.result import Robustness

_BAND = 0.9


def by_heading(checks: Checks) -> dict[str, object]:
    """The checked argument, with the heading of each section."""
    if isinstance(checks, Mapping):
        named = [(str(heading), own) for heading, own in checks.items()]
    elif isinstance(checks, list | tuple):
        named = [("", own) for own in checks]
    else:
        named = [] if checks is None else [("", checks)]
    headed: dict[str, object] = {}
    for given, own in named:
        usual = _heading(own)
        heading = f"Check: {given or usual}"
        headed[f"{heading} ({len(headed) + 1})" if heading in headed else heading] = own
    return headed


def _responses(check: object) -> dict[str, xr.DataArray]:
    each = check if isinstance(check, Mapping) else {"": check}
    if not each or not all(isinstance(own, xr.DataArray) for own in each.values()):
        raise SpecificationError(
            "`checks` takes the results of `cs.local_projections`, `cs.robustness`, `cs.power` and `girf`, or dicts of "
            f"responses to overlay, and not a {type(check).__name__}."
        )
    return {str(name): check_result(own, "checks", [HORIZON, RESPONSE, SHOCK]) for name, own in each.items()}


def _heading(check: object) -> str:
    if isinstance(check, Robustness):
        return "robustness"
    if isinstance(check, Power):
        return "power"
    results = _responses(check).values()
    if all(SIZE in own.dims for own in results):
        return "size and sign"
    if any(map(_is_projection, results)):
        return "local projections"
    return "within regimes and by switching" if all(COMPONENT in own.dims for own in results) else "responses"


def _is_projection(result: xr.DataArray) -> bool:
    return meaning_of(result).kind == "local_projections"


def check_blocks(check: object, labels: Names) -> Iterator[Block]:
    if isinstance(check, Robustness):
        return _robustness(check, labels)
    if isinstance(check, Power):
        return _power(check)
    return _of_responses(_responses(check), labels)


def _table(table: pd.DataFrame, caption: str, labels: Names) -> Table:
    return Table.of(table, caption, Canvas(None, labels, None, None).name)


def _robustness(result: Robustness, labels: Names) -> Iterator[Block]:
    yield result.verdict
    yield from map(Caution, result._failures())
    try:
        yield Picture.of(plot_robustness(result, labels=labels), "The effect under each variant")
    except SpecificationError:
        yield "The effect has too many elements for one figure."
    yield _table(result.table(_BAND), "The effect under each variant", labels)


def _power(result: Power) -> Iterator[Block]:
    yield result.verdict
    yield "Each sample was simulated with the data's own length and a known effect, and the model was fitted to it."
    yield _table(result.table, "The share of samples in which the band excludes zero, by the true size", None)


def _of_responses(results: Mapping[str, xr.DataArray], labels: Names) -> Iterator[Block]:
    for own in filter(_is_projection, results.values()):
        words = "The bands of the local projections are confidence intervals, and use no prior."
        if {"lags", "sample"} <= set(own.attrs):
            words += f" Their shocks are those of {own.attrs['sample']}, and the number of lags is {own.attrs['lags']}."
        if REGIME in own.dims:
            words += " If the shock can move the state, they hold for small shocks only."
        yield words
    if all(SIZE in own.dims and own.sizes[SHOCK] == 1 for own in results.values()):
        yield Picture.of(plot_by_size(results, labels=labels), "The response per unit of shock, against its size")
    elif regimes := _regimes_apart(results):
        for regime in regimes:
            yield f"Starting in the regime {Canvas(None, labels, None, None).name(regime)}:"
            some = {name: own.sel({REGIME: regime}) for name, own in results.items()}
            yield Picture.of(plot_irf(some, labels=labels), "Impulse responses")
    else:
        yield Picture.of(plot_irf(results, labels=labels), "Impulse responses")
    for name, own in results.items():
        caption = f"The responses at horizon {own[HORIZON][-1].item()}"
        yield _table(
            summarize(at_last_horizon(own), bands=_BAND), f"{name}: {caption.lower()}" if name else caption, labels
        )


def _regimes_apart(results: Mapping[str, xr.DataArray]) -> list[str]:
    """The regimes, if all results have the same ones and one figure would have too many lines."""
    found = {tuple(own.get_index(REGIME)) if REGIME in own.dims else () for own in results.values()}
    is_crowded = len(results) > 1 or any(COMPONENT in own.dims for own in results.values())
    return list(found.pop()) if len(found) == 1 and is_crowded else []
