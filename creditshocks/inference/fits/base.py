"""A model with its posterior draws.

``Fit`` holds the draws and documents everything that a user can ask of them. The work is done elsewhere: in the modules
beside this one, and in ``structural``.
"""

import copy
import html
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeVar, Unpack, cast

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Coords, Date, Seed
from creditshocks.compat import InferenceData, groups_of, to_idata, values_of
from creditshocks.data.arguments import entropy_of, repeatable
from creditshocks.data.storage import PathLike
from creditshocks.diagnostics.overview import overview
from creditshocks.diagnostics.report import Findings, Report
from creditshocks.errors import ConvergenceWarning, SpecificationError, overheard, warn
from creditshocks.executors import Executor
from creditshocks.inference.evidence import Evidence
from creditshocks.inference.fits import advice, diagnosis, export, probabilities
from creditshocks.inference.fits.assembly import Sampled, all_groups, label_run
from creditshocks.inference.fits.extension import continue_chains
from creditshocks.inference.fits.marginal_likelihood import EvidenceOptions, log_evidence
from creditshocks.inference.fits.nowcast import nowcast
from creditshocks.inference.fits.summary import small_variables, var_quantities
from creditshocks.inference.fits.warm_start import fit_from
from creditshocks.inference.options import Execution
from creditshocks.inference.protocol import Engine, Sampler
from creditshocks.inference.run import Run, Settings, Stream
from creditshocks.inference.tempering import Chain
from creditshocks.inference.wording import counted, in_backticks
from creditshocks.moved import formerly
from creditshocks.structural.completion import aggregated, completed
from creditshocks.structural.form import Form
from creditshocks.structural.future.attribution import at_risk_change
from creditshocks.structural.future.conditions import Conditions
from creditshocks.structural.future.forecast import forecast
from creditshocks.structural.future.risk import Numbers, predictive_density, probability_of_run, tail_risk
from creditshocks.structural.identification.identify import Scheme, SearchOptions, identify
from creditshocks.structural.identified import Identified
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.origin import Checks, Origin, ReportOptions
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.responses import Labels, Size
from creditshocks.structural.results import labelled, new_result
from creditshocks.structural.simulation import Table
from creditshocks.structural.svar import Structural
from creditshocks.structural.tables import Bands, Summary
from creditshocks.structural.unidentified import by_date, exog_responses, residual_sd

if TYPE_CHECKING:
    from creditshocks.models.base import AnyModel
    from creditshocks.models.engine import VAREngine
    from creditshocks.structural.global_var.svar import GlobalStructural
    from creditshocks.structural.panel import PanelStructural

S = TypeVar("S", Structural, "GlobalStructural")


