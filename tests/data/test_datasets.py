"""The bundled data, and the papers' tables from their folder and from a server that stands in for the network.

Where the folder has a source file as downloaded, that is served. The others are written from the tables, in the
layout of the real file, and pinned in its place. `test_sources.py` downloads the real ones.
"""

import hashlib
import io
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import rdata

import creditshocks as cs
from creditshocks import datasets
from creditshocks.data.datasets.recipes import _BIS_PANEL
from creditshocks.data.datasets.sources import SOURCES
from creditshocks.data.fetch import FetchError
from creditshocks.errors import DataError, SpecificationError
from tests.data.server import fred_file, serving

URLS = {key: source.url for key, source in SOURCES.items()}
WHOLE = {"us_shadow", "ebp", "ea_shadow", "eer", "pesaran", "bls", "DRTSCILM", "fred_qd", "fred_md_2026", "ebp_2025"}
RAW = {
    "fred_md": "fred_md.csv",
    "us_shadow": "WuXiaShadowRate.xlsx",
    "ebp": "ebp_csv.csv",
    "ebp_2025": "ebp_csv_2025.csv",
    "fred_qd": "../benchmarks/fred_qd_2026-02.csv",
    "fred_md_2026": "../benchmarks/fred_md_2026-02.csv",
    "bls": "ecb_sdmx_bls.csv",
    "DRTSCILM": "fred_observation_date_DRTSCILM.csv",
    "ea_shadow": "shadowrate_ECB.xls",
    "bis": "bis_WS_TC_csv_col.csv",
    "eer": "eerData.rda",
    "pesaran": "pesaranData.rda",
}


@pytest.fixture
def server(monkeypatch, tmp_path, data_folder):
    with serving(monkeypatch, tmp_path) as server:
        server.replies |= {URLS[key]: (data_folder / "raw" / name).read_bytes() for key, name in RAW.items()}
        yield server


@pytest.fixture
def fetched(monkeypatch, server):
    def call(dataset):
        with monkeypatch.context() as patch:
            patch.delenv("CREDITSHOCKS_DATA")
            for key in SOURCES.keys() - WHOLE:
                if isinstance(body := server.replies.get(URLS[key]), str | bytes) and SOURCES[key].of == "file":
                    digest = hashlib.sha256(body.encode() if isinstance(body, str) else body).hexdigest()
                    patch.setitem(SOURCES, key, SOURCES[key]._replace(sha256=digest))
            return dataset()

    return call


def assert_same(table, expected):
    pd.testing.assert_frame_equal(table, expected, rtol=1e-9, atol=1e-9)


def spread_over(table, frequency):
    """Each quarter's value in each of its months, weeks or days."""
    fine = pd.period_range(table.index[0].start_time, table.index[-1].end_time, freq=frequency)
    return table.reindex(fine.asfreq("Q", "end")).set_axis(fine).dropna(how="all")


def workbook(sheets, **options):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, **options)
    return file.getvalue()


def finance_file():
    table = datasets.ea_asset_credit()[["CREDIT_NFC", "CREDIT_HH", "EUROSTOXX"]]
    table = pd.concat([table, datasets.ea_lending()["LENDING_RATE"]], axis=1).sort_index().to_timestamp()
    return table.to_csv(header=["loans_nfc", "loans_hh", "networth", "lendingrate"], index_label="period", na_rep="NA")


def test_us_credit():
    from statsmodels.datasets import macrodata

    data, macro = datasets.us_credit(), macrodata.load_pandas().data[1:]
    assert list(data) == ["gdp", "inflation", "rate", "spread"] and data.notna().all().all()
    assert data.index.equals(pd.period_range("1959Q2", "2009Q3", freq="Q"))
    np.testing.assert_allclose(data[["inflation", "rate"]], macro[["infl", "tbilrate"]], atol=0.011)
    assert data["gdp"].sum() / 400 == pytest.approx(np.log(12990.341 / 2710.349))
    assert data["spread"].idxmax() == pd.Period("2008Q4") and data["spread"].min() > 0


def test_recessions():
    quarters = datasets.us_recessions()["2005":"2015"]
    assert quarters.dtype == bool and quarters[quarters].index.equals(pd.period_range("2008Q1", "2009Q2", freq="Q"))
    assert datasets.us_recessions("Y")["2006":"2010"].tolist() == [False, False, True, True, False]


