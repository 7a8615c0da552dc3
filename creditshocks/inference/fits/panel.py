"""A panel with its posterior draws."""

import copy
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, Unpack, cast

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Date, Seed, Values
from creditshocks.compat import groups_of
from creditshocks.data.arguments import entropy_of, position, repeatable, whole_number
from creditshocks.diagnostics.convergence import spread
from creditshocks.diagnostics.relabel import orders_by_agreement, orders_by_key
from creditshocks.diagnostics.report import Findings
from creditshocks.errors import SpecificationError
from creditshocks.executors import Executor
from creditshocks.inference.fits.assembly import label_run
from creditshocks.inference.fits.base import Fit
from creditshocks.inference.fits.hidden import HiddenRegimeFit
from creditshocks.inference.fits.markov import MarkovSwitchingFit
from creditshocks.inference.fits.mixture import MixtureFit
from creditshocks.inference.fits.panel_diagnosis import panel_findings
from creditshocks.inference.fits.probabilities import of_inclusion
from creditshocks.inference.fits.regime import RegimeFit, renamed_regimes
from creditshocks.inference.fits.regime_features import FEATURES
from creditshocks.inference.fits.typical import TypicalFit
from creditshocks.inference.options import Execution
from creditshocks.inference.run import Run, Settings, Stream, continue_run
from creditshocks.inference.tempering import Chain
from creditshocks.structural.identification.identify import Scheme, SearchOptions
from creditshocks.structural.panel import PanelStructural, by_country, call_each
from creditshocks.structural.results import labelled
from creditshocks.structural.svar import Structural
from creditshocks.structural.tables import Summary

if TYPE_CHECKING:
    from creditshocks.models.base import AnyModel
    from creditshocks.models.engine import VAREngine
    from creditshocks.models.panel.model import Panel

# The regimes of so many countries decide the labels of all.
_LABELLING_COUNTRIES = 12


