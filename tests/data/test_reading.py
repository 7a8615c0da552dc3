"""Each way of saving a table gives the clean file's result, or an error that names the cell and the fix."""

import datetime
import gzip
import io
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import creditshocks as cs
from creditshocks.data.reading import files
from creditshocks.errors import DataError, DataNotice, SpecificationError

pytestmark = pytest.mark.filterwarnings("error::creditshocks.errors.DataNotice")


def clean(frequency="Q", periods=14):
    index = pd.period_range("1989-07", periods=periods, freq=frequency, name="date")
    steps = np.arange(periods)
    return pd.DataFrame({"loans": 1200.25 + 37.5 * steps, "rate": 1.5 - 0.25 * steps}, index)


def rows_of(table, date=str, number=repr):
    return [
        ["date", *table],
        *([date(when), *map(number, row)] for when, row in zip(table.index, table.values.tolist(), strict=True)),
    ]


def text_of(rows, separator=",", end="\n"):
    quoted = [[f'"{cell}"' if separator in str(cell) else str(cell) for cell in row] for row in rows]
    return "".join(separator.join(row) + end for row in quoted)


def workbook_of(*sheets, epoch=None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch or book.epoch
    for i, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Table {i + 1}")
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def read(content, **options):
    return cs.read_series(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def assert_reads(content, expected, **options):
    pd.testing.assert_frame_equal(read(content, **options), expected, check_exact=True)


def left_out(*names):
    return pytest.warns(DataNotice, match=re.escape(f"left out: {', '.join(map(repr, names))}."))


def first_day(form):
    return lambda period: period.start_time.strftime(form)


def serial(period):
    return (period.start_time - pd.Timestamp("1899-12-30")).days


def continental(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


LAYOUTS = {
    "clean": lambda rows: rows,
    "title": lambda rows: [["Bank lending, 1989 to 1992"], [], *rows],
    "export details": lambda rows: [["Source", "Bank"], ["From", "2024-03-01"], ["To", "2024-03-09"], *rows],
    "dated title": lambda rows: [["2024-03-01"], [], *rows],
    "footnotes": lambda rows: [*rows, [], ["Source: the bank, 2024"], ["1) Provisional"]],
    "empty rows": lambda rows: [*rows[:3], [], ["", "", ""], *rows[3:], ["", "", ""]],
    "newest first": lambda rows: [rows[0], *rows[:0:-1]],
    "dates across": lambda rows: [list(column) for column in zip(*rows, strict=True)],
    "dates last": lambda rows: [[*row[1:], row[0]] for row in rows],
    "margins": lambda rows: [[], *(["", *row, ""] for row in rows)],
    "row numbers": lambda rows: [[i - 1 if i else "", *row] for i, row in enumerate(rows)],
    "units": lambda rows: [rows[0], ["", "EUR mn", "%"], *rows[1:]],
    "groups": lambda rows: [["", "Banks"], *rows],
    "no corner": lambda rows: [["", *rows[0][1:]], *rows[1:]],
    "repeated header": lambda rows: [*rows[:5], rows[0], *rows[5:]],
}
TEXT = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no final newline": str.rstrip,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "bars": lambda text: text.replace(",", " | "),
    "spaces": lambda text: text.replace(",", "   "),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "fence": lambda text: f"```csv\n{text}```\n",
    "row names of R": lambda text: text.removeprefix("date,"),
    "gzip": lambda text: gzip.compress(text.encode()),
}
ANY_DATES = [
    *map(first_day, ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y"]),
    *map(first_day, ["%Y%m%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%d%b%Y", "%Y-%m", "%Y%m", "%b-%y"]),
    lambda period: period.end_time.strftime("%Y-%m-%d"),
    lambda period: pd.offsets.BDay().rollback(period.end_time).strftime("%d/%m/%Y"),
    serial,
]
QUARTERS = [
    "{y}Q{q}",
    "{y}-Q{q}",
    "Q{q} {y}",
    "{y}:{q}",
    "{y}:0{q}",
    "{y}q{q}",
    "{y} Q{q}",
    "{q}Q{y}",
    "{y}.{q}",
    "{y}{q}",
]
MONTHS = ["%YM%m", "%Y-M%m", "%b%Y", "%Y:%m", "%m/%Y", "%Y %b", "%B %Y", "%Y.%m", "%Y年%m月"]
DATES = {
    "Q": [
        *ANY_DATES,
        *(lambda period, form=form: form.format(y=period.year, q=period.quarter) for form in QUARTERS),
        lambda period: period.year + (period.quarter - 1) / 4,
        lambda period: f"{period.year}:{['I', 'II', 'III', 'IV'][period.quarter - 1]}",
    ],
    "M": [*ANY_DATES, *map(first_day, MONTHS), lambda period: round(period.year + (period.month - 1) / 12, 3)],
}
NUMBERS = [
    repr,
    "{:,}".format,
    "{:.17e}".format,
    lambda value: repr(value).replace(".", ","),
    continental,
    lambda value: continental(value).replace(".", "\u202f"),
    lambda value: f"{value:,}".replace(",", "'"),
    lambda value: repr(value).replace("-", "\u2212"),
    lambda value: f"({-value})" if value < 0 else f"+{value}",
    lambda value: f"{-value}-" if value < 0 else f"{value} %",
]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("frequency", "QM")
def test_layouts_in_text_and_in_a_workbook(layout, frequency):
    table = clean(frequency)
    assert_reads(text_of(LAYOUTS[layout](rows_of(table))), table)
    assert_reads(text_of(LAYOUTS[layout](rows_of(table, serial, continental)), ";"), table)
    assert_reads(workbook_of(LAYOUTS[layout](rows_of(table, lambda period: period.start_time, float))), table)


@pytest.mark.parametrize("form", TEXT)
@pytest.mark.parametrize("frequency", "QM")
def test_forms_of_text(form, frequency):
    assert_reads(TEXT[form](text_of(rows_of(clean(frequency)))), clean(frequency))


@pytest.mark.parametrize("frequency", "QM")
def test_forms_of_dates(frequency):
    table = clean(frequency)
    for date in DATES[frequency]:
        assert_reads(text_of(rows_of(table, date)), table)
        assert_reads(workbook_of(rows_of(table, date, float)), table)


@given(st.sampled_from("QM"), st.integers(1950, 2005), st.integers(0, 11), st.integers(14, 60), st.data())
def test_dates_round_trip(frequency, year, offset, count, data):
    table = clean(frequency, count)
    table.index = pd.period_range(pd.Period(str(year), frequency) + offset, periods=count, name="date")
    rows = rows_of(table, data.draw(st.sampled_from(DATES[frequency])))
    assert_reads(text_of(LAYOUTS[data.draw(st.sampled_from(["clean", "newest first", "dates across"]))](rows)), table)


@given(st.lists(st.floats(-1e12, 1e12), min_size=14, max_size=14), st.sampled_from(NUMBERS), st.sampled_from(",;\t"))
def test_numbers_round_trip(values, number, separator):
    table = clean().assign(loans=values)
    assert_reads(text_of(rows_of(table, number=lambda value: number(value).replace("e\u2212", "e-")), separator), table)


@given(st.text('0123456789Q-/.,;:"\t\n aé', max_size=80), st.integers(0, 150))
def test_damage_never_crashes(noise, place):
    text = text_of(rows_of(clean(periods=8)))
    try:
        table = read(text[:place] + noise + text[place:])
    except (DataError, DataNotice):
        return
    assert isinstance(table.index, pd.PeriodIndex) and table.dtypes.eq(float).all()


@pytest.mark.parametrize("mark", ["", ".", "..", ":", "-", "NA", "n/a", "#N/A", "NaN", "null", "ND", "\u2014"])
def test_marks_for_missing(mark):
    assert read(f"date,a\n1990Q1,{mark}\n1990Q2,2\n")["a"].isna().tolist() == [True, False]


def test_own_marks_for_missing():
    assert read("date,a\n1990Q1,-999.0\n1990Q2,x\n1990Q3,1\n", missing=[-999, "x"])["a"].count() == 1


@pytest.mark.parametrize(("name", "codec"), [("Crédit à terme", "cp1252"), ("Кредиты банков предприятиям", "cp1251")])
def test_legacy_code_pages(name, codec):
    content = f"date;{name}\n1990Q1;1,5\n1990Q2;2\n".encode(codec)
    with pytest.warns(DataNotice, match=f"read as {codec}.*`encoding`"):
        assert list(read(content)) == [name]
    assert list(read(content, encoding=codec)) == [name]


@pytest.mark.parametrize(
    ("text", "cell", "option", "first"),
    [
        ("date,a\n01/02/1990,1\n01/03/1990,2\n", "'01/02/1990' in row 2", {"dayfirst": True}, ("1990-02", 1)),
        ("date,a\n01/02/1990,1\n01/03/1990,2\n", "column 1", {"dayfirst": False}, ("1990-01-02", 1)),
        ('date,a\n1990Q1,"1,234"\n1990Q2,"1,250"\n', "'1,234' in row 2, column 2", {"decimal": "."}, ("1990Q1", 1234)),
        ("date;a\n1990Q1;1,234\n1990Q2;1,250\n", "'1,234'", {"decimal": ","}, ("1990Q1", 1.234)),
        ("date;a\n1990Q1;1.234\n1990Q2;1.250\n", "'1.234'", {"decimal": ","}, ("1990Q1", 1234)),
        ("date\ta\n1990Q1\t987\n1990Q2\t1.012\n", "'1.012'", {"decimal": ","}, ("1990Q1", 987)),
        ("date,a\n1990:1,1\n1990:2,2\n", "'1990:1'", {"frequency": "Q"}, ("1990Q1", 1)),
        ("date,a\n1990,7\n1990Q1,1\n1990Q2,2\n", "'1990' in row 2", {"frequency": "Q"}, ("1990Q1", 1)),
        ("d,a,e,b\n1990Q1,1,1991Q1,3\n1990Q2,2,1991Q2,4\n", "'1991Q1'", {"date_column": "d"}, ("1990Q1", 1)),
        ("a,b\n1.5,2\n2.5,3\n", "no dated rows", {"start": "1990Q1"}, ("1990Q1", 1.5)),
    ],
)
def test_ambiguity_names_the_cell_and_the_argument(text, cell, option, first):
    with pytest.raises(DataError, match=f"{cell}.*`{next(iter(option))}"):
        read(text)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Columns of text")
        table = read(text, **option)
    assert (str(table.index[0]), table.iat[0, 0]) == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,a\n", "no dated rows"),
        ("<!DOCTYPE html><html>1990Q1,2</html>", "web page"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(200)), "not text"),
        (workbook_of(rows_of(clean()))[:900], "damaged"),
        ("date,a\n1990Q1,1\n1990Q2,about 2\n", "'about 2' in row 3, column 2"),
        ("date,a\n1990Q1,1\n1990Q2,inf\n", "'inf' in row 3"),
        ("date,a\n1990Q1,1.5\n1990Q2,#DIV/0!\n", "#DIV/0!"),
        ("date,a\n1990Q1,1\n1990Q5,2\n", "'1990Q5' in row 3"),
        ("date,a\n199OQ1,1\n1990Q2,2\n1990Q3,2\n", "'199OQ1' in row 2"),
        ("date,a\n1990Q1,1\n,2\n1990Q3,3\n", "row 3.*not a date"),
        ("date,a\n1990-01-31,1\n1990-02-30,2\n", "'1990-02-30'"),
        ("date,a\n199011,1\n199012,2\n199013,2\n", "'199013'"),
        ("date,a\n13/01/1990,1\n01/14/1990,2\n", "not a date like the others"),
        ("date,a\nJan-" + "".join(f"{year % 100:02},1\nJan-" for year in range(100))[:-4], "century"),
        ("date,a\n1990Q1,1\n1990Q2,1\n1990Q1,2\n", "row 4.*repeats the date 1990Q1"),
        ("date,a,a\n1990Q1,1,2\n1990Q2,1,2\n", "'a' in row 1, column 3.*twice"),
        ("date,a,b\n1990Q1,1,234.5,7\n1990Q2,999,8\n", "'7' in row 2.*quotation marks"),
        ('date,a\n1990Q1,"1\n1990Q2,2\n1990Q3,3\n', "never closes"),
        ("date;a\n1990Q1;1.5\n1990Q2;2,5\n", "decimal point.*decimal comma"),
        ("date,a,b\n1990Q1,1,2\n1990Q2,1,2\n\ndate,c,d\n1990Q3,1,2\n1990Q4,1,2\n", "second table"),
        ("date,a\n2000/01,1\n2001/02,2\n2002/03,3\n", "'2000/01'.*fiscal year"),
        ("date,a\n15-11-01,1\n15-12-01,2\n16-01-01,2\n", "'15-11-01'.*year first"),
        ("firm,a\n20001,5\n20002,6\n20003,7\n", "no dated rows"),
        ("date,a\n1990Q1,up\n1990Q2,down\n", "no column of numbers"),
        ("country,US,UK,JP\nUS,0,1,0\nUK,1,0,0\n", "column 'JP' but no such row"),
        ("date,country,variable,value\n1990Q1,US,y,1\n1990Q2,US,y,1\n1990Q1,US,y,2\n", "Row 4.*1990Q1, US, y"),
    ],
    # A workbook's bytes hold the time, which workers would not agree on.
    ids=lambda value: "bytes" if isinstance(value, bytes) else repr(value)[:30],
)
def test_faults_are_named(content, message):
    with pytest.raises(DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    "option",
    [
        {"decimal": ";"},
        {"frequency": "H"},
        {"sheet": 2},
        {"columns": "lons"},
        {"date_column": "day"},
        {"header": 9},
        {"encoding": "nonsense"},
        {"start": "1990Q1"},
        {"missing": [None]},
    ],
)
def test_bad_arguments(option):
    with pytest.raises(SpecificationError, match=next(iter(option))):
        read(text_of(rows_of(clean())), **option)


