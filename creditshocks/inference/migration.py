"""Older files as the present format would hold them."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.data.dates.labels import ends
from creditshocks.errors import SpecificationError
from creditshocks.inference.options import Execution
from creditshocks.inference.protocol import Engine, Sampler
from creditshocks.inference.run import Run, Settings, continue_run
from creditshocks.inference.saved_chains import check_chains
from creditshocks.inference.specification import Specification
from creditshocks.inference.tempering import Chain

_DATE_ARGUMENTS = ("dummies", "start", "breaks")
# The first release's prior means of a series' own first lag, where today's default is "auto".
_OWN_LAGS = {"NormalGamma": 0.0, "Horseshoe": 0.0, "SSVS": 0.0, "Minnesota": 1.0, "Conjugate": 1.0}
# Today's default, and that of both earlier releases.
_CHANGED_DEFAULTS = {
    "global_prior": ([20.0, 2.0], [2.0, 0.2]),
    "shape_prior": ([20.0, 10.0], [2.0, 2.0]),
    "transition_prior": ([8.0, 1.0], [2.0, 1.0]),
}
# The first release's fixed effort was about this many times the effort with which a chain starts today.
_FIRST_RELEASE_EFFORT = 3

# The end of a label's span that an argument uses. The label "2008" spans 2008Q1 to 2008Q4.
End = Literal["first", "last"]


def _with_priors(specification: Specification, change: Callable[[str, dict[str, Any]], None]) -> Specification:
    """Let ``change`` edit the encoded fields of every prior, wherever it stands. It is also given the class's name."""

    def changed(block: dict[str, Any]) -> dict[str, Any]:
        if "fields" in block and block["class"] in _OWN_LAGS:
            change(block["class"], block["fields"])
        return block

    return replace(specification, text=json.dumps(json.loads(specification.text, object_hook=changed)))


def priors_of_format_2(specification: Specification) -> Specification:
    """Formats 1 and 2 had only the sparse Normal-Gamma, and so did not name it."""

    def name_it(prior: str, fields: dict[str, Any]) -> None:
        if prior == "NormalGamma":
            fields["sparse"] = True

    return _with_priors(specification, name_it)


def _put_back(fields: dict[str, Any], name: str) -> None:
    """If the encoded field has today's default, give it the earlier releases'."""
    today, then = _CHANGED_DEFAULTS[name]
    if fields.get(name) == {"tuple": today}:
        fields[name] = {"tuple": then}


def with_second_defaults(specification: Specification) -> Specification:
    """What the same call specified in the second release: the sparse Normal-Gamma, and briefer Markov regimes."""

    def as_second_released(prior: str, fields: dict[str, Any]) -> None:
        if prior != "NormalGamma" or fields["sparse"]:
            return
        fields |= {"sparse": True, "pooled": False}
        _put_back(fields, "global_prior")
        _put_back(fields, "shape_prior")

    described = json.loads(specification.text)
    _put_back(described["arguments"], "transition_prior")
    return _with_priors(replace(specification, text=json.dumps(described)), as_second_released)


def with_first_defaults(specification: Specification) -> Specification:
    """The same for the first release, which also had fixed own-lag means, and the triangular Normal-Gamma."""

    def as_first_released(prior: str, fields: dict[str, Any]) -> None:
        if fields["own_lag"] == "auto":
            fields["own_lag"] = _OWN_LAGS[prior]
        if prior == "NormalGamma" and not fields["triangular"] and fields["degrees_of_freedom"] is None:
            fields |= {"triangular": True, "variance_prior": {"tuple": [1.0, 0.25]}}

    return _with_priors(with_second_defaults(specification), as_first_released)


