"""Data that do not suit a VAR are named for what they are."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import creditshocks as cs
from creditshocks.errors import DataError, DataNotice

VALUES = pd.DataFrame(np.random.default_rng(0).normal(size=(96, 2)), columns=["a", "b"])
HOURS = pd.date_range("2020-01-01", periods=96, freq="h")


@pytest.mark.parametrize(
    "index",
    [
        HOURS,
        HOURS.tz_localize("UTC"),
        HOURS.astype(str),
        HOURS.to_period("D"),
        pd.date_range("2020-01-01", periods=96, freq="5min"),
        pd.date_range("2020-01-01", periods=96, freq="12h"),
    ],
)
def test_intraday_data_are_named(index):
    for use in (lambda data: cs.VAR(data, 1), lambda data: cs.transforms.to_frequency(data, "M", carry=True)):
        with pytest.raises(DataError, match="hourly or other intraday"):
            use(VALUES.set_axis(index))


def test_hours_in_a_file_a_panel_and_a_period_index():
    with pytest.warns(DataNotice, match="24 rows a day, as hourly"):
        table = cs.read_series(io.StringIO(VALUES.set_axis(HOURS).to_csv()))
    assert len(table.groupby(level=0).mean()) == 4
    long = pd.DataFrame({"date": HOURS.astype(str), "country": "US", "variable": "y", "value": VALUES["a"]})
    with pytest.raises(DataError, match="hourly"):
        cs.GlobalVAR(long, pd.DataFrame([[0]], ["US"], ["US"]))
    with pytest.raises(DataError, match="hourly"):
        cs.transforms.difference(VALUES.set_axis(HOURS.to_period("h")), "annualised")
    with pytest.raises(DataError, match="2020-01-01 twice"):
        cs.VAR(VALUES.set_axis(pd.date_range("2020-01-01", periods=95).insert(0, HOURS[0])), 1)


def test_a_dummy_among_the_series():
    data = VALUES.set_axis(pd.period_range("1990Q1", periods=96, freq="Q"))
    crisis = data["a"] > 1
    for own, options in ((crisis, {}), (100 * crisis, {}), ((1.0 * crisis).drop("2000Q1"), {"missing": "estimate"})):
        with pytest.warns(DataNotice, match="'crisis' takes only the values 0 and 1.*`dummies`.*`exog`"):
            cs.VAR(data.assign(crisis=own), 1, **options)
    panel = {"US": data.assign(crisis=crisis), "EA": data[::-1].set_axis(data.index)}
    with pytest.warns(DataNotice, match="'crisis' takes only"):
        cs.GlobalVAR(panel, 1 - pd.DataFrame(np.eye(2), list(panel), list(panel)))
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataNotice)
        cs.VAR(data, 1, exog=crisis.rename("crisis"))
