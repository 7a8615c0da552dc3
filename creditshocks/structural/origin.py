"""The fit behind an identified posterior, which its report describes."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from creditshocks.errors import SpecificationError

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit
    from creditshocks.structural.identified import Identified


class Origin(NamedTuple):
    """The fit as it was then, the ``random_seed`` of ``identify`` if that was a number, and what it warned of.

    ``solved`` are the arguments by which ``identify`` chose and solved a global VAR's draws.
    """

    fit: "Fit"
    random_seed: int | None
    warnings: tuple[str, ...]
    solved: dict[str, Any]


class Reporter(dict[str, float]):
    """Writes the report when called. It also holds ``svar.statistics``, which version 0.1 called ``svar.report``."""

    def __init__(self, svar: "Identified") -> None:
        super().__init__(svar.statistics)
        self._svar = svar

    def __call__(self, path: str | os.PathLike[str], **options: Any) -> Path:
        """Write one self-contained HTML page. The arguments are those of ``Fit.report``."""
        if self._svar.origin is None:
            raise SpecificationError("A report describes a fit, so it needs the result of `fit.identify(...)`.")
        return self._svar.origin.fit._write_report(self._svar, path, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
