"""No data are left out unseen, and no metadata become a series, in layouts like the agencies' own."""

import io
import zipfile
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import scipy.io

from creditshocks.errors import DataError, DataNotice
from tests.data.test_reading import assert_reads, clean, left_out, read, rows_of, text_of, workbook_of

pytestmark = pytest.mark.filterwarnings("error::creditshocks.errors.DataNotice")


@pytest.mark.parametrize(
    "header",
    ["TIME_PERIOD,GEO,OBS_VALUE", "TIME_PERIOD,WHERE,OBS_VALUE", "date,region,rate", "date,where,value", "date,,value"],
)
@pytest.mark.parametrize("keys", [("north", "south"), ("1", "2")])
@pytest.mark.parametrize("overlap", [0, 1, 6])
def test_series_are_never_spliced(header, keys, overlap):
    if keys[0] == "1" and "OBS" not in header:
        header = "date,region,value"
    years = {keys[0]: range(2000, 2006), keys[1]: range(2006 - overlap, 2012 - overlap)}
    rows = "".join(f"{year},{key},{year % 7}.5\n" for key in keys for year in years[key])
    table = read(f"{header}\n{rows}")
    assert {key: column.dropna().index.year.tolist() for key, column in table.items()} == {
        key: list(own) for key, own in years.items()
    }


def test_a_flag_is_no_key_and_a_second_key_counts():
    rows = "".join(f"{year},AT,{'ab'[year > 2002]},{year % 7}.5,{'AP'[year % 2]}\n" for year in range(2000, 2006))
    with left_out("GEO", "OBS_STATUS"):
        assert list(read(f"TIME_PERIOD,GEO,SEX,OBS_VALUE,OBS_STATUS\n{rows}")) == ["a", "b"]
    with pytest.warns(DataNotice, match="'flag'"):
        assert list(read(f"date,geo,sector,value,flag\n{rows}")) == ["a", "b"]


def test_a_sheet_of_numbers_without_readable_dates_is_named():
    dated, undated = rows_of(clean(), number=float), [["when", "x"], *([f"t{i}", i + 0.5] for i in range(40))]
    with pytest.raises(DataError, match=r"No dates could be read in 'Table 1'.*'Table 2', 'Table 1'"):
        read(workbook_of(undated, dated))
    with pytest.warns(DataNotice, match="Only 'Table 2'.*not 'Table 1'"):
        assert_reads(workbook_of(undated[:9], dated), clean())
    assert_reads(workbook_of(undated, dated), clean(), sheet="Table 2")


def test_other_files_in_an_archive_are_named():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("a.csv", text_of(rows_of(clean())))
        archive.writestr("b.xlsx", workbook_of(rows_of(clean())))
    with pytest.warns(DataNotice, match=r"'b\.xlsx'"):
        assert_reads(file.getvalue(), clean())


@pytest.mark.parametrize(
    ("frequency", "date"),
    [
        ("M", lambda period: period.year + (period.month - 1) / 12 - 1e-12),
        ("M", lambda period: round(period.year + (period.month - 0.5) / 12, 2)),
        ("M", lambda period: period.start_time.toordinal() + 366),
        ("Q", lambda period: period.year + (period.quarter - 1) / 4 - 1e-12),
        ("Q", lambda period: period.year + (period.quarter - 0.5) / 4),
        ("Y", lambda period: period.year + 0.5),
        ("D", lambda period: f"{period.year}d{period.day_of_year}"),
        ("2Q", lambda period: f"{period.year}-S{period.quarter // 2 + 1}"),
        ("2Q", lambda period: f"H{period.quarter // 2 + 1} {period.year}"),
        ("2Q", lambda period: period.year + (period.quarter - 1) / 4),
        ("2Q", lambda period: period.end_time.strftime("%Y-%m-%d")),
    ],
)
def test_more_forms_of_dates(frequency, date):
    assert_reads(text_of(rows_of(clean(frequency), date)), clean(frequency))


@pytest.mark.parametrize("every_year", [False, True])
def test_years_above_quarters_without_a_heading(every_year):
    table = clean(periods=22)
    years = [when.year if every_year or when.quarter == 1 or not i else "" for i, when in enumerate(table.index)]
    rows = [["", *years], ["", *(f"Q{when.quarter}" for when in table.index)]]
    assert_reads(text_of(rows + [[name, *column] for name, column in table.items()]), table)


def test_details_of_the_export_are_no_names():
    details = [["Title", "Bank loans", "A rate"], ["Series ID", "loans", "rate"], ["Source", "Bank", "Office"]]
    details += [["Unit", "EUR", "%"], ["Next release", "19 July 2022", "20 July 2022"], ["Contact", "Ann", "Bob"]]
    assert_reads(text_of(details + rows_of(clean())[1:]), clean())


