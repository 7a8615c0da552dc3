"""The real files behind the papers' tables give those tables. This downloads some 18 MB, so it runs on request."""

import os

import pandas as pd
import pytest

from creditshocks.data.datasets.papers import _from_folder
from creditshocks.data.datasets.recipes import from_network

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not os.environ.get("CREDITSHOCKS_DOWNLOAD"), reason="downloads: set CREDITSHOCKS_DOWNLOAD=1"),
    pytest.mark.filterwarnings("error::creditshocks.errors.DataNotice"),
]

TABLES = """
    us_sentiment_monthly us_lending_quarterly us_asset_credit_quarterly ea_lending_quarterly ea_asset_credit_quarterly
    us_policy_surprises_events us_policy_surprises_monthly ea_policy_surprises_events ea_policy_surprises_monthly
    gvar/credit_long gvar/eer_long gvar/pesaran_long gvar/pesaran_global gvar/eer_weights_trade_0012
    gvar/eer_weights_fin_0711 gvar/pesaran_weights_trade_8016 classics/uhlig2005 classics/gertler_karadi2015
    classics/cesa_bianchi_sokol classics/monetary classics/optimism benchmarks/us_credit_spreads_monthly
    panels/bis_credit_panel_quarterly panels/jst_r6_annual
"""


@pytest.mark.parametrize("name", TABLES.split())
def test_a_download_gives_the_table(name, data_folder, monkeypatch, tmp_path):
    monkeypatch.setenv("CREDITSHOCKS_CACHE", str(tmp_path))
    pd.testing.assert_frame_equal(from_network(name), _from_folder(name, data_folder), rtol=1e-9, atol=1e-9)
