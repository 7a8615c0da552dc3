"""Older files as the present format would hold them."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.data.dates.labels import ends
from creditshocks.errors import SpecificationError
from creditshocks.inference.protocol import Engine, Sampler
from creditshocks.inference.run import Settings, check_chains
from creditshocks.inference.specification import Specification
from creditshocks.inference.tempering import Chain

_DATE_ARGUMENTS = ("dummies", "start", "breaks")
_OWN_LAGS = {"NormalGamma": 0.0, "Horseshoe": 0.0, "SSVS": 0.0, "Minnesota": 1.0, "Conjugate": 1.0}


def with_first_defaults(specification: Specification) -> Specification:
    """What the same call specified in the first release: fixed own-lag means, and the triangular Normal-Gamma."""

    def then(block: dict[str, Any]) -> dict[str, Any]:
        if "fields" in block and block["class"] in _OWN_LAGS:
            fields = block["fields"]
            fields["own_lag"] = _OWN_LAGS[block["class"]] if fields["own_lag"] == "auto" else fields["own_lag"]
            if block["class"] == "NormalGamma" and not fields["triangular"] and fields["degrees_of_freedom"] is None:
                fields |= {"triangular": True, "variance_prior": {"tuple": [1.0, 0.25]}}
        return block

    return replace(specification, text=json.dumps(json.loads(specification.text, object_hook=then)))


def taken_up(
    engine: Engine, settings: Settings, chains: Sequence[Chain], what: str
) -> tuple[list[Sampler], tuple[Chain, ...]]:
    """The samplers that saved chains go on under, and those chains, checked.

    In the first release a threshold model had several rungs unasked, and every model a fixed effort. Its chains keep
    their rungs, and get about that effort.
    """
    options, ladder = dict(settings.options), chains[0].ladder.ravel() if chains else np.ones(1)
    if len(ladder) > 1 and "temperatures" not in options and options.get("mixing", "auto") == "auto":
        options["mixing"] = "tempering" if ladder[-1] else "bias"
    samplers, taken = engine.samplers(options), list(chains)
    for i, chain in enumerate(chains[: len(samplers) * settings.chains]):
        if not chain.effort:
            sampler = samplers[i // settings.chains]
            memory = chain.memory if sampler.first_memory().size else chain.memory[:0]
            taken[i] = replace(chain, effort=min(3 * sampler.effort, sampler.ceiling), memory=memory)
    check_chains(samplers, settings, taken, what)
    return samplers, tuple(taken)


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
