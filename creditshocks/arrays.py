"""Names for the types in signatures."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[Any]
Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Indices = NDArray[np.int64]
# Posterior variables by name, their dimensions after chain and draw, and the labels of those.
Values = Mapping[str, Array]
Dims = Mapping[str, tuple[str, ...]]
Coords = Mapping[str, Any]
# Keyword arguments by name.
Options = Mapping[str, Any]
# A date as users write it: "2008Q4", a year, or an object.
Date: TypeAlias = str | int | datetime.date | np.datetime64 | pd.Period
# One date, or a (first, last) pair of them.
DateSpan: TypeAlias = Date | Sequence[Date]
Seed = int | np.random.SeedSequence | np.random.Generator | None
