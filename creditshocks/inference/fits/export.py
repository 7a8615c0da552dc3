"""Handing a fit on: to ArviZ with the groups that its checks need, or to a netCDF file."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Seed, Values
from creditshocks.compat import InferenceData, groups_of, to_idata
from creditshocks.data import storage
from creditshocks.data.arguments import generator, position, positions
from creditshocks.data.sizes import check_size
from creditshocks.diagnostics.sensitivity import log_priors
from creditshocks.errors import SpecificationError
from creditshocks.inference.protocol import Engine
from creditshocks.inference.saved_chains import chains_to_dataset
from creditshocks.structural.results import labelled

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit

_ON_REQUEST = ("posterior_predictive", "log_prior", "log_likelihood")


def to_arviz(fit: "Fit", series: str | None, groups: str | Sequence[str] | None, random_seed: Seed) -> InferenceData:
    """See ``Fit.to_arviz``. A group that this fit cannot have is an error only if ``groups`` names it."""
    engine, values, present = fit.model.engine, fit._values, groups_of(fit.idata)
    asked = [_ON_REQUEST[i] for i in positions(groups, _ON_REQUEST, "groups")]
    rng = generator(random_seed)
    not_needed = [name for name in _ON_REQUEST if name not in asked or name in present]
    found = engine.groups(values, not_needed) | present
    if "posterior_predictive" in asked:
        found["posterior_predictive"] = _posterior_predictive(engine, values, rng)
    if "log_prior" in asked:
        try:
            densities = log_priors(fit)
        except SpecificationError:
            if groups is not None:
                raise
        else:
            found["log_prior"] = xr.Dataset({name: labelled(own, name, {}) for name, own in densities.items()})
    if groups is not None and "log_likelihood" in asked and not len(engine.scored_dates):
        raise SpecificationError("Estimated values touch every date, so none has a 'log_likelihood' of its own.")
    if series is not None:
        found |= _for_one_series(fit, found, series)
    return to_idata(found)


def _posterior_predictive(engine: Engine, values: Values, rng: np.random.Generator) -> xr.Dataset:
    """One draw of each date's observations from their one-step predictive distribution, for each posterior draw."""
    chains, draws = values["covariance"].shape[:2]
    check_size((chains, draws, *engine.observed.shape), "Leave 'posterior_predictive' out of `groups`")
    return labelled(engine.predict(values, rng), dims.OBSERVED, engine.data_coords).to_dataset()


def _for_one_series(fit: "Fit", groups: dict[str, xr.Dataset], series: str) -> dict[str, xr.Dataset]:
    """The groups that change when only ``series`` is kept. A global VAR keeps its country's log-likelihood."""
    engine = fit.model.engine
    row = position(series, engine.sample.series, "series")
    by_series: list[str] = [name for name in ("observed_data", "posterior_predictive") if name in groups]
    changed = {name: groups[name].isel({dims.SERIES: row}, drop=True) for name in by_series}
    # In a global VAR a series belongs to one country. In a panel every country has it.
    is_panel = dims.COUNTRY in engine.data_coords
    if "log_likelihood" in groups and dims.COUNTRY in groups["log_likelihood"].dims and not is_panel:
        country = engine.world.country_of[row]
        changed["log_likelihood"] = groups["log_likelihood"].isel({dims.COUNTRY: country}, drop=True)
    return changed


def to_netcdf(fit: "Fit", path: storage.PathLike) -> Path:
    """Write the file that ``loading.load`` reads."""
    specification = fit.model.specification
    groups = groups_of(fit.idata) | {f"input_{i}": table for i, table in enumerate(specification.tables)}
    if fit._chains:
        groups["sampler_state"] = chains_to_dataset(fit._chains)
    attrs = {
        "specification": specification.text,
        "inputs": str(len(specification.tables)),
        "settings": fit._settings.to_json(),
    }
    return storage.write_groups(path, "fit", attrs, groups)
