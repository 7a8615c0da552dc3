"""What a fit says of the future."""

from functools import cached_property

import numpy as np
import xarray as xr

from creditshocks.arrays import Seed
from creditshocks.inference.fits.trace import Trace
from creditshocks.inference.protocol import Engine
from creditshocks.moved import formerly
from creditshocks.structural.form import Form
from creditshocks.structural.future.conditions import Conditions
from creditshocks.structural.future.forecast import forecast
from creditshocks.structural.future.risk import Numbers, tail_risk
from creditshocks.structural.responses import Labels
from creditshocks.structural.simulation import Table


class Outlook(Trace):
    """The part of a ``Fit`` that looks ahead."""

    @cached_property
    def _form(self) -> Form:
        engine: Engine = self.model.engine
        return engine.reduced_form(self._values, self.regimes, np.random.default_rng(self._settings.seed(3)))

    @formerly(horizon="steps")
    def forecast(
        self,
        horizon: int,
        *,
        series: Labels = None,
        conditions: Conditions | None = None,
        reweight: bool = False,
        exog: Table | None = None,
        outside: Table | None = None,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """Simulate the next ``horizon`` periods, one path a draw: (chain, draw, time, series).

        Parameters
        ----------
        series, conditions, reweight
            As in ``Structural.scenario``. Every shock adjusts to meet the conditions.
        exog : DataFrame, optional
            The future of the exogenous regressors.
        outside : DataFrame or Series, optional
            The future of the series outside the VAR that pick the regime.
        """
        return forecast(
            self._form,
            horizon,
            series=series,
            conditions=conditions,
            reweight=reweight,
            exog=exog,
            outside=outside,
            random_seed=random_seed,
        )

    def at_risk(self, series: str, horizon: int, prob: Numbers = 0.05, *, random_seed: Seed = None) -> xr.DataArray:
        """(time,): the ``prob`` quantile of mean growth over the ``horizon`` periods after each date.

        The last date gives today's. The regime and volatility are those known on each date, but the parameters are the
        whole sample's: ``cs.backtest`` refits them. The coordinate ``outcome`` is what came to pass.

        Parameters
        ----------
        series
            It is averaged as it stands, unless ``cs.units`` knows it to be a log. That gives growth at an annual rate.
        prob : float or list of floats
            A list adds the dimension ``prob``.
        random_seed : int or Generator, optional
            By default the fit's own, so that this and the next two methods describe one distribution.

        References
        ----------
        Adrian, Boyarchenko and Giannone (2019), Vulnerable growth, American Economic Review 109.

        Examples
        --------
        >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, progressbar=False)
        >>> fit.at_risk("gdp", horizon=4).dims
        ('time',)
        """
        return self._tail("at_risk", series, horizon, prob, random_seed)

    def expected_shortfall(
        self, series: str, horizon: int, prob: Numbers = 0.05, *, random_seed: Seed = None
    ) -> xr.DataArray:
        """(time,): mean growth in the tail beyond :meth:`at_risk`, which for a ``prob`` over 0.5 is the upper one."""
        return self._tail("expected_shortfall", series, horizon, prob, random_seed)

    def probability_below(
        self, series: str, horizon: int, level: Numbers = 0.0, *, random_seed: Seed = None
    ) -> xr.DataArray:
        """(time,): the probability that *mean* growth over the horizon, as in :meth:`at_risk`, falls below ``level``.

        This is not the probability of a recession: two periods of falling output may leave the mean above zero. The
        result is named ``probability_mean_growth_below``, or ``probability_mean_below`` unless ``cs.units`` knows the
        series to be growth or a log.
        """
        return self._tail("probability_below", series, horizon, level, random_seed)

    def _tail(self, name: str, series: str, horizon: int, at: Numbers, random_seed: Seed) -> xr.DataArray:
        seed = np.random.default_rng(self._settings.seed(6)) if random_seed is None else random_seed
        return tail_risk(self._form, name, series, horizon, at, seed)
