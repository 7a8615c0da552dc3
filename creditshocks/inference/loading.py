"""Opening a saved fit, which may have come from anyone."""

import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.compat import values_of
from creditshocks.data import storage
from creditshocks.errors import CreditShocksWarning, DataNotice, warn
from creditshocks.inference import migration
from creditshocks.inference.fits.base import Fit
from creditshocks.inference.protocol import Engine
from creditshocks.inference.run import Settings
from creditshocks.inference.saved_chains import chains_from_dataset
from creditshocks.inference.specification import Specification


def load(path: storage.PathLike) -> Fit:
    """Open a file written by :meth:`Fit.to_netcdf`, under either generation of ArviZ.

    Raises
    ------
    FileFormatError
        If the file is damaged, edited, foreign or newer, or declares more than it can hold.

    Examples
    --------
    >>> model = cs.VAR(cs.datasets.us_credit(), lags=1, prior=cs.priors.Conjugate())
    >>> _ = model.fit(random_seed=1, progressbar=False).to_netcdf("var.nc")
    >>> cs.load("var.nc").forecast(4).sizes["time"]
    4
    """
    with storage.reading(path, "fit") as (attrs, groups), warnings.catch_warnings():
        # The user heard about the data when the model was first built.
        warnings.simplefilter("ignore", DataNotice)
        tables = [groups.pop(f"input_{i}") for i in range(int(attrs["inputs"]))]
        specification = Specification(attrs["specification"], tables)
        settings = Settings.from_json(attrs["settings"])
        chains = chains_from_dataset(groups.pop("sampler_state")) if "sampler_state" in groups else ()
        if attrs[storage.FORMAT] <= 2:
            specification = migration.priors_of_format_2(specification)
        if attrs[storage.FORMAT] == 1:
            model = migration.dates_of_format_1(specification).build()
            groups, settings = migration.fit_of_format_1(groups, settings, set(model.engine.dims), bool(chains))
        else:
            model = specification.build()
        _check_draws(model.engine, groups)
        fit: Fit = model.fit_class(model, groups, settings, chains)
    if settings.added:
        warn(
            f"This fit's `pymc_model` had additions ({', '.join(settings.added)}), which a file cannot hold. "
            "The draws reflect them, but `fit.model` is the plain model.",
            CreditShocksWarning,
        )
    return fit


def _check_draws(engine: Engine, groups: Mapping[str, xr.Dataset]) -> None:
    """Raise a ValueError unless these can be draws of this model, on these data. Additions are not checked."""
    posterior = groups["posterior"]
    if any(groups["sample_stats"].sizes.get(dim) == 0 or posterior.sizes[dim] == 0 for dim in dims.SAMPLE):
        raise ValueError("it has no draws")
    for name in engine.dims:
        if name in posterior or name not in engine.optional:
            _check_variable(engine, posterior, name)
    values = values_of(posterior)
    engine.check_values(values)

    observed = engine.groups(values, omit=["log_likelihood"])["observed_data"]["y"]
    if "observed_data" in groups and not groups["observed_data"]["y"].equals(observed):
        raise ValueError("the observed data are not those of the model")
    if "y" in groups.get("log_likelihood", ()):
        dates, all_dates = groups["log_likelihood"][dims.TIME], observed[dims.TIME]
        if not any(np.array_equal(dates, own) for own in (all_dates, engine.scored_dates)):
            raise ValueError("the log-likelihood is not on the model's dates")


def _check_variable(engine: Engine, posterior: xr.Dataset, name: str) -> None:
    draws, own_dims = posterior[name], engine.dims[name]
    if draws.dims != (*dims.SAMPLE, *own_dims) or draws.shape[2:] != engine.shapes[name]:
        raise ValueError(f"{name!r} has the shape {dict(draws.sizes)}, and the model needs {engine.shapes[name]}")
    is_numeric, must_be_finite = draws.dtype.kind in "fi", name not in (*engine.optional, *engine.padded)
    if not is_numeric or (must_be_finite and not np.isfinite(draws.to_numpy()).all()):
        raise ValueError(f"{name!r} has values that are not finite numbers")
    for dim in own_dims:
        # Regimes can be renamed after sampling.
        may_differ = dim in (dims.REGIME, dims.NEXT_REGIME) and posterior.indexes[dim].is_unique
        if not may_differ and list(posterior.indexes[dim]) != list(engine.coords[dim]):
            raise ValueError(f"the labels of {dim!r} are not those of the model")
