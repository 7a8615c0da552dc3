"""Groups of countries: as origins of shocks, and as averages of results."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.data.arguments import as_label, as_labels, finite_number, position
from creditshocks.data.countries import series_name
from creditshocks.data.text import quoted
from creditshocks.data.units import Unit
from creditshocks.dims import COUNTRY, RESPONSE, SERIES, VARIABLE
from creditshocks.errors import DataError, SpecificationError
from creditshocks.structural.meaning import RESPONSES, SHARES
from creditshocks.structural.results import check_result, described, meaning_of

Regions = Mapping[str, str | Iterable[str]]

REST = "rest of the world"


def members_of(regions: Regions) -> dict[str, list[str]]:
    """Each region's countries."""
    if (
        not isinstance(regions, Mapping)
        or not regions
        or not all(isinstance(v, Iterable | Real) for v in regions.values())
    ):
        raise SpecificationError("`regions` must be a dict like {'Baltics': ['EE', 'LT', 'LV']}.")
    return {as_label(name): list(dict.fromkeys(as_labels(own))) for name, own in regions.items()}


def origins(regions: Regions | None, countries: Sequence[str], apart: str | None = None) -> dict[str, list[str]]:
    """Groups that hold every country but ``apart`` once: the regions and the rest, or else each country alone."""
    if regions is None:
        return {country: [country] for country in countries if country != apart}
    groups, seen = members_of(regions), dict[str, str]()
    for name, members in groups.items():
        for country in members:
            position(country, countries, "regions")
            if seen.setdefault(country, name) != name:
                raise SpecificationError(
                    f"{country!r} is in both {seen[country]!r} and {name!r}. Keep it in one region."
                )
    groups[REST] = groups.get(REST, []) + [country for country in countries if country not in seen]
    groups = {name: [country for country in members if country != apart] for name, members in groups.items()}
    return {name: members for name, members in groups.items() if members}


def by_series(result: object, argument: str) -> tuple[xr.DataArray, str]:
    """A global VAR's result, and the dimension that holds its series."""
    checked = check_result(result, argument)
    dim = RESPONSE if RESPONSE in checked.coords else SERIES
    if not {dim, COUNTRY, VARIABLE} <= set(checked.coords):
        raise SpecificationError(f"`{argument}` must be a result of a GlobalVAR, whose series each have a country.")
    checked = check_result(checked, argument, [dim])
    tags = {name: (dim, np.broadcast_to(checked[name], checked.sizes[dim])) for name in (COUNTRY, VARIABLE)}
    return checked.assign_coords(tags), dim


def regional_average(
    result: xr.DataArray, regions: Regions, weights: Mapping[str, float] | pd.Series | None = None
) -> xr.DataArray:
    """A global VAR's result averaged over the countries of each region, draw by draw.

    Each variable is averaged over the members that have it, and named like ``"Baltics.y"``.

    Parameters
    ----------
    result
        Impulse responses, a variance decomposition, forecasts or a historical decomposition.
    regions
        From each region's name to its countries. Regions may overlap.
    weights
        By country, such as GDP at purchasing power parity. The default is the simple average.

    Examples
    --------
    >>> import xarray as xr
    >>> tags = {"country": ("response", ["EE", "LV"]), "variable": ("response", ["y", "y"])}
    >>> result = xr.DataArray([1.0, 4.0], {"response": ["EE.y", "LV.y"], **tags}, "response")
    >>> cs.regional_average(result, {"Baltics": ["EE", "LV"]}, {"EE": 2, "LV": 1}).sel(response="Baltics.y").item()
    2.0
    """
    result, dim = by_series(result, "result")
    countries, variables = (result[name].to_numpy().tolist() for name in (COUNTRY, VARIABLE))
    known = result.attrs["countries"].split("\n") if "countries" in result.attrs else countries
    if weights is not None and not isinstance(weights, Mapping | pd.Series):
        raise SpecificationError("`weights` must be a dict or a Series by country.")
    meaning, names = meaning_of(result), result[dim].to_numpy().tolist()
    averages, tags, cumulated = [], [], []
    # A series that sets a shock's size is named in figures, with its unit.
    shared = {
        size.series: meaning.series_units.get(size.series, Unit()) for size in meaning.sizes.values() if size.series
    }
    for region, members in members_of(regions).items():
        for country in members:
            position(country, list(dict.fromkeys([*known, *countries])), "regions")
        for variable in dict.fromkeys(variables):
            rows = [i for i, country in enumerate(countries) if country in members and variables[i] == variable]
            if rows:
                shares = xr.DataArray(_shares([countries[row] for row in rows], weights), dims=dim)
                averages.append(xr.dot(result.isel({dim: rows}), shares, dim=dim))
                tags.append((region, variable))
                name, averaged = series_name(region, variable), [names[row] for row in rows]
                own = {meaning.series_units.get(series, Unit()) for series in averaged}
                shared[name] = own.pop() if len(own) == 1 else Unit()
                if _are_cumulated(averaged, meaning.cumulated):
                    cumulated.append(name)
    if not tags:
        raise SpecificationError("`result` holds no series of these `regions`. Ask for them with `responses`.")
    labels = {COUNTRY: [region for region, _ in tags], VARIABLE: [variable for _, variable in tags]}
    joined: xr.DataArray = xr.concat(averages, dim, coords="minimal", compat="override", join="exact").transpose(
        *result.dims
    )
    joined = joined.assign_coords({dim: [series_name(*tag) for tag in tags]} | {k: (dim, v) for k, v in labels.items()})
    # An average of paths no longer follows on from the data of any one series.
    kind = meaning.kind if meaning.kind in (*RESPONSES, *SHARES) else ""
    meaning = replace(meaning, kind=kind, series_units=shared, cumulated=tuple(cumulated))
    attrs = result.attrs | {"average": "simple" if weights is None else "weighted"}
    return described(joined.rename(result.name), meaning, attrs)


def _are_cumulated(series: list[str], cumulated: tuple[str, ...]) -> bool:
    plain = [name for name in series if name not in cumulated]
    if 0 < len(plain) < len(series):
        raise SpecificationError(
            f"`result` is cumulated for some of {series} but not for {plain}, so their average would mix levels with "
            "changes. Name the variable in `cumulative`, which cumulates it in every country."
        )
    return not plain


def _shares(countries: list[str], weights: Mapping[str, float] | pd.Series | None) -> np.ndarray:
    if weights is None:
        return np.full(len(countries), 1 / len(countries))
    weights = {as_label(country): weight for country, weight in weights.items()}
    if absent := [country for country in countries if country not in weights]:
        raise DataError(f"`weights` has no value for {quoted(absent)}. Add one.")
    values = np.array([finite_number(weights[country], f"weights[{country!r}]") for country in countries])
    if values.min() < 0 or values.sum() == 0:
        raise DataError(f"The `weights` of {', '.join(countries)} cannot be negative or all zero.")
    return np.asarray(values / values.sum())
