"""The episode on which an effect depends most."""

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.compat import groups_of
from creditshocks.data.dates import calendar
from creditshocks.diagnostics.sensitivity import sources_of
from creditshocks.dims import OBSERVED, TIME
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.base import Fit
from creditshocks.lazy import stats
from creditshocks.studies.effects import at_last_horizon

# An episode is a year, or this many periods if those are weeks or days.
_PERIODS = {"Y": 1, "S": 2, "Q": 4, "M": 12}
_OTHER_PERIODS = 20


def most_influential(fit: Fit, effect: xr.DataArray) -> pd.PeriodIndex:
    """The run of dates whose absence would move the ``effect`` most, found without fitting again.

    To first order, leaving out some dates moves a posterior mean by minus its covariance with their log-likelihood.
    The effect enters by its ranks, so that a few explosive draws do not decide.
    """
    index, stored = fit.model.engine.sample.index, groups_of(fit.idata).get("log_likelihood")
    pointwise = fit.model.engine.log_likelihood(fit._values) if stored is None else stored[OBSERVED]
    if not pointwise.size:
        raise SpecificationError("Every date has a missing value among its lags, so none has a likelihood of its own.")
    densities = pointwise.to_numpy().reshape(*pointwise.shape[:2], -1)[sources_of(effect, pointwise.shape)]
    densities = densities.reshape(-1, densities.shape[-1])
    ranks = stats.rankdata(np.nan_to_num(at_last_horizon(effect).to_numpy().reshape(len(densities), -1)), axis=0)
    covariances = (densities - densities.mean(axis=0)).T @ (ranks - ranks.mean(axis=0))

    # Countries share their dates.
    dates = pointwise[TIME].broadcast_like(pointwise[0, 0]).transpose(*pointwise.dims[2:]).to_numpy().ravel()
    by_date = pd.DataFrame(covariances).groupby(dates).sum().reindex(calendar.time_coordinate(index), fill_value=0.0)
    length = _PERIODS.get(calendar.frequency_of(index), _OTHER_PERIODS)
    last = int(np.square(by_date.rolling(length).sum()).sum(axis=1).argmax())
    return index[max(last - length + 1, 0) : last + 1]