def test_what_is_left_out_is_reported():
    rows = rows_of(clean())
    with pytest.warns(DataNotice, match="'Total' in row 16"):
        assert_reads(text_of([*rows, ["Total", 1, 2]]), clean())
    with pytest.warns(DataNotice, match="'first' in row 2"):
        assert_reads(text_of([rows[0], ["first", 1, 2], *rows[1:]]), clean())
    with pytest.warns(DataNotice, match="'note'"):
        assert_reads(text_of([[*row, "a; b" if i else "note"] for i, row in enumerate(rows)]), clean())


def test_year_and_period_in_two_columns():
    table = clean()
    rows = [[when.year if when.quarter == 1 or not i else "", f"Q{when.quarter}"] for i, when in enumerate(table.index)]
    body = [[*when, *row[1:]] for when, row in zip([["Year", "Quarter"], *rows], rows_of(table), strict=True)]
    assert_reads(text_of(body), table)
    assert list(map(str, read("Jahr;Monat;a\n1990;März;1\n1990;April;2\n").index)) == ["1990-03", "1990-04"]


@pytest.mark.parametrize(
    ("dates", "frequency"),
    [
        (["1990", "1991", "1992"], "Y-DEC"),
        (["1990-12-31", "1991-12-31"], "Y-DEC"),
        (["2020-01-03", "2020-01-10", "2020-01-17"], "W-FRI"),
        (["2020-W01", "2020-W02"], "W-SUN"),
        (["2020-01-03", "2020-01-06", "2020-01-07"], "D"),
        (["2008-01-30", "2008-03-18", "2008-04-30", "2008-06-25"], "D"),
        (["1990-01-01", "1990-04-01", "1991-01-01"], "Q-DEC"),
    ],
)
def test_frequencies(dates, frequency):
    assert read("date,a\n" + "".join(f"{date},1.5\n" for date in dates)).index.freqstr == frequency


