"""The report that ``fit.diagnose()`` returns."""

import html
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from creditshocks.diagnostics.convergence import Mixing
from creditshocks.structural.tables import Summary


class Findings(NamedTuple):
    """What a kind of fit has to report. The mixing of the ``skipped`` variables is of no interest."""

    mixing: list[Mixing | None]
    tables: dict[str, pd.DataFrame]
    warnings: list[str]
    notes: list[str]
    skipped: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Whether a fit can be trusted, in plain words and tables.

    Attributes
    ----------
    converged : bool
        Whether ``problems`` is empty.
    problems : tuple of str
        Reasons to doubt that the draws represent the posterior.
    warnings : tuple of str
        Features of the posterior that need attention, such as many explosive draws or a nearly empty regime.
    notes : tuple of str
        Lesser findings.
    convergence : DataFrame
        The worst rank-normalised split R-hat and bulk ESS of each quantity. The verdict rests on the rows where
        ``judged`` is true. In a very large model, 10,000 evenly spaced elements of a quantity stand for the rest, and
        above 100 lagged regressors the explosive share comes from 20 to 200 draws.
    tables : mapping of DataFrame
        Further checks by title, such as "Largest root" and "Residual autocorrelation".
    """

    heading: str
    convergence: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    problems: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    advice: str = "run longer."
    _judged: tuple[Mixing, ...] = ()

    @classmethod
    def of(cls, heading: str, findings: Findings, problems: Iterable[str], advice: str) -> "Report":
        rows = [row for row in findings.mixing if row is not None]
        table = Summary(
            {
                "r_hat": [row.r_hat for row in rows],
                "ess": [round(row.ess) for row in rows],
                "judged": [row.judged for row in rows],
            },
            index=[row.name for row in rows],
        )
        complaints = {
            judged: [text for row in rows if row.judged == judged and (text := row.complaint)]
            for judged in (True, False)
        }
        notes = (*complaints[False], *findings.notes)
        problems, judged = (*complaints[True], *problems), tuple(row for row in rows if row.judged)
        return cls(heading, table, findings.tables, problems, (*findings.warnings,), notes, advice, judged)

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def alarm(self) -> str:
        """What a user must hear even without asking; empty if nothing."""
        return " ".join([*self.problems, *([self._caution] if self.problems else []), *self.warnings])

    @property
    def _caution(self) -> str:
        return f"Do not rely on this fit yet: {self.advice}"

    def _lines(self) -> list[str]:
        verdict = "Converged." if self.converged else f"NOT converged. {self._caution}"
        labelled = {"Problem": self.problems, "Warning": self.warnings, "Note": self.notes}
        return [verdict, *(f"{label}: {text}" for label, texts in labelled.items() for text in texts)]

    def __repr__(self) -> str:
        return as_text(self.heading, self._lines(), {"Convergence": self.convergence, **self.tables})

    def _repr_html_(self) -> str:
        return as_html(self.heading, self._lines(), {"Convergence": self.convergence, **self.tables})


def as_text(heading: str, findings: Iterable[str], tables: Mapping[str, pd.DataFrame]) -> str:
    """The layout of every diagnostic: a heading, findings in words, then titled tables."""
    lines = [heading, *(textwrap.fill(line, 110, subsequent_indent="  ") for line in findings)]
    for title, table in tables.items():
        lines += ["", title, table.to_string(float_format="{:.3f}".format)]
    return "\n".join(lines)


def as_html(heading: str, findings: Iterable[str], tables: Mapping[str, pd.DataFrame]) -> str:
    """:func:`as_text` for Jupyter."""
    items = "".join(f"<li>{html.escape(line)}</li>" for line in findings)
    shown = "".join(
        f"<p><b>{html.escape(title)}</b></p>{table.to_html(float_format='{:.3f}'.format)}"
        for title, table in tables.items()
    )
    body = f"<pre>{html.escape(heading)}</pre><ul>{items}</ul>{shown}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
