"""The one result that a user wants to defend, as a function of a fit."""

import json
from collections.abc import Callable
from typing import Any, TypeAlias

import xarray as xr

from creditshocks.dims import HORIZON, SAMPLE
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.base import Fit
from creditshocks.models.base import AnyModel
from creditshocks.models.panel.model import Panel
from creditshocks.structural.results import check_result

Effect: TypeAlias = Callable[[Any], xr.DataArray]

_EXAMPLE = "`lambda fit: fit.identify().irf(4, shocks='spread', responses='gdp')`"


def check_effect(effect: object) -> None:
    if not callable(effect):
        raise SpecificationError(f"`effect` must be a function of a fit, such as {_EXAMPLE}.")


def evaluate(effect: Effect, fit: object) -> xr.DataArray:
    """Its draws, with chain and draw first."""
    found = effect(fit)
    if not isinstance(found, xr.DataArray) or not set(SAMPLE) <= set(found.dims):
        raise SpecificationError(
            f"`effect` must return a result that still has its chains and draws, such as {_EXAMPLE}. Leave medians and "
            "tables for later."
        )
    return check_result(found, "effect").transpose(*SAMPLE, ...)


def members(model: AnyModel) -> list[AnyModel]:
    """A panel's models, or else the model itself."""
    return list(model.models.values()) if isinstance(model, Panel) else [model]


def labelled_like(refit: Any, fit: Fit) -> Any:
    """A ``refit`` whose regimes have the order and the names that the user gave those of ``fit`` after fitting.

    A model that names its regimes otherwise than the baseline's does may mean them otherwise, and is left alone.
    """
    if fit.regimes is None or refit.regimes != members(fit.model)[0].engine.rule.regimes:
        return refit
    labelling = fit._posterior.attrs.get("labelling")
    if labelling and refit._posterior.attrs.get("labelling", labelling) != labelling:
        refit = refit.relabel(**json.loads(labelling))
    return refit if refit.regimes == fit.regimes else refit.name_regimes(fit.regimes)


def at_last_horizon(result: xr.DataArray) -> xr.DataArray:
    """A path is judged where it ends."""
    return result.isel({HORIZON: -1}) if HORIZON in result.dims else result