class PanelFit(Fit):
    """The fit of a :class:`Panel`, with the verbs of its countries' fits. Results gain the dimension ``country``.

    A result is NaN where a country lacks a date. An argument that differs by country, such as ``outside``, ``exog`` or
    ``conditions``, can be a dict with the countries as its keys. One ``random_seed`` gives each country random numbers
    of its own.
    """

    model: "Panel"

    @classmethod
    def from_draws(
        cls,
        model: "AnyModel",
        posterior: xr.Dataset,
        stats: xr.Dataset,
        settings: Settings,
        chains: tuple[Chain, ...] = (),
    ) -> Self:
        """The fit with any hidden regimes sorted, as in ``HiddenRegimeFit``.

        :meta private:
        """
        fit = super().from_draws(model, posterior, stats, settings, chains)
        if "labelling" in posterior.attrs:
            return fit.relabel(**json.loads(posterior.attrs["labelling"]))
        return fit.relabel() if fit.model.engine.labels and settings.options.get("relabel", True) else fit

    # The countries and their centre

    @property
    def countries(self) -> tuple[str, ...]:
        """The countries' names."""
        return self.model.countries

    def country(self, name: str) -> Fit:
        """One country's draws as an ordinary fit of its model, which can be saved and shared on its own."""
        number = position(name, self.countries, "name")
        if number not in self._made:
            engine, values = self.model.engine, self._values
            own = engine.values_of(number, values) | self._common_covariance(values)
            model = self.model.models[self.countries[number]]
            entropy = entropy_of(self._settings.seed(Stream.OTHER_FITS, number))
            self._made[number] = self._ordinary(model, engine.members[number], own, self._stats, entropy, number)
        return self._made[number]

    def typical(self) -> TypicalFit:
        """The typical economy, towards which the countries are shrunk."""
        return self._typical

    def borrow(
        self,
        model: "AnyModel",
        draws: int = 1000,
        *,
        tune: int = 500,
        chains: int = 4,
        cores: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        executor: Executor | None = None,
    ) -> Fit:
        """Fit a new country, with this panel's posterior as its prior. The panel is not fitted again.

        ``model`` is like those of the panel's countries, and may have few dates. The other arguments are those of
        ``Model.fit``. Any time effects are taken as part of the new country's own errors.

        Examples
        --------
        >>> rng, dates = np.random.default_rng(0), pd.period_range("2000Q1", periods=60, freq="Q")
        >>> tables = [pd.DataFrame(rng.normal(size=(60, 2)), dates, ["gdp", "credit"]) for _ in range(3)]
        >>> panel = cs.Panel({"DE": cs.VAR(tables[0], 1), "FR": cs.VAR(tables[1], 1)})
        >>> fit = panel.fit(200, tune=50, random_seed=1, progressbar=False, compute_convergence_checks=False)
        >>> type(fit.borrow(cs.VAR(tables[2][-20:], 1), 500, tune=100, random_seed=1, progressbar=False)).__name__
        'Fit'
        """
        engine = self.model.engine
        needed = [name for name in engine.common_dims if not name.startswith(dims.TIME_EFFECT)]
        if missing := [name for name in needed if name not in self._posterior]:
            raise SpecificationError(f"Borrowing needs {missing[0]!r}. Fit the panel again without it in `omit`.")
        member, sampler = self.model.borrower(model, self._values)
        settings = Settings("gibbs", tune, chains, thin=1, entropy=entropy_of(random_seed))
        execution = Execution(cores=cores, executor=executor, progressbar=progressbar)
        run = continue_run([sampler], Run.begin([sampler], settings), whole_number(draws, "draws"), execution)
        posterior, stats = label_run(member, [sampler], run)
        values = {str(name): own.to_numpy() for name, own in posterior.items()}
        fit = self._ordinary(model, member, values | member.aligned(values), stats, settings.entropy)
        fit.raise_alarm()
        return fit

    @cached_property
    def _made(self) -> dict[int, Fit]:
        return {}

    @cached_property
    def _typical(self) -> TypicalFit:
        # It keeps a copy, because `extend` changes a fit in place.
        return TypicalFit(copy.copy(self))

    @staticmethod
    def _common_covariance(values: Values) -> dict[str, Array]:
        return {name: values[name] for name in (dims.TIME_EFFECT_COVARIANCE,) if name in values}

    def _ordinary(
        self,
        model: "AnyModel",
        member: "VAREngine",
        values: Values,
        stats: xr.Dataset,
        entropy: int,
        number: int | None = None,
    ) -> Fit:
        """A fit of a country's ``model``, with its ``values`` as a ``member``. ``number`` is its place, if any."""
        model, own = self.model.standing_alone(model, member, values)
        posterior = model.engine.dataset(own)
        if self.regimes:
            posterior = renamed_regimes(posterior, self.regimes)
        kept = ("inference_library", "tuning_steps", "labelling")
        posterior.attrs = {name: value for name, value in self._posterior.attrs.items() if name in kept}
        posterior.attrs["sampler"] = "panel"
        omit = [name for name in model.engine.optional if name != "log_likelihood" or name in self._settings.omit]
        settings = Settings("panel", self._settings.tune, posterior.sizes[dims.CHAIN], 1, entropy, omit)
        settings = replace(settings, added=self._settings.added)
        groups = model.engine.groups(own, omit=model.engine.optional)
        if "log_likelihood" not in omit and len(model.engine.scored_dates):
            groups["log_likelihood"] = self._log_likelihood_of(model, own, number).to_dataset()
        fit: Fit = model.fit_class(model, {"posterior": posterior, "sample_stats": stats, **groups}, settings)
        return fit

    def _log_likelihood_of(self, model: "AnyModel", values: Values, number: int | None) -> xr.DataArray:
        """The panel's part for a country, unless that holds the time effects fixed."""
        engine = self.model.engine
        if number is None or engine.time_effects or "log_likelihood" not in groups_of(self.idata):
            return model.engine.log_likelihood(values)  # type: ignore[no-any-return]
        whole = groups_of(self.idata)["log_likelihood"][dims.OBSERVED].to_numpy()
        start, dates = sum(len(own.scored_dates) for own in engine.members[:number]), model.engine.scored_dates
        own = whole.reshape(*whole.shape[:2], -1)[..., start : start + len(dates)]
        return labelled(own, dims.OBSERVED, {dims.TIME: dates})

    def _each(self, verb: str, /, *arguments: object, **options: object) -> dict[str, Any]:
        return call_each({name: self.country(name) for name in self.countries}, verb, *arguments, **options)

    # The verbs of every fit

    residuals = by_country(Fit.residuals)
    fitted = by_country(Fit.fitted)
    volatility = by_country(Fit.volatility)
    quantile_residuals = by_country(Fit.quantile_residuals)
    sample_posterior_predictive = by_country(Fit.sample_posterior_predictive)
    regime_probabilities = by_country(Fit.regime_probabilities)
    outlier_probabilities = by_country(Fit.outlier_probabilities)
    exog_irf = by_country(Fit.exog_irf)  # type: ignore[has-type]
    forecast = by_country(Fit.forecast)  # type: ignore[has-type]
    forecast_regimes = by_country(Fit.forecast_regimes)  # type: ignore[has-type]
    at_risk = by_country(Fit.at_risk)
    expected_shortfall = by_country(Fit.expected_shortfall)
    probability_below = by_country(Fit.probability_below)
    predictive_density = by_country(Fit.predictive_density)
    at_risk_change = by_country(Fit.at_risk_change)
    completed = by_country(Fit.completed)
    aggregate = by_country(Fit.aggregate)
    nowcast = by_country(Fit.nowcast)

    def inclusion_probabilities(self) -> xr.DataArray:
        """Under ``SSVS``, the posterior probability that each of the typical economy's coefficients is included."""
        return of_inclusion(self, self.model.engine.typical.parameters)

    def identify(  # type: ignore[override]
        self, *schemes: Scheme, at: Date | None = None, random_seed: Seed = None, **options: Unpack[SearchOptions]
    ) -> PanelStructural:
        """Identify each country's shocks, as in ``Fit.identify``.

        A scheme that names dates or an instrument can be a dict with one for each country.
        """
        seed, typical = repeatable(random_seed), self.typical()
        each = self._each("identify", *schemes, at=at, random_seed=seed, **options)

        def of_typical() -> Structural:
            if at is not None or any(isinstance(scheme, Mapping) for scheme in schemes):
                raise SpecificationError("The typical economy has no dates and no instrument. Use `fit.typical()`.")
            return typical.identify(*schemes, random_seed=seed, **options)

        return PanelStructural(copy.copy(self), each, of_typical)

    # The verbs of fits with regimes

    regime_shares = by_country(RegimeFit.regime_shares)
    probability_within = by_country(RegimeFit.probability_within)
    forecast_if = by_country(RegimeFit.forecast_if)
    regime_feature = by_country(HiddenRegimeFit.regime_feature)
    transition_probabilities = by_country(MarkovSwitchingFit.transition_probabilities)
    expected_durations = by_country(MarkovSwitchingFit.expected_durations)
    ergodic_probabilities = by_country(MarkovSwitchingFit.ergodic_probabilities)
    weights = by_country(MixtureFit.weights)
    responsibilities = by_country(MixtureFit.responsibilities)
    weight_curve = by_country(MixtureFit.weight_curve)

    def regime_dates(self, min_periods: int = 2) -> pd.DataFrame:
        """As ``RegimeFit.regime_dates``, with a column for each country."""
        return pd.concat(self._each("regime_dates", min_periods), axis=1, names=[dims.COUNTRY]).sort_index()

    def regime_statistics(self, dating: object = None, data: object = None) -> pd.DataFrame:
        """As ``RegimeFit.regime_statistics``, with the country as the first level of the rows."""
        return Summary(pd.concat(self._each("regime_statistics", dating, data), names=[dims.COUNTRY]))

    def name_regimes(self, names: Sequence[str]) -> Self:
        """A copy of this fit whose regimes, in their present order, have these names."""
        return self._with_posterior(renamed_regimes(self._posterior, names))

    def relabel(
        self,
        feature: str = "auto",
        series: str | None = None,
        *,
        descending: bool = False,
        names: Sequence[str] | None = None,
    ) -> Self:
        """As ``HiddenRegimeFit.relabel``, for all countries at once, and by the feature's mean over them."""
        rule, sign = self.model.engine.labels, -1 if descending else 1
        if rule is None:
            raise SpecificationError("Only hidden regimes can be relabelled. To rename these, use `name_regimes`.")
        position(feature, ("auto", *FEATURES), "feature")
        if len(rule.orders) == 1:
            chosen = np.zeros(self._values["covariance"].shape[:2], dtype=np.int64)
        elif feature == "auto":
            some = [self.countries[number] for number in spread(len(self.countries), _LABELLING_COUNTRIES)]
            fits = [cast(HiddenRegimeFit, self.country(name)) for name in some]
            regimes = [fit._engine.infer_regimes(fit._values) for fit in fits]
            chances = np.concatenate([own.smoothed for own in regimes], axis=2)
            quality = np.sum([own.pointwise.sum(axis=-1) for own in regimes], axis=0)
            key = np.mean([fit._natural_order(series) for fit in fits], axis=0)
            chosen = orders_by_agreement(chances, quality, key, rule.orders, sign=sign)
        else:
            key = self.regime_feature(feature, series).mean(dims.COUNTRY).to_numpy()
            chosen = orders_by_key(sign * key, rule.orders)
        labelling = json.dumps({"feature": feature, "series": series, "descending": bool(descending)})
        fit = self._with_posterior(rule.reordered(self._posterior, chosen).assign_attrs(labelling=labelling))
        return fit if names is None else fit.name_regimes(names)

    # What each kind of fit adds to

    def _quantities(self) -> dict[str, xr.DataArray]:
        """The typical economy, the spreads, and the rule. Each country's own is in ``country(name).summary()``."""
        posterior, engine = self._posterior, self.model.engine
        found = {f"typical {name}": draws for name, draws in self.typical()._quantities().items()}
        if dims.COUNTRY_SPREAD in posterior:
            found["country spread"] = posterior[dims.COUNTRY_SPREAD]
        if dims.TIME_EFFECT_COVARIANCE in posterior:
            variances = np.einsum("...ii->...i", self._values[dims.TIME_EFFECT_COVARIANCE])
            found["time effects' sd"] = labelled(np.sqrt(variances), "", {dims.SERIES: engine.sample.series})
        return found | {name: posterior[name] for name in engine.members[0].rule.dims}

    def _findings(self) -> Findings:
        return panel_findings(self)
