"""A model with its posterior draws."""

import html
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Seed
from creditshocks.assessment.convergence import Mixing, assess
from creditshocks.assessment.report import Report
from creditshocks.assessment.residuals import autocorrelation_table
from creditshocks.assessment.roots import root_table
from creditshocks.compat import InferenceData, groups_of, to_idata
from creditshocks.data.arguments import position, whole_number
from creditshocks.data.sizes import check_size
from creditshocks.errors import ConvergenceWarning, CreditShocksError, SpecificationError, warn
from creditshocks.inference import storage
from creditshocks.inference.evidence import Evidence, tempered_evidence
from creditshocks.inference.executors import task_mapper
from creditshocks.inference.run import (
    STATISTICS,
    Run,
    Settings,
    chains_to_dataset,
    check_chains,
    check_run_size,
    continue_run,
    entropy_of,
)
from creditshocks.inference.specification import Specification
from creditshocks.inference.tempering import MOST_RUNGS, Chain
from creditshocks.structural.forecast import forecast
from creditshocks.structural.identify import identify
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.responses import responses
from creditshocks.structural.results import unit_attrs

if TYPE_CHECKING:
    from creditshocks.structural.svar import Structural

_JUDGED_HORIZONS = (0, 1, 4, 12)
_MANY_EXPLOSIVE = 0.25


