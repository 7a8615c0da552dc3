"""The publishers' own files, as downloaded."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import creditshocks as cs
from creditshocks.errors import DataError, DataNotice
from tests.data.test_reading import left_out

# Shape, then one cell as the file shows it: its column's position, its date and its value.
RAW = {
    "WuXiaShadowRate.xlsx": ((672, 2), 1, "2015-10", -0.5306573141034843),
    "bis_WS_TC_csv_col.csv": ((326, 16), 0, "1947Q4", 47.1),
    "ebp_csv.csv": ((556, 3), 1, "1973-02", -0.0189),
    "ebp_csv_2025.csv": ((627, 3), 0, "2025-03", 1.111236582169144),
    "ecb_data_portal.csv": ((106, 31), 1, "1999Q2", 42.31),
    "ecb_sdmx_bls.csv": ((94, 1), 0, "2003Q1", 59.01922910356746),
    "ecb_sdw.csv": ((315, 1), 0, "2020-03-10", 1.139),
    "eurostat_irt_lt_mcby_m.tsv": ((550, 7), 1, "1980-02", 8.39),
    "fred_DATE_DRTSCILM.csv": ((128, 1), 0, "1990Q2", 54.4),
    "fred_DATE_dots_ECBMRRFR.csv": ((365, 1), 0, "2008-07-01", np.nan),
    "fred_md.csv": ((721, 11), 0, "1959-02", 23.0679),
    "fred_observation_date_DRTSCILM.csv": ((145, 1), 0, "2026Q2", 8.1),
    "fred_observation_date_blanks_ECBMRRFR.csv": ((365, 1), 0, "2009-06-30", 1.0),
    "fred_qd.csv": ((268, 11), 0, "1959Q2", 3427.667),
    "shadowrate_ECB.xls": ((216, 1), 0, "2004-09", 2.0447360085182495),
}
# The last column that the notice names.
LEFT_OUT = {
    "WuXiaShadowRate.xlsx": "column 5",
    "bis_WS_TC_csv_col.csv": "tseries level",
    "ecb_data_portal.csv": "DATE",
    "ecb_sdmx_bls.csv": "UNIT_MULT",
}


@pytest.mark.filterwarnings("error::creditshocks.errors.DataNotice")
@pytest.mark.parametrize("name", RAW)
def test_raw_file(data_folder, name):
    shape, column, date, value = RAW[name]
    with pytest.warns(DataNotice, match=LEFT_OUT[name]) if name in LEFT_OUT else nullcontext():
        table = cs.read_series(data_folder / "raw" / name)
    assert table.shape == shape and table.dtypes.eq(float).all() and table.index.is_monotonic_increasing
    np.testing.assert_equal(table.iloc[:, column].set_axis(table.index.astype(str))[date], value)


def agency(data_folder, name, **options):
    return cs.read_series(data_folder / "agencies" / name, **options)


def span(table):
    return f"{table.index[0]} {table.index[-1]}"


def test_swiss_regions(data_folder):
    with pytest.warns(DataNotice, match="OBS_CONFIDENCE"):
        table = agency(data_folder, "swiss_fso_key_after_date.csv")
    assert list(table) == ["CH040", "CH021", "CH013"] and span(table) == "2010 2020"
    assert (table.iat[0, 0], table.iat[-1, -1]) == (3.88809, 13.04188)


def test_rameys_workbooks(data_folder):
    with pytest.raises(DataError, match="'Monthly', 'Gilchrist_Zak'"):
        agency(data_folder, "ramey_monetary_three_sheets.xlsx")
    table = agency(data_folder, "ramey_monetary_three_sheets.xlsx", sheet="Monthly")
    assert table.shape == (48, 41) and span(table) == "1959-01 1962-12"
    assert table["FFR"].iloc[[0, -1]].tolist() == [2.48, 2.93]
    table = agency(data_folder, "ramey_decimal_years.xlsx")
    assert span(table) == "1969-01 1978-12" and table.loc["1970-01", "FFR"] == 8.98


def test_ons(data_folder):
    table = agency(data_folder, "ons_unemployment_rate.csv", frequency="Q")
    assert span(table) == "1971Q1 2022Q1" and table["MGSX"].iloc[[0, -1]].tolist() == [3.8, 3.7]


def test_world_bank(data_folder):
    with left_out("Country Code", "Indicator Name", "Indicator Code"):
        table = agency(data_folder, "world_bank_wdi_gdp.csv")
    assert table.shape == (56, 4) and span(table) == "1960 2015" and table["United States"].iloc[0] == 543300000000


def test_shiller(data_folder):
    with left_out("Date Fraction"):
        table = agency(data_folder, "shiller_ie_data_2020.csv")
    assert table.loc["1871-10", "Real Total Return Price"] == 100.24
    assert table.shape == (180, 12) and not any("Fraction" in name for name in table)


def test_imf(data_folder):
    with pytest.warns(DataNotice, match="Estimates Start After"):
        table = agency(data_folder, "imf_weo.xls")
    subjects = ["NGDP_RPCH", "PCPIPCH", "LUR"]
    assert list(table) == [f"{country}.{subject}" for country in ("DEU", "JPN", "USA") for subject in subjects]
    assert table.loc["2009", "USA.LUR"] == 6.875


def test_eurostat_half_years(data_folder):
    with pytest.warns(DataNotice, match="flags after"):
        table = agency(data_folder, "eurostat_half_years_earn_mw_cur.tsv")
    assert table.index.equals(pd.period_range("1999Q1", periods=55, freq="2Q"))
    assert table.loc["2010Q1", "S.EUR.BE"] == 1388


def test_matlab(data_folder):
    table = agency(data_folder, "matlab_us_quarterly.mat")
    assert list(table) == ["GDPDEF_PC1", "UNRATE", "TB3MS"] and span(table) == "1953Q1 2007Q4"
    assert table["TB3MS"].iloc[[0, -1]].round(2).tolist() == [1.98, 3.39]


def test_statistics_canada(data_folder):
    with pytest.warns(DataNotice, match="'UOM_ID'.*'COORDINATE', 'STATUS'.*'DECIMALS'"):
        long = agency(data_folder, "statcan_long.csv")
    assert list(long) == ["All-items", "Food", "Shelter"] and long.loc["2018-01", "All-items"] == 133.2
    with pytest.warns(DataNotice, match="'Food 5'"), left_out("Geography", "row 11"):
        wide = agency(data_folder, "statcan_wide.csv")
    assert wide.shape[1] == 15 and span(wide) == "2013-01 2023-12" and list(wide)[:3] == list(long)
    assert wide["All-items"].iloc[[0, -1]].tolist() == [121.3, 158.3]


def test_japan(data_folder):
    with left_out("地域コード", "地域", "注記"):
        table = agency(data_folder, "japan_dashboard_cpi.csv")
    assert table.loc["1970-01"].tolist() == [30.3]


def test_bis_portal(data_folder):
    with pytest.warns(DataNotice, match="OBS_STATUS"):
        table = agency(data_folder, "bis_portal_long.csv")
    assert list(table) == ["Q.US.P.A.M.770.A", "Q.US.P.B.M.770.A"] and table.loc["1947Q4"].iloc[0] == 47.1


def test_australia(data_folder):
    with pytest.warns(DataNotice, match="Only 'Data1'.*not 'Index'"), pytest.warns(DataNotice, match="No. Obs"):
        table = agency(data_folder, "abs_6202021.xlsx")
    assert table.shape[1] == 7 and span(table) == "1984Q4 2021Q3"


def test_the_other_objects_of_an_r_file_are_named(data_folder):
    with pytest.warns(DataNotice, match=r"Only 'eerData' was read.*W\.trade0012"):
        cs.read_series(data_folder / "raw" / "eerData.rda")


def test_codes_are_kept(data_folder):
    table = cs.read_series(data_folder / "raw" / "fred_qd.csv")
    assert table.attrs["transform_codes"]["CPIAUCSL"] == 6 and table.attrs["factors"]["GDPC1"] == 0
    assert cs.transforms.apply_codes(table).loc["1959Q2", "GDPC1"] == pytest.approx(np.log(3427.667 / 3352.129))


def test_tidy_tables_read_as_the_datasets(data_folder):
    for name, expected in {
        "ea_lending_quarterly": cs.datasets.ea_lending(),
        "gvar/eer_long": cs.datasets.gvar_panel(),
        "gvar/eer_weights_trade_0012": cs.datasets.gvar_weights(),
    }.items():
        pd.testing.assert_frame_equal(cs.read_series(data_folder / f"{name}.csv"), expected, rtol=1e-12)
    with pytest.warns(DataNotice):
        events = cs.read_series(data_folder / "us_policy_surprises_events.csv")
    pd.testing.assert_frame_equal(events, cs.datasets.us_policy_surprises(events=True).drop(columns="time"))


def test_r_file_without_dates_asks_for_them(data_folder):
    with pytest.raises(DataError, match="`start`"):
        cs.read_series(data_folder / "raw" / "pesaranData.rda")
