"""The threshold VAR."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from creditshocks.arrays import Date, Matrix, Vector
from creditshocks.data.aggregates import Tables
from creditshocks.data.arguments import finite_number, positive_number, whole_number
from creditshocks.data.dummies import Dummies
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.regime import RegimeFit
from creditshocks.inference.specification import storable
from creditshocks.models.base import Model, bound_prior, given
from creditshocks.models.engine import CONSTANT_VOLATILITY, VAREngine
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.normal_gamma import DEFAULT_PRIOR
from creditshocks.models.priors.parameters import Structure
from creditshocks.models.rules.signals import Variable, regime_names, sample_with_signals, trimming
from creditshocks.models.rules.splits import SplitGrid
from creditshocks.models.rules.threshold import Threshold
from creditshocks.models.volatility.base import Volatility
from creditshocks.models.zeros import Zero
from creditshocks.structural.future.risk import numbers

_NAMES = {2: ("low", "high"), 3: ("low", "middle", "high")}


@storable
class ThresholdVAR(Model[VAREngine, RegimeFit]):
    """A VAR whose regime is set by where a lagged variable stands against one or two thresholds.

    Regime k holds at t if threshold[k - 1] < z[t - delay] <= threshold[k], and has its own coefficients and covariance.

    ``fit(mixing=...)`` picks how the threshold crosses between modes. The default, "auto", is "exact" (independent
    draws) under a fixed conjugate or flat prior, and otherwise "jumps" between the modes found while tuning. "bias"
    adds a companion chain with the valleys filled in, for one threshold at one delay, and "tempering" a ladder. "local"
    has none of these.

    Parameters
    ----------
    data, lags, zero, prior, volatility, exog, trend, seasonal, dummies, stable, start, missing, aggregation
        As for :class:`VAR`.
    threshold_variable : str or Series
        A column of ``data`` or ``exog``, or a dated series from outside the VAR.
    regimes : int or sequence of str
        Two or three, or their names from the lowest up.
    delay : int or sequence of int
        One delay, or several among which the data choose.
    threshold : float or pair, optional
        Fix the threshold or thresholds. By default they are estimated, every split being equally likely a priori.
    trim : float
        The least share of the sample that estimated thresholds leave to each regime. With ``threshold`` or
        ``threshold_grid``, zero even allows a regime to be empty, as one may be in a country of a :class:`Panel`.
    threshold_grid : sequence of float, optional
        The values among which the thresholds are estimated. By default there is one between any two observed values.
    threshold_prior : (mean, sd), or one for each threshold, optional
        Weight the splits by a normal density, in the threshold variable's units.
    moving_average : int
        Use the threshold variable's mean over this many periods.
    covariance : {"free", "shared_variances", "shared"}
        A covariance for each regime; triangular factors for each over shared variances, as in the paper; or one.

    References
    ----------
    Boeck and Zoerner (2019), The impact of credit market sentiment shocks: a TVAR approach.

    Examples
    --------
    >>> model = cs.ThresholdVAR(cs.datasets.us_credit(), 2, threshold_variable="spread", prior=cs.priors.Conjugate())
    >>> model.fit(random_seed=1, progressbar=False).regimes
    ('low', 'high')
    """

    fit_class = RegimeFit

    def __init__(
        self,
        data: Tables,
        lags: int,
        *,
        threshold_variable: Variable,
        regimes: int | Sequence[str] = 2,
        delay: int | Sequence[int] = 1,
        threshold: float | Sequence[float] | None = None,
        trim: float = 0.15,
        threshold_grid: Sequence[float] | None = None,
        threshold_prior: Sequence[float] | Sequence[Sequence[float]] | None = None,
        moving_average: int = 1,
        covariance: str = "free",
        zero: Zero | None = None,
        prior: Prior = DEFAULT_PRIOR,
        volatility: Volatility = CONSTANT_VOLATILITY,
        exog: pd.DataFrame | pd.Series | None = None,
        trend: str = "c",
        seasonal: bool = False,
        dummies: Dummies | None = None,
        stable: bool = False,
        start: Date | None = None,
        missing: str | None = None,
        aggregation: Mapping[str, str] | None = None,
    ) -> None:
        arguments = given(locals())
        names = regime_names(regimes, _NAMES)
        delays = sorted({whole_number(one, "delay") for one in np.atleast_1d(np.array(delay, dtype=object))})
        if not delays:
            raise SpecificationError("`delay` is empty.")
        if threshold is not None and threshold_prior is not None:
            raise SpecificationError("A fixed `threshold` has no use for `threshold_prior`. Give one of them.")
        if threshold is not None and threshold_grid is not None:
            raise SpecificationError("A fixed `threshold` has no use for `threshold_grid`. Give one of them.")
        window = whole_number(moving_average, "moving_average")
        sample, (signal,) = sample_with_signals(arguments, [(threshold_variable, delays)], "threshold_variable", window)
        variable = np.array([signal.at_lag(sample, one) for one in delays])
        fixed = None if threshold is None else _fixed_thresholds(threshold, len(names) - 1)
        boundary = None if fixed is None else float(np.clip(fixed.mean(), variable.min(), variable.max()))
        structure = Structure(len(names), covariance=covariance, signal=variable[0], boundary=boundary)
        parameters = bound_prior(arguments, sample, structure, names)
        candidates = None if threshold_grid is None else np.sort(numbers(threshold_grid, "threshold_grid"))
        trim, fewest = trimming(trim, len(names)), parameters.fewest_rows
        if trim > 0 or (fixed is None and candidates is None):
            fewest = max(fewest, parameters.size + 2)
        grid = SplitGrid.of(
            variable,
            delays,
            len(names),
            fixed=fixed,
            trim=trim,
            fewest=fewest,
            prior=None if threshold_prior is None else _normal_priors(threshold_prior, len(names) - 1),
            candidates=candidates,
        )
        self._rule = Threshold(sample, parameters, names, signal, grid)
        super().__init__(VAREngine(self._rule, volatility), arguments)

    def _details(self) -> list[str]:
        rule = self._rule
        low, high = rule.grid.thresholds[[0, -1]]
        where = (
            f"estimated in {low:.4g} to {high:.4g}"
            if rule.slides
            else " and ".join(f"{x:.4g}" for x in rule.grid.thresholds)
        )
        average = f", {rule.signal.window}-period mean" if rule.signal.window > 1 else ""
        delays = " or ".join(map(str, rule.grid.delays))
        return [
            *super()._details(),
            f"regimes: {', '.join(rule.regimes)}; covariance: {rule.parameters.structure.covariance}",
            f"threshold on {rule.signal.name}{average} at delay {delays}: {where}",
        ]


def _fixed_thresholds(threshold: object, count: int) -> Vector:
    values = np.array([finite_number(one, "threshold") for one in np.atleast_1d(np.array(threshold, dtype=object))])
    if len(values) != count or (np.diff(values) <= 0).any():
        raise SpecificationError(
            f"{count + 1} `regimes` need {count} rising value(s) of `threshold`, not {threshold!r}."
        )
    return values


def _normal_priors(prior: object, count: int) -> Matrix:
    pairs = np.array(prior, dtype=object)
    if pairs.shape not in ((2,), (count, 2)):
        raise SpecificationError(
            f"`threshold_prior` is (mean, sd), or one such pair for each threshold, not {prior!r}."
        )
    checked = [
        [finite_number(mean, "threshold_prior"), positive_number(sd, "threshold_prior")]
        for mean, sd in pairs.reshape(-1, 2)
    ]
    return np.broadcast_to(checked, (count, 2))
