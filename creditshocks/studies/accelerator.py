"""The two conditions for a financial accelerator of Bennani, Burgard and Neuenkirch (2023)."""

import html
import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Seed
from creditshocks.compat import groups_of, values_of
from creditshocks.data.arguments import entropy_of, position, positive_number, whole_number
from creditshocks.diagnostics.mixing import rhat_and_ess
from creditshocks.dims import HORIZON, REGIME, RESPONSE, SAMPLE, SHOCK
from creditshocks.errors import ImproperPriorError, SpecificationError
from creditshocks.inference.fits.mixture import MixtureFit
from creditshocks.moved import formerly
from creditshocks.structural.identification.identify import Scheme
from creditshocks.structural.summary import pooled
from creditshocks.structural.tables import Bands, Summary, band_columns

CONDITIONS = ("credit raises the crisis weight", "policy bites harder in crisis", "both")
_SIGNS = ("-", "+")


@dataclass(frozen=True, eq=False, repr=False)
class FinancialAccelerator:
    """The evidence for a financial accelerator. :func:`financial_accelerator` makes one.

    Attributes
    ----------
    posterior, prior
        Draws of ``weight_effect``, the change in the crisis weight when credit is one standard deviation worse than
        its mean; of output's ``response`` (regime, horizon) to the policy shock and its worst value, ``peak``
        (regime); and of whether each condition ``holds``. ``prior`` is None if no prior draws were asked for.
    crisis
        The crisis regime's name.
    """

    posterior: xr.Dataset
    prior: xr.Dataset | None
    crisis: str
    _heading: str
    _harm: int

    @property
    def table(self) -> pd.DataFrame:
        """Each condition's ``posterior`` probability with its Monte Carlo ``error``, and its ``prior`` probability.

        ``bayes_factor`` is the posterior odds over the prior odds. Near 1, the data say nothing.
        """
        holds = self.posterior["holds"].transpose(*SAMPLE, ...).to_numpy().astype(float)
        chance = holds.mean(axis=(0, 1))
        with np.errstate(all="ignore"):
            error = np.nan_to_num(np.sqrt(chance * (1 - chance) / rhat_and_ess(holds)[1]))
        table = Summary({"posterior": chance, "error": error}, pd.Index(CONDITIONS, name="condition"))
        if self.prior is not None:
            table["prior"] = self.prior["holds"].mean(SAMPLE).to_numpy()
            odds = table[["posterior", "prior"]] / (1 - table[["posterior", "prior"]])
            table["bayes_factor"] = odds["posterior"] / odds["prior"]
        return table

    @formerly(bands="prob")
    def peaks(self, bands: Bands = 0.68) -> Summary:
        """A table by regime of the worst value of output's median impulse response, its horizon, and the band there."""
        draws = pooled(self.posterior["response"], REGIME, HORIZON)
        where = (self._harm * np.median(draws, axis=0)).argmax(axis=-1)
        worst = draws[:, np.arange(len(where)), where]
        columns = {"peak": np.median(worst, axis=0), "peak_horizon": where, **band_columns(worst, bands)}
        return Summary.of(columns, self.posterior.get_index(REGIME), bands)

    def __repr__(self) -> str:
        return f"{self._heading}\n{self.table.to_string(float_format='{:.2f}'.format)}"

    def _repr_html_(self) -> str:
        body = f"<pre>{html.escape(self._heading)}</pre>{self.table.to_html(float_format='{:.2f}'.format)}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


