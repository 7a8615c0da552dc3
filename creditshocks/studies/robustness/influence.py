"""The episode on which an effect depends most."""

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array
from creditshocks.compat import groups_of
from creditshocks.data.dates import calendar
from creditshocks.diagnostics.sensitivity import sources_of
from creditshocks.dims import OBSERVED, SAMPLE, TIME
from creditshocks.inference.fits.base import Fit
from creditshocks.inference.fits.panel import PanelFit
from creditshocks.lazy import stats
from creditshocks.models.engine import VAREngine
from creditshocks.studies.effects import at_last_horizon

# An episode is a year, or this many periods if those are weeks or days.
_PERIODS = {"Y": 1, "S": 2, "Q": 4, "M": 12}
_OTHER_PERIODS = 20


def most_influential(fit: Fit, effect: xr.DataArray) -> pd.PeriodIndex:
    """The run of dates whose absence would move the ``effect`` most, found without fitting again.

    To first order, leaving out some dates moves a posterior mean by minus its covariance with their log-likelihood.
    The effect enters by its ranks, so that a few explosive draws do not decide.
    """
    index, shape = fit.model.engine.sample.index, tuple(fit._posterior.sizes[dim] for dim in SAMPLE)
    sources, draws = sources_of(effect, shape), at_last_horizon(effect).to_numpy()
    ranks = stats.rankdata(np.nan_to_num(draws.reshape(draws.shape[0] * draws.shape[1], -1)), axis=0)
    covariances = pd.DataFrame(0.0, calendar.time_coordinate(index), range(ranks.shape[1]))
    for own in [fit.country(name) for name in fit.countries] if isinstance(fit, PanelFit) else [fit]:
        dates, densities = _log_likelihood(own)
        covariances.loc[dates] += densities[sources].reshape(len(ranks), -1).T @ (ranks - ranks.mean(axis=0))
    length = _PERIODS.get(calendar.frequency_of(index), _OTHER_PERIODS)
    last = int(np.square(covariances.rolling(length).sum()).sum(axis=1).argmax())
    return index[max(last - length + 1, 0) : last + 1]


def _log_likelihood(fit: Fit) -> tuple[pd.Index, Array]:
    """Its dates and its values (chain, draw, time). Where values are missing, it is given each draw's own."""
    engine, stored = fit.model.engine, groups_of(fit.idata).get("log_likelihood")
    if isinstance(engine, VAREngine) and engine.sample.gaps:
        return engine.sample.time, engine.given(fit._values).collect(lambda few: few.predictive.pointwise)
    pointwise = engine.log_likelihood(fit._values) if stored is None else stored[OBSERVED]
    # A global VAR has one for each country.
    return pointwise.get_index(TIME), pointwise.sum(set(pointwise.dims) - {*SAMPLE, TIME}).to_numpy()
