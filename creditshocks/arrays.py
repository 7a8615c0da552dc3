"""Names for array types in signatures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Indices = NDArray[np.int64]
# Posterior variables by name, their dimensions after chain and draw, and the labels of those.
Values = Mapping[str, Array]
Dims = Mapping[str, tuple[str, ...]]
Coords = Mapping[str, Any]
Seed = int | np.random.SeedSequence | np.random.Generator | None
