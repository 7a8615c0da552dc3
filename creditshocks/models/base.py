"""What every model offers its user."""

import copy
import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, Self, TypeAlias, TypeVar, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Options, Seed
from creditshocks.compat import InferenceData, to_idata
from creditshocks.data.arguments import entropy_of, whole_number
from creditshocks.data.sample import Sample
from creditshocks.data.sizes import check_size
from creditshocks.data.storage import PathLike
from creditshocks.errors import SpecificationError
from creditshocks.executors import Executor
from creditshocks.inference.fits.base import Fit
from creditshocks.inference.migration import with_second_defaults
from creditshocks.inference.options import Execution, FitOptions
from creditshocks.inference.protocol import Engine
from creditshocks.inference.pymc_routes import compile_for_any_data, gibbs_step
from creditshocks.inference.run import Settings
from creditshocks.inference.sampling import sample
from creditshocks.inference.specification import Specification
from creditshocks.inference.traces import labelled_extras, read_trace, trace_groups
from creditshocks.inference.wording import counted
from creditshocks.keywords import GibbsKeywords, SamplerKeywords
from creditshocks.lazy import PyMCModel
from creditshocks.models import subsample
from creditshocks.models.priors.base import checked_prior
from creditshocks.models.priors.parameters import Parameters, Structure
from creditshocks.models.volatility.base import checked_volatility
from creditshocks.models.zeros import free_cells

if TYPE_CHECKING:
    from creditshocks.inference.steps import GibbsStep

E = TypeVar("E", bound=Engine)
F = TypeVar("F", bound=Fit)


