"""What the notebooks share: fits that must converge, and the rows that the papers add to docs/papers.md."""

import os
import warnings
from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr
from IPython.display import Markdown

import creditshocks as cs

# The tests only check that a notebook runs, on a few draws.
QUICK = bool(os.environ.get("CREDITSHOCKS_QUICK"))

warnings.formatwarning = lambda message, category, *_, **__: f"{category.__name__}: {message}\n"
plt.rcParams["figure.dpi"] = 90
pd.set_option("display.float_format", "{:.2f}".format, "display.width", 160, "display.max_columns", 20)


def converged(model: Any, draws: int = 500, **options: Any) -> Any:
    """A fit that has converged, with more draws if it needs them, or else an error."""
    options |= {"random_seed": 1, "progressbar": False, "compute_convergence_checks": False}
    if QUICK:
        return model.fit(40, **options | {"tune": 20, "chains": 2})
    fit = model.fit(draws, until_converged=True, **options)
    if not fit.diagnose().converged:
        raise RuntimeError(f"This fit has not converged.\n{fit.diagnose()}")
    return fit


def evidence(fit: Any, draws: int = 100) -> Any:
    """The log evidence and its error, which the quick run skips."""
    if QUICK:
        return float("nan"), float("nan")
    # The error is shown beside it.
    with warnings.catch_warnings(action="ignore", category=cs.errors.ConvergenceWarning):
        found = fit.log_evidence(draws=draws)
    return found.value, found.error


def convergence(fits: dict[Any, Any]) -> pd.DataFrame:
    """Each fit's draws a chain, its worst R-hat and ESS, and the most explosive regime's share of such draws."""
    rows = {}
    for name, fit in fits.items():
        report = fit.diagnose()
        judged, roots = report.convergence.query("judged"), report.tables["Largest root"]
        rows[name] = {
            "draws": fit.idata.posterior.sizes["draw"],
            "worst R-hat": f"{judged['r_hat'].max():.3f}",
            "least ESS": judged["ess"].min(),
            "explosive": f"{roots['explosive share'].max():.0%}",
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def band(draws: xr.DataArray, digits: int = 1) -> str:
    """The median and the 68% band of one quantity."""
    numbers = (round(float(draws.quantile(level)), digits) + 0.0 for level in (0.5, 0.16, 0.84))
    return "{} ({} to {})".format(*(f"{number:.{digits}f}" for number in numbers))


def findings(rows: Iterable[tuple[str, object, str, str]]) -> Markdown:
    """The notebook's part of the table in docs/papers.md."""
    header = [("Figure", "Paper", "Here (68% band)", "Cause of the difference"), ("---",) * 4]
    return Markdown("\n".join(f"| {' | '.join(map(str, row))} |" for row in [*header, *rows]))
