"""The Markov-switching VAR."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from creditshocks.arrays import Date
from creditshocks.data.aggregates import Tables
from creditshocks.data.arguments import positions, positive_number
from creditshocks.data.dummies import Dummies
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.markov import MarkovSwitchingFit
from creditshocks.inference.specification import storable
from creditshocks.inference.wording import counted
from creditshocks.models.base import Model, bound_prior, given
from creditshocks.models.engine import CONSTANT_VOLATILITY, VAREngine
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.normal_gamma import DEFAULT_PRIOR
from creditshocks.models.priors.parameters import Structure
from creditshocks.models.rules.markov import Markov
from creditshocks.models.rules.observed import Observed, check_room, observed_regimes
from creditshocks.models.rules.signals import GivenCovariates, regime_names, sample_with_covariates
from creditshocks.models.rules.varying_markov import VaryingMarkov
from creditshocks.models.volatility.base import Volatility, checked_volatility
from creditshocks.models.zeros import Cells, Zero, marked

BLOCKS = ("intercepts", "lags", "covariance")


@storable
class MarkovSwitchingVAR(Model[VAREngine, MarkovSwitchingFit]):
    """A VAR whose parameters depend on a hidden Markov chain.

    y[t] = c(s[t]) + A[1](s[t]) y[t-1] + ... + e[t], with e[t] ~ N(0, Sigma(s[t])) and
    P(s[t] = j | s[t-1] = i) = transition[i, j]. The first regime is equally likely to be any.

    The labels are permuted at random while sampling and sorted afterwards, the calmest regime first. Use
    ``fit.relabel`` for another order, or ``fit(relabel=False)`` to keep the permuted draws.

    Parameters
    ----------
    data, lags, zero, prior, volatility, exog, trend, seasonal, dummies, stable, start, missing, aggregation
        As for :class:`VAR`. ``cs.priors.Minnesota.kaufmann_valderrama()`` is the paper's prior.
    regimes : int or sequence of str
        How many, or their names.
    switching : sequence of str
        Any of "intercepts" (with all other terms), "lags" and "covariance". The regimes share the rest. Under
        ``Stochastic`` volatility they always share the covariance.
    tie : sequence of tuples
        Coefficients that the regimes share, written as for ``zero``.
    observed : Series, or list of dates, optional
        Regimes that are known. A Series has a regime's name or number, from 0, or True for the second, and is missing
        where the regime is unknown. A list has the dates, or (first, last) pairs, of the second of two regimes, and
        leaves all others to the first. Known regimes are data: they keep their labels, and enter the likelihood.
    transition_prior : (stay, move)
        Dirichlet concentrations of each row's own and other elements. The default expects regimes to last. The paper's
        (2, 1) makes a rare regime look briefer than it is, and so understates its generalised impulse responses.
    transition_covariates : sequence or DataFrame, optional
        Columns of ``data`` or ``exog``, or dated series from outside, on which the transitions depend. Each enters
        lagged by one period, or by ``lag`` if given as (covariate, lag). The chance of moving from i to j is then
        proportional to transition[i, j] exp(transition_coefs[i, j] . (x - the mean of x)), with no slopes on staying.
    transition_sd : float
        Standard deviation of the normal prior on those slopes, per standard deviation of a covariate.

    References
    ----------
    Kaufmann and Valderrama (2007), The role of credit aggregates and asset prices in the transmission mechanism,
    ECB Working Paper 816. Filardo (1994), Business-cycle phases and their transitional dynamics, JBES 12.

    Examples
    --------
    >>> cs.MarkovSwitchingVAR(cs.datasets.us_credit(), lags=1, switching=["covariance"])
    MarkovSwitchingVAR
      gdp, inflation, rate, spread; 1959Q3 to 2009Q3 (201 periods)
      1 lag; terms: const
      prior: NormalGamma()
      own lags centred on: 0 for gdp; 0.8 for inflation; 1 for rate, spread
      regimes: regime 1, regime 2; switching: covariance
    """

    fit_class = MarkovSwitchingFit

    def __init__(
        self,
        data: Tables,
        lags: int,
        *,
        regimes: int | Sequence[str] = 2,
        switching: str | Sequence[str] = BLOCKS,
        tie: Cells = (),
        zero: Zero | None = (),
        observed: Observed | None = None,
        transition_prior: tuple[float, float] = (8.0, 1.0),
        transition_covariates: GivenCovariates | None = None,
        transition_sd: float = 1.0,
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
        names = regime_names(regimes)
        wanted = () if transition_covariates is None else transition_covariates
        sample, covariates = sample_with_covariates(arguments, wanted, "transition_covariates")
        if observed is not None:
            names, numbered = observed_regimes(observed, regimes, names, sample.index)
            # A file holds tables of numbers alone.
            arguments |= {"regimes": list(names), "observed": numbered}
        self._switching = [BLOCKS[i] for i in sorted(set(positions(switching, BLOCKS, "switching")))]
        if checked_volatility(volatility).by_shock and "covariance" in self._switching:
            if len(self._switching) < len(BLOCKS):
                raise SpecificationError(
                    "When each shock has its own `volatility`, hidden regimes share their covariance. Leave "
                    "'covariance' out of `switching`, or use `cs.volatility.Common()`."
                )
            self._switching.remove("covariance")
        tied = marked(tie, sample, "tie")
        lagged = sample.lags * len(sample.series)
        self._tied = int(tied.sum())
        tied[:, :lagged] |= "lags" not in self._switching
        tied[:, lagged:] |= "intercepts" not in self._switching
        if not isinstance(transition_prior, Sequence) or len(transition_prior) != 2:
            raise SpecificationError(f"`transition_prior` is (stay, move), not {transition_prior!r}.")
        stay, move = (positive_number(value, "transition_prior") for value in transition_prior)
        covariance = "free" if "covariance" in self._switching else "shared"
        parameters = bound_prior(arguments, sample, Structure(len(names), None, tied, covariance), names)
        if covariance == "shared" and not (parameters.allowed & ~tied).any():
            raise SpecificationError(f"Nothing switches. Give `switching` any of {', '.join(BLOCKS)}, or use `cs.VAR`.")
        chain = sample, parameters, names, np.where(np.eye(len(names)), stay, move), arguments["observed"]
        sd, self._covariates = positive_number(transition_sd, "transition_sd"), covariates.labels[1:]
        self._rule = VaryingMarkov(*chain, covariates, sd) if self._covariates else Markov(*chain)
        check_room(self._rule.allowed, names, parameters.fewest_rows)
        super().__init__(VAREngine(self._rule, volatility), arguments)

    def _details(self) -> list[str]:
        regimes = f"regimes: {', '.join(self.engine.rule.regimes)}; switching: {', '.join(self._switching)}"
        if self._tied:
            regimes += f"; {self._tied} tied"
        lines = [*super()._details(), regimes]
        if self._covariates:
            lines.append(f"transitions: logit on {', '.join(self._covariates)}")
        if self._rule.is_observed:
            counts = np.bincount(self._rule.known + 1, minlength=len(self._rule.regimes) + 1)
            listed = [f"{name} ({count})" for name, count in zip(self._rule.regimes, counts[1:], strict=True)]
            lines.append(f"observed: {', '.join(listed)}; unknown on {counted(counts[0], 'date')}")
        return lines