def test_bad_names_and_folders(monkeypatch, tmp_path):
    monkeypatch.setenv("CREDITSHOCKS_DATA", str(tmp_path))
    with pytest.raises(DataError, match=r"has no us_lending_quarterly\.csv"):
        datasets.us_lending()
    with pytest.raises(SpecificationError, match="Did you mean 'uhlig2005'"):
        datasets.classic("uhlig")
    with pytest.raises(SpecificationError, match="trade_8016"):
        datasets.gvar_weights("pesaran", "fin_11")


@pytest.mark.parametrize(
    "dataset",
    [
        datasets.us_sentiment,
        datasets.gvar_global,
        datasets.gvar_panel,
        partial(datasets.gvar_panel, "pesaran"),
        datasets.gvar_weights,
        partial(datasets.gvar_weights, "eer", "fin_0711"),
        partial(datasets.gvar_weights, "pesaran"),
    ],
)
@pytest.mark.usefixtures("trusted_files")
def test_rebuilt_from_the_real_files(fetched, dataset):
    table = fetched(dataset)
    assert_same(table, dataset())
    assert table.attrs["credit"] and table.attrs["licence"]


def test_credit_panel(server, fetched):
    expected = datasets.gvar_panel("credit").query("country in ['EA', 'US']").reset_index(drop=True)
    prime = expected.query("country == 'US' and variable == 'lending_rate'").set_index("date")["value"]
    server.replies |= {URLS["MPRIME"]: fred_file("MPRIME", spread_over(prime, "M"))}
    server.replies[URLS["ea_finance"]] = finance_file()
    assert_same(fetched(partial(datasets.gvar_panel, "credit")), expected)


def test_a_refused_source_stops_the_table(server, fetched):
    server.replies |= {URLS["MPRIME"]: 403, URLS["ea_finance"]: finance_file()}
    with pytest.raises(FetchError, match=r"needs US, which could not be fetched.*403.*MPRIME"):
        fetched(partial(datasets.gvar_panel, "credit"))


def small_firms(last=5.1):
    later = pd.Series([8.9, 6.6, 1.8, last], pd.period_range("2026Q1", periods=4, freq="Q"))
    return fred_file("DRTSCIS", pd.concat([datasets.us_lending()["DRTSCIS"], later]))


def test_us_lending(server, fetched):
    server.replies[URLS["DRTSCIS"]] = small_firms()
    assert_same(fetched(datasets.us_lending), datasets.us_lending())


def test_every_source_is_pinned():
    for source in SOURCES.values():
        assert re.fullmatch("[0-9a-f]{40} [0-9a-f]{64}", f"{source.commit} {source.sha256}")


@pytest.mark.parametrize("key", ["DRTSCILM", "DRTSCIS"])
def test_a_file_that_is_not_the_pinned_one_is_refused_and_not_kept(server, fetched, key):
    server.replies[URLS["DRTSCIS"]] = small_firms()
    right = server.replies[URLS[key]]
    server.replies[URLS[key]] = small_firms(5.2) if key == "DRTSCIS" else right.replace(b"54.4", b"54.5")
    with pytest.raises(FetchError, match=f"{key}.*checksum"):
        fetched(datasets.us_lending)
    server.replies[URLS[key]] = right
    assert_same(fetched(datasets.us_lending), datasets.us_lending())


@pytest.mark.parametrize("same", [True, False])
def test_the_publisher_comes_first(server, fetched, same):
    source, body = SOURCES["fred_qd"], server.replies[URLS["fred_qd"]]
    server.replies |= {URLS["DRTSCIS"]: small_firms(), source.publisher: body if same else body + b"\n"}
    assert_same(fetched(datasets.us_lending), datasets.us_lending())
    assert (server.calls[source.publisher], server.calls[source.url]) == (1, 0 if same else 1)


def test_us_credit_spreads(server, fetched):
    expected = datasets.us_credit_spreads()
    for name in ("CONSUMER", "PPIACO"):
        server.replies[URLS[name]] = fred_file(name, expected[name])
    assert_same(fetched(datasets.us_credit_spreads), expected)


def test_us_asset_credit(server, fetched):
    expected = datasets.us_asset_credit()
    for name, frequency in [("TOTLL", "W-WED"), ("BUSLOANS", "M"), ("REALLN", "M"), ("CONSUMER", "M")]:
        server.replies[URLS[name]] = fred_file(name, spread_over(expected[name], frequency))
    assert_same(fetched(datasets.us_asset_credit), expected)


