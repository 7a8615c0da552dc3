"""The results of a panel, which are those of its countries along a dimension ``country``."""

import functools
import html
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Protocol, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.data.arguments import entropy_of, position
from creditshocks.data.netcdf import write_netcdf
from creditshocks.data.seal import without_seals
from creditshocks.data.text import first_few
from creditshocks.dims import COUNTRY, DRAW, SAMPLE, TIME
from creditshocks.errors import CreditShocksWarning, SpecificationError, held_back, naming, warn
from creditshocks.structural.future.plausibility import Plausibility
from creditshocks.structural.future.scenario import Scenario
from creditshocks.structural.narrowing import PriorRole
from creditshocks.structural.origin import ReportOptions
from creditshocks.structural.responses import Labels
from creditshocks.structural.results import check_result, described, first_date, meaning_of
from creditshocks.structural.svar import Structural

if TYPE_CHECKING:
    from creditshocks.inference.fits.panel import PanelFit

Arguments = ParamSpec("Arguments")


class HasCountries(Protocol):
    def _each(self, verb: str, /, *arguments: object, **options: object) -> dict[str, Any]: ...


def _shared(attrs: Mapping[Any, Any], others: list[dict[Any, Any]]) -> dict[Any, Any]:
    """The ``attrs`` that all ``others`` have too."""
    return {
        name: value
        for name, value in attrs.items()
        if all(name in own and np.array_equal(own[name], value) for own in others)
    }


