"""The papers' tables: from the folder that ``CREDITSHOCKS_DATA`` names, or else from the network."""

import os
from pathlib import Path

import pandas as pd

from creditshocks.data import units
from creditshocks.data.arguments import position
from creditshocks.data.datasets.recipes import from_network, stacked
from creditshocks.data.datasets.units import units_of
from creditshocks.errors import DataError

_PUBLISHERS = "The publishers' terms apply."
_BGVAR = "GPL-3, as the R package BGVAR (Boeck, Feldkircher and Huber) ships it."
_TOOLBOX = "GPL-3, as Cesa-Bianchi's VAR Toolbox ships it."
_BSVARSIGNS = "GPL-3 or later, as the R package bsvarSIGNs (Wang and Wozniak) ships it."
_GVAR_DATABASE = "Mohaddes and Raissi, the GVAR database."
_PANELS = {
    "eer": ("Feldkircher and Huber (2016).", _BGVAR),
    "pesaran": (_GVAR_DATABASE, _BGVAR),
    "credit": ("BIS, credit to the non-financial sector; lending rates from FRED and the ECB.", _PUBLISHERS),
}
_WEIGHTS = {
    "eer": ("trade_0012", "trade_00", "trade_0006", "trade_12", "fin_0708", "fin_0711", "fin_11"),
    "pesaran": ("trade_8016",),
}
_CLASSICS = {
    "uhlig2005": ("Uhlig (2005).", _TOOLBOX),
    "gertler_karadi2015": ("Gertler and Karadi (2015).", _TOOLBOX),
    "cesa_bianchi_sokol": ("Cesa-Bianchi and Sokol.", _TOOLBOX),
    "monetary": ("Antolin-Diaz and Rubio-Ramirez (2018).", _BSVARSIGNS),
    "optimism": ("Arias, Rubio-Ramirez and Waggoner (2018).", _BSVARSIGNS),
}


def us_sentiment() -> pd.DataFrame:
    """Boeck and Zoerner's monthly US inputs, 1959-01 to 2019-01, in levels.

    ``BAA``, ``GS10`` and ``FEDFUNDS`` are monthly averages in percent; ``INDPRO``, ``BUSLOANS`` and ``CPIAUCSL`` are
    output, business loans and prices; ``FEDFUNDS_EOM`` and ``WUXIA`` the month-end and shadow funds rates; ``EBP``
    and ``GZ_SPREAD`` Gilchrist and Zakrajsek's premium and spread; ``USREC`` is 1 in recessions. The paper's
    spread is ``BAA - GS10``.

    Examples
    --------
    >>> data = cs.datasets.us_sentiment()  # doctest: +SKIP
    """
    return _load(
        "us_sentiment_monthly",
        "FRED-MD, the Atlanta Fed (Wu and Xia), the Federal Reserve Board and the NBER, as Boeck and Zoerner "
        "collected them.",
        f"{_PUBLISHERS} BAA is Moody's property.",
    )


def us_lending() -> pd.DataFrame:
    """Quarterly US bank lending, from 1990Q2, in levels.

    ``FEDFUNDS``, ``BUSLOANS``, ``GDPC1``, ``FPIx``, ``PNFIx``, ``PAYEMS`` and ``CPIAUCSL`` are named as in FRED-QD.
    ``DRTSCILM`` and ``DRTSCIS`` are the net percent of banks tightening standards for larger and for small firms.
    They are dated by survey round and describe the quarter before: see `transforms.shift_survey`.

    Examples
    --------
    >>> data = cs.datasets.us_lending()  # doctest: +SKIP
    """
    return _load("us_lending_quarterly", "FRED, FRED-MD and FRED-QD (St. Louis Fed).", _PUBLISHERS)


def ea_lending() -> pd.DataFrame:
    """Quarterly euro-area bank lending, from 2000Q1, in levels. Some columns start later or end earlier.

    Activity and prices: ``GDP``, ``HICP``, ``HICP_CORE``, ``UNEMP``. Rates: ``MRO``, ``EURIBOR3M``, ``EONIA``,
    ``ESTR``, ``LENDING_RATE`` and the shadow rates ``WUXIA`` and ``KRIPPNER``. Loans to firms from banks and from
    all lenders: ``LOANS_NFC_MFI``, ``LOANS_NFC_ALL``. Uncertainty: ``VSTOXX``, ``EPU``. ``BLS_STANDARDS`` is the net
    percent of banks tightening, dated by survey round: see `transforms.shift_survey`.

    Examples
    --------
    >>> data = cs.datasets.ea_lending()  # doctest: +SKIP
    """
    return _load(
        "ea_lending_quarterly",
        "Eurostat and the ECB, partly through EA-MD-QD (Barigozzi, Lissona and Tonni); BIS; EMMI; Wu and Xia; "
        "Krippner; Baker, Bloom and Davis.",
        f"Non-commercial use only: EA-MD-QD is CC BY-NC 4.0. VSTOXX is STOXX's property. {_PUBLISHERS}",
    )