def test_headers():
    body = "1990Q1,1,2,3,4\n1990Q2,1,2,3,4\n"
    assert list(read(",US,,EA,\ndate,y,p,y,p\n" + body)) == ["US.y", "US.p", "EA.y", "EA.p"]
    assert list(read("date,1,2,5,10\n" + body)) == ["1", "2", "5", "10"]
    assert list(read(body, columns=["series 4", "series 1"])) == ["series 4", "series 1"]
    assert list(read(",A,B,C,D\n,a,b,c,d\n" + body, header=2)) == list("abcd")


def test_sheets_and_date_systems():
    rows = rows_of(clean(), lambda period: period.start_time, float)
    assert_reads(workbook_of([["Notes"], ["Updated", datetime.date(2024, 1, 1)]], rows), clean())
    assert_reads(workbook_of(rows, epoch=datetime.datetime(1904, 1, 1)), clean())
    both = workbook_of(rows, rows_of(clean("M")))
    with pytest.raises(DataError, match="`sheet` as one of 'Table 1', 'Table 2'"):
        read(both)
    assert_reads(both, clean("M"), sheet="Table 2")
    assert_reads(both, clean(), sheet=2)


@pytest.mark.parametrize("version", [114, 118])
@pytest.mark.parametrize(("frequency", "form"), [("Q", "tq"), ("M", "tm")])
def test_stata(version, frequency, form):
    file = io.BytesIO()
    clean(frequency).to_timestamp().to_stata(file, convert_dates={"date": form}, version=version)
    assert_reads(file.getvalue(), clean(frequency))


