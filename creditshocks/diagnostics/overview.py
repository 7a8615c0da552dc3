"""A fit's few telling numbers as one table."""

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.diagnostics.convergence import assess
from creditshocks.dims import SAMPLE
from creditshocks.structural.summary import tails


def overview(quantities: Mapping[str, xr.DataArray], prob: float) -> pd.DataFrame:
    """A row for each element that is not the same in every draw."""
    band, rows = tails(prob), {}
    for name, draws in quantities.items():
        own = [str(dim) for dim in draws.dims if dim not in SAMPLE]
        for place in itertools.product(*(range(draws.sizes[dim]) for dim in own)):
            one = draws.isel(dict(zip(own, place, strict=True)))
            if (mixing := assess(name, one)) is not None:
                element = ", ".join(str(draws[dim].to_numpy()[i]) for dim, i in zip(own, place, strict=True))
                rows[name, element] = [*np.quantile(one.astype(float), [0.5, *band]), mixing.r_hat, round(mixing.ess)]
    index = pd.MultiIndex.from_tuples(list(rows), names=["quantity", "element"])
    return pd.DataFrame(list(rows.values()), index, ["median", "lower", "upper", "r_hat", "ess"])