def joined(results: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """The countries' results as one. It is NaN where a country lacks a date, and keeps what holds of them all."""
    checked = [check_result(own, "result") for own in results.values()]
    first = checked[0]
    # Restrictions that drop draws can leave the countries with different numbers of them.
    kept = {DRAW: slice(min(own.sizes[DRAW] for own in checked))} if DRAW in first.dims else {}
    labels = {}
    for dim in first.dims:
        union = pd.Index(dict.fromkeys(label for own in checked for label in own.isel(kept).get_index(dim)))
        if dim not in SAMPLE and not all(union.equals(own.get_index(dim)) for own in checked):
            labels[dim] = union.sort_values() if dim == TIME or union.dtype.kind == "f" else union
    plain = [xr.DataArray(own, attrs={}).isel(kept).reindex(labels) for own in checked]
    whole = xr.concat(plain, COUNTRY, coords="different", compat="equals", join="exact")
    whole = whole.assign_coords({COUNTRY: list(results)}).transpose(*(dim for dim in SAMPLE if dim in first.dims), ...)

    meaning = meaning_of(first)
    # How far the data narrowed the prior differs by country, so only `country(name)` says that.
    prior = meaning.prior and PriorRole(meaning.prior.apart, meaning.prior.can_pool)
    attrs = _shared(first.attrs, [own.attrs for own in checked])
    return described(whole.rename(first.name), replace(meaning, prior=prior, start=first_date(whole)), attrs)


def _for_country(value: object, name: str, countries: Mapping[str, object]) -> object:
    """An argument for one country. A dict whose keys are all countries gives each its own, and the others none."""
    if isinstance(value, Mapping) and value and all(key in countries for key in value):
        return value.get(name)
    if isinstance(value, xr.DataArray) and COUNTRY in value.dims:
        own = value.sel({COUNTRY: name}, drop=True)
        return own.sel({TIME: own.dropna(TIME, how="all")[TIME]}) if TIME in own.dims else own
    return value


def call_each(parts: Mapping[str, object], verb: str, /, *arguments: object, **options: Any) -> dict[str, Any]:
    """Call a method of each country's part. One seed gives each its own random numbers, and a warning comes once."""
    entropy = None if options.get("random_seed") is None else entropy_of(options["random_seed"])
    found, heard = {}, dict[tuple[type[CreditShocksWarning], str], list[str]]()
    for number, (name, part) in enumerate(parts.items()):
        if not hasattr(part, verb):
            raise SpecificationError(f"`{verb}` is not for a panel of this kind of model.")
        own = {key: _for_country(value, name, parts) for key, value in options.items()}
        if entropy is not None:
            own["random_seed"] = np.random.SeedSequence(entropy, spawn_key=(number,))
        with naming(name), held_back() as warnings:
            found[name] = getattr(part, verb)(*(_for_country(value, name, parts) for value in arguments), **own)
        for warning in warnings:
            heard.setdefault(warning, []).append(name)
    for (category, message), names in heard.items():
        warn(message if len(names) == len(parts) else f"In {first_few(map(repr, names), most=5)}: {message}", category)
    return found


def by_country(
    method: Callable[Concatenate[Any, Arguments], xr.DataArray],
) -> Callable[Concatenate[Any, Arguments], xr.DataArray]:
    """A method of one economy, as a method of a panel whose result has the dimension ``country``."""

    @functools.wraps(method)
    def of_all(self: HasCountries, /, *arguments: Arguments.args, **options: Arguments.kwargs) -> xr.DataArray:
        return joined(self._each(method.__name__, *arguments, **options))

    of_all.__doc__ = f"As ``{method.__qualname__}``, with the dimension ``country``."
    return of_all


class PanelScenario(Scenario):  # type: ignore[no-untyped-call]
    """A scenario in every country of a panel. Its ``plausibility`` is a dict by country."""

    __slots__ = ("judged",)
    judged: dict[str, Plausibility]

    @property
    def plausibility(self) -> dict[str, Plausibility]:  # type: ignore[override]
        return self.judged


class PanelStructural:
    """The identified shocks of every country in a panel, which ``PanelFit.identify`` gives.

    It has the methods of :class:`Structural`, whose results gain the dimension ``country``. An argument that differs by
    country, such as ``outside`` or ``conditions``, can be a dict with the countries as its keys.
    """

    def __init__(self, fit: "PanelFit", each: Mapping[str, Structural], typical: Callable[[], Structural]) -> None:
        self._fit, self._countries, self._identify_typical = fit, dict(each), typical
        self._first = next(iter(self._countries.values()))
        self.shock_names, self.scheme, self.series = self._first.shock_names, self._first.scheme, self._first.series

    def _each(self, verb: str, /, *arguments: object, **options: object) -> dict[str, Any]:
        return call_each(self._countries, verb, *arguments, **options)

    def country(self, name: str) -> Structural:
        """One country's shocks."""
        names = list(self._countries)
        return self._countries[names[position(name, names, "name")]]

    def typical(self) -> Structural:
        """The typical economy's shocks, under the same scheme."""
        return self._typical

    @functools.cached_property
    def _typical(self) -> Structural:
        return self._identify_typical()

    irf = by_country(Structural.irf)
    girf = by_country(Structural.girf)
    fevd = by_country(Structural.fevd)
    shocks = by_country(Structural.shocks)
    historical_decomposition = by_country(Structural.historical_decomposition)
    counterfactual = by_country(Structural.counterfactual)
    at_risk = by_country(Structural.at_risk)
    identified_set = by_country(Structural.identified_set)
    overall = by_country(Structural.overall)

    @property
    def impact(self) -> xr.DataArray:
        """As ``Structural.impact``, with the dimension ``country``."""
        return joined({name: own.impact for name, own in self._countries.items()})

    @property
    def relevance(self) -> xr.DataArray:
        """As ``Structural.relevance``, with the dimension ``country``."""
        return joined({name: own.relevance for name, own in self._countries.items()})

    def scenario(self, *arguments: Any, **options: Any) -> PanelScenario:
        """As ``Structural.scenario``, with the dimension ``country``."""
        each = self._each("scenario", *arguments, **options)
        whole: PanelScenario = PanelScenario._of(_joined_datasets({name: own.dataset for name, own in each.items()}))  # type: ignore[assignment]
        whole.judged = {name: own.plausibility for name, own in each.items()}
        return whole

    def median_target(self, horizon: int = 20, responses: Labels = None) -> "PanelStructural":
        """Each country's own median target model, and the typical economy's."""
        each = self._each("median_target", horizon, responses)
        return PanelStructural(self._fit, each, lambda: self.typical().median_target(horizon, responses))

    def to_dataset(self, horizon: int = 20, *, history: bool = False, responses: Labels = None) -> xr.Dataset:
        """As ``Structural.to_dataset``, with the dimension ``country``."""
        return _joined_datasets(self._each("to_dataset", horizon, history=history, responses=responses))

    def to_netcdf(
        self, path: str | os.PathLike[str], horizon: int = 20, *, history: bool = False, responses: Labels = None
    ) -> Path:
        """Write :meth:`to_dataset` atomically."""
        return write_netcdf(path, self.to_dataset(horizon, history=history, responses=responses))

    def report(self, path: str | os.PathLike[str], **options: Unpack[ReportOptions]) -> Path:
        """Write the page of ``PanelFit.report``, with these shocks."""
        return self._fit._write_report(self, path, **options)

    def __repr__(self) -> str:
        countries = f"countries: {first_few(self._countries, most=16)}"
        return "\n  ".join([f"PanelStructural: {self.scheme}", countries, *self._first._described()])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _joined_datasets(each: Mapping[str, xr.Dataset]) -> xr.Dataset:
    first = next(iter(each.values()))
    parts = {name: joined({country: own[name] for country, own in each.items()}) for name in first}
    return xr.Dataset(parts, attrs=_shared(without_seals(first.attrs), [own.attrs for own in each.values()]))