class Fit:
    """A model with its posterior draws. ``model.fit()`` and :func:`load` make one.

    Attributes
    ----------
    model
        The model, with its data.
    idata
        The draws, as the installed ArviZ takes them: posterior, sample_stats, observed_data and log_likelihood.

    Examples
    --------
    >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2).fit(random_seed=1, progressbar=False)
    >>> fit.idata.posterior["lag_coefs"].dims
    ('chain', 'draw', 'lag', 'equation', 'series')
    >>> fit.diagnose().converged
    True
    """

    def __init__(
        self, model: Any, groups: Mapping[str, xr.Dataset], settings: Settings, chains: tuple[Chain, ...] = ()
    ) -> None:
        self.model = model
        self.idata: InferenceData = to_idata(groups)
        self._engine, self._settings, self._chains = model.engine, settings, chains

    @classmethod
    def from_draws(
        cls, model: Any, posterior: xr.Dataset, stats: xr.Dataset, settings: Settings, chains: tuple[Chain, ...] = ()
    ) -> Self:
        """:meta private:"""
        values = {str(name): value.to_numpy() for name, value in posterior.items()}
        posterior.attrs |= {
            "inference_library": "creditshocks",
            "sampler": settings.sampler,
            "tuning_steps": settings.tune,
        }
        with task_mapper(cores=1):
            groups = {"posterior": posterior, "sample_stats": stats, **model.engine.groups(values, settings.omit)}
        return cls(model, groups, settings, chains)

    @classmethod
    def from_run(cls, model: Any, run: Run) -> Self:
        """:meta private:"""
        values = run.values()
        statistics = {name: values.pop(name) for name in STATISTICS if name in values}
        posterior = model.engine.dataset(model.engine.assemble(values))
        # ArviZ reads a statistic named "energy" as Hamiltonian.
        named = {
            "tempered_energy" if name == "energy" else name: (dims.SAMPLE, value) for name, value in statistics.items()
        }
        stats = xr.Dataset(named, {dim: posterior[dim] for dim in dims.SAMPLE})
        return cls.from_draws(model, posterior, stats, run.settings, run.chains)

    @property
    def _posterior(self) -> xr.Dataset:
        return groups_of(self.idata)["posterior"]

    @property
    def _values(self) -> dict[str, Array]:
        return {str(name): value.to_numpy() for name, value in self._posterior.items()}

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

    @cached_property
    def reduced_form(self) -> ReducedForm:
        """The posterior in the form that all structural analysis starts from.

        :meta private:
        """
        return self._engine.reduced_form(self._values, self.regimes, np.random.default_rng(self._settings.seed(3)))

    def _label(self, values: Array, name: str, coords: Mapping[str, Any], **attrs: str) -> xr.DataArray:
        sample = {dim: np.arange(size) for dim, size in zip(dims.SAMPLE, values.shape, strict=False)}
        return xr.DataArray(values, {**sample, **coords}, (*dims.SAMPLE, *coords), name, attrs)

    def _over_time(self, values: Array, name: str, **attrs: str) -> xr.DataArray:
        sample = self._engine.sample
        coords = {dims.TIME: sample.time[-values.shape[2] :], dims.SERIES: list(sample.series)}
        return self._label(values, name, coords, **attrs)

    def identify(self, *schemes: Any, random_seed: Seed = None, **options: Any) -> "Structural":
        """Identify the shocks, regime by regime.

        Parameters
        ----------
        *schemes
            ``Cholesky`` (the default), ``Generalized``, ``Signs``, ``Proxy`` or ``LongRun``. Proxies and signs combine.
        random_seed : int or Generator, optional
        """
        return identify(self.reduced_form, *schemes, random_seed=random_seed, **options)

    def forecast(
        self, steps: int, *, conditions: Any = None, exog: Any = None, outside: Any = None, random_seed: Seed = None
    ) -> xr.DataArray:
        """Simulate the next ``steps`` periods, one path a draw: (chain, draw, time, series).

        Parameters
        ----------
        conditions : DataFrame, optional
            Values that series must take on some dates. Missing values leave them free.
        exog : DataFrame, optional
            The future of the exogenous regressors.
        outside : DataFrame or Series, optional
            The future of the series outside the VAR that pick the regime.
        """
        return forecast(
            self.reduced_form, steps, conditions=conditions, exog=exog, outside=outside, random_seed=random_seed
        )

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
        values = np.array(getattr(self._engine.infer_regimes(self._values), kind))
        coords = {dims.TIME: self._engine.sample.time, dims.REGIME: list(self.regimes or ["all"])}
        return self._label(values, "regime_probability", coords, kind=kind, units="probability")

    def quantile_residuals(self) -> xr.DataArray:
        """Each observation's normal quantile in its one-step predictive distribution: (chain, draw, time, series).

        If the model is right they are standard normal and uncorrelated over time, whatever the regimes do.
        """
        return self._over_time(self._engine.quantile_residuals(self._values), "quantile_residual")

    def sample_posterior_predictive(self, random_seed: Seed = None) -> xr.DataArray:
        """Simulate the whole sample again from each draw, from the same presample: (chain, draw, time, series)."""
        paths = self._engine.simulate(self._values, np.random.default_rng(entropy_of(random_seed)))
        return self._over_time(paths, "y", **unit_attrs(self._engine.sample))

    def log_evidence(
        self,
        method: str = "auto",
        *,
        draws: int = 1000,
        temperatures: int | None = None,
        random_seed: Seed = None,
        cores: int | None = None,
        executor: Any = None,
    ) -> Evidence:
        """The log marginal likelihood of the modelled dates, given the presample, in the data's own units.

        Parameters
        ----------
        method : {"auto", "tempering"}
            "auto" is exact where the prior is conjugate and the regimes can be enumerated. Otherwise four new chains
            of ``draws`` each run on a ladder of ``temperatures`` from the posterior to the prior.
        random_seed : int or Generator, optional
            By default the fit's own, so that the same fit gives the same estimate.

        Returns
        -------
        Evidence
            A float, with its Monte Carlo standard error in ``.error``.
        """
        engine = self._engine
        position(method, ("auto", "tempering"), "method")
        engine.require_proper("The evidence")
        if self.is_extended:
            raise SpecificationError("The evidence does not cover what was added to `pymc_model`.")
        if method == "auto" and (exact := engine.exact_evidence()) is not None:
            return Evidence(exact + engine.log_jacobian)
        sampler = engine.evidence_sampler(
            None if temperatures is None else whole_number(temperatures, "temperatures", 3, MOST_RUNGS)
        )
        draws = whole_number(draws, "draws", 20)
        check_size((draws, len(sampler.ladder) + engine.draw_size()), "Use fewer `draws`")
        entropy = entropy_of(self._settings.seed(4) if random_seed is None else random_seed)
        value, error, rejection = tempered_evidence(sampler, 4, draws, max(draws // 2, 100), entropy, cores, executor)
        if rejection > 0.95 or not error < 1:
            warn(
                f"The evidence is unreliable: its error is {error:.1f}, and two temperatures swap only "
                f"{1 - rejection:.0%} of the time. Raise `draws`, or `temperatures` above {len(sampler.ladder)}.",
                ConvergenceWarning,
            )
        return Evidence(value + engine.log_jacobian, error, "tempering")

    def diagnose(self) -> Report:
        """Check R-hat and ESS on what users read, the roots, the regimes and the residuals.

        Returns
        -------
        Report
            It prints in plain words, and ``.converged`` is a bool.
        """
        return self._report

    def raise_alarm(self) -> None:
        """:meta private:"""
        if alarm := self.diagnose().alarm:
            warn(alarm, ConvergenceWarning)

    def _mixing(self) -> list[Mixing | None]:
        """The quantities that decide convergence: recursive responses at a few horizons, and a model's own."""
        coefs, covariance = self._engine.stacked(self._values)
        series = list(self._engine.sample.series)
        lag_coefs = coefs[..., : self._engine.parameters.lagged]
        # Chain by chain, to bound the memory.
        values = [
            responses(lags, np.linalg.cholesky(own), max(_JUDGED_HORIZONS))[:, :, _JUDGED_HORIZONS]
            for lags, own in zip(lag_coefs, covariance, strict=True)
        ]
        coords = {
            dims.REGIME: list(self.regimes or ["all"]),
            dims.HORIZON: list(_JUDGED_HORIZONS),
            dims.RESPONSE: series,
            dims.SHOCK: series,
        }
        labelled = self._label(np.array(values), "response", coords)
        return [assess("responses", labelled if self.regimes else labelled.isel({dims.REGIME: 0}))]

    def _warnings(self) -> list[str]:
        return []

    def _sampler_problems(self) -> list[str]:
        problems = ["One chain cannot show convergence. Use four."] * (self._posterior.sizes[dims.CHAIN] == 1)
        stats = groups_of(self.idata)["sample_stats"]
        if "diverging" in stats and (share := float(stats["diverging"].mean())) > 0.002:
            higher = 1 - (1 - self._settings.options.get("target_accept", 0.95)) / 5
            remedy = f"`fit(sampler='nuts', target_accept={higher:.6g})`"
            problems.append(f"{share:.1%} of NUTS transitions diverged. Take smaller steps, with {remedy}.")
        return problems

    def _advice(self) -> str:
        """What to do about chains that have not converged. Only what this fit and its sampler accept."""
        settings = self._settings
        if not self._chains:
            route = "sampler='nuts', " * (settings.sampler == "nuts")
            longer = f"`fit({route}draws={4 * self._posterior.sizes[dims.DRAW]}, tune={4 * settings.tune})`"
            if settings.sampler == "nuts" and not settings.added:
                return f"run longer with {longer}, or use the Gibbs sampler with `fit(sampler='gibbs')`."
            return f"run longer with {longer}."
        longer = "run longer with `fit.extend(draws)` or `fit(until_converged=True)`."
        rungs = max(8, 2 * len(self._chains[0].ladder))
        try:
            self._engine.samplers({"temperatures": rungs})
        except CreditShocksError:
            return longer
        return f"{longer} If chains sit in different modes, try `fit(temperatures={rungs})`."

    @cached_property
    def _report(self) -> Report:
        posterior = self._posterior
        shown = [
            name
            for name in posterior
            if not str(name).endswith(("_raw", "_local")) and name not in ("variances", "split")
        ]
        with task_mapper(cores=1):
            judged = self._mixing()
            done = {row.name for row in judged if row}
            others = [
                assess(str(name), posterior[name], judged=False)
                for name in shown
                if name not in done and posterior[name].size
            ]
            coefs = self._engine.stacked(self._values)[0]
            roots = root_table(coefs[..., : self._engine.parameters.lagged], self.regimes)
            few = {name: value[:, :: max(1, value.shape[1] // 50)] for name, value in self._values.items()}
            residuals = autocorrelation_table(
                self._over_time(self._engine.quantile_residuals(few), ""), self._engine.sample.lags
            )
        explosive = [
            f"{share:.0%} of draws are explosive{f' in regime {name!r}' if self.regimes else ''}. They are kept; "
            "`stable=True` limits the prior to stable VARs."
            for name, share in roots["explosive share"].items()
            if share > _MANY_EXPLOSIVE
        ]
        correlated = ", ".join(map(repr, map(str, residuals.index[residuals["p-value"] < 0.01])))
        notes = [f"The residuals of {correlated} are autocorrelated. Consider more lags."] * bool(correlated)
        tables = {"Largest root": roots, "Residual autocorrelation": residuals}
        return Report.of(
            repr(self),
            [*judged, *others],
            tables,
            self._sampler_problems(),
            [*self._warnings(), *explosive],
            notes,
            self._advice(),
        )

    def extend(self, draws: int, *, cores: int | None = None, executor: Any = None, progressbar: bool = True) -> Self:
        """Continue every chain by ``draws``, in place, exactly as an unbroken run would have. Returns this fit."""
        if not self._chains:
            raise SpecificationError(
                "Only a Gibbs run of the model as it was built can be extended. Fit again with more `draws`."
            )
        settings, before = self._settings, groups_of(self.idata)
        total = self._chains[0].iteration - settings.tune + whole_number(draws, "draws")
        check_run_size(self._engine, settings, total)
        samplers = self._engine.samplers(settings.options)
        check_chains(samplers, settings, self._chains, "The fit's sampler state")
        run = continue_run(
            samplers, Run(settings, self._chains), total, cores=cores, executor=executor, progressbar=progressbar
        )
        after = groups_of(
            Fit.from_run(self.model, replace(run, settings=replace(settings, omit=["log_likelihood"]))).idata
        )
        joined = []
        for name in ("posterior", "sample_stats"):
            labels = {dim: before[name].indexes[dim] for dim in after[name].dims if dim != dims.DRAW}
            new = after[name].assign_coords(labels)
            both = xr.concat(
                [before[name][list(new.data_vars)], new], dims.DRAW, data_vars="all", coords="minimal", join="exact"
            )
            joined.append(both.assign_coords({dims.DRAW: np.arange(both.sizes[dims.DRAW])}))
        longer = self.from_draws(self.model, joined[0], joined[1], settings, run.chains)
        vars(self).clear()
        vars(self).update(vars(longer), idata=to_idata(before | groups_of(longer.idata)))
        return self

    def to_netcdf(self, path: storage.PathLike) -> Path:
        """Save the data, the specification and the draws in one file, atomically. ArviZ and xarray open it too."""
        specification: Specification = self.model.specification
        groups = groups_of(self.idata) | {f"input_{i}": table for i, table in enumerate(specification.tables)}
        if self._chains:
            groups["sampler_state"] = chains_to_dataset(self._chains)
        attrs = {
            "specification": specification.text,
            "inputs": str(len(specification.tables)),
            "settings": self._settings.to_json(),
        }
        return storage.write_groups(path, "fit", attrs, groups)

    def __repr__(self) -> str:
        sizes, route = self._posterior.sizes, "NUTS" if self._settings.sampler == "nuts" else "Gibbs"
        return f"{self.model!r}\n  {sizes[dims.CHAIN]} chains of {sizes[dims.DRAW]} draws by {route}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