@pytest.mark.parametrize(
    "dataset",
    [
        *(
            getattr(datasets, name)
            for name in datasets.__all__
            if name.startswith(("us_", "ea_")) and "rec" not in name
        ),
        *(partial(datasets.gvar_panel, name) for name in ("pesaran", "credit")),
        *(partial(datasets.classic, name) for name in ("uhlig2005", "cesa_bianchi_sokol", "monetary", "optimism")),
        partial(datasets.us_policy_surprises, events=True),
    ],
)
def test_every_series_has_a_unit(dataset, data_folder):
    assert (cs.units.of(dataset()) != "").all(axis=None)


def test_ea_asset_credit(server, fetched):
    expected = datasets.ea_asset_credit()
    server.replies |= {URLS["awm"]: expected.iloc[:, :3].to_csv(index_label=""), URLS["ea_finance"]: finance_file()}
    assert_same(fetched(datasets.ea_asset_credit), expected)


def test_ea_lending(server, fetched):
    expected = datasets.ea_lending()
    months = spread_over(expected, "M").to_timestamp()
    names = {"GDP": "GDP_EA", "HICP": "HICPOV_EA", "HICP_CORE": "HICPNEF_EA", "UNEMP": "UNETOT_EA"}
    database = months.rename(columns=names | {"EURIBOR3M": "IRT3M_EACC"}).rename_axis("Time")
    database = database.assign(**{"NFCLB.SLN_EA": 1.0, "NFCLB.LLN_EA": months["LOANS_NFC_ALL"] - 1})
    database.loc[database.index.month % 3 > 0, ["GDP_EA", "NFCLB.SLN_EA", "NFCLB.LLN_EA"]] = np.nan
    shadow = months[["KRIPPNER"]].set_axis(["Euro-area SSR"], axis=1)
    news = pd.DataFrame({"Year": months.index.year, "Month": months.index.month, "European_News_Index": months["EPU"]})
    rate, overnight = spread_over(expected["MRO"], "D"), spread_over(expected["EONIA"], "D")[::-1].to_timestamp()
    volatility = spread_over(expected["VSTOXX"], "D")[::-1].to_csv(header=False)
    server.replies |= {
        URLS["ea_md_qd"]: workbook({"data": database.filter(like="_EA")}),
        URLS["krippner"]: workbook({"D. Monthly average SSR series": shadow}, startrow=19, startcol=1),
        URLS["epu"]: workbook({"European News-Based Index": news}, index=False),
        URLS["vstoxx"]: "Data Source in SDW\n,FM.B.U2.EUR.BL.VL.V2X.HST\n,VSTOXX\nPeriod\\Unit:,[%]\n" + volatility,
        URLS["ea_finance"]: finance_file(),
        URLS["ECBESTRVOLWGTTRMDMNRT"]: fred_file("ECBESTRVOLWGTTRMDMNRT", spread_over(expected["ESTR"], "D")),
        URLS["ECBMRRFR"]: fred_file("ECBMRRFR", rate.drop(pd.period_range("2000-06-28", "2008-10-14"))),
        URLS["bis_rates"]: "Frequency,D:Daily\n" + rate.to_csv(header=["D:XM"], index_label="Time Period"),
        URLS["eonia"]: overnight.to_csv(sep=";", date_format="%d-%m-%Y", index_label="Date"),
        URLS["ea_loans"]: expected["LOANS_NFC_MFI"].dropna().to_csv(header=["nfc_loans_ea_stock"]),
    }
    assert "/raw/" not in URLS["ea_md_qd"], "that file is not seasonally adjusted"
    assert_same(fetched(datasets.ea_lending), expected)


def test_us_surprises(server, fetched):
    events, monthly = datasets.us_policy_surprises(events=True), datasets.us_policy_surprises()
    timed = events.set_axis(events.index.astype(str) + " " + events["time"].to_numpy()).rename_axis("start")
    instruments = monthly.to_timestamp().rename(columns=lambda name: name.replace("MAR", "MM"))
    server.replies |= {
        URLS["jk_fed"]: timed.drop(columns=["time", "MP1", "FF4"]).to_csv(na_rep="NaN"),
        URLS["fomc"]: timed.set_axis(timed.index + ":00").to_csv(na_rep="NaN"),
        URLS["mar"]: workbook({"MAR21": instruments.filter(like="MM_")}),
        URLS["degasperi"]: workbook({"ver_2025": instruments.filter(like="DR_")}),
    }
    assert_same(fetched(partial(datasets.us_policy_surprises, events=True)), events)
    assert_same(fetched(datasets.us_policy_surprises), monthly)


