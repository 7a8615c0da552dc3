"""The fit behind an identified posterior, which its report describes."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypedDict, Unpack

import pandas as pd

from creditshocks.arrays import Seed
from creditshocks.errors import SpecificationError
from creditshocks.structural.responses import Labels, Size
from creditshocks.structural.simulation import Table

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit
    from creditshocks.structural.identified import Identified


# The results that a report shows as checks, alone or by heading.
Checks = Sequence[object] | Mapping[str, object] | None


class Origin(NamedTuple):
    """The fit as it was then, the ``random_seed`` of ``identify`` if that was a number, and what it warned of.

    ``solved`` are the arguments by which ``identify`` chose and solved a global VAR's draws.
    """

    fit: "Fit"
    random_seed: int | None
    warnings: tuple[str, ...]
    solved: Mapping[str, object]


class ReportOptions(TypedDict, total=False):
    """The keywords of ``Fit.report``, which explains them."""

    title: str | None
    series: Labels
    shocks: Labels
    horizon: int | None
    cumulative: bool | Labels
    size: Size
    labels: Mapping[str, str] | None
    recessions: pd.Series | None
    exog: Table | None
    outside: Table | None
    checks: Checks
    random_seed: Seed


class Reporter(dict[str, float]):
    """Writes the report when called. It also holds ``svar.statistics``, which version 0.1 called ``svar.report``."""

    def __init__(self, svar: "Identified") -> None:
        super().__init__(svar.statistics)
        self._svar = svar

    def __call__(self, path: str | os.PathLike[str], **options: Unpack[ReportOptions]) -> Path:
        """Write one self-contained HTML page. The arguments are those of ``Fit.report``."""
        if self._svar.origin is None:
            raise SpecificationError("A report describes a fit, so it needs the result of `fit.identify(...)`.")
        return self._svar.origin.fit._write_report(self._svar, path, **options)

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (dict(self),)
