"""The keywords that a fit hands on unchanged, to identification and to the writer of the HTML report."""

from collections.abc import Mapping
from typing import TypedDict

import pandas as pd

from creditshocks.arrays import Seed
from creditshocks.structural.responses import Labels, Size
from creditshocks.structural.simulation import Table


class SignsKeywords(TypedDict, total=False):
    """The fields of ``Signs`` that a call of ``identify`` may replace."""

    rejection: str
    max_tries: int


class ReportKeywords(TypedDict, total=False):
    """The keywords of ``Fit.report``, which documents them. ``svar.report`` takes the same."""

    title: str | None
    series: Labels
    shocks: Labels
    horizon: int | None
    cumulative: bool | Labels
    size: Size
    labels: Mapping[str, str] | None
    recessions: pd.Series | None
    exog: Table | None
    outside: Table | None
    random_seed: Seed