@formerly(rise="size")
def financial_accelerator(
    fit: MixtureFit,
    *schemes: Scheme,
    credit: str,
    output: str = "gdp",
    rate: str = "rate",
    policy: str | None = None,
    crisis: str | None = None,
    worse_credit: str = "+",
    worse_output: str = "-",
    rise: float = 0.25,
    horizon: int = 16,
    cumulative: bool = False,
    prior_draws: int = 2000,
    random_seed: Seed = None,
) -> FinancialAccelerator:
    r"""Test for a financial accelerator in a mixture VAR.

    The result gives the probability that worse credit raises the weight of the crisis regime, that monetary policy has
    a larger effect in that regime, and that both hold.

    With w the crisis weight, x the covariates at their means, d one standard deviation of worse credit, and r output's
    response to a tightening while a regime holds, the conditions are

    .. math:: w(x + d) > w(x) \qquad \min_h r_\text{crisis}(h) < \min_h r_k(h) \text{ for every other regime } k

    The prior's draws are labelled by the rule that labelled the posterior's, so both probabilities are of one event.

    Parameters
    ----------
    fit
        Of a :class:`MixtureVAR`.
    *schemes
        As for ``fit.identify``. The default, as in the paper, is Cholesky in the order of the series.
    credit
        The measure of credit conditions among the weights' covariates. All its lags move together.
    output, rate, policy
        The series that policy is to hurt, the policy rate, and the policy shock, by default the one named ``rate``.
    crisis
        The crisis regime. The default is the least common.
    worse_credit, worse_output : {"+", "-"}
        Which way is worse: "+" for a spread, for tightening standards or for unemployment; "-" for loans or growth.
    rise, horizon, cumulative
        The rise in ``rate`` on impact, the last horizon searched, and whether output's response is cumulated.
    prior_draws
        0 leaves the prior out.

    References
    ----------
    Bennani, Burgard and Neuenkirch (2023), The financial accelerator in the euro area: new evidence using a mixture
    VAR model, section 3.

    Examples
    --------
    >>> model = cs.MixtureVAR(cs.datasets.us_credit(), 1, weight_covariates="spread", prior=cs.priors.Minnesota())
    >>> fit = model.fit(50, tune=20, chains=2, random_seed=1, progressbar=False, compute_convergence_checks=False)
    >>> result = cs.financial_accelerator(fit, credit="spread", prior_draws=100, random_seed=1)
    >>> bool(result.table.loc["credit raises the crisis weight", "posterior"] > 0.9)
    True
    """
    if not isinstance(fit, MixtureFit):
        raise SpecificationError(
            f"`fit` must be a MixtureVAR's, whose weights respond to credit, not a {type(fit).__name__}. For other "
            "models compare the regimes' responses with `cs.regime_difference`."
        )
    if "labelling" not in groups_of(fit.idata)["posterior"].attrs:
        raise SpecificationError("The regimes' labels are still permuted. Pass `fit.relabel()`.")
    engine, regimes = fit.model.engine, list(fit.regimes or ())
    if whole_number(prior_draws, "prior_draws", 0) and not engine.parameters.prior.proper:
        raise ImproperPriorError("The Flat prior gives no probabilities. Use another, or pass `prior_draws=0`.")
    names = [signal.name for signal, _ in fit.rule.covariates.signals]
    position(credit, list(dict.fromkeys(names)), "credit")
    position(output, engine.sample.series, "output")
    position(rate, engine.sample.series, "rate")
    step = np.array([False, *(name == credit for name in names)]) * fit.rule.design.std(axis=0)
    step *= _direction(worse_credit, "worse_credit")
    harm = _direction(worse_output, "worse_output")
    rise, horizon = positive_number(rise, "rise"), whole_number(horizon, "horizon")
    shares = fit.regime_shares().mean(SAMPLE).to_numpy()
    worst = int(shares.argmin()) if crisis is None else position(crisis, regimes, "crisis")
    shock, rng = rate if policy is None else policy, np.random.default_rng(entropy_of(random_seed))

    def judge(draws: MixtureFit) -> xr.Dataset:
        svar = draws.identify(*schemes, random_seed=rng)
        position(shock, svar.shock_names, "policy")
        irf = svar.irf(horizon, bool(cumulative), shock, output, size=(rate, rise))
        response = irf.squeeze([RESPONSE, SHOCK], drop=True)
        effect = _weight_effect(draws, step)[..., worst]
        if svar.source_draw is not None:
            effect = np.take_along_axis(effect, svar.source_draw, axis=1)
        damage = (harm * response).max(HORIZON)
        harder = (damage.isel({REGIME: worst}) > damage.drop_isel({REGIME: worst}).max(REGIME)).to_numpy()
        holds = np.stack([effect > 0, harder, (effect > 0) & harder], axis=-1)
        variables = {"weight_effect": (SAMPLE, effect), "response": response, "peak": harm * damage}
        return xr.Dataset(variables | {"holds": ((*SAMPLE, "condition"), holds)}, {"condition": list(CONDITIONS)})

    posterior = judge(fit)
    prior = judge(labelled_prior(fit, prior_draws, rng)) if prior_draws else None
    hurt = f"cumulated {output}" if cumulative else output
    heading = (
        f"Financial accelerator: crisis is {regimes[worst]!r}, {shares[worst]:.0%} of the sample\n"
        f"  worse credit: {'higher' if worse_credit == '+' else 'lower'} {credit}\n"
        f"  bite: the {'rise' if harm > 0 else 'fall'} in {hurt} within {horizon} "
        f"periods of {rise:g} on {rate}"
    )
    return FinancialAccelerator(posterior, prior, regimes[worst], heading, harm)


def _direction(sign: str, argument: str) -> int:
    position(sign, _SIGNS, argument)
    return 1 if sign == "+" else -1


def _weight_effect(fit: MixtureFit, step: Array) -> Array:
    """(chain, draw, regime): how the weights change as the covariates leave their means, as in ``weight_curve``."""
    centre = fit.rule.design.mean(axis=0)
    weights = fit.rule.weights_at(values_of(groups_of(fit.idata)["posterior"]), np.array([centre, centre + step]))
    return weights[:, :, 1] - weights[:, :, 0]


def labelled_prior(fit: MixtureFit, draws: int, rng: np.random.Generator) -> MixtureFit:
    """Draws from the prior, as a fit whose regimes are ordered by the rule that ordered those of ``fit``."""
    model, engine = fit.model, fit.model.engine
    drawn = engine.draw_prior(model.pymc_model, draws, rng)
    return label_like(fit, engine.dataset({name: value[None] for name, value in drawn.items()}))


def label_like(fit: MixtureFit, draws: xr.Dataset) -> MixtureFit:
    """Other ``draws`` of the same model's parameters, under the labelling rule and the names of ``fit``."""
    engine, names = fit.model.engine, list(fit.regimes or ())
    labelling = json.loads(groups_of(fit.idata)["posterior"].attrs["labelling"])
    if labelling["by"] != "auto":
        return fit._with_posterior(draws).relabel(**labelling, names=names)
    # The automatic rule gives each draw the order under which it best matches the posterior's mean dating.
    overlap = engine.infer_regimes(values_of(draws)).smoothed.mT @ fit.responsibilities().mean(SAMPLE).data
    chosen = overlap[..., fit.rule.orders, np.arange(len(names))].sum(axis=-1).argmax(axis=-1)
    return fit._with_posterior(fit.rule.reordered(draws, chosen)).name_regimes(names)
