"""The panel VAR."""

import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Seed, Values
from creditshocks.compat import InferenceData, to_idata
from creditshocks.data.arguments import generator, position, whole_number
from creditshocks.data.sizes import check_size
from creditshocks.data.text import first_few
from creditshocks.errors import DataNotice, SpecificationError
from creditshocks.inference.fits.panel import PanelFit
from creditshocks.inference.protocol import Sampler
from creditshocks.inference.specification import storable
from creditshocks.inference.wording import counted
from creditshocks.models.base import AnyModel, Model, chosen_own_lags
from creditshocks.models.engine import VAREngine
from creditshocks.models.panel import checks
from creditshocks.models.panel.borrowing import BorrowingSampler
from creditshocks.models.panel.engine import PanelEngine
from creditshocks.models.panel.in_pymc import PanelVariables
from creditshocks.models.panel.parameters import CommonUnits, CountryParameters, TypicalParameters
from creditshocks.models.panel.sharing import panel_rules
from creditshocks.models.panel.typical import TypicalEconomy

# A part of the sample keeps the countries that have so many of its dates.
_FEWEST_DATES = 12
_POOLING = ("partial", "full")
_RULES = {"own": "each country's own", "shared": "shared", "shared_slopes": "shared slopes, with country effects"}


@storable
class Panel(Model[PanelEngine, PanelFit]):
    r"""Many countries' VARs, each shrunk towards a typical economy by as much as the data ask.

    .. math:: B_c(s) = \bar B(s) + C_c + D_c(s)

    The typical economy :math:`\bar B` has the models' prior, and so pools its regimes as one economy would. A country
    adds :math:`C_c` in all its regimes and :math:`D_c(s)` in each. Those are normal around zero, with spreads that are
    learned. Each country keeps its own span, gaps, constant, covariance, volatility and path of regimes.

    The posterior has each country's variables along the dimension ``country``, and adds ``typical_lag_coefs`` and
    ``country_spread``. A spread is the standard deviation, across countries, of what a typical move in a regressor does
    to a series, in that series' residual standard deviations.

    Parameters
    ----------
    models : dict
        A model for each country, all of one kind and with the same series, lags and prior. The series must be in units
        that mean the same everywhere. Columns of ``exog`` that all have are pooled too.
    rule : {"shared", "own", "shared_slopes"}
        Whether the countries share the estimated threshold, transitions or weights that pick their regimes. A shared
        threshold needs a variable that means the same everywhere, such as a gap. Fixed thresholds may differ by
        country. "shared_slopes" shares only the slopes on ``transition_covariates``: a logit with country effects.
    pooling : {"partial", "full"}
        Under "full" all countries have the same lags.
    time_effects : bool
        Add a shock on each date that is common to all countries. Without it a global crisis counts once for every
        country, and the fit warns if that makes the typical economy's bands too narrow.

    References
    ----------
    Jarocinski (2010), Responses to monetary policy shocks in the east and the west of Europe, Journal of Applied
    Econometrics 25.

    Examples
    --------
    >>> rng, dates = np.random.default_rng(0), pd.period_range("2000Q1", periods=60, freq="Q")
    >>> tables = {name: pd.DataFrame(rng.normal(size=(60, 2)), dates, ["gdp", "credit"]) for name in ("DE", "FR", "IT")}
    >>> panel = cs.Panel({name: cs.VAR(table, lags=1) for name, table in tables.items()})
    >>> fit = panel.fit(100, tune=50, random_seed=1, progressbar=False, compute_convergence_checks=False)
    >>> fit.identify().irf(8).dims
    ('chain', 'draw', 'country', 'horizon', 'response', 'shock')
    >>> fit.typical().identify().irf(8).dims
    ('chain', 'draw', 'horizon', 'response', 'shock')
    """

    fit_class = PanelFit

    def __init__(
        self,
        models: Mapping[str, AnyModel],
        *,
        rule: str = "shared",
        pooling: str = "partial",
        time_effects: bool = False,
    ) -> None:
        self._models = named = checks.checked_models(models)
        self._options: dict[str, Any] = {"rule": rule, "pooling": pooling, "time_effects": time_effects}
        position(pooling, _POOLING, "pooling")
        if time_effects not in (True, False):
            raise SpecificationError(f"`time_effects` must be True or False, not {time_effects!r}.")
        engines = {name: model.engine for name, model in named.items()}
        first, *_ = named.values()
        self._rules = panel_rules(rule, [own.rule for own in engines.values()], first.specification.arguments)
        units = CommonUnits.of([own.parameters for own in engines.values()], self._rules.meeting)
        for name, model in named.items():
            self._check_joining(name, model, units)
        checks.warn_of_unlike_sizes(engines, units)

        alone = {name: units.with_own_lags(own.parameters) for name, own in engines.items()}
        typical, is_full = TypicalParameters(list(alone.values()), units), pooling == "full"
        departures = {name: CountryParameters(own, typical, is_full) for name, own in alone.items()}
        members = {name: self._member(named[name], own) for name, own in departures.items()}
        economy = TypicalEconomy(typical, list(departures.values()), is_full)
        super().__init__(PanelEngine(members, economy, self._rules, time_effects), {"models": named, **self._options})

    def _check_joining(self, name: str, model: AnyModel, units: CommonUnits) -> None:
        leader, first = next(iter(self._models.items()))
        checks.check_pooling(name, model.engine, leader, first.engine, units)
        self._rules.check(name, model.specification.arguments)

    def _member(self, model: AnyModel, parameters: CountryParameters) -> VAREngine:
        return VAREngine(self._rules.member(model.engine.rule, parameters), model.engine.volatility.model)

    @property
    def countries(self) -> tuple[str, ...]:
        """The countries' names."""
        return self.engine.countries

    @property
    def models(self) -> dict[str, AnyModel]:
        """Each country's model, as it was given. Fit one to see what the country says alone."""
        return dict(self._models)

    def replace(self, **changes: Any) -> Self:
        """The same panel with some arguments changed. Any other, such as ``lags``, is changed in every country."""
        own = {name: changes.pop(name) for name in ("models", *self._options) if name in changes}
        models = own.pop("models", self._models)
        if changes:
            models = {name: model.replace(**changes) for name, model in checks.checked_models(models).items()}
        return type(self)(models, **(self._options | own))

    def on_dates(self, dates: pd.PeriodIndex) -> Self:
        """The same panel on a run of its dates, without the countries that have hardly any of them.

        :meta private:
        """
        spans = {name: dates[dates.isin(model.engine.sample.index)] for name, model in self._models.items()}
        kept = {name: span for name, span in spans.items() if len(span) >= _FEWEST_DATES}
        return self.replace(models={name: self._models[name].on_dates(span) for name, span in kept.items()})

    def sample_prior(self, draws: int = 500, random_seed: Seed = None) -> InferenceData:
        """Draw parameters and whole paths from the PyMC model, as the groups prior and prior_predictive."""
        engine, rng = self.engine, generator(random_seed)
        check_size((whole_number(draws, "draws"), engine.draw_size() + engine.observed.size), "Use fewer `draws`")
        states = PanelVariables(engine).draw_prior(self.pymc_model, draws, rng)
        values = {name: value[None] for name, value in engine.read(states).items()}
        prior = engine.dataset(values).drop_vars(dims.IMPUTED, errors="ignore")
        observed = engine.groups(values, omit=["log_likelihood"])["observed_data"]
        paths = {dims.OBSERVED: ((*dims.SAMPLE, *engine.data_coords), engine.simulate(values, rng))}
        predictive = xr.Dataset(paths, {**observed.coords, **{dim: prior[dim] for dim in dims.SAMPLE}})
        return to_idata({"prior": prior, "prior_predictive": predictive, "observed_data": observed})

    def standing_alone(self, model: AnyModel, member: VAREngine, values: Values) -> tuple[AnyModel, dict[str, Array]]:
        """A country's ``values`` as a ``member``, restated for an ordinary fit, and that fit's model.

        Such a model knows no time effects, so their covariance joins the country's own, at its typical volatility.

        :meta private:
        """
        with warnings.catch_warnings(action="ignore", category=DataNotice):
            model = self._rules.standing_alone(model)
        own = {name: values[name] for name in member.dims if name not in member.optional}
        own |= self._rules.in_own_terms(values, member.rule, model.engine.rule)
        if dims.TIME_EFFECT_COVARIANCE in values:
            common = values[dims.TIME_EFFECT_COVARIANCE]
            if member.volatility.varies:
                common = common / np.square(member.volatility.typical(values)).mean(axis=-1)[..., None, None]
            own["covariance"] = own["covariance"] + (common[:, :, None] if member.rule.regimes else common)
        return model, own

    def borrower(self, model: AnyModel, values: Values) -> tuple[VAREngine, Sampler]:
        """A new country's engine, and its sampler under the panel's ``values``.

        :meta private:
        """
        name, typical = "The new country", self.engine.typical
        checks.check_member(name, model)
        checks.check_alike(name, model.engine, self.countries[0], self._models[self.countries[0]].engine)
        units = typical.parameters.units
        self._check_joining(name, model, units)
        checks.warn_of_unlike_sizes({name: model.engine}, units)
        parameters = CountryParameters(
            units.with_own_lags(model.engine.parameters), typical.parameters, typical.is_full
        )
        member = self._member(model, parameters)
        return member, BorrowingSampler(self.engine, values, member, parameters)

    def _details(self) -> list[str]:
        engine, first = self.engine, self.engine.members[0]
        index, lengths = engine.sample.index, sorted({len(own.sample.index) for own in engine.members})
        periods = f"{lengths[0]} periods" if len(lengths) == 1 else f"{lengths[0]} to {lengths[-1]} periods"
        lines = [
            f"{first.rule.label} of {len(self.countries)} countries: {first_few(self.countries, most=16)}",
            f"{', '.join(first.sample.series)}; {index[0]} to {index[-1]} ({periods} each)",
            f"{counted(first.sample.lags, 'lag')}; pooling: {self._options['pooling']}",
            f"prior: {self._models[self.countries[0]].engine.parameters.stated.briefly()}",
            *chosen_own_lags(engine.typical.parameters.units.own_lag.items()),
        ]
        if first.volatility.varies:
            lines.append(f"volatility: {first.volatility.model.briefly()}")
        if first.rule.regimes:
            rule = _RULES[self._rules.choice] if first.rule.sweeps_per_round else "fixed"
            lines.append(f"regimes: {', '.join(first.rule.regimes)}; rule: {rule}")
        if engine.time_effects:
            lines.append("time effects")
        return lines
