"""Every table of results or diagnostics goes into a paper as it is, whatever its series and models are called."""

import re
import warnings

import pandas as pd
import pytest

import creditshocks as cs
from tests.economies import noise, quick

NAMES = ["loans_$ 5% & #1", "[\N{GREEK SMALL LETTER PI}] ^~{\\x}"]
DATA = noise(60).set_axis(NAMES, axis=1)
QUIET = {"random_seed": 1, "progressbar": False}
# All that a table may hold besides plain text.
MARKUP = re.compile(
    r"\\(?:begin|end)\{tabular\}(?:\{[lrc]*\})?|\\(?:top|mid|bottom)rule|\\multicolumn\{\d+\}\{[lrc]\}|\\\\$"
    r"|\\[&%$#_{}]|\\text[a-z]+\{\}|\\ensuremath\{\\[A-Za-z]+\}",
    re.MULTILINE,
)


def tables():
    model, quantiles = cs.VAR(DATA, 1, prior=cs.priors.Conjugate()), cs.yardsticks.QuantileRegression(DATA)
    linear, regimes = (
        quick(model),
        quick(cs.ThresholdVAR(DATA, 1, threshold_variable=NAMES[0], prior=cs.priors.Conjugate())),
    )
    record = cs.backtest({"VAR_1 & co": model}, "1993Q1", draws=20, **QUIET)
    comparison = cs.compare({"VAR_1 & co": linear, ("a_b", 2): regimes}, evidence=False)
    panel = {"U_S": DATA, "E&A": noise(60, seed=1).set_axis(NAMES, axis=1)}
    world = cs.GlobalVAR(panel, pd.DataFrame([[0, 1], [1, 0]], list(panel), list(panel)), prior=cs.priors.Flat())
    countries, calibration = quick(world, 10), cs.diagnostics.calibrate(model, 20, tune=0, thin=1, **QUIET)
    breaks = quick(cs.VAR(DATA, 1, volatility=cs.volatility.Breaks("1988")), 20)
    return {
        "backtest": record.table(),
        "part of a backtest": record.table().loc[NAMES[0]].round(2),
        "Diebold-Mariano": record.diebold_mariano(),
        "quantile regression": quantiles.coefficients(NAMES[0], 1),
        "comparison": comparison.table,
        "pointwise": comparison.pointwise,
        "weights": comparison.weights,
        "lags": cs.select_lags(DATA, 2),
        "convergence": linear.diagnose().convergence,
        **linear.diagnose().tables,
        "regimes": regimes.regime_statistics(),
        "first stage": linear.identify(cs.Proxy(DATA[NAMES[0]].diff(), NAMES[0], "my_shock")).first_stage,
        "strength": breaks.identify(cs.Heteroskedastic()).strength,
        "sensitivity": cs.diagnostics.prior_sensitivity(linear).table,
        "calibration": calibration.table,
        "ranks": calibration.ranks,
        "ecdf": calibration.ecdf(),
        "countries": world.describe(),
        "unit roots": world.unit_roots(),
        "rank tests": world.rank_tests("U_S"),
        "weak exogeneity": world.weak_exogeneity("U_S"),
        "correlation": countries.residual_correlation(),
        "stability": countries.stability().table,
    }


def assert_compiles(text):
    """What is left of it without the markup is ASCII with no special character, in rows that are equally wide."""
    plain = MARKUP.sub("", text)
    assert plain.isascii() and not set(plain) & set("\\_%$#^~"), text
    assert plain.count("{") == plain.count("}") and not re.search(r"^\s*[\[*]", plain, re.MULTILINE), text
    width = len(re.search(r"\{tabular\}\{(\w+)\}", text)[1])
    for row in (row for row in text.splitlines() if row.endswith(r"\\")):
        spanned = sum(int(count) - 1 for count in re.findall(r"\\multicolumn\{(\d+)\}", row))
        assert MARKUP.sub("", row).count("&") + spanned == width - 1, row


@pytest.mark.long
def test_every_table_compiles():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.errors.CreditShocksWarning)
        found = tables()
    for table in found.values():
        assert_compiles(table.to_latex())
    assert r"high\_k" in found["comparison"].to_latex()
    assert r"{[}\ensuremath{\pi}{]}" in found["backtest"].to_latex()


def test_our_own_headings_are_escaped_beside_names_that_are_latex_already():
    text = cs.Summary({"high_k": [1], "loss 5%": [2]}, [r"$\pi_t$"]).to_latex(escape=False)
    assert r"high\_k & loss 5\%" in text and r"$\pi_t$" in text


@pytest.mark.parametrize("name", ["a\r\n\tb", "e\N{COMBINING ACUTE ACCENT}", "\N{INCREMENT}y \N{MINUS SIGN} 1"])
def test_characters_that_stop_pdflatex_are_written_otherwise(name):
    assert_compiles(
        cs.Summary({"x": [1.0]}, [name])
        .to_latex()
        .replace("\N{LATIN SMALL LETTER E WITH ACUTE}", "e")
        .replace(r"\ensuremath{-}", "")
    )