class Model(Generic[E, F]):
    """A specification with its data. The input is checked when the model is made, before any sampling."""

    fit_class: type[F]

    def __init__(self, engine: E, arguments: Options) -> None:
        self.engine = engine
        # A subclass made by a user is saved as the model of ours that it builds on.
        ours = next(cls for cls in type(self).__mro__ if cls.__module__.startswith("creditshocks."))
        self.specification = Specification.of(ours.__name__, arguments)
        self._pymc_model: PyMCModel | None = None

    @property
    def pymc_model(self) -> PyMCModel:
        """The generative ``pm.Model``, built on first use. Graph it, sample its prior, or add to it."""
        if self._pymc_model is None:
            self._pymc_model = self.engine.build()
            self._built = set(self._pymc_model.named_vars)
        return self._pymc_model

    @property
    def is_extended(self) -> bool:
        """Whether anything has been added to ``pymc_model``."""
        return bool(self.additions)

    @property
    def additions(self) -> list[str]:
        """The names of whatever the user has added to ``pymc_model``.

        :meta private:
        """
        if self._pymc_model is None:
            return []
        return sorted(set(self._pymc_model.named_vars) - self._built)

    def replace(self, **changes: Any) -> Self:
        """The same model with some arguments changed, such as ``lags`` or ``data``."""
        return type(self)(**(self.specification.arguments | changes))

    def on_dates(self, dates: pd.PeriodIndex) -> Self:
        """The same model on a run of its modelled dates. Its prior's scales come from those alone.

        :meta private:
        """
        return self.replace(**subsample.on_dates(self.specification.arguments, self.engine.sample, dates))

    def as_second_released(self) -> Self:
        """The model that the same call gave in the second release, under its default priors.

        :meta private:
        """
        return self.replace(**with_second_defaults(self.specification).arguments)

    def fit(
        self,
        draws: int = 1000,
        *,
        tune: int = 1000,
        chains: int = 4,
        cores: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        sampler: str | None = None,
        thin: int = 1,
        omit: str | Sequence[str] = (),
        checkpoint: PathLike | None = None,
        until_converged: bool = False,
        max_draws: int | None = None,
        executor: Executor | None = None,
        compute_convergence_checks: bool = True,
        **options: Unpack[SamplerKeywords],
    ) -> F:
        """Sample the posterior. One seed gives one result, whatever ``cores`` or ``executor`` is.

        Ctrl-C returns the draws so far.

        Parameters
        ----------
        draws, tune, chains, cores, random_seed, progressbar
            As in ``pm.sample``. Chains start from dispersed points. With a ``tune`` of 100 or more, Gibbs chains look
            for the posterior's modes, and learn how many sweeps a draw needs, up to 128. A run of 2,000 draws or more
            that falls short of convergence goes on with more sweeps.
        sampler : {"gibbs", "nuts"}, optional
            Gibbs by default, except under a ``Custom`` prior.
        thin : int
            Keep one draw in every ``thin``. Sampling and tuning then take that many times as long.
        omit : "all" or sequence of str
            Variables not to keep: any of the prior's own, such as "coef_raw" and "coef_local", and "log_likelihood".
        checkpoint : path, optional
            Save the run there as it goes. The same call resumes it, and gives exactly the draws of an unbroken run.
        until_converged : bool
            Double the draws until ``diagnose()`` passes, or until there are ``max_draws`` (16 times ``draws``).
        executor : Dask Client or concurrent.futures.Executor, optional
            Run the chains there.
        compute_convergence_checks : bool
            Diagnose at once, and warn about whatever needs attention.
        **options
            The Gibbs sampler takes ``temperatures``, the number of temperatures in parallel tempering, where 1 means no
            tempering. NUTS takes ``target_accept`` and ``max_treedepth``. A model's own options are in its docstring.

        Returns
        -------
        Fit
        """
        return self._fit(
            FitOptions(
                draws=draws,
                tune=tune,
                chains=chains,
                thin=thin,
                random_seed=random_seed,
                sampler=sampler,
                sampler_options=options,
                omit=omit,
                checkpoint=checkpoint,
                until_converged=until_converged,
                max_draws=max_draws,
                compute_convergence_checks=compute_convergence_checks,
                execution=Execution(cores=cores, executor=executor, progressbar=progressbar),
            )
        )

    def _fit(self, options: FitOptions) -> F:
        return sample(self, options)

    def gibbs_step(self, tune: int = 1000, **options: Unpack[GibbsKeywords]) -> "GibbsStep":
        """The Gibbs sampler as a PyMC step method: ``pm.sample(step=model.gibbs_step(), model=model.pymc_model)``.

        PyMC gives NUTS any variables that you have added. ``tune`` should be what ``pm.sample`` gets.
        """
        return gibbs_step(self, whole_number(tune, "tune", 0), options)

    def from_trace(
        self,
        trace: InferenceData,
        *,
        relabel: bool | None = None,
        random_seed: Seed = None,
        compute_convergence_checks: bool = True,
    ) -> F:
        """A whole fit from any sampler's draws of ``pymc_model``, or of what ``pm.do`` made of it.

        Parameters
        ----------
        trace
            What ``pm.sample``, ``pm.sample_smc``, nutpie or a variational approximation's ``sample`` returned.
        relabel : bool, optional
            Whether to sort hidden regimes. By default they are, unless a ``Custom`` prior or an intervention may tell
            them apart.
        random_seed : int or Generator, optional
            For the paths of hidden regimes, which a trace does not hold.
        """
        fit = self._from_groups(trace_groups(trace), relabel, entropy_of(random_seed))
        if compute_convergence_checks:
            fit.raise_alarm()
        return fit

    def _from_groups(self, groups: Mapping[str, xr.Dataset], relabel: bool | None, entropy: int) -> F:
        engine = self.engine.in_pymc("A trace")
        engine.require_pymc()
        posterior, stats, changed = read_trace(engine, self.pymc_model, groups)
        added = sorted({*self.additions, *changed})
        if relabel is None:
            relabel = engine.has_gibbs and not added
        settings = Settings(
            sampler="external",
            tune=0,
            chains=posterior.sizes[dims.CHAIN],
            thin=1,
            entropy=entropy,
            omit=[name for name in self.engine.dims if name not in posterior],
            options={"relabel": bool(relabel)},
            added=added,
        )
        return self.fit_class.from_draws(self, posterior, stats, settings)

    def sample_prior(self, draws: int = 500, random_seed: Seed = None) -> InferenceData:
        """Draw parameters and whole paths from the PyMC model, as the groups prior and prior_predictive.

        Unlike ``pm.sample_prior_predictive``, this honours ``stable=True``.
        """
        rng = np.random.default_rng(entropy_of(random_seed))
        engine = self.engine.single("Simulation from the prior")
        numbers_in_a_draw = engine.draw_size() + engine.sample.values.size
        check_size((whole_number(draws, "draws"), numbers_in_a_draw), "Use fewer `draws`")
        drawn = engine.draw_prior(self.pymc_model, draws, rng)
        latent = {*engine.missing.dims, *engine.missing.prior_dims}
        values = {name: value[None] for name, value in drawn.items() if name not in latent}
        prior = engine.dataset(values).assign(labelled_extras(self.pymc_model, values, engine.dims))
        observed = engine.groups(values, omit=["log_likelihood"])["observed_data"]
        paths = {"y": ((*dims.SAMPLE, dims.TIME, dims.SERIES), engine.simulate(values, rng))}
        predictive = xr.Dataset(paths, {**observed.coords, **{dim: prior[dim] for dim in dims.SAMPLE}})
        return to_idata({"prior": prior, "prior_predictive": predictive, "observed_data": observed})

    def with_compiled_nuts(self, rng: np.random.Generator) -> Self:
        """A copy that compiles NUTS once, for any observations.

        :meta private:
        """
        other, engine = copy.copy(self), self.engine.single("NUTS")
        other.engine = copy.copy(self.engine)
        other.engine.compiled = compile_for_any_data(engine, other.pymc_model, rng)
        return other

    def _details(self) -> list[str]:
        """The lines of the repr after the first."""
        engine = self.engine.single("")
        sample, parameters, volatility = engine.sample, engine.parameters, engine.volatility
        regressors = f"{counted(sample.lags, 'lag')}; terms: {', '.join(sample.terms.columns) or 'none'}"
        if parameters.structure.zeros:
            regressors += f"; {counted(parameters.structure.zeros, 'coefficient')} fixed at zero"
        prior = f"prior: {parameters.stated.briefly()}"
        if parameters.structure.stable:
            prior += ", stable draws only"
        lines = [
            f"{', '.join(sample.series)}; {sample.index[0]} to {sample.index[-1]} ({len(sample.index)} periods)",
            regressors,
            prior,
            *_estimated(sample),
            *chosen_own_lags(parameters.automatic_own_lags.items()),
        ]
        if volatility.varies:
            lines.append(f"volatility: {volatility.model.briefly()}")
        return lines

    def __repr__(self) -> str:
        return "\n  ".join([type(self).__name__, *self._details()])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def __getstate__(self) -> dict[str, object]:
        # Workers rebuild the PyMC model if they need it; one that the user has added to must travel.
        return vars(self) | {"_pymc_model": self._pymc_model if self.is_extended else None}


