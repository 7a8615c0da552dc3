"""From a fit and its shocks to one self-contained HTML file."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import jinja2
import pandas as pd

from creditshocks.arrays import Seed
from creditshocks.compat import write_atomically
from creditshocks.data.arguments import repeatable, whole_number
from creditshocks.data.dates.calendar import frequency_of
from creditshocks.errors import CreditShocksError, CreditShocksWarning, SpecificationError, overheard, warn
from creditshocks.inference.fits.base import Fit
from creditshocks.inference.fits.global_var import GlobalFit
from creditshocks.inference.fits.panel import PanelFit
from creditshocks.plots.canvas import Canvas
from creditshocks.report.blocks import Block, Caution
from creditshocks.report.checks import by_heading, check_blocks
from creditshocks.report.panel import PanelSections
from creditshocks.report.sections import Sections
from creditshocks.structural.identified import Identified
from creditshocks.structural.origin import Checks
from creditshocks.structural.panel import PanelStructural
from creditshocks.structural.responses import Labels, Size
from creditshocks.structural.simulation import Table, no_outside

_MOST_SHOWN = 8


class _Spans(NamedTuple):
    """In periods: the usual horizon of an impulse response, and half that of a forecast."""

    horizon: int
    year: int


_SPANS = {
    "Y": _Spans(horizon=10, year=2),
    "S": _Spans(horizon=10, year=2),
    "Q": _Spans(horizon=20, year=4),
    "M": _Spans(horizon=48, year=12),
    "W": _Spans(horizon=52, year=13),
    "D": _Spans(horizon=60, year=10),
}


def write(
    fit: Fit,
    svar: Identified | PanelStructural | None,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    series: Labels = None,
    shocks: Labels = None,
    horizon: int | None = None,
    cumulative: bool | Labels = False,
    size: Size = 1.0,
    labels: Mapping[str, str] | None = None,
    recessions: pd.Series | None = None,
    exog: Table | None = None,
    outside: Table | None = None,
    checks: Checks = None,
    random_seed: Seed = None,
) -> Path:
    """See ``Fit.report``."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (".html", ".htm"):
        raise SpecificationError(f"`path` must name an HTML file, such as 'note.html', not {path!r}.")
    name = Canvas(None, labels, None, None).name
    headed = by_heading(checks)
    sample, recorded = fit.model.engine.sample, str(fit.idata.posterior.attrs.get("random_seed", ""))
    seed = int(recorded) if random_seed is None and recorded.isdecimal() else repeatable(random_seed)
    form = fit.typical()._form if isinstance(fit, PanelFit) else fit._form
    shown = [sample.series[row] for row in form.select(series, "series")]
    if svar is None:
        world = fit.model.engine.world if isinstance(fit, GlobalFit) else None
        first = {"country": world.countries[world.country_of[world.series.index(shown[0])]]} if world else {}
        svar = fit.identify(random_seed=seed, **first)
    sections: Callable[..., Sections] = Sections
    if isinstance(svar, PanelStructural):
        sections, svar = _of_a_panel(svar)
    if series is None:
        shown = list(home.series if (home := getattr(svar, "home", None)) else shown)[:_MOST_SHOWN]
    named = [svar.shock_names[column] for column in svar._columns(shocks)]
    if shocks is None:
        named = named[:_MOST_SHOWN]
    usual, year = _SPANS.get(frequency_of(sample.index), _SPANS["Q"])
    horizon = usual if horizon is None else whole_number(horizon, "horizon")
    # A wrong argument is the caller's to mend, and no matter for the page.
    svar.irf(0, cumulative, named, shown, size=size)
    if outside is not None and not isinstance(fit, PanelFit) and not sample.outside.shape[1]:
        raise no_outside()
    future: dict[str, object] = {key: own for key, own in {"exog": exog, "outside": outside}.items() if own is not None}
    future |= svar.origin.solved if svar.origin else {}
    parts = sections(
        fit=fit,
        svar=svar,
        series=shown,
        shocks=named,
        horizon=horizon,
        year=year,
        cumulative=cumulative,
        size=size,
        labels=labels,
        name=name,
        recessions=recessions,
        future=future,
        random_seed=seed,
    )
    makers: dict[str, Callable[[], Iterator[Block]]] = {
        "Data": parts.data,
        "Specification": parts.specification,
        "Convergence": parts.convergence,
        "Regimes": parts.regimes,
        "Volatility": parts.volatility,
        "Responses": parts.responses,
        **{heading: partial(check_blocks, own, labels) for heading, own in headed.items()},
        "History": parts.history,
        "Forecast": parts.forecast,
        "Versions and seeds": parts.versions,
    }
    report, kind = fit.diagnose(), re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(fit.model).__name__)
    names = ", ".join(map(name, sample.series)) if len(sample.series) <= 12 else f"{len(sample.series)} series"
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    text = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        title=kind if title is None else str(title),
        subtitle=f"{kind} of {names}; {sample.index[0]} to {sample.index[-1]}.",
        converged=report.converged,
        verdict="The chains have converged." if report.converged else "NOT converged. Do not rely on these results.",
        warnings=[*report.problems, *report.warnings],
        sections={heading: _section(heading, make) for heading, make in makers.items()},
        anchors={heading: f"check-{number}" for number, heading in enumerate(headed, start=1)},
    )
    return write_atomically(path, lambda temporary: temporary.write_text(text, encoding="utf-8"))


def _of_a_panel(whole: PanelStructural) -> tuple[Callable[..., Sections], Identified]:
    """A panel's sections, and the shocks that they show in full. Some schemes give the typical economy none."""
    try:
        svar, has_typical = whole.typical(), True
    except CreditShocksError:
        svar, has_typical = whole._first, False
    return partial(PanelSections, whole=whole, has_typical=has_typical), svar


def _section(heading: str, make: Callable[[], Iterator[Block]]) -> list[Block]:
    """The reader sees the warnings that the author did, and why a result is missing."""
    blocks: list[Block] = []
    with overheard() as heard:
        try:
            blocks += make()
        except CreditShocksError as error:
            if heading not in ("Volatility", "History", "Forecast"):
                raise
            warn(f"The report has no {heading.lower()}. {error}", CreditShocksWarning)
    return [*map(Caution, heard), *blocks]
