"""Prior sensitivity by power-scaling: how a result moves when the prior or the likelihood takes a power near one."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Final

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array
from creditshocks.compat import groups_of, interpreted, power_scaling, values_of
from creditshocks.diagnostics.report import as_html, as_text
from creditshocks.dims import CHAIN, DRAW, HORIZON, SAMPLE
from creditshocks.errors import SpecificationError
from creditshocks.lazy import pm, pytensor
from creditshocks.structural.results import SOURCE_CHAIN, SOURCE_DRAW, check_result
from creditshocks.structural.tables import Summary

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit

SCALED: Final = "scaled"
# The distance from which a result counts as sensitive, as Kallioinen and others (2024) advise.
LIMIT = 0.05
_FEWEST_DRAWS = 100

_PARTS = {
    "coefficients": ("coef_raw", "difference_raw", "loadings_raw", "space_raw"),
    "covariance": ("variances", "factor_raw"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """The result of :func:`prior_sensitivity`.

    Both arrays have the result's dimensions, with ``scaled`` for chain and draw: the whole prior, the likelihood, and
    then each part of the prior.

    Attributes
    ----------
    distance : DataArray
        ArviZ's ``psense``: how far the distribution moves per doubling of the power. It counts from 0.05, or
        from ``noise`` if that is larger.
    shift : DataArray
        How far the mean moves per doubling, in posterior standard deviations.
    noise : Series
        The distance that Monte Carlo error alone exceeds for one element in twenty.
    table : DataFrame
        The distances at the horizon where the prior matters most, and a diagnosis.
    """

    distance: xr.DataArray
    shift: xr.DataArray
    noise: pd.Series

    @cached_property
    def table(self) -> pd.DataFrame:
        distance = self.distance
        if HORIZON in distance.dims:
            distance = distance.isel({HORIZON: distance.sel({SCALED: "prior"}, drop=True).argmax(HORIZON)})
        rows = [dim for dim in distance.dims if dim != SCALED]
        if not rows:
            distance, rows = distance.expand_dims(result=[distance.attrs["result"]]), ["result"]
        index = pd.MultiIndex.from_product([distance.get_index(dim) for dim in rows], names=rows)
        values = distance.transpose(*rows, SCALED).to_numpy().reshape(len(index), -1)
        table = Summary(values, index, distance[SCALED].to_numpy())
        if HORIZON in self.distance.dims:
            table.insert(0, HORIZON, distance[HORIZON].to_numpy().ravel())
        prior, likelihood = (table[name] >= max(LIMIT, self.noise[name]) for name in ("prior", "likelihood"))
        return table.assign(
            diagnosis=np.select([~prior, likelihood], ["robust", "prior and data pull"], "prior decides")
        )

    def _parts(self) -> tuple[str, list[str], dict[str, pd.DataFrame]]:
        moved = int((self.table["diagnosis"] != "robust").sum())
        lines = [f"{moved} of {len(self.table)} rows are sensitive to the prior."]
        if (noise := self.noise["prior"]) > LIMIT:
            lines.append(
                f"Monte Carlo error alone gives distances of {noise:.2f}, so that is the limit here instead of "
                f"{LIMIT}. Fit more draws to see smaller effects."
            )
        return f"Power-scaling sensitivity of {self.distance.attrs['result']}", lines, {"Distance": self.table}

    def __repr__(self) -> str:
        return as_text(*self._parts())

    def _repr_html_(self) -> str:
        return as_html(*self._parts())


def log_priors(fit: "Fit") -> dict[str, Array]:
    """The log prior density (chain, draw) of each variable of the PyMC model at the top of its hierarchy.

    A power of the density in the middle has a constant that depends on the variables above. Scaling it would also put a
    new prior on those, once for every element.
    """
    engine, values = fit.model.engine.single("The prior's density"), values_of(groups_of(fit.idata)["posterior"])
    fit.require_own_prior("The prior's density")
    if fit.is_extended:
        raise SpecificationError("The prior's density does not cover what was added to `pymc_model`.")
    engine.require_proper("Power scaling")
    engine.require_complete("Power scaling")
    variables, densities = fit.model.pymc_model.free_RVs, {}
    for variable in variables:
        parents = set(pytensor.graph.traversal.ancestors(variable.owner.inputs)) & set(variables)
        if variable.name.endswith("_local") or variable.name in engine.volatility.latent or parents:
            continue
        if variable.name not in values:
            raise SpecificationError(f"The prior's density needs {variable.name!r}. Fit again without it in `omit`.")
        density = pm.logp(variable, values[variable.name]).eval(mode=interpreted())
        densities[variable.name] = density.reshape(*density.shape[:2], -1).sum(axis=-1)
    return densities


def log_densities(fit: "Fit") -> dict[str, Array]:
    """The log densities (chain, draw) of the whole prior, the likelihood and each part of the prior that varies."""
    engine, priors = fit.model.engine, log_priors(fit)
    owners = {
        "shrinkage": engine.parameters.prior_dims,
        "regimes": [*engine.rule.dims, *engine.rule.prior_dims],
        "volatility": [*engine.volatility.dims, *engine.volatility.prior_dims],
    }
    parts = dict.fromkeys([*_PARTS, *owners, "custom"], np.zeros(()))
    for name, density in priors.items():
        part = next((part for part, names in {**_PARTS, **owners}.items() if name in names), "custom")
        parts[part] = parts[part] + density
    likelihood = engine.log_likelihood(values_of(groups_of(fit.idata)["posterior"])).to_numpy().sum(axis=-1)
    varying = {part: density for part, density in parts.items() if np.ptp(density) > 1e-9}
    return {"prior": np.sum(list(varying.values()), axis=0), "likelihood": likelihood, **varying}


def prior_sensitivity(fit: "Fit", result: xr.DataArray | None = None) -> Sensitivity:
    r"""Check whether impulse responses, or any other result, depend on the prior, without fitting again.

    Pareto-smoothed importance sampling carries the draws to the posteriors

    .. math:: p(\theta)^\alpha p(y \mid \theta) \quad \text{and} \quad p(\theta) p(y \mid \theta)^\alpha

    for :math:`\alpha` near one. The prior is scaled as the PyMC model states it, so a power on "coefficients" divides
    all their prior variances by :math:`\alpha` and leaves the hyperpriors alone. The other parts are "covariance",
    "shrinkage" (the hyperpriors), "regimes", "volatility" and "custom". Local scales, volatility paths and any other
    variable whose prior has random parameters are never scaled. A power on the coefficients' own density would instead
    tilt each scale, once for every coefficient under it.

    The check is local: it says nothing of a very different prior, or of the lags, the trimming and the identifying
    restrictions. For a global VAR, check ``model.country(name).fit()``.

    Parameters
    ----------
    fit
        Under a proper prior, with the prior's variables kept.
    result : DataArray, optional
        Anything computed from this fit that has chain and draw. The default is ``fit.identify().irf(12)``.

    Returns
    -------
    Sensitivity

    References
    ----------
    Kallioinen, Paananen, Buerkner and Vehtari (2024), Detecting and diagnosing prior and likelihood sensitivity with
    power-scaling, Statistics and Computing 34.

    Examples
    --------
    >>> model = cs.VAR(cs.datasets.us_credit()["gdp"], lags=1, prior=cs.priors.Conjugate(tightness=0.05))
    >>> fit = model.fit(500, random_seed=1, progressbar=False)
    >>> cs.diagnostics.prior_sensitivity(fit).table["diagnosis"].item()
    'prior and data pull'
    """
    if not hasattr(fit, "idata"):
        raise SpecificationError(f"`fit` must be a fit, such as `model.fit()`, not a {type(fit).__name__}.")
    densities = log_densities(fit)
    result = check_result(fit.identify().irf(12) if result is None else result, "result", SAMPLE)
    result = result.transpose(*SAMPLE, ...)
    flat = result.to_numpy().reshape(*result.shape[:2], -1).astype(float)
    if not np.isfinite(flat).all():
        raise SpecificationError("`result` has values that are not finite. Shorten its horizon, or use `stable=True`.")
    if (count := flat[..., 0].size) < _FEWEST_DRAWS:
        raise SpecificationError(f"`result` has {count} draws, and power scaling needs at least {_FEWEST_DRAWS}.")
    sources = sources_of(result, densities["prior"].shape)

    # A response that is fixed, as by a zero or a normalisation, may still vary by rounding.
    moving = np.ptp(flat, axis=(0, 1)) > 1e-12 * np.abs(flat).max(axis=(0, 1))
    if not moving.any():
        raise SpecificationError("`result` is the same in every draw, so nothing can move it.")
    draws = flat[..., moving]
    standard = (draws - draws.mean(axis=(0, 1))) / draws.std(axis=(0, 1))
    distance, shift = np.zeros((2, len(densities), len(moving)))
    noise = {}
    for row, (name, density) in enumerate(densities.items()):
        density = density[sources]
        distance[row, moving] = power_scaling(draws, density)
        # The slope of a mean in the power is its covariance with the log-density.
        shift[row, moving] = np.log(2) * np.tensordot(density - density.mean(), standard, 2) / density.size
        # Weights from far along the chain keep their spread and autocorrelation, and say nothing of these draws.
        unrelated = np.roll(density, density.size // 2 + density.shape[1] // 3)
        noise[name] = np.quantile(power_scaling(draws[..., :: 1 + draws.shape[-1] // 100], unrelated), 0.95)

    one = result.isel(dict.fromkeys(SAMPLE, 0), drop=True).expand_dims({SCALED: list(densities)})
    one.attrs = {"result": str(result.name or "the result")}
    labelled = [one.copy(data=values.reshape(one.shape)) for values in (distance, shift)]
    return Sensitivity(labelled[0].rename("distance"), labelled[1].rename("shift"), pd.Series(noise, name="noise"))


def sources_of(result: xr.DataArray, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The fit's chain and draw behind each of the result's, which identification may have resampled."""
    chains = result[SOURCE_CHAIN].to_numpy() if SOURCE_CHAIN in result.coords else result[CHAIN].to_numpy()[:, None]
    draws = result[SOURCE_DRAW if SOURCE_DRAW in result.coords else DRAW].to_numpy()
    if chains.max() >= shape[0] or draws.max() >= shape[1]:
        raise SpecificationError("`result` has draws that `fit` lacks. Compute it from this fit.")
    return chains, draws