def us_policy_surprises(events: bool = False) -> pd.DataFrame:
    """US monetary policy surprises from 1990, with rates in percentage points and stocks in percent.

    Parameters
    ----------
    events : bool
        By default the table is monthly, with Miranda-Agrippino and Ricco's instruments (``MAR_IV1``, ``MAR_IV5``),
        Degasperi and Ricco's (``DR_MPS``, ``DR_INFO``) and Jarocinski and Karadi's (``JK_pc1``, ``JK_SP500``,
        ``JK_MP_pm``, ``JK_CBI_pm``, ``JK_MP_median``, ``JK_CBI_median``). If true it has a row for each
        announcement, with the last six unprefixed, ``MP1``, ``FF4`` and the text column ``time``. Some days repeat.

    Examples
    --------
    >>> instrument = cs.datasets.us_policy_surprises()["MAR_IV1"]  # doctest: +SKIP
    """
    return _load(
        f"us_policy_surprises_{'events' if events else 'monthly'}",
        "Jarocinski and Karadi" + ("." if events else "; Miranda-Agrippino and Ricco (2021); Degasperi and Ricco."),
        "Jarocinski and Karadi's series are CC BY 4.0. For the rest the authors' terms apply.",
    )


def ea_policy_surprises(events: bool = False) -> pd.DataFrame:
    """Jarocinski and Karadi's ECB policy surprises, from 1999.

    ``pc1`` is the rate factor in percentage points and ``STOXX50`` the stock surprise in percent. ``MP_pm`` and
    ``CBI_pm``, or ``MP_median`` and ``CBI_median``, split ``pc1`` into policy and information.

    Parameters
    ----------
    events : bool
        A row for each announcement, not each month, with ``OIS_1M``, ``OIS_3M``, ``OIS_1Y`` and ``DE2Y`` added in
        basis points.

    Examples
    --------
    >>> instrument = cs.datasets.ea_policy_surprises()["MP_median"]  # doctest: +SKIP
    """
    return _load(
        f"ea_policy_surprises_{'events' if events else 'monthly'}",
        "Jarocinski and Karadi; the EA-MPD of Altavilla, Brugnolini, Gurkaynak, Motto and Ragusa.",
        "Jarocinski and Karadi's series are CC BY 4.0. For the rest the ECB's terms apply.",
    )


def us_asset_credit() -> pd.DataFrame:
    """Quarterly US output, prices, equity and bank credit, from 1959Q1, in levels.

    ``GDPC1``, ``CPIAUCSL``, ``SP500`` and ``TB3MS``; all bank loans ``TOTLL`` (from 1973) and its parts
    ``BUSLOANS``, ``REALLN`` and ``CONSUMER``; and ``REC_MONTHS``, the quarter's months of recession. An accounting
    change lifts ``TOTLL`` and ``CONSUMER`` in 2010.

    Examples
    --------
    >>> data = cs.datasets.us_asset_credit()  # doctest: +SKIP
    """
    return _load(
        "us_asset_credit_quarterly",
        "FRED and FRED-QD (St. Louis Fed); NBER.",
        f"{_PUBLISHERS} SP500 is S&P's property.",
    )


def us_credit_spreads() -> pd.DataFrame:
    """Monthly US activity, credit and spreads, 1973-01 to 2025-03, in levels.

    ``INDPRO``, ``PCEPI``, ``PPIACO``, ``FEDFUNDS``, ``M1SL`` and banks' ``BUSLOANS``, ``REALLN`` and ``CONSUMER`` loans
    are named as in FRED. The spreads are ``TERM_SPREAD``, ``BAA10Y``, ``CP_SPREAD`` (missing in 2020-04), and Gilchrist
    and Zakrajsek's ``GZ_SPREAD`` and ``EBP``. Definitions change for ``CONSUMER`` in 2010 and ``M1SL`` in 2020-05.

    Examples
    --------
    >>> data = cs.datasets.us_credit_spreads()  # doctest: +SKIP
    """
    credit = "FRED and FRED-MD (St. Louis Fed); the Federal Reserve Board."
    return _load("benchmarks/us_credit_spreads_monthly", credit, f"{_PUBLISHERS} The Baa yield is Moody's property.")