class Fit:
    """A model with its posterior draws. ``model.fit()`` and :func:`load` make one.

    Attributes
    ----------
    model
        The model, with its data.
    idata
        The draws, as the installed ArviZ takes them: posterior, sample_stats, observed_data, constant_data and
        log_likelihood. :meth:`to_arviz` adds more.

    Examples
    --------
    >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2).fit(random_seed=1, progressbar=False)
    >>> fit.idata.posterior["lag_coefs"].dims
    ('chain', 'draw', 'lag', 'equation', 'series')
    >>> fit.diagnose().converged
    True
    """

    # `diagnose` warns if a larger share of the draws is explosive.
    _most_explosive = 0.25

    def __init__(
        self, model: "AnyModel", groups: Mapping[str, xr.Dataset], settings: Settings, chains: tuple[Chain, ...] = ()
    ) -> None:
        self.model = model
        self.idata: InferenceData = to_idata(groups)
        self._settings, self._chains = settings, chains

    @classmethod
    def from_draws(
        cls,
        model: "AnyModel",
        posterior: xr.Dataset,
        stats: xr.Dataset,
        settings: Settings,
        chains: tuple[Chain, ...] = (),
    ) -> Self:
        """The fit that holds these labelled draws, with the data and the log-likelihood beside them.

        :meta private:
        """
        return cls(model, all_groups(model.engine, Sampled(posterior, stats), settings), settings, chains)

    @classmethod
    def from_run(cls, model: "AnyModel", samplers: Sequence[Sampler], run: Run) -> Self:
        """The fit that holds the draws of a run of Gibbs chains.

        :meta private:
        """
        posterior, stats = label_run(model.engine, samplers, run)
        return cls.from_draws(model, posterior, stats, run.settings, run.chains)

    # What the fit holds

    @property
    def regimes(self) -> tuple[str, ...] | None:
        """The regimes' names, or None for a linear model."""
        coords = self._posterior.coords
        return tuple(map(str, coords[dims.REGIME].to_numpy())) if dims.REGIME in coords else None

    @property
    def is_extended(self) -> bool:
        """Whether anything had been added to ``pymc_model``, which a loaded fit's model no longer shows.

        :meta private:
        """
        return bool(self._settings.added) or self.model.is_extended

    def require_own_prior(self, what: str, advice: str = "") -> None:
        """Refuse ``what`` if the draws have borrowed from a panel, since it needs the model's own prior.

        :meta private:
        """
        if self._settings.sampler == "panel":
            raise SpecificationError(
                f"{what} would rest on the country's model alone, and these draws have borrowed from a panel.{advice}"
            )

    @property
    def reduced_form(self) -> ReducedForm:
        """The posterior in the form that all structural analysis starts from.

        :meta private:
        """
        return cast(ReducedForm, self._form)

    @property
    def mean_data(self) -> pd.DataFrame:
        """The data, with any missing values replaced by their posterior means.

        :meta private:
        """
        sample, imputed = self.model.engine.sample, self._values.get(dims.IMPUTED)
        values = sample.completed(None if imputed is None else imputed.mean(axis=(0, 1)))
        return pd.DataFrame(values.copy(), sample.data.index, sample.data.columns)

    # Summaries and checks

    @formerly(bands="prob")
    def summary(self, bands: Bands = 0.68) -> Summary:
        """A table of the main quantities, with medians, equal-tailed credible ``bands``, R-hat and bulk ESS.

        It has each series' persistence, which is the sum of its own lags, and its residual standard deviation; each
        regime's share of the sample; what picks the regime; and any small variable of your own. For the coefficients
        themselves, use ``cs.summarize(fit.idata.posterior["lag_coefs"])``.
        """
        return overview(self._quantities() | small_variables(self), bands)

    def diagnose(self) -> Report:
        """Check the chains' convergence, the VAR's roots, the regimes and the residuals.

        Convergence is judged by R-hat and the effective sample size (ESS) of the quantities that users read, such as
        impulse responses.

        Returns
        -------
        Report
            It prints in plain words, and ``.converged`` is a bool.
        """
        return self._report

    def raise_alarm(self) -> None:
        """Warn about whatever :meth:`diagnose` finds that needs attention.

        :meta private:
        """
        if alarm := self.diagnose().alarm:
            warn(alarm, ConvergenceWarning)

    def log_evidence(
        self,
        method: str = "auto",
        *,
        draws: int | None = None,
        temperatures: int | None = None,
        random_seed: Seed = None,
        cores: int | None = None,
        executor: Executor | None = None,
    ) -> Evidence:
        """The log marginal likelihood of the modelled dates, given the presample, in the data's own units.

        Parameters
        ----------
        method : {"auto", "tempering"}
            "auto" is exact where the prior is conjugate and the regimes can be enumerated. In a linear model under
            ``Hierarchical`` it is exact given the hyperparameters, which are integrated out by importance sampling.
            Otherwise it uses parallel tempering: four new chains run on a ladder of ``temperatures`` from the posterior
            to the prior. If the fit has a map of its modes, they hold the regimes fixed, and one more bridge frees
            those. "tempering" lets the regimes move on the ladder instead, which is slower and can miss a mode.
        draws : int, optional
            In each of the four chains. The default is 120 for tempering, and 1,000 for importance sampling.
        random_seed : int or Generator, optional
            By default the fit's own, so that the same fit gives the same estimate.

        Returns
        -------
        Evidence
            A float, with its Monte Carlo standard error in ``.error``.
        """
        execution = Execution(cores=cores, executor=executor)
        options = EvidenceOptions(
            method=method, draws=draws, temperatures=temperatures, random_seed=random_seed, execution=execution
        )
        return log_evidence(self, options)

    # The sample period

    def residuals(self, series: Labels = None) -> xr.DataArray:
        """The data minus the :meth:`fitted` values, in their own units: (chain, draw, time, series)."""
        return by_date(self._form, series, fitted=False)

    def fitted(self, series: Labels = None) -> xr.DataArray:
        """Each date's mean given the past and its regime: (chain, draw, time, series).

        Each draw has its own path of hidden regimes. ``shocks`` and ``historical_decomposition`` use the same path.
        """
        return by_date(self._form, series, fitted=True)

    def volatility(self, series: Labels = None) -> xr.DataArray:
        """Each residual's standard deviation, given its date's regime and scales: (chain, draw, time, series).

        ``cs.plot_volatility`` draws it.
        """
        return residual_sd(self._form, series)

    def quantile_residuals(self) -> xr.DataArray:
        """Each observation's normal quantile in its one-step predictive distribution: (chain, draw, time, series).

        If the model is right they are standard normal and uncorrelated over time, whatever the regimes do. Under a
        ``volatility`` they are conditional on each draw's volatility path.
        """
        return self._over_time(self._engine.given(self._values).quantile_residuals(), "quantile_residual")

    def sample_posterior_predictive(self, random_seed: Seed = None) -> xr.DataArray:
        """Simulate the whole sample again from each draw, from the same presample: (chain, draw, time, series)."""
        engine = self.model.engine
        paths = engine.simulate(self._values, np.random.default_rng(entropy_of(random_seed)))
        return new_result(self._over_time(paths, "y"), Meaning.of_data(engine.sample), engine.sample.index)

    def regime_probabilities(self, kind: str = "smoothed") -> xr.DataArray:
        """Each regime's probability at each date, given each draw: (chain, draw, time, regime).

        Average over chain and draw for the posterior probability. A linear model has the one regime "all".

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}
            Given all the data, the data to that date, or the data to the date before. They differ only where the
            regime is hidden.
        """
        return probabilities.of_regimes(self, kind)

    def outlier_probabilities(self) -> xr.DataArray:
        """Under ``outliers=True``, the posterior probability that each date has an outlier in any shock: (time,)."""
        return probabilities.of_outliers(self)

    def inclusion_probabilities(self) -> xr.DataArray:
        """Under ``SSVS``, the posterior probability that each coefficient is included: (regime, equation, regressor).

        It is missing for a coefficient that is fixed at zero.
        """
        return probabilities.of_inclusion(self)

    # Shocks and impulse responses

    def identify(
        self, *schemes: Scheme, at: Date | None = None, random_seed: Seed = None, **options: Unpack[SearchOptions]
    ) -> Structural:
        """Identify the structural shocks, regime by regime.

        Parameters
        ----------
        *schemes
            ``Cholesky`` (the default), ``Generalized``, ``Signs``, ``Proxy``, ``LongRun`` or ``Heteroskedastic``. Sign
            restrictions can be combined with proxies, or can name the shocks that heteroskedasticity identifies.
        at : date, optional
            Under a ``volatility``, identify and measure the shocks at this date's volatility, not at the typical one.
            Results say which in ``attrs["volatility"]``.
        random_seed : int or Generator, optional
        **options
            ``rejection`` and ``max_tries``, which replace those of the ``Signs``.
        """

        def make(seed: Seed) -> Structural:
            return identify(self.reduced_form.at(at), *schemes, random_seed=seed, **options)

        return self._identified(make, random_seed, solved={})

    @formerly(rise="size")
    def exog_irf(
        self,
        horizon: int = 20,
        cumulative: bool | Labels = False,
        regressors: Labels = None,
        responses: Labels = None,
        *,
        rise: float = 1.0,
        lasting: bool = False,
    ) -> xr.DataArray:
        """Impulse responses to exogenous regressors, by regime: (chain, draw, regime, horizon, response, shock).

        Parameters
        ----------
        horizon, cumulative, responses
            As in ``Structural.irf``.
        regressors
            The columns of ``exog`` that rise, each on its own. They label the ``shock``. The default is all.
        rise
            In the regressor's units.
        lasting
            Whether the rise is permanent, or lasts one period.
        """
        return exog_responses(self._form, horizon, cumulative, regressors, responses, rise, bool(lasting))

    # Forecasts and risks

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
        """Forecast the next ``horizon`` periods, with one simulated path for each draw: (chain, draw, time, series).

        Parameters
        ----------
        series, conditions, reweight
            As in ``Structural.scenario``. With ``conditions`` this is a conditional forecast, in which every shock
            adjusts to meet them.
        exog : DataFrame, optional
            The future of the exogenous regressors.
        outside : DataFrame or Series, optional
            The future of the series outside the VAR that pick the regime or move the volatility.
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

    @formerly(horizon="steps")
    def forecast_regimes(
        self, horizon: int, *, exog: Table | None = None, outside: Table | None = None, random_seed: Seed = None
    ) -> xr.DataArray:
        """Each regime's probability in the next ``horizon`` periods, given each draw: (chain, draw, time, regime).

        It continues :meth:`regime_probabilities` past the sample, with no scenario. Average over chain and draw for
        the predictive probability. The other arguments are those of :meth:`forecast`.

        Examples
        --------
        >>> model = cs.ThresholdVAR(cs.datasets.us_credit(), 1, threshold_variable="spread", prior=cs.priors.Flat())
        >>> model.fit(100, progressbar=False, compute_convergence_checks=False).forecast_regimes(4).dims
        ('chain', 'draw', 'time', 'regime')
        """
        return probabilities.of_future_regimes(self, horizon, exog, outside, random_seed)

    def at_risk(self, series: str, horizon: int, prob: Numbers = 0.05, *, random_seed: Seed = None) -> xr.DataArray:
        """Growth at risk, the ``prob`` quantile of mean growth over the ``horizon`` periods after each date: (time,).

        The last date gives today's risk. The regime and volatility are those known on each date, but the parameters
        are estimated on the whole sample; ``cs.backtest`` refits them. The coordinate ``outcome`` is realised growth.

        Parameters
        ----------
        series
            It is averaged as it stands, unless ``cs.units`` knows it to be a log. That gives growth at an annual rate.
        prob : float or list of floats
            A list adds the dimension ``prob``.
        random_seed : int or Generator, optional
            By default the fit's own, so that this and the other measures of risk describe one distribution.

        References
        ----------
        Adrian, Boyarchenko and Giannone (2019), Vulnerable growth, American Economic Review 109.

        Examples
        --------
        >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, progressbar=False)
        >>> fit.at_risk("gdp", horizon=4).dims
        ('time',)
        """
        return self._tail_risk("at_risk", series, horizon, prob, random_seed)

    def expected_shortfall(
        self, series: str, horizon: int, prob: Numbers = 0.05, *, random_seed: Seed = None
    ) -> xr.DataArray:
        """Mean growth in the tail beyond :meth:`at_risk`: (time,). A ``prob`` over 0.5 gives the upper tail."""
        return self._tail_risk("expected_shortfall", series, horizon, prob, random_seed)

    def probability_below(
        self, series: str, horizon: int, level: Numbers = 0.0, *, periods: int | None = None, random_seed: Seed = None
    ) -> xr.DataArray:
        """The probability that growth falls below ``level``, as predicted from each date: (time,).

        By default that is *mean* growth over the horizon, as in :meth:`at_risk`. Two periods of falling output may
        leave the mean above zero, so for the probability of a recession pass ``periods=2``. The result's name says
        which it is, as in ``probability_mean_growth_below`` or ``probability_2_periods_below``.

        Parameters
        ----------
        level : float or list of floats
            A list adds the dimension ``level``.
        periods : int, optional
            Give the probability that growth is below the level in so many periods running, at any time within the
            horizon. Periods up to the date of the forecast do not count. ``outcome`` is then 1 if that came to pass.

        Examples
        --------
        >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, progressbar=False)
        >>> recession = fit.probability_below("gdp", horizon=4, periods=2)
        >>> bool(recession.sel(time="2008-10-01") > recession.sel(time="2004-10-01"))
        True
        """
        if periods is None:
            return self._tail_risk("probability_below", series, horizon, level, random_seed)
        return probability_of_run(self._form, series, horizon, level, periods, self._seed_of_risks(random_seed))

    def predictive_density(
        self,
        series: str,
        horizon: int,
        dates: Date | Sequence[Date] | None = None,
        prob: float = 0.05,
        *,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """The density of mean growth over the ``horizon``, as predicted from each of ``dates``: (time, value).

        By default those are the last date and the one a year before. The coordinates ``at_risk`` and
        ``expected_shortfall`` are those of the same distribution at ``prob``. ``cs.plot_density`` draws it.
        """
        return predictive_density(self._form, series, horizon, dates, prob, self._seed_of_risks(random_seed))

    def at_risk_change(
        self,
        series: str,
        horizon: int,
        start: Date,
        end: Date | None = None,
        prob: float = 0.05,
        *,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """What moved :meth:`at_risk` from the date ``start`` to ``end``, which is by default the last: (component,).

        Each series in turn has its latest values changed from those at ``start`` to those at ``end``. Its part is the
        quantile's move, averaged over the orders in which the series can be changed (a Shapley value). What the model
        had learned of the volatility or a hidden regime is one more part. The parts add up to the whole change, from
        the coordinate ``before`` to ``after``. They say what the forecast rests on, and are not effects of shocks.

        Examples
        --------
        >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, progressbar=False)
        >>> fit.at_risk_change("gdp", 4, "2006Q4", "2008Q4").to_series().index.tolist()
        ['gdp', 'inflation', 'rate', 'spread']
        """
        self.model.engine.single("The change in growth at risk by series")
        return at_risk_change(self.reduced_form, series, horizon, start, end, prob, self._seed_of_risks(random_seed))

    # Missing values and mixed frequencies

    def completed(self, series: Labels = None) -> xr.DataArray:
        """The whole table, presample included, with each draw's missing values: (chain, draw, time, series).

        ``cs.plot_completed`` draws it.

        Examples
        --------
        >>> data = cs.datasets.us_credit()
        >>> data.loc["2008Q4", "gdp"] = np.nan
        >>> model = cs.VAR(data, lags=2, prior=cs.priors.Conjugate(), missing="estimate")
        >>> table = model.fit(200, tune=50, random_seed=1, progressbar=False).completed()
        >>> bool(table.sel(series="gdp", time="2008Q4").std() > 1)
        True
        """
        return completed(self._form, series)

    def aggregate(
        self, result: xr.DataArray, frequency: str | None = None, how: str | Mapping[str, str] | None = None
    ) -> xr.DataArray:
        """Aggregate one of this fit's results to a lower frequency, draw by draw. An unfinished last period is dropped.

        Parameters
        ----------
        result
            From :meth:`completed`, or a forecast, scenario, counterfactual, response or historical decomposition. A
            period that begins before a forecast takes those dates from the same draw's completed data. The shock
            behind a response comes on a period's first date. A selection or a multiple of a result will do; after other
            arithmetic it needs ``how``, and has no earlier dates.
        frequency : {"Q", "S", "Y"}, optional
            By default that of the model's ``aggregation``, or else quarters from months and years from quarters.
        how : {"average", "sum", "last", "growth"} or dict, optional
            By default a series follows its ``aggregation``. One that ``cs.units`` knows as growth or a change takes
            "growth", and any other "average".

        Examples
        --------
        >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, progressbar=False)
        >>> fit.aggregate(fit.forecast(5))["time"].dt.year.to_numpy()
        array([2009, 2010])
        """
        return aggregated(self.model.engine.sample, self._values.get(dims.IMPUTED), result, frequency, how)

    def nowcast(
        self,
        frequency: str | None = None,
        how: str | Mapping[str, str] | None = None,
        *,
        exog: Table | None = None,
        outside: Table | None = None,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """Nowcast the current quarter or year: (chain, draw, time, series).

        The result runs from the last period that is published in full to the current one. The current period is that of
        the data's last date, or the next if that is published in full. The arguments are those of :meth:`aggregate` and
        :meth:`forecast`.
        """
        return nowcast(self, frequency, how, exog, outside, random_seed)

    # Continuing, saving and sharing

    def extend(
        self, draws: int, *, cores: int | None = None, executor: Executor | None = None, progressbar: bool = True
    ) -> Self:
        """Continue every chain by ``draws``, in place, exactly as an unbroken run would have. Returns this fit."""
        execution = Execution(cores=cores, executor=executor, progressbar=progressbar)
        (posterior, stats), chains = continue_chains(self, draws, execution)
        longer = self.from_draws(self.model, posterior, stats, self._settings, chains)
        groups = groups_of(self.idata) | groups_of(longer.idata)
        # Clearing the attributes also forgets every result that was cached for the shorter chains.
        vars(self).clear()
        vars(self).update(vars(longer), idata=to_idata(groups))
        return self

    def carried_to(self, model: "AnyModel", random_seed: Seed) -> "Fit | None":
        """A fit of the same model on slightly later dates, whose chains start where these ended. None if they cannot.

        :meta private:
        """
        return fit_from(self, model, entropy_of(random_seed))

    def to_arviz(
        self, series: str | None = None, *, groups: str | Sequence[str] | None = None, random_seed: Seed = None
    ) -> InferenceData:
        """``idata`` with the groups that are large or slow to make, for ArviZ's predictive and sensitivity checks.

        ``posterior_predictive`` draws each date given the data before it. ``log_prior`` has the top of each
        hierarchy, which is what power scaling should move. ``log_likelihood`` is made again if it was omitted.

        Parameters
        ----------
        series : str, optional
            Make ``y`` this series alone. LOO-PIT needs that, and still leaves out whole dates.
        groups : sequence of str, optional
            Those to add. The default is all that this fit can have.
        """
        return export.to_arviz(self, series, groups, random_seed)

    def to_netcdf(self, path: PathLike) -> Path:
        """Save the data, the specification and the draws in one file, atomically. ArviZ and xarray open it too."""
        return export.to_netcdf(self, path)

    def report(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        series: Labels = None,
        shocks: Labels = None,
        horizon: int | None = None,
        cumulative: bool | Labels = False,
        size: Size = 1.0,
        labels: Mapping[str, str] | None = None,
        recessions: pd.Series | None = None,
        exog: Table | None = None,
        outside: Table | None = None,
        checks: Checks = None,
        random_seed: Seed = None,
    ) -> Path:
        """Write one self-contained HTML page, to send to a colleague or to print.

        It has the data, the specification, the verdict on convergence, regimes, volatility, impulse responses, the
        historical decomposition, the forecast, and the versions and seeds. Warnings go on the page too. If a forecast
        or a decomposition cannot be computed, the page gives the reason instead. Shocks are recursive in the order of
        the series; ``svar.report`` takes the same arguments and shows the shocks of that identification.

        Parameters
        ----------
        series, shocks
            Those to show. The default is the first eight, and in a global VAR the shocked country's, which here is
            that of the first series.
        horizon, cumulative, size
            Of the responses, as in ``Structural.irf``. The default horizon is 20 quarters, or 48 months.
        labels, recessions
            As in :func:`plot_irf` and :func:`plot_forecast`.
        exog, outside, random_seed
            For the forecast, as in :meth:`forecast`. The default seed is the fit's own.
        checks
            More results to show, as a list or as a dict by heading: those of :func:`local_projections`,
            :func:`robustness`, :func:`power` and ``girf``. An entry that is itself a dict of responses is overlaid.
        """
        return self._write_report(
            None,
            path,
            title=title,
            series=series,
            shocks=shocks,
            horizon=horizon,
            cumulative=cumulative,
            size=size,
            labels=labels,
            recessions=recessions,
            exog=exog,
            outside=outside,
            checks=checks,
            random_seed=random_seed,
        )

    def __repr__(self) -> str:
        sizes = self._posterior.sizes
        sampler = {"nuts": "by NUTS", "gibbs": "by Gibbs", "panel": "that borrow from a panel"}
        source = sampler.get(self._settings.sampler, "by another sampler")
        return f"{self.model!r}\n  {counted(sizes[dims.CHAIN], 'chain')} of {sizes[dims.DRAW]} draws {source}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    # What each kind of fit adds to

    def _quantities(self) -> dict[str, xr.DataArray]:
        """The draws that :meth:`summary` lists, by name."""
        return var_quantities(self)

    def _findings(self) -> Findings:
        """The checks that :meth:`diagnose` reports."""
        return diagnosis.var_findings(self, self._most_explosive)

    def _advice(self) -> str:
        """What to do if the chains have not converged."""
        return advice.how_to_converge(self)

    # What the modules that do the work read and call

    @property
    def _posterior(self) -> xr.Dataset:
        return groups_of(self.idata)["posterior"]

    @property
    def _stats(self) -> xr.Dataset:
        return groups_of(self.idata)["sample_stats"]

    @property
    def _values(self) -> dict[str, Array]:
        return values_of(self._posterior)

    @property
    def _engine(self) -> "VAREngine":
        """The model's engine, for results that exist only for one economy."""
        engine: VAREngine = self.model.engine.single("This")
        return engine

    @cached_property
    def _form(self) -> Form:
        """The reduced form. It is cached, so that all results share one path of any hidden regimes."""
        engine: Engine = self.model.engine
        rng = np.random.default_rng(self._settings.seed(Stream.REDUCED_FORM))
        return engine.reduced_form(self._values, self.regimes, rng)

    @cached_property
    def _report(self) -> Report:
        return diagnosis.diagnose(self)

    def _with_posterior(self, posterior: xr.Dataset) -> Self:
        return type(self)(self.model, groups_of(self.idata) | {"posterior": posterior}, self._settings, self._chains)

    def _result(self, values: Array, name: str, coords: Coords, unit: str = "", **attrs: str) -> xr.DataArray:
        return new_result(labelled(values, name, coords), Meaning(unit=unit), self.model.engine.sample.index, **attrs)

    def _over_time(self, values: Array, name: str) -> xr.DataArray:
        sample = self.model.engine.sample
        return self._result(values, name, {dims.TIME: sample.time, dims.SERIES: sample.series})

    def _tail_risk(self, measure: str, series: str, horizon: int, at: Numbers, random_seed: Seed) -> xr.DataArray:
        return tail_risk(self._form, measure, series, horizon, at, self._seed_of_risks(random_seed))

    def _seed_of_risks(self, random_seed: Seed) -> Seed:
        return np.random.default_rng(self._settings.seed(Stream.TAIL_RISK)) if random_seed is None else random_seed

    def _identified(self, make: Callable[[Seed], S], random_seed: Seed, solved: Mapping[str, object]) -> S:
        """Identify the shocks by ``make``, and record on the result what its report will need."""
        seed = repeatable(random_seed)
        with overheard() as warnings:
            svar = make(seed)
        recorded_seed = int(seed) if isinstance(seed, Integral) else None
        # The origin keeps a copy, because `extend` changes a fit in place.
        return replace(svar, origin=Origin(copy.copy(self), recorded_seed, tuple(warnings), dict(solved)))

    def _write_report(
        self, svar: "Identified | PanelStructural | None", path: PathLike, **options: Unpack[ReportOptions]
    ) -> Path:
        from creditshocks.report.page import write

        if unknown := [name for name in options if name not in ReportOptions.__annotations__]:
            known = in_backticks(ReportOptions.__annotations__)
            raise TypeError(f"`report` does not take {in_backticks(unknown)}. It takes {known}.")
        return write(self, svar, path, **options)