def test_ea_surprises(server, fetched):
    events = datasets.ea_policy_surprises(events=True)
    days = [day.strftime("%d/%m/%Y") if day.year > 2023 else day.start_time for day in events.index]
    server.replies[URLS["jk_ecb"]] = events.iloc[:, :6].to_csv()
    server.replies[URLS["ea_mpd"]] = workbook({"Monetary Event Window": events.iloc[:, 6:].set_axis(days)})
    assert_same(fetched(partial(datasets.ea_policy_surprises, events=True)), events)
    assert_same(fetched(datasets.ea_policy_surprises), datasets.ea_policy_surprises())


def test_classics(server, fetched):
    expected = datasets.classic("gertler_karadi2015")
    rows = expected.fillna(123456789).set_axis([f"{month.year}m{month.month}" for month in expected.index])
    rows = pd.concat([pd.DataFrame([expected.columns], [""], expected.columns), rows]).add_prefix("Long name of ")
    server.replies[URLS["gertler_karadi2015"]] = workbook({"Sheet1": rows})
    assert_same(fetched(partial(datasets.classic, "gertler_karadi2015")), expected)


def bis_file(series):
    """One of the BIS's bulk files, with a row for each series and a column for each date."""
    rows = pd.DataFrame(series).T.rename(columns=lambda date: str(date).replace("Q", "-Q"))
    rows.insert(0, "FREQ", rows.index.str[0])
    return rows.to_csv(index_label="Series")


def test_bis_panel(server, fetched):
    whole = datasets.bis_panel()
    assert whole["country"].nunique() == 44 and "BIS" in whole.attrs["credit"] and whole.attrs["licence"]
    # Singapore has neither a policy rate nor growth.
    expected = whole[whole["country"].isin(["SG", "XM"]) & (whole["date"] >= "2021Q1")].reset_index(drop=True)
    tables, files = cs.by_country(expected), {}
    for country, table in tables.items():
        assert (cs.units.of(table) != "").all(axis=None)
        for name, column in table.items():
            key, code = _BIS_PANEL[name]
            files.setdefault(key, {})[code.format(country)] = spread_over(column, "M") if code[0] == "M" else column
    rates = pd.DataFrame(files.pop("bis_monthly_rates")).to_timestamp(how="start").T
    growth = [["Period", None], ["Euro area (20 countries)", "Percentage"], ["Iceland", "Percentage"]]
    for date, value in files.pop("oecd_growth")["XM"].items():
        growth[0] += [date.strftime("Q%q-%Y"), None]
        growth[1] += ["(P)", ".." if np.isnan(value) else value]
        growth[2] += [None, 1.0]
    # Prices from before any other series are left out.
    files["bis_prices"]["M:XM:628"] = pd.concat(
        [pd.Series(1.0, pd.period_range("2020-10", "2020-12", freq="M")), files["bis_prices"]["M:XM:628"]]
    )
    server.replies |= {URLS[key]: bis_file(series) for key, series in files.items()}
    server.replies[URLS["bis_monthly_rates"]] = workbook({"interest_rates": rates}, index_label="KEY:Timeseries Key")
    server.replies[URLS["oecd_growth"]] = workbook({"growth": pd.DataFrame(growth)}, header=False, index=False)
    assert_same(fetched(datasets.bis_panel), expected)


def test_macrohistory(server, fetched):
    whole = datasets.macrohistory()
    assert whole["country"].nunique() == 18 and whole.query("variable == 'crisisJST'")["value"].sum() == 88
    assert "Schularick" in whole.attrs["credit"] and "CC BY-NC-SA 4.0" in whole.attrs["licence"]
    expected = whole[whole["country"].isin(["DNK", "USA"]) & (whole["date"] >= "2005")].reset_index(drop=True)
    assert (cs.units.of(cs.by_country(whole[whole["country"] == "DNK"])["DNK"]) != "").all(axis=None)
    rows = expected.assign(year=expected["date"].dt.year, iso=expected["country"])
    rows = rows.pivot(index=["year", "iso"], columns="variable", values="value").assign(country="A long name")
    server.replies[URLS["macrohistory"]] = workbook({"Sheet1": rows.reset_index()}, index=False)
    assert_same(fetched(datasets.macrohistory), expected)


def test_r_data_frame(tmp_path):
    rdata.write_rda(
        tmp_path / "credit.rda", {"table": pd.DataFrame({"date": [19901.0, 19902.0, 19903.0, 19904.0], "a": 1.5})}
    )
    assert cs.read_series(tmp_path / "credit.rda").loc["1990Q4", "a"] == 1.5