def ea_asset_credit() -> pd.DataFrame:
    """Quarterly euro-area output, prices, equity and credit, 1980Q1 to 2017Q4, in levels.

    ``YER`` (real GDP), ``HICP`` and ``STN`` (3-month rate); credit to firms and households, ``CREDIT_NFC`` and
    ``CREDIT_HH``, back-cast before 1999; ``EUROSTOXX``, from 1987. Prices and credit are not seasonally adjusted.

    Examples
    --------
    >>> data = cs.datasets.ea_asset_credit()  # doctest: +SKIP
    """
    return _load(
        "ea_asset_credit_quarterly",
        "The ECB's Area Wide Model, update 18; BIS and ECB, through CEPREMAP's euro-area database.",
        f"{_PUBLISHERS} EUROSTOXX is STOXX's property.",
    )


def gvar_panel(name: str = "eer") -> pd.DataFrame:
    """A quarterly panel of economies, with the columns ``date``, ``country``, ``variable`` and ``value``.

    Parameters
    ----------
    name : {"eer", "pesaran", "credit"}
        Feldkircher and Huber's 43 economies, 1995 to 2013; Mohaddes and Raissi's 28, 1979 to 2019; or the BIS's
        credit to the private sector for 44, with lending rates for the US and the euro area. The first two hold
        logs and decimal rates. The United Kingdom is ``GB`` in "pesaran" and ``UK`` in the others.

    Examples
    --------
    >>> panel = cs.datasets.gvar_panel("eer")  # doctest: +SKIP
    """
    position(name, list(_PANELS), "name")
    return _load(f"gvar/{name}_long", *_PANELS[name])


def gvar_weights(name: str = "eer", weights: str | None = None) -> pd.DataFrame:
    """A square matrix of weights between the economies of a panel. Rows sum to one and the diagonal is zero.

    Parameters
    ----------
    name : {"eer", "pesaran"}
        The panel, as in `gvar_panel`.
    weights : str, optional
        The kind and its years. For "eer": "trade_0012" (2000 to 2012, the default), "trade_00", "trade_0006",
        "trade_12", "fin_0708", "fin_0711" or "fin_11". For "pesaran": "trade_8016".

    Examples
    --------
    >>> weights = cs.datasets.gvar_weights("eer", "fin_0711")  # doctest: +SKIP
    """
    position(name, list(_WEIGHTS), "name")
    kind = _WEIGHTS[name][0 if weights is None else position(weights, _WEIGHTS[name], "weights")]
    return _load(f"gvar/{name}_weights_{kind}", *_PANELS[name])


def gvar_global() -> pd.DataFrame:
    """Log prices of oil, raw materials and metals (``poil``, ``pmat``, ``pmetal``), for the "pesaran" panel.

    Examples
    --------
    >>> oil = cs.datasets.gvar_global()["poil"]  # doctest: +SKIP
    """
    return _load("gvar/pesaran_global", _GVAR_DATABASE, _BGVAR)


def bis_panel() -> pd.DataFrame:
    """Quarterly credit, house prices and credit gaps of 44 economies, 1947Q4 to 2025Q4, as a long table.

    The columns are ``date``, ``country``, ``variable`` and ``value``: see `by_country`. Countries have two-letter ISO
    codes, and ``XM`` is the euro area. Each series has its own span, and some countries lack some.

    ``credit`` is all credit to the private non-financial sector, ``bank_credit`` the part from banks, and ``hh_credit``
    and ``nfc_credit`` the parts to households and to firms. They are in billions of domestic currency, adjusted for
    breaks but not for seasons. ``credit_gdp``, ``hh_credit_gdp`` and ``nfc_credit_gdp`` are in percent of GDP.
    ``gap`` is the BIS's credit-to-GDP gap, which `transforms.credit_gap` gives from ``gap_ratio``.
    ``real_house_price`` and ``cpi`` are 100 in 2010. ``policy_rate``, a mean of three month-ends, and ``gdp_growth``,
    real growth over the quarter, are in percent and end by 2023Q4. National policy rates end with entry to the euro.

    Examples
    --------
    >>> tables = cs.by_country(cs.datasets.bis_panel(), ["gdp_growth", "gap"], ["US", "DE"])  # doctest: +SKIP
    """
    return _load(
        "panels/bis_credit_panel_quarterly",
        "BIS: credit to the non-financial sector, credit-to-GDP gaps, residential property prices, consumer prices "
        "and policy rates. OECD: Quarterly National Accounts.",
        _PUBLISHERS,
    )


