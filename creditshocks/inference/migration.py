"""Older files as the present format would hold them."""

import json
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.data.dates.labels import ends
from creditshocks.errors import SpecificationError
from creditshocks.inference.run import Settings
from creditshocks.inference.specification import Specification

_DATE_ARGUMENTS = ("dummies", "start", "breaks")


def dates_of_format_1(specification: Specification) -> Specification:
    """Format 1 took every label for one period, and a tuple of dummies for separate dates. Spell that out.

    The text is the same unless the model would otherwise change.
    """
    described = json.loads(specification.text)
    tables = specification.arguments.get("panel") or {"data": specification.arguments["data"]}
    index = next(iter(tables.values())).index

    def pinned(label: Any, sides: tuple[int, ...]) -> Any:
        then = pd.Period(label, freq=index.freq)
        try:
            now = ends(label, index, "")
        except SpecificationError:
            return str(then)
        return label if all(now[side] == then for side in sides) else str(then)

    def walk(value: Any, sides: tuple[int, ...], listing: bool) -> Any:
        """Below the ``listing`` of all dummies, two labels are a first and a last."""
        if isinstance(value, dict) and "mapping" in value:
            return {"mapping": [[name, walk(item, sides, False)] for name, item in value["mapping"]]}
        if not isinstance(value, dict | list):
            return None if value is None else pinned(value, sides)
        items = value["tuple"] if isinstance(value, dict) else value
        pair = len(items) == 2 and not any(isinstance(item, dict | list) for item in items)
        items = [walk(item, (i,) if pair and not listing else sides, False) for i, item in enumerate(items)]
        return {"tuple": items} if isinstance(value, dict) and not (pair and listing) else items

    countries = (described["arguments"].get("countries") or {}).get("mapping", [])
    for arguments in (described["arguments"], *(country["fields"] for _, country in countries)):
        for name in arguments.keys() & _DATE_ARGUMENTS:
            arguments[name] = walk(arguments[name], (0, 1) if name == "dummies" else (0,), True)
    return replace(specification, text=json.dumps(described))


def fit_of_format_1(
    groups: dict[str, xr.Dataset], settings: Settings, own: set[str], has_chains: bool
) -> tuple[dict[str, xr.Dataset], Settings]:
    """Rename the dimension "variable", and tell from the draws what had been added to the PyMC model.

    ``own`` names the model's variables. A run that kept its chains had no additions.
    """
    posterior = groups["posterior"]
    if dims.VARIABLE in posterior.dims:
        groups = groups | {"posterior": posterior.rename({dims.VARIABLE: dims.COUNTRY_VARIABLE})}
    return groups, replace(settings, added=[str(name) for name in posterior if name not in own and not has_chains])
