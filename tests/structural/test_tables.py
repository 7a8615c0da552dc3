"""Tables keep the columns that programs read, and export with periods, named bands and names as text."""

import io
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import creditshocks as cs
from creditshocks.errors import SpecificationError
from tests.economies import noise, quick

NAMES = ["=1+1", "loans_$ 5% & [more]"]
TABLES = {
    "forecast": lambda: cs.summarize(forecast(), bands=0.9),
    "responses": lambda: cs.summarize(fit().identify().irf(3), bands=0.9),
    "summary": lambda: fit().summary(0.9),
    "rounded and joined": lambda: pd.concat({"a": cs.summarize(forecast(), bands=0.9).round(2)}, names=["model"]),
    "names as columns": lambda: cs.summarize(forecast(), bands=0.9).unstack("series"),
    "names as values": lambda: cs.summarize(forecast(), bands=0.9).reset_index(),
}
EACH = pytest.mark.parametrize("table", TABLES, indirect=True)


@cache
def fit():
    return quick(cs.VAR(noise(40).set_axis(NAMES, axis=1), 1, prior=cs.priors.Flat()))


@cache
def forecast():
    return fit().forecast(3, random_seed=1)


@pytest.fixture
def table(request):
    return TABLES[request.param]()


def test_a_csv_has_periods_named_bands_and_the_numbers():
    table = TABLES["forecast"]()
    read = pd.read_csv(io.StringIO(table.to_csv()))
    assert list(read) == ["time", "series", "median", "lower 90%", "upper 90%", "prob_positive"]
    assert read["time"].tolist()[::2] == ["1990Q1", "1990Q2", "1990Q3"]
    assert_allclose(read["lower 90%"], forecast().quantile(0.05, ["chain", "draw"]).data.ravel())
    assert table.to_csv(columns=["upper"], index=False).splitlines()[0] == "upper 90%"
    # Programs still find the columns and timestamps that they did.
    assert table.loc[(pd.Timestamp("1990-01-01"), NAMES[0]), "lower"] == pytest.approx(read["lower 90%"][0])
    assert "1990Q1" in repr(table) and "1990Q1" in table._repr_html_() and "90% band" in repr(table)


def test_a_terminal_shows_every_column():
    with pd.option_context("display.max_columns", 0):
        assert repr(TABLES["responses"]()).splitlines()[0].split()[2:] == list(TABLES["responses"]())


@EACH
def test_no_cell_of_a_csv_is_a_formula(table):
    cells = set(pd.read_csv(io.StringIO(table.to_csv()), header=None, dtype=str).to_numpy().ravel())
    assert {"'=1+1", NAMES[1], "lower 90%"} <= cells and "=1+1" not in cells


@EACH
def test_names_stay_text_in_excel(table, tmp_path):
    table.to_excel(tmp_path / "alone.xlsx")
    with pd.ExcelWriter(tmp_path / "shared.xlsx", engine="openpyxl") as writer:
        pd.DataFrame({"own": ["=2+2"]}).to_excel(writer)
        table.to_excel(writer, startrow=5)
    for name, formulas in (("alone", []), ("shared", ["=2+2"])):
        cells = [cell for row in openpyxl.load_workbook(tmp_path / f"{name}.xlsx").active for cell in row]
        assert [cell.value for cell in cells if cell.data_type == "f"] == formulas
        assert all(any(text in str(cell.value) for cell in cells) for text in (*NAMES, "upper 90%"))


@EACH
def test_names_stay_text_in_latex(table):
    text = table.to_latex()
    assert r"loans\_\$ 5\% \& {[}more{]}" in text and r"lower 90\%" in text
    assert not set(text.replace(r"\_", "").replace(r"\$", "").replace(r"\%", "")) & set("_$%")


def test_names_that_are_latex_already_can_be_kept():
    text = TABLES["summary"]().rename(index={NAMES[0]: r"$\pi$"}).to_latex(escape=False)
    assert r"$\pi$" in text and r"lower 90\%" in text


def test_small_numbers_keep_two_digits_in_latex():
    assert "-0.00012 & 12.35" in cs.Summary({"a": [-0.000123], "b": [12.345678]}).to_latex()


def test_several_bands_are_named_from_the_start_and_none_leaves_them_out():
    table = cs.summarize(forecast(), bands=[0.9, 0.5])
    assert list(table)[1:5] == ["lower 50%", "upper 50%", "lower 90%", "upper 90%"]
    assert_allclose(table["upper 90%"], TABLES["forecast"]()["upper"])
    assert list(cs.summarize(forecast(), bands=None)) == ["median", "prob_positive"]
    with pytest.raises(SpecificationError, match="between 0 and 1"):
        fit().summary([68, 90])


def test_joined_tables_claim_no_band_that_they_do_not_share_and_keep_their_periods():
    joined = pd.concat({own: cs.summarize(forecast(), bands=own) for own in (0.5, 0.9)})
    header, first, *_ = joined.to_csv().splitlines()
    assert ",lower,upper," in header and "1990Q1" in first and np.isfinite(joined).all(axis=None)
