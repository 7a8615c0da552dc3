"""Series are told from codes, flags and notes by what they hold, under headings that the reader does not know."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest

import creditshocks as cs
from creditshocks.errors import DataError, DataNotice, SpecificationError
from tests.data.test_reading import assert_reads, clean, left_out, read, rows_of, text_of, workbook_of

pytestmark = pytest.mark.filterwarnings("error::creditshocks.errors.DataNotice")

TABLE = clean("M", 26)


def stacked(header, row, table=TABLE):
    """``row`` makes the cells from the series' number and name, the date's number, the date and the value."""
    rows = [
        row(number, name, i, str(date), value)
        for number, (name, column) in enumerate(table.items())
        for i, (date, value) in enumerate(column.items())
    ]
    return [header.split(","), *rows]


def across(rows):
    return [list(column) for column in zip(*rows, strict=True)]


@pytest.mark.parametrize("save", [text_of, workbook_of, lambda rows: text_of(rows, ";")])
def test_a_long_table_with_codes(save):
    rows = stacked(
        "Tid,Område,Vare,Enhet,Nr,Plass,Tall,Merknad,Tegn,Des",
        lambda n, name, i, date, x: [date, "Oslo", name, 17, 400 + n, 14.2 + n, x, "se under" * (i > 23), "", 2],
    )
    with left_out("Område", "Enhet", "Nr", "Plass", "Merknad", "Tegn", "Des"):
        assert_reads(save(rows), TABLE)
    assert_reads(save(rows), TABLE[["rate"]], columns="rate")


@pytest.mark.parametrize(
    "flag",
    [
        lambda i: "foreløpig" * (i > 22),
        lambda i: "provisional" if i > 22 else "final",
        lambda i: "P" if i > 22 else "A",
        lambda i: "XY"[i % 5 == 0],
        lambda i: ["", "se note", "1", "brudd", "usikker"][i % 5],
        lambda i: 1 + (i > 22),
    ],
)
def test_a_flag_splits_no_series(flag):
    rows = stacked("Tid,Kvalitet,Vare,Enhet,Value", lambda n, name, i, date, x: [date, flag(i), name, 17, x])
    with left_out("Kvalitet", "Enhet"):
        assert_reads(text_of(rows), TABLE)


@pytest.mark.parametrize("codes", [("111", "134"), ("004", "008"), ("T", "1")])
def test_series_with_numbers_for_names(codes):
    rows = stacked("Tid,Hvor,Tall", lambda n, name, i, date, x: [date, codes[n], x])
    assert_reads(text_of(rows), TABLE.set_axis(codes, axis=1))
    if codes[0] == "111":
        assert list(read(text_of(rows), columns=111)) == ["111"]


def test_a_slip_in_a_description_changes_nothing():
    rows = stacked("Tid,Vare,Plass,Value", lambda n, name, i, date, x: [date, name, 14.2 + n if i else "", x])
    with left_out("Plass"):
        assert_reads(text_of(rows), TABLE)
    rows = stacked(
        "Tid,Id,A,B,C,Unit,Value",
        lambda n, name, i, date, x: [date, "M.NO." + "ab"[n], "M", "NO", "ab"[n], "kr" if i else "Kr", x],
    )
    with left_out("A", "B", "C", "Unit"):
        assert list(read(text_of(rows))) == ["M.NO.a", "M.NO.b"]


def test_words_name_a_series_before_its_code_and_numbered_notes_go():
    rows = stacked("Tid,Nr,Vare,Value,Merk", lambda n, name, i, date, x: [date, f"0{n}", name, x, "1" * (i > 22)])
    with left_out("Nr", "Merk"):
        assert_reads(text_of(rows), TABLE)


def test_months_under_an_unknown_heading_are_no_series():
    rows = [["year", "maand", "x"], *([date.year, date.month, x] for date, x in TABLE["rate"].items())]
    with pytest.raises(DataError, match="repeats the date"):
        read(text_of(rows))


def test_keys_that_look_like_remarks():
    rows = stacked("date,Labour force status,value", lambda n, name, i, date, x: [date, name, x])
    assert_reads(text_of(rows), TABLE)
    merged = stacked("Hvor,Tid,Tall", lambda n, name, i, date, x: [name * (i == 0), date, x])
    assert_reads(text_of(merged), TABLE)
    assert_reads(text_of(across(merged)), TABLE)


def test_other_dates_and_numbers_of_rows():
    rows = stacked(
        "_id,Tid,Tidskode,Vare,Endret,Tall",
        lambda n, name, i, date, x: [26 * n + i + 1, date, date.replace("-", "00") + "01", name, f"2024-05-1{n}", x],
    )
    with left_out("_id", "Tidskode", "Endret"):
        assert_reads(text_of(rows), TABLE)


def test_a_panel_keeps_its_dummies_and_loses_its_codes():
    rows = stacked("date,country,ifs,y,crisis", lambda n, name, i, date, x: [date, name, 111 + n, x, int(i == 3)])
    with left_out("ifs"):
        assert set(read(text_of(rows))["variable"]) == {"y", "crisis"}


@pytest.mark.parametrize(
    ("header", "cells", "dropped"),
    [
        ("Tid,Kode,Sted,Tall,Merk", ["13", "Tokyo", ""], ["Kode", "Sted", "Merk"]),
        ("Tid,Nr,Tall", ["00000"], ["Nr"]),
        ("Tid,Nr,Tall", ["13000"], ["Nr"]),
        ("Tid,Plass,Sted,Tall", ["14.2", "Oslo"], ["Plass", "Sted"]),
        ("Tid,Tall,Merk", [""], ["Merk"]),
    ],
)
def test_one_series_with_its_description(header, cells, dropped):
    place = header.split(",").index("Tall") - 1
    rows = stacked(header, lambda n, name, i, date, x: [date, *cells[:place], x, *cells[place:]], TABLE[["rate"]])
    with left_out(*dropped):
        assert_reads(text_of(rows), TABLE[["rate"]].set_axis(["Tall"], axis=1))
    assert list(read(text_of(rows), columns=[dropped[0], "Tall"])) == [dropped[0], "Tall"]


def test_series_that_look_like_codes_stay():
    table = TABLE.assign(held=2.0, dummy=0.0, crisis=1.0 * (TABLE.index.year == 1990), trend=np.arange(26.0))
    table = table.assign(confidence=np.arange(26) % 3 - 1.0, unreported=np.nan)
    assert_reads(text_of(rows_of(table, number=lambda x: "" if np.isnan(x) else f"{x:g}")), table)
    scenario = clean().assign(loans=2.0)
    with left_out("Scenario"):
        rows = [[row[0], "Adverse" if i else "Scenario", *row[1:]] for i, row in enumerate(rows_of(scenario))]
        assert_reads(text_of(rows), scenario)


def test_flags_beside_several_series():
    rows = [[*row, i % 2, "1" if i == 3 else "see below" * (i % 2)] for i, row in enumerate(rows_of(TABLE))]
    rows[0][-2:] = ["Status", "Merk"]
    with left_out("Status", "Merk"):
        assert_reads(text_of(rows), TABLE)


@pytest.mark.parametrize(
    ("header", "labels", "names"),
    [
        ("Id,FREQ,AREA,ITEM", "M.NO.{0},M,NO,{0}", "M.NO.{}"),
        ("FREQ: Frequency,AREA: Area,ITEM: Item", "M: Monthly,NO: Norway,{0}: Some {0}", "M.NO.{}"),
        ("STRUCTURE,FREQ,Frequency,ITEM,Item", "DATAFLOW,M,Monthly,{0},Some {0}", "M.{}"),
        ("freq,Time frequency,item,Kind of item", "M,Monthly,{0},Some {0}", "M.{}"),
    ],
)
def test_series_are_named_by_their_key(header, labels, names):
    rows = stacked(
        f"{header},TIME_PERIOD,OBS_VALUE", lambda n, name, i, date, x: [*labels.format(name).split(","), date, x]
    )
    assert_reads(text_of(rows), TABLE.rename(columns=names.format), columns=list(map(names.format, TABLE)))


@pytest.mark.parametrize(
    ("mark", "note"),
    [
        (" 5", [5, "Provisional."]),
        (" 5 6", ["5. Provisional."]),
        (" 5,6", ["5 Provisional."]),
        (" (5)", ["(5) Provisional."]),
        (" 5)", ["5) Provisional."]),
        (" 5/", ["5/ Provisional."]),
        ("⁵", ["5 Provisional."]),
        ("\\5\\", ["5. Provisional."]),
        (" [note 5]", ["[note 5]", "Provisional."]),
        (" (a)", ["(a) Provisional."]),
        ("*", ["* Provisional."]),
    ],
)
@pytest.mark.parametrize("layout", [list, across])
@pytest.mark.parametrize("frequency", "YM")
def test_marks_of_footnotes(mark, note, layout, frequency):
    table = clean(frequency).set_axis(["Loans", "Group 7"], axis=1)
    rows = [*layout(rows_of(table.rename(columns={"Loans": f"Loans{mark}"}), number=float)), ["Fotnoter:"], note]
    rows += [[6, "2004 data, of 3 banks."], [], ["How to cite: The Bank"]]
    for content in (text_of(rows), workbook_of(rows)):
        with pytest.warns(DataNotice, match="marks of footnotes"):
            assert_reads(content, table)
    assert list(read(content, columns=f"Loans{mark}")) == [f"Loans{mark}"]


def test_numbers_in_names_are_no_marks():
    table = clean().assign(a=1.5, b=2.5).set_axis(["Tier 1", "Tier 2", "M1", "CET 3"], axis=1)
    assert_reads(text_of([*rows_of(table), [], ["1 Provisional."], ["3) Revised."]]), table)


@pytest.mark.parametrize("flag", [" p", "p", "E", " (r)", "[x]", "*", " bp", "B"])
def test_flags_after_numbers(flag):
    rows, table = rows_of(clean()), clean()
    rows[3][1] += flag
    rows[4][2], table.iat[3, 1] = ":" if flag == " bp" else "x", np.nan
    rows += [[], ["Symbol legend:"], ["x", "suppressed"], ["B", "very good"], ["..", "not available"]]
    for layout in (rows, across(rows[:15]) + rows[15:]):
        with pytest.warns(DataNotice, match="flags after some numbers"):
            assert_reads(text_of(layout), table)


@pytest.mark.parametrize("cell", ["25 bp", "1.2 b", "3 m", "3M", "5k", "2 bn", "7 eur"])
def test_units_after_numbers_are_no_flags(cell):
    with pytest.raises(DataError, match="not a finite number"):
        read(f"date,a\n1990Q1,1.5\n1990Q2,{cell}\n")


def test_a_sheet_that_lists_the_series_is_passed_over():
    data = rows_of(clean(), lambda period: period.start_time, float)
    first = [datetime.date(1989 + i, 7, 1) for i in range(8)]
    index = [["What", "Kind", "From", "Count"], *([f"Series {i}a", "Stock", first[i], 99 - i] for i in range(8))]
    releases = [["Released", "What"], *([day, "First estimate"] for day in first)]
    with pytest.warns(DataNotice, match="Only 'Table 3'.*not 'Table 1', 'Table 2'"):
        assert_reads(workbook_of(index, releases, data), clean())
    with pytest.raises(DataError, match=r"one of 'Table 2', 'Table 3'\."):
        read(workbook_of(index, data, data))
    long = stacked("Tid,Sted,Vare,Tall", lambda n, name, i, date, x: [date, "Oslo", name, i])
    with pytest.raises(DataError, match="several tables"):
        read(workbook_of(long, data))


def test_weights_between_numbered_countries():
    weights = pd.DataFrame(
        {"1": [0, 1, 0.5], "2": [1, 0, 0.5], "134": 0.0}, pd.Index(["1", "2", "134"], name="country")
    )
    assert_reads(weights.to_csv(), weights)
    assert_reads(workbook_of([["", 1, 2, 134], *([int(name), *row] for name, row in weights.iterrows())]), weights)


def test_a_series_may_be_asked_for_by_a_name_with_more_of_its_labels():
    rows = [
        f"2020-0{month},{item},Index,17,{month + 0.5 + len(item)}" for month in (1, 2, 3) for item in ("Food", "Rents")
    ]
    text = "\n".join(["date,item,unit,unit_id,VALUE", *rows])
    found = cs.read_series(io.StringIO(text), columns=["Rents.VALUE", "Index.Food"])
    assert found.iloc[0].to_dict() == {"Rents.VALUE": 6.5, "Index.Food": 5.5}
    with pytest.raises(SpecificationError, match="not one of"):
        cs.read_series(io.StringIO(text), columns="Food.unit_id")