@pytest.mark.parametrize("separator", ",\t")
@pytest.mark.parametrize("labelled", [False, True])
def test_titles_and_footers_beside_dates_across_are_no_series(separator, labelled):
    table = clean().assign(unreported=np.nan)
    rows = [list(row) for row in zip(*rows_of(table, number=lambda x: "" if np.isnan(x) else x), strict=True)]
    if labelled:
        rows = [[row[0], f"See note {i}" if i else "Notes", *row[1:]] for i, row in enumerate(rows)]
    for footer in ([["Source: the bank"]], [[], ["Bank of Utopia"]]):
        lines = [["Data Source", "WDI"] if labelled else ["WDI"], [], *rows, *footer]
        for content in (text_of(lines, separator), workbook_of(lines)):
            with left_out("Notes") if labelled else nullcontext():
                assert_reads(content, table)


def test_labels_on_the_other_side():
    assert_reads(text_of([[*column[1:], column[0]] for column in zip(*rows_of(clean()), strict=True)]), clean())
    rows = "".join(f"{'AP'[year % 2]},{year % 7}.5,{key},{year}\n" for key in "ab" for year in range(2000, 2006))
    with left_out("Obs Status"):
        assert list(read(f"Obs Status,Obs Value,Geo,Time Period\n{rows}")) == ["a", "b"]


def test_names_that_run_down_several_rows():
    head = [["", "", "Real"], ["", "Bank", "lending"], ["Date", "loans", "rate"]]
    assert list(read(text_of(head + rows_of(clean())[1:]))) == ["Bank loans", "Real lending rate"]


def test_dates_given_again_as_numbers_are_no_series():
    table = clean("M")
    index = table.index
    again = table.assign(year=index.year, month=index.month, t=index.year + (index.month - 1) / 12)
    with left_out("year", "month", "t"):
        assert_reads(text_of(rows_of(again)), table)
    assert list(read(text_of(rows_of(again)), columns=["year"])) == ["year"]


def test_a_stray_byte_leaves_utf_8_what_it_is():
    content = "date,Crédit\n1990Q1,1\n1990Q2,2\n".encode() + b"Source: caf\xe9\n"
    with pytest.warns(DataNotice, match="as UTF-8.*0xE9 in line 4, at offset 42"):
        assert list(read(content)) == ["Crédit"]


@pytest.mark.parametrize(
    ("names", "codec", "certain"),
    [
        ("贷款,利率", "gbk", False),
        ("国内生产总值,居民消费价格指数", "gbk", True),
        ("金融机构各项贷款余额,一年期基准利率", "gbk", True),
        ("대출,금리", "cp949", False),
        ("국내총생산 증가율,예금은행 기업대출 잔액", "cp949", True),
        ("貸出残高,短期金利", "cp932", True),
        ("國內生產毛額,放款利率", "big5", True),
        ("кредит,ставка".upper(), "cp1251", False),
    ],
)
def test_east_asian_names_are_right_or_the_encoding_is_asked_for(names, codec, certain):
    content = f"date,{names}\n1990Q1,1,2\n1990Q2,2,3\n".encode(codec)
    if certain:
        with pytest.warns(DataNotice, match="was read as"):
            assert list(read(content)) == names.split(",")
    else:
        with pytest.raises(DataError, match=f"{names[:2]}.*Pass `encoding`"):
            read(content)
    assert list(read(content, encoding=codec)) == names.split(",")


def mat_file(**variables):
    file = io.BytesIO()
    scipy.io.savemat(file, variables, do_compression=True)
    return file.getvalue()


def test_matlab_layouts():
    table = clean()
    values, names = table.to_numpy(), np.array(list(table), dtype=object)
    years, text = table.index.year + (table.index.quarter - 1) / 4, table.index.astype(str).to_numpy(dtype=object)
    for variables in [
        {"t": years, "loans": values[:, 0], "rate": values[:, 1], "lags": 4},
        {"t": years, "data": values.T, "names": names},
        {"dates": text, "data": values, "names": ["loans", "rate "], "rate": values[:, 1]},
        {"us": {"time": years.to_numpy(), "y": values, "labels": names}},
        {"raw": np.array(rows_of(table, number=float), dtype=object)},
        {"data": np.column_stack([years, values]), "names": np.array(["time", *names], dtype=object)},
    ]:
        assert_reads(mat_file(**variables), table)
    assert_reads(mat_file(data=values, names=names), table, start="1989Q3")
    with pytest.warns(DataNotice, match="'cube'"), pytest.warns(DataNotice, match="not 'other'"):
        assert_reads(mat_file(t=years, y=values, names=names, cube=np.ones((2, 2, 2)), other=np.ones(9) / 3), table)
    with pytest.raises(DataError, match="-v7"):
        read(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + bytes(400))


def test_a_few_cells_cannot_span_a_vast_table():
    with pytest.raises(DataError, match="beyond the limit"):
        read("date,a" + "," * 20_000 + "\n" + "1990Q1,1\n" * 20_000)
    days = pd.period_range("1990-01-01", periods=6000).astype(str)
    with pytest.raises(DataError, match="beyond the limit"):
        read("date,id,value\n" + "".join(f"{day},firm {i // 2}x,1.5\n" for i, day in enumerate(days)))
