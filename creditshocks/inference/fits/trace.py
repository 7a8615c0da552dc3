"""The draws of a fit as a run left them: how they are held, continued and saved."""

import html
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Seed
from creditshocks.compat import InferenceData, groups_of, to_idata, values_of
from creditshocks.data import storage
from creditshocks.data.arguments import generator, position, positions, whole_number
from creditshocks.data.sizes import check_size
from creditshocks.diagnostics.sensitivity import log_priors
from creditshocks.errors import CreditShocksError, SpecificationError
from creditshocks.executors import Executor, task_mapper
from creditshocks.inference.migration import taken_up
from creditshocks.inference.protocol import Sampler
from creditshocks.inference.run import (
    STATISTICS,
    Run,
    Settings,
    chains_to_dataset,
    check_run_size,
    continue_run,
    sweeps_a_draw,
)
from creditshocks.inference.specification import Specification
from creditshocks.inference.tempering import Chain
from creditshocks.inference.traces import APPROXIMATE
from creditshocks.structural.results import labelled

if TYPE_CHECKING:
    from creditshocks.models.base import AnyModel

_ON_REQUEST = ("posterior_predictive", "log_prior", "log_likelihood")
# The share of draws in which a chain may stand still. Each gives its state too much weight.
_MOST_STALLED = 0.01


