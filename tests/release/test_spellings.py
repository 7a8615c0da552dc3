"""One idea has one name, its older spellings give the same results, and every public class has a short path."""

import inspect
import json
import pickle
import re

import pandas as pd
import pytest

import creditshocks as cs
from creditshocks.errors import SpecificationError
from tests.studies.regime_fits import DATA, fitted
from tests.test_examples import ROOT

MONTHS = pd.Series(range(1, 13), pd.period_range("2000-01", periods=12, freq="M"), dtype=float)


def conditions():
    return cs.credit_conditions(fitted("linear").identify(), credit="gdp", policy="rate", supply="spread")


def accelerator(**options):
    return cs.financial_accelerator(fitted("mixture"), credit="spread", horizon=2, prior_draws=0, **options)


@pytest.mark.parametrize(
    ("call", "old", "new", "value"),
    [
        (lambda **given: fitted("linear").forecast(**given, random_seed=1), "steps", "horizon", 3),
        (lambda **given: conditions().projection(**given), "steps", "horizon", 3),
        (lambda **given: conditions().table(**given), "prob", "bands", 0.5),
        (lambda **given: fitted("linear").summary(**given), "prob", "bands", 0.5),
        (lambda **given: cs.summarize(fitted("linear").residuals("gdp"), **given), "prob", "bands", 0.5),
        (lambda **given: accelerator().peaks(**given), "prob", "bands", 0.5),
        (lambda **given: accelerator(**given).peaks(), "size", "rise", 2.0),
        (lambda **given: fitted("markov").relabel(**given).regime_shares(), "by", "feature", "share"),
        (lambda **given: cs.transforms.shift_survey(DATA, **given), "columns", "series", "gdp"),
        (lambda **given: pd.Series(cs.MainDriver("1990", "gdp", **given).until), "until", "end", "1991"),
    ],
)
def test_an_older_spelling_gives_the_same(call, old, new, value):
    assert call(**{old: value}).equals(call(**{new: value}))
    with pytest.raises(SpecificationError, match=f"`{old}` is the older spelling of `{new}`"):
        call(**{old: value, new: value})


def test_an_average_is_called_so_everywhere():
    for how in ("average", "mean"):
        assert cs.transforms.to_frequency(MONTHS, "Q", how).tolist() == [2, 5, 8, 11]


def test_a_structurals_report_is_still_the_mapping_that_it_was():
    svar = fitted("linear").identify(cs.Signs({"x": {"gdp": "+", "rate": "-"}}), random_seed=1)
    assert svar.report == svar.statistics and svar.report["effective_draws"] == 200
    assert json.loads(json.dumps(svar.report)) == pickle.loads(pickle.dumps(svar.report)) == svar.statistics
    assert pickle.loads(pickle.dumps(svar)).impact.equals(svar.impact)
    assert cs.Structural(svar.reduced, svar.matrix, ("x",), "own", report={"a": 1.0}).report == {"a": 1.0}


def public_calls():
    for name in cs.__all__:
        found = getattr(cs, name)
        members = inspect.getmembers(found, inspect.isfunction) if isinstance(found, type) else [(name, found)]
        for member, function in members:
            ours = inspect.isfunction(function) and function.__module__.startswith("creditshocks")
            if ours and not member.startswith("_") and ":meta private:" not in (function.__doc__ or ""):
                yield member, inspect.signature(function).parameters


def test_no_signature_has_an_older_spelling_or_a_second_meaning():
    tails = {"at_risk", "expected_shortfall", "backtest", "plot_backtest", "diebold_mariano"}
    tails |= {"predictive_density", "at_risk_change"}
    for name, parameters in public_calls():
        assert not {"steps", "seed", "rng", "until"} & set(parameters), name
        assert "prob" not in parameters or name in tails, name
        assert "size" not in parameters or parameters["size"].default == 1.0, name
        assert not name.startswith("plot_") or {"ax", "labels", "colors", "figsize"} <= set(parameters), name


def test_the_reference_names_every_class_by_a_short_path():
    paths = re.findall(r"autoclass:: (\S+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"))
    assert len(paths) > 30 and all(isinstance(getattr(cs, path.removeprefix("creditshocks.")), type) for path in paths)
