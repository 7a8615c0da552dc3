"""A model with its posterior draws."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Date, Seed
from creditshocks.data.arguments import entropy_of, position, repeatable, whole_number
from creditshocks.data.sizes import check_size
from creditshocks.data.storage import PathLike
from creditshocks.diagnostics.overview import overview
from creditshocks.errors import ConvergenceWarning, SpecificationError, overheard, warn
from creditshocks.executors import Executor
from creditshocks.inference.evidence import Evidence, sampled_evidence, tempered_evidence
from creditshocks.inference.fits.diagnosis import Diagnosis
from creditshocks.inference.tempering import MOST_RUNGS
from creditshocks.moved import formerly
from creditshocks.structural.identification.identify import Scheme, identify
from creditshocks.structural.identified import Identified
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.origin import Origin
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.responses import Labels, Size
from creditshocks.structural.results import labelled, new_result
from creditshocks.structural.simulation import Table
from creditshocks.structural.svar import Structural
from creditshocks.structural.tables import Bands, Summary
from creditshocks.structural.unidentified import by_date, exog_responses, residual_sd

if TYPE_CHECKING:
    from creditshocks.structural.global_var.svar import GlobalStructural

S = TypeVar("S", Structural, "GlobalStructural")

_MOST_ROWS = 25
_HYPERPARAMETERS = ("tightness", "sum_of_coefficients", "initial_observation")


class Fit(Diagnosis):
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

    @property
    def reduced_form(self) -> ReducedForm:
        """The posterior in the form that all structural analysis starts from.

        :meta private:
        """
        return cast(ReducedForm, self._form)

    @formerly(bands="prob")
    def summary(self, bands: Bands = 0.68) -> Summary:
        """The few numbers that a reader wants, with medians, equal-tailed ``bands``, R-hat and bulk ESS.

        These are each series' persistence, which is the sum of its own lags, and its residual standard deviation; each
        regime's share of the sample; what picks the regime; and any small variable of your own. For the coefficients
        themselves, use ``cs.summarize(fit.idata.posterior["lag_coefs"])``.
        """
        posterior, engine = self._posterior, self.model.engine
        own = [name for name in map(str, posterior) if name not in engine.dims or name in _HYPERPARAMETERS]
        small = {name: posterior[name] for name in own if posterior[name][0, 0].size <= _MOST_ROWS}
        return overview(self._quantities() | small, bands)

    def _quantities(self) -> dict[str, xr.DataArray]:
        values, engine = self._values, self._engine
        coords = {dims.REGIME: self.regimes, dims.SERIES: engine.sample.series}
        lasting = {
            name: self._posterior[name] for name in engine.volatility.dims if name not in engine.volatility.latent
        }
        covariance = engine.given(values).typical_covariance
        return {
            "persistence": labelled(np.einsum("...lii->...i", values["lag_coefs"]), "", coords),
            "residual sd": labelled(np.sqrt(np.einsum("...ii->...i", covariance)), "", coords),
            **lasting,
        }

    def residuals(self, series: Labels = None) -> xr.DataArray:
        """The data less :meth:`fitted`, in their own units: (chain, draw, time, series)."""
        return by_date(self._form, series, fitted=False)

    def fitted(self, series: Labels = None) -> xr.DataArray:
        """Each date's mean given the past and its regime: (chain, draw, time, series).

        Each draw has its own path of hidden regimes, the one behind ``shocks`` and ``historical_decomposition``.
        """
        return by_date(self._form, series, fitted=True)

    def volatility(self, series: Labels = None) -> xr.DataArray:
        """Each residual's standard deviation, given its date's regime and scales: (chain, draw, time, series).

        ``cs.plot_volatility`` draws it.
        """
        return residual_sd(self._form, series)

    def outlier_probabilities(self) -> xr.DataArray:
        """Under ``outliers=True``, the posterior probability that each date has an outlier in any shock: (time,)."""
        self.model.engine.single("A table of outliers")
        if "outlier" not in self._posterior:
            raise SpecificationError("Outliers need `volatility=cs.volatility.Common(outliers=True)`, or `Stochastic`.")
        hit = self._posterior["outlier"] > 0
        chances = hit.any(set(hit.dims) - {*dims.SAMPLE, dims.TIME}).mean(dims.SAMPLE)
        index = self.model.engine.sample.index
        return new_result(chances.rename("outlier_probability"), Meaning(unit="probability"), index)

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
        """Responses to exogenous regressors, within each regime: (chain, draw, regime, horizon, response, shock).

        Parameters
        ----------
        horizon, cumulative, responses
            As in ``Structural.irf``.
        regressors
            The columns of ``exog`` that rise, each on its own. They label the ``shock``. The default is all.
        rise
            In the regressor's units.
        lasting
            Whether the rise is for good, or for one period.
        """
        return exog_responses(self._form, horizon, cumulative, regressors, responses, rise, bool(lasting))

    def identify(
        self, *schemes: Scheme, at: Date | None = None, random_seed: Seed = None, **options: Any
    ) -> Structural:
        """Identify the shocks, regime by regime.

        Parameters
        ----------
        *schemes
            ``Cholesky`` (the default), ``Generalized``, ``Signs``, ``Proxy``, ``LongRun`` or ``Heteroskedastic``. Signs
            combine with proxies, or name the heteroskedastic shocks.
        at : date, optional
            Under a ``volatility``, identify and measure the shocks at this date's, not at the typical one. Results say
            which in ``attrs["volatility"]``.
        random_seed : int or Generator, optional
        """
        return self._identified(
            lambda seed: identify(self.reduced_form.at(at), *schemes, random_seed=seed, **options), random_seed
        )

    def _identified(self, make: Callable[[Seed], S], random_seed: Seed, **solved: Any) -> S:
        seed = repeatable(random_seed)
        with overheard() as heard:
            svar = make(seed)
        # `extend` changes a fit in place.
        origin = Origin(copy.copy(self), int(seed) if isinstance(seed, Integral) else None, tuple(heard), solved)
        return replace(svar, origin=origin)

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
        random_seed: Seed = None,
    ) -> Path:
        """Write one self-contained HTML page, to send to a colleague or to print.

        It has the data, the specification, the verdict on convergence, regimes, volatility, responses, history, the
        forecast, and the versions and seeds. Warnings go on the page too. A forecast or a history that cannot be had
        gives way to the reason. Shocks are recursive in the order of the series; ``svar.report`` takes the same
        arguments and shows that identification's.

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
        """
        options = {name: value for name, value in locals().items() if name != "self"}
        return self._write_report(None, **options)

    def _write_report(self, svar: Identified | None, path: PathLike, **options: Any) -> Path:
        from creditshocks.report.page import write

        return write(self, svar, path, **options)

    def regime_probabilities(self, kind: str = "smoothed") -> xr.DataArray:
        """Each regime's probability at each date, given each draw: (chain, draw, time, regime).

        Average over chain and draw for the posterior probability. A linear model has the one regime "all".

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}
            Given all the data, the data to that date, or the data to the date before. They differ only where the
            regime is hidden.
        """
        position(kind, ("smoothed", "filtered", "predicted"), "kind")
        engine = self.model.engine
        hindsight = kind == "smoothed" or self.regimes is None
        regimes = engine.infer_regimes(self._values) if hindsight else engine.given(self._values).predictive
        values = np.array(getattr(regimes, kind))
        coords = {dims.TIME: self.model.engine.sample.time, dims.REGIME: list(self.regimes or ["all"])}
        return self._result(values, "regime_probability", coords, "probability", kind=kind)

    def quantile_residuals(self) -> xr.DataArray:
        """Each observation's normal quantile in its one-step predictive distribution: (chain, draw, time, series).

        If the model is right they are standard normal and uncorrelated over time, whatever the regimes do. Under a
        ``volatility`` they are given each draw's scales.
        """
        return self._over_time(self._engine.given(self._values).quantile_residuals(), "quantile_residual")

    def sample_posterior_predictive(self, random_seed: Seed = None) -> xr.DataArray:
        """Simulate the whole sample again from each draw, from the same presample: (chain, draw, time, series)."""
        paths = self.model.engine.simulate(self._values, np.random.default_rng(entropy_of(random_seed)))
        sample = self.model.engine.sample
        return new_result(self._over_time(paths, "y"), Meaning.of_data(sample), sample.index)

    def inclusion_probabilities(self) -> xr.DataArray:
        """Under ``SSVS``, the posterior probability that each coefficient is included: (regime, equation, regressor).

        It is missing for a coefficient that is fixed at zero.
        """
        engine = self.model.engine.single("A table of inclusion probabilities")
        if "coef_included" not in self._posterior:
            raise SpecificationError(
                "Inclusion probabilities need `cs.priors.SSVS()`, and 'coef_included' not in `omit`."
            )
        coefs, names = engine.parameters.coefs, np.array(engine.parameters.sample.regressor_names)
        each = np.full(coefs.size + 1, np.nan)
        each[coefs.shrunk] = self._values["coef_included"].mean(axis=(0, 1))
        coords = {
            dims.REGIME: list(self.regimes or ["all"]),
            dims.EQUATION: list(engine.sample.series),
            dims.REGRESSOR: names,
        }
        table = xr.DataArray(each[coefs.slot], coords, tuple(coords), "inclusion_probability")
        result = new_result(table, Meaning(unit="probability"), engine.sample.index)
        return (result if self.regimes else result.squeeze(dims.REGIME, drop=True)).dropna(dims.REGRESSOR, how="all")

    def log_evidence(
        self,
        method: str = "auto",
        *,
        draws: int = 1000,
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
            ``Hierarchical`` it is exact given the weights, which are importance-sampled. Otherwise four new chains of
            ``draws`` each run on a ladder of ``temperatures`` from the posterior to the prior.
        random_seed : int or Generator, optional
            By default the fit's own, so that the same fit gives the same estimate.

        Returns
        -------
        Evidence
            A float, with its Monte Carlo standard error in ``.error``.
        """
        engine = self.model.engine.single("The evidence")
        position(method, ("auto", "tempering"), "method")
        engine.require_proper("The evidence")
        engine.require_complete("The evidence", " `cs.compare(fits, evidence=False)` scores the complete dates.")
        if self.is_extended:
            raise SpecificationError("The evidence does not cover what was added to `pymc_model`.")
        if method == "auto" and (exact := engine.exact_evidence()) is not None:
            return Evidence(exact + engine.log_jacobian)
        rungs = None if temperatures is None else whole_number(temperatures, "temperatures", 3, MOST_RUNGS)
        draws = whole_number(draws, "draws", 20)
        entropy = entropy_of(self._settings.seed(4) if random_seed is None else random_seed)
        if method == "auto" and (known := engine.evidence_given_weights(self._values)):
            check_size((4 * draws, known[1].shape[1]), "Use fewer `draws`")
            value, error = sampled_evidence(known[0], known[1], 4 * draws, np.random.default_rng(entropy))
            if error < 0.2:
                return Evidence(value + engine.log_jacobian, error, "importance")
        sampler = engine.evidence_sampler(rungs)
        check_size((draws, len(sampler.ladder) + engine.draw_size()), "Use fewer `draws`")
        value, error, rejection = tempered_evidence(sampler, 4, draws, max(draws // 2, 100), entropy, cores, executor)
        if rejection > 0.95 or not error < 1:
            warn(
                f"The evidence is unreliable: its error is {error:.1f}, and two temperatures swap only "
                f"{1 - rejection:.0%} of the time. Raise `draws`, or `temperatures` above {len(sampler.ladder)}.",
                ConvergenceWarning,
            )
        return Evidence(value + engine.log_jacobian, error, "tempering")