class Trace:
    """What every fit does with its draws."""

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
        """:meta private:"""
        with task_mapper(cores=1):
            moved = model.engine.aligned(values_of(posterior))
        posterior = posterior.assign({name: posterior[name].copy(data=own) for name, own in moved.items()})
        values = values_of(posterior)
        posterior.attrs |= {
            "inference_library": "creditshocks",
            "sampler": settings.sampler,
            "tuning_steps": settings.tune,
        }
        with task_mapper(cores=1):
            groups = {"posterior": posterior, "sample_stats": stats, **model.engine.groups(values, settings.omit)}
        return cls(model, groups, settings, chains)

    @classmethod
    def from_run(cls, model: "AnyModel", samplers: Sequence[Sampler], run: Run) -> Self:
        """:meta private:"""
        values = run.values()
        statistics = {name: values.pop(name) for name in STATISTICS if name in values}
        posterior = model.engine.dataset(model.engine.assemble(values))
        posterior.attrs["sweeps_per_draw"] = run.settings.thin * max(sweeps_a_draw(samplers, run.chains))
        posterior.attrs["attempts"] = run.chains[0].attempt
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
        return values_of(self._posterior)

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

    def _sampler_problems(self) -> list[str]:
        problems = ["One chain cannot show convergence. Use four."] * (self._posterior.sizes[dims.CHAIN] == 1)
        stats = groups_of(self.idata)["sample_stats"]
        if APPROXIMATE in stats and stats[APPROXIMATE].any():
            problems = [
                "The draws came with no sampler's statistics, as variational ones do. Nothing here can show that an "
                "approximation is near the posterior, and its bands are usually too narrow."
            ]
        if "diverging" in stats and (share := float(stats["diverging"].mean())) > 0.002:
            higher = 1 - (1 - self._settings.options.get("target_accept", 0.95)) / 5
            remedy = f"`fit(sampler='nuts', target_accept={higher:.6g})`"
            problems.append(f"{share:.1%} of NUTS transitions diverged. Take smaller steps, with {remedy}.")
        if (
            "tempered_energy" in stats
            and (share := float(np.isneginf(stats["tempered_energy"]).mean())) > _MOST_STALLED
        ):
            problems.append(
                f"In {share:.0%} of draws the chains stood still, since no path of the regimes gave each the rows that "
                "the Flat prior needs. Use another prior, or fewer regimes or lags."
            )
        return problems

    def _advice(self) -> str:
        """What to do about chains that have not converged. Only what this fit and its sampler accept."""
        settings = self._settings
        if settings.sampler == "external":
            return "run its sampler longer, or check it against `model.fit()`."
        if not self._chains:
            route = "sampler='nuts', " * (settings.sampler == "nuts")
            longer = f"`fit({route}draws={4 * self._posterior.sizes[dims.DRAW]}, tune={4 * settings.tune})`"
            if settings.sampler == "nuts" and not settings.added and self.model.engine.has_gibbs:
                return f"run longer with {longer}, or use the Gibbs sampler with `fit(sampler='gibbs')`."
            return f"run longer with {longer}."
        more = f"`fit(thin={4 * settings.thin})`, which tunes and samples four times as long"
        longer = f"run longer with `fit.extend(draws)`, `fit(until_converged=True)` or {more}."
        rungs = max(8, 2 * len(self._chains[0].ladder))
        try:
            self.model.engine.samplers({"temperatures": rungs})
        except CreditShocksError:
            return longer
        return f"{longer} If chains sit in different modes, try `fit(temperatures={rungs})`."

    def extend(
        self, draws: int, *, cores: int | None = None, executor: Executor | None = None, progressbar: bool = True
    ) -> Self:
        """Continue every chain by ``draws``, in place, exactly as an unbroken run would have. Returns this fit."""
        if not self._chains:
            raise SpecificationError(
                "Only a Gibbs run of the model as it was built can be extended. Fit again with more `draws`."
            )
        settings, before = self._settings, groups_of(self.idata)
        total = self._chains[0].iteration - settings.tune + whole_number(draws, "draws")
        check_run_size(self.model.engine, settings, total)
        samplers, chains = taken_up(self.model.engine, settings, self._chains, "The fit's sampler state")
        run = continue_run(
            samplers, Run(settings, chains), total, cores=cores, executor=executor, progressbar=progressbar
        )
        after = groups_of(
            Trace.from_run(
                self.model, samplers, replace(run, settings=replace(settings, omit=["log_likelihood"]))
            ).idata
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
        engine, values, found = self.model.engine, self._values, groups_of(self.idata)
        asked = _ON_REQUEST if groups is None else [_ON_REQUEST[i] for i in positions(groups, _ON_REQUEST, "groups")]
        rng, sample = generator(random_seed), engine.sample
        found = engine.groups(values, [name for name in _ON_REQUEST if name not in asked or name in found]) | found
        if "posterior_predictive" in asked:
            shape = (*values["covariance"].shape[:2], *sample.observed.shape)
            check_size(shape, "Leave 'posterior_predictive' out of `groups`")
            paths, coords = engine.predict(values, rng), {dims.TIME: sample.time, dims.SERIES: sample.series}
            found["posterior_predictive"] = labelled(paths, dims.OBSERVED, coords).to_dataset()
        if "log_prior" in asked:
            with suppress(SpecificationError) if groups is None else nullcontext():
                densities = {name: labelled(own, name, {}) for name, own in log_priors(self).items()}
                found["log_prior"] = xr.Dataset(densities)
        if groups is not None and "log_likelihood" in asked and not sample.whole.any():
            raise SpecificationError("Estimated values touch every date, so none has a 'log_likelihood' of its own.")
        if series is not None:
            row = position(series, sample.series, "series")
            for name in {"observed_data", "posterior_predictive"} & set(found):
                found[name] = found[name].isel({dims.SERIES: row}, drop=True)
            if dims.COUNTRY in found.get("log_likelihood", xr.Dataset()).dims:
                country = {dims.COUNTRY: engine.world.country_of[row]}
                found["log_likelihood"] = found["log_likelihood"].isel(country, drop=True)
        return to_idata(found)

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
        sizes = self._posterior.sizes
        route = {"nuts": "NUTS", "gibbs": "Gibbs"}.get(self._settings.sampler, "another sampler")
        chains = f"{sizes[dims.CHAIN]} chain{'s' * (sizes[dims.CHAIN] > 1)}"
        return f"{self.model!r}\n  {chains} of {sizes[dims.DRAW]} draws by {route}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
