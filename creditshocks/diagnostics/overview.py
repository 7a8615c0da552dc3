"""A fit's few telling numbers as one table."""

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.diagnostics.convergence import assess
from creditshocks.dims import SAMPLE
from creditshocks.structural.tables import Bands, Summary, band_columns


def overview(quantities: Mapping[str, xr.DataArray], bands: Bands) -> Summary:
    """A row for each element that is not the same in every draw."""
    rows = {}
    for name, draws in quantities.items():
        own = [str(dim) for dim in draws.dims if dim not in SAMPLE]
        for place in itertools.product(*(range(draws.sizes[dim]) for dim in own)):
            one = draws.isel(dict(zip(own, place, strict=True)))
            if (mixing := assess(name, one)) is not None:
                element = ", ".join(str(draws[dim].to_numpy()[i]) for dim, i in zip(own, place, strict=True))
                values = one.to_numpy().astype(float).ravel()
                rows[name, element] = {"median": np.median(values), **band_columns(values, bands)}
                rows[name, element] |= {"r_hat": mixing.r_hat, "ess": round(mixing.ess)}
    index = pd.MultiIndex.from_tuples(list(rows), names=["quantity", "element"])
    return Summary.of(list(rows.values()), index, bands)