def resume_chains(
    engine: Engine, settings: Settings, chains: Sequence[Chain], what: str
) -> tuple[list[Sampler], tuple[Chain, ...]]:
    """The samplers that continue saved chains, and those chains, checked. ``what`` names their source in an error.

    In the first release a threshold model used parallel tempering by default, and every model had a fixed effort.
    Chains from that release keep their ladder, and get about that effort.
    """
    options = dict(settings.options)
    ladder = chains[0].ladder.ravel() if chains else np.ones(1)
    if len(ladder) > 1 and "temperatures" not in options and options.get("mixing", "auto") == "auto":
        options["mixing"] = "bias" if ladder[-1] == 0 else "tempering"
    samplers = engine.samplers(options)
    resumed = list(chains)
    for i, chain in enumerate(chains[: len(samplers) * settings.chains]):
        if chain.effort == 0:
            sampler = samplers[i // settings.chains]
            effort = min(_FIRST_RELEASE_EFFORT * sampler.effort, sampler.ceiling)
            memory = chain.memory if sampler.first_memory().size else chain.memory[:0]
            resumed[i] = replace(chain, effort=effort, memory=memory)
    check_chains(samplers, settings, resumed, what)
    if not all(samplers[i // settings.chains].understands(chain) for i, chain in enumerate(resumed)):
        return samplers, _tuned_anew(samplers, settings, resumed)
    return samplers, tuple(resumed)


def _tuned_anew(samplers: Sequence[Sampler], settings: Settings, chains: Sequence[Chain]) -> tuple[Chain, ...]:
    """Earlier releases laid out their maps of modes, and what they watched, in another way.

    Chains that were still tuning begin their tuning again. The others get new maps, and go on from where they stood.
    """
    nothing = np.zeros((0, 0))
    fresh = [
        replace(chain, iteration=0, modes=nothing, seen=nothing, effort=samplers[i // settings.chains].effort)
        for i, chain in enumerate(chains)
    ]
    if chains[0].iteration < settings.tune:
        return tuple(fresh)
    tuned = continue_run(samplers, Run(settings, tuple(fresh)), 0, Execution()).chains
    return tuple(replace(old, modes=new.modes, census=new.census) for old, new in zip(chains, tuned, strict=True))


def dates_of_format_1(specification: Specification) -> Specification:
    """Rewrite the dates of a format 1 file, so that they mean today what they meant then.

    Format 1 read every label as one period, and a tuple of dummies as separate dates. Today a label such as "2008" is
    a span, and a tuple is a first and a last date. The text stays the same unless the model would otherwise change.
    """
    described = json.loads(specification.text)
    tables = specification.arguments.get("panel") or {"data": specification.arguments["data"]}
    index = next(iter(tables.values())).index
    countries = (described["arguments"].get("countries") or {}).get("mapping", [])
    for arguments in (described["arguments"], *(country["fields"] for _, country in countries)):
        for name in arguments.keys() & _DATE_ARGUMENTS:
            used: tuple[End, ...] = ("first", "last") if name == "dummies" else ("first",)
            arguments[name] = _rewritten(arguments[name], index, used, is_outermost=True)
    return replace(specification, text=json.dumps(described))


def _rewritten(value: object, index: pd.PeriodIndex, used: tuple[End, ...], is_outermost: bool = False) -> object:
    """An encoded argument with all its labels pinned. Except at the outermost level, two labels are a span."""
    if value is None:
        return None
    if not isinstance(value, dict | list):
        return _pinned(value, index, used)
    if isinstance(value, dict) and "mapping" in value:
        return {"mapping": [[name, _rewritten(item, index, used)] for name, item in value["mapping"]]}

    items = value["tuple"] if isinstance(value, dict) else value
    is_pair = len(items) == 2 and not any(isinstance(item, dict | list) for item in items)
    if is_pair and is_outermost:
        # These were two separate dates, which only a list says today.
        return [_rewritten(item, index, used) for item in items]
    if is_pair:
        first, last = items
        items = [_rewritten(first, index, ("first",)), _rewritten(last, index, ("last",))]
    else:
        items = [_rewritten(item, index, used) for item in items]
    return {"tuple": items} if isinstance(value, dict) else items


def _pinned(label: object, index: pd.PeriodIndex, used: tuple[End, ...]) -> object:
    """The label itself if its ``used`` ends are the period that format 1 took it for, and otherwise that period."""
    then = pd.Period(label, freq=index.freq)
    try:
        first, last = ends(label, index, "")
    except SpecificationError:
        return str(then)
    now = {"first": first, "last": last}
    return label if all(now[end] == then for end in used) else str(then)


def fit_of_format_1(
    groups: dict[str, xr.Dataset], settings: Settings, own: set[str], has_chains: bool
) -> tuple[dict[str, xr.Dataset], Settings]:
    """Rename the dimension "variable", and tell from the draws what had been added to the PyMC model.

    ``own`` names the model's variables. A run that kept its chains had no additions.
    """
    posterior = groups["posterior"]
    if dims.VARIABLE in posterior.dims:
        groups = groups | {"posterior": posterior.rename({dims.VARIABLE: dims.COUNTRY_VARIABLE})}
    added = [] if has_chains else [str(name) for name in posterior if name not in own]
    return groups, replace(settings, added=added)