def test_paths_open_files_and_archives(tmp_path):
    path = tmp_path / "données (2).CSV"
    path.write_text(text_of(rows_of(clean())))
    with zipfile.ZipFile(tmp_path / "bulk.zip", "w") as archive:
        archive.write(path, "data.csv")
        archive.writestr("README.txt", "Updated 2024-01-01\n")
    with path.open() as file:
        for source in (path, str(path), file, tmp_path / "bulk.zip"):
            pd.testing.assert_frame_equal(cs.read_series(source), clean())
    with pytest.raises(DataError, match="folder"):
        cs.read_series(tmp_path)


def test_size_limit(tmp_path, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(files.MOST_BYTES + 1)
    with pytest.raises(DataError, match="more than 200 MB"):
        cs.read_series(tmp_path / "large.csv")
    monkeypatch.setattr(files, "MOST_BYTES", 9000)
    for packed in (gzip.compress(b"0" * 10_000), workbook_of(rows_of(clean()))):
        assert len(packed) < 9000
        with pytest.raises(DataError, match="the limit"):
            read(packed)


def test_panels():
    long = read("date,country,variable,value\n1990Q1,NA,y,1\n1990Q2,NA,y,2\n1990Q1,U.K.,y,3\n1990Q2,U.K.,y,4\n")
    assert long.astype(str).values.tolist()[2] == ["1990Q1", "U.K.", "y", "3.0"]
    with left_out("p"):
        assert_reads("Country,date,y,p\nNA,1990Q1,1,\nNA,1990Q2,2,\nU.K.,1990Q1,3,\nU.K.,1990Q2,4,\n", long)
    stacked = [[when, name, value] for name, column in clean().items() for when, value in column.items()]
    assert_reads(text_of([["date", "indicator", "value"], *stacked]), clean())


def test_weights_follow_their_labels():
    expected = pd.DataFrame({"US": [0, 0.75], "NA": [1, 0.25]}, pd.Index(["US", "NA"], name="country"))
    assert_reads("Trade weights\n\n;NA;US\nUS;1;0\nNA;0,25;0,75\n", expected)
    with left_out("note"):
        assert_reads("us,na,country,note\n0,1,US,a\n0.75,0.25,NA,b\n", expected)


def test_publishers_formats():
    fred_md = read("sasdate,A,B\nTransform:,5,2\n11/1/1959,1,2\n12/1/1959,3,4\n1/1/1960,5,6\n,,\n")
    assert fred_md.attrs == {"transform_codes": {"A": 5, "B": 2}} and fred_md.index.freqstr == "M"
    with pytest.warns(DataNotice, match="flags after some numbers.*'bp'"):
        eurostat = read("freq,geo\\TIME_PERIOD\t1990-Q1 \t1990-Q2 \nQ,AT\t: m\t1.5 bp\nQ,DE\t2.5 \t: \n")
    assert eurostat.stack().dropna().tolist() == [2.5, 1.5] and list(eurostat) == ["Q.AT", "Q.DE"]
    sdmx = "DATAFLOW,freq,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\nX,A,AT,1990,1,p\nX,A,AT,1991,2,\nX,A,DE,1991,3,\n"
    with left_out("DATAFLOW", "OBS_FLAG"):
        assert read(sdmx).loc["1991"].to_dict() == {"A.AT": 2, "A.DE": 3}