AnyModel: TypeAlias = Model[Any, Any]


def given(arguments: Options) -> dict[str, object]:
    """A constructor's arguments, from its ``locals()`` on entry."""
    return {name: value for name, value in arguments.items() if name not in ("self", "__class__")}


def chosen_own_lags(chosen: Iterable[tuple[str, float]]) -> list[str]:
    """The line of a repr, if there is any, for the names and means that ``own_lag="auto"`` gave."""
    groups: dict[float, list[str]] = {}
    for name, mean in chosen:
        groups.setdefault(mean, []).append(name)
    if not groups:
        return []
    listed = [f"{mean:g} for {', '.join(groups[mean])}" for mean in sorted(groups)]
    return [f"own lags centred on: {'; '.join(listed)}"]


def _estimated(sample: Sample) -> list[str]:
    """The line of a repr on missing values, if there are any."""
    counts = sample.known.isna().sum()
    listed = [f"{name} ({sample.aggregates.get(name, count)})" for name, count in counts.items() if count]
    return [f"estimated values: {', '.join(listed)}"] if listed else []


def bound_prior(arguments: Options, sample: Sample, structure: Structure, regimes: Sequence[str] = ()) -> Parameters:
    """Attach the ``prior`` in ``arguments`` to a model's data, under its ``zero``, ``stable`` and ``volatility``."""
    prior = checked_prior(arguments["prior"])
    first_term = sample.lags * len(sample.series)
    terms_are_shared = structure.tied is not None and structure.tied[:, first_term:].all()
    regimes_have_own_terms = bool(regimes) and not terms_are_shared and not structure.side_by_side
    if not prior.proper and sample.dummies.shape[1] and regimes_have_own_terms:
        # A regime that misses a dummy's dates would know nothing of its coefficient.
        raise SpecificationError("In a regime model, `dummies` need a proper prior, not Flat.")
    free = free_cells(arguments["zero"], sample, regimes)
    free_in_only_some_regimes = free.any(axis=0) & ~free.all(axis=0)
    if structure.tied is not None and (structure.tied & free_in_only_some_regimes).any():
        raise SpecificationError("`zero` fixes in one regime a coefficient that `tie` or `switching` has them share.")
    structure = replace(
        structure,
        zeros=int((~free).any(axis=0).sum()),
        free=free if structure.free is None else free & structure.free,
        stable=bool(arguments["stable"]),
    )
    return prior.bind(sample, checked_volatility(arguments["volatility"]).adapt(structure))