def macrohistory() -> pd.DataFrame:
    """Annual series of 18 countries, 1870 to 2020, from release 6 of the Macrohistory Database, as a long table.

    The columns are ``date``, ``country``, ``variable`` and ``value``: see `by_country`. Countries have three-letter ISO
    codes, and the variables have the database's names. Many have gaps, above all in the world wars. Amounts of money
    are nominal and in local currency, on a scale that differs between countries.

    Activity: ``pop``, ``gdp``, real GDP a head (``rgdpmad``, ``rgdpbarro``), real consumption a head (``rconsbarro``),
    investment over GDP (``iy``), ``unemp``, the current account (``ca``) and public debt over GDP (``debtgdp``).
    Prices and returns: ``cpi``, house prices (``hpnom``), and equities' total return and capital gain (``eq_tr``,
    ``eq_capgain``). Money and rates: ``narrowm``, ``money``, ``stir``, ``ltrate``, ``peg`` and the instrument
    ``JSTtrilemmaIV``. Bank loans: all (``tloans``), mortgages (``tmort``), to households (``thh``) and to business
    (``tbus``). Business debt is ``bdebt``. Banks' ratios: capital (``lev``), loans to deposits (``ltd``) and non-core
    funding (``noncore``). ``crisisJST`` is 1 in the first year of a banking crisis, and ``crisisJST_old`` is an earlier
    dating.

    Examples
    --------
    >>> tables = cs.by_country(cs.datasets.macrohistory(), ["tloans", "gdp", "crisisJST"])  # doctest: +SKIP
    """
    return _load(
        "panels/jst_r6_annual",
        "Jorda, Schularick and Taylor (2017), the Macrohistory Database, release 6. Returns: Jorda, Knoll, Kuvshinov, "
        "Schularick and Taylor (2019). Banks' ratios: Jorda, Richter, Schularick and Taylor (2021).",
        "Non-commercial use only, and share alike: CC BY-NC-SA 4.0.",
    )


def classic(name: str) -> pd.DataFrame:
    """The data of a classic structural VAR, transformed as in its paper.

    Parameters
    ----------
    name : {"uhlig2005", "gertler_karadi2015", "cesa_bianchi_sokol", "monetary", "optimism"}
        The last two are Antolin-Diaz and Rubio-Ramirez (2018) and Arias, Rubio-Ramirez and Waggoner (2018).

    Examples
    --------
    >>> data = cs.datasets.classic("gertler_karadi2015")  # doctest: +SKIP
    """
    position(name, list(_CLASSICS), "name")
    return _load(f"classics/{name}", *_CLASSICS[name])


def _load(name: str, credit: str, licence: str) -> pd.DataFrame:
    folder = os.environ.get("CREDITSHOCKS_DATA")
    table = _from_folder(name, Path(folder).expanduser()) if folder else from_network(name)
    table.attrs = {"credit": credit, "licence": licence}
    if "_weights_" in name:
        return table
    known = units_of(name)
    series = {series: known.get(series.rpartition(".")[2], units.Unit()) for series in units.of(table).index}
    return units.attach(table, series)


def _from_folder(name: str, folder: Path) -> pd.DataFrame:
    path = folder / f"{name}.csv"
    if not path.is_file():
        raise DataError(
            f"CREDITSHOCKS_DATA names {str(folder)!r}, which has no {name}.csv. Point it at the folder of the "
            "papers' tables, or unset it to download them."
        )
    table = pd.read_csv(path)
    if "_weights_" in name:
        return table.set_index("country").astype(float)
    codes, written = pd.factorize(table["date"].astype(str))
    frequency = "Q" if "Q" in written[0] else {len("1990"): "Y", len("1990-01"): "M"}.get(len(written[0]), "D")
    table["date"] = pd.PeriodIndex(written, freq=frequency)[codes]
    if name.endswith("_long"):
        return table
    if name.startswith("panels/"):
        return stacked(table)
    return table.set_index("date").astype(dict.fromkeys(table.columns.drop(["date", "time"], "ignore"), float))
