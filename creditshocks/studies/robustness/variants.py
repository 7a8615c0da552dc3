"""The variants that a referee would ask for, and those that a user adds."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from creditshocks.data.arguments import position
from creditshocks.data.dates.labels import separate_spans, written
from creditshocks.diagnostics.residuals import pandemic_start
from creditshocks.dims import SAMPLE
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.base import Fit
from creditshocks.inference.fits.panel import PanelFit
from creditshocks.inference.wording import counted
from creditshocks.models import volatility
from creditshocks.models.base import AnyModel, Model
from creditshocks.models.panel.model import Panel
from creditshocks.models.priors.normal_gamma import DEFAULT_PRIOR
from creditshocks.studies.effects import Effect, members
from creditshocks.studies.robustness.influence import most_influential

Given: TypeAlias = "AnyModel | Mapping[str, Any] | Effect | tuple[AnyModel | Mapping[str, Any], Effect]"

BASELINE = "baseline"
# The longer model has twice the lags, but at most this many more.
_MOST_ADDED_LAGS = 4
# The factor on the prior's standard deviations.
_LOOSER = 2.0
# The share of the dates in the early and in the late sample. Halves would often leave a rare regime too few.
_SUBSAMPLE = 2 / 3
# The share of the dates that a moved threshold gives to the other regime.
_MOVED = 0.1


class Variant(NamedTuple):
    """``choice`` says what it changes. A ``model`` or an ``effect`` that is None is the baseline's."""

    name: str
    choice: str
    model: Callable[[], AnyModel] | None
    effect: Effect | None = None


def users_variants(given: Mapping[str, Given] | None, model: AnyModel) -> list[Variant]:
    if given is None:
        return []
    if not isinstance(given, Mapping):
        raise SpecificationError('`variants` must be a dict by name, such as {"with a trend": {"trend": "ct"}}.')
    if BASELINE in given:
        raise SpecificationError(f"`variants` has one named {BASELINE!r}, which is the model itself. Rename it.")
    return [_users_variant(str(name), own, model) for name, own in given.items()]


def _users_variant(name: str, given: Any, model: AnyModel) -> Variant:
    if callable(given):
        return Variant(name, "", None, given)
    changed, effect = given if isinstance(given, tuple) and len(given) == 2 and callable(given[1]) else (given, None)
    if isinstance(changed, Model):
        return Variant(name, "", lambda: changed, effect)
    if not isinstance(changed, Mapping):
        raise SpecificationError(
            f"The variant {name!r} is a {type(changed).__name__}. It must be a model, a dict of the arguments to "
            "change, another `effect`, or a pair of a model and its effect. Another scheme is another effect, as in "
            "`lambda fit: fit.identify(scheme).irf(...)`."
        )
    known = [*model.specification.arguments, *members(model)[0].specification.arguments]
    for argument in changed:
        position(argument, list(dict.fromkeys(known)), f"variants[{name!r}]")
    return Variant(name, "", partial(model.replace, **changed), effect)


def default_variants(fit: Fit, effect: xr.DataArray) -> list[Variant]:
    """Those that suit the baseline's ``fit``. Each changes one choice."""
    model = fit.model
    found = [*_lags(model), *_priors(model), *_volatilities(model), *_samples(model), _without_episode(fit, effect)]
    return [*found, *_boundaries(fit), *_rules(model), *_pooling(model)]


def _arguments(model: AnyModel) -> dict[str, Any]:
    """For a panel, those of its first country, which are like the others'."""
    return members(model)[0].specification.arguments


def _changing(model: AnyModel, name: str, choice: str, **changes: object) -> Variant:
    return Variant(name, choice, partial(model.replace, **changes))


def _changing_each(model: AnyModel, changes: Callable[[str, AnyModel], Mapping[str, object]]) -> AnyModel:
    """The model with the ``changes`` that follow from each country's name and model."""
    if isinstance(model, Panel):
        return model.replace(models={name: own.replace(**changes(name, own)) for name, own in model.models.items()})
    return model.replace(**changes("", model))


def _lags(model: AnyModel) -> Iterator[Variant]:
    lags = int(np.max(_arguments(model)["lags"]))
    for other in (2, 4) if lags == 1 else (math.ceil(lags / 2), lags + min(lags, _MOST_ADDED_LAGS)):
        yield _changing(model, counted(other, "lag"), "number of lags", lags=other)


def _priors(model: AnyModel) -> Iterator[Variant]:
    prior = _arguments(model)["prior"]
    for name, factor in (("looser prior", _LOOSER), ("tighter prior", 1 / _LOOSER)):
        if (other := prior.widened(factor)) is not None:
            yield _changing(model, name, "prior", prior=other)
    if prior != DEFAULT_PRIOR:
        yield _changing(model, "default prior", "prior", prior=DEFAULT_PRIOR)


def _volatilities(model: AnyModel) -> Iterator[Variant]:
    """Two of the three usual treatments, and the pandemic's own."""
    own, index = _arguments(model)["volatility"], model.engine.sample.index
    usual = {
        "constant volatility": volatility.Constant(),
        "stochastic volatility": volatility.Common(outliers=True),
        "Student-t errors": volatility.StudentT(),
    }
    others = [name for name, other in usual.items() if type(other) is not type(own)]
    for name in others[:2]:
        yield _changing(model, name, "volatility", volatility=usual[name])
    start = pandemic_start(index)
    if start is not None and not isinstance(own, volatility.Episode):
        yield _changing(model, "2020 alone discounted", "treatment of 2020", volatility=volatility.Episode(start))


def _samples(model: AnyModel) -> Iterator[Variant]:
    index = model.engine.sample.index
    count, start = math.ceil(_SUBSAMPLE * len(index)), pandemic_start(index)
    before = 0 if start is None else int((index < start).sum())
    if before >= len(index) / 2 and before != count:
        yield Variant(f"to {written(index[before - 1])}", "treatment of 2020", partial(model.on_dates, index[:before]))
    yield Variant(f"to {written(index[count - 1])}", "sample", partial(model.on_dates, index[:count]))
    yield Variant(f"from {written(index[-count])}", "sample", partial(model.on_dates, index[-count:]))


def _without_episode(fit: Fit, effect: xr.DataArray) -> Variant:
    """Each of its dates gets a dummy. They still serve as the lags of later dates."""
    dates = most_influential(fit, effect)

    def with_dummies(_: str, model: AnyModel) -> dict[str, object]:
        sample, given = model.engine.sample, model.specification.arguments["dummies"]
        # A second dummy could be collinear with one that a date already has.
        taken = sample.dummies.index[sample.dummies.loc[:, sample.dummies.sum() <= len(dates)].any(axis=1)]
        added = [date for date in dates if date in sample.index and date not in taken]
        if isinstance(given, Mapping):
            return {"dummies": {**given, **{str(date): date for date in added}}}
        return {"dummies": [*separate_spans(given, sample.index, "dummies"), *added]}

    span = " to ".join(dict.fromkeys(map(written, dates[[0, -1]])))
    return Variant(f"without {span}", "most influential episode", partial(_changing_each, fit.model, with_dummies))


def _boundaries(fit: Fit) -> Iterator[Variant]:
    """The threshold, or the middle of a smooth transition, fixed where a tenth of the dates change their regime."""
    arguments = _arguments(fit.model)
    argument = next((name for name in ("threshold", "location") if name in arguments), None)
    if argument is None:
        return
    fits = {name: fit.country(name) for name in fit.countries} if isinstance(fit, PanelFit) else {"": fit}
    models = fit.model.models if isinstance(fit, PanelFit) else {"": fit.model}
    middles, moves = {}, []
    for name, own in fits.items():
        given, engine = models[name].specification.arguments, own.model.engine
        middles[name] = np.ravel(
            own._posterior[argument].median(SAMPLE) if given[argument] is None else given[argument]
        )
        signal = engine.rule.signal.at_lag(engine.sample, int(np.min(given["delay"])))
        below = (signal[:, None] <= middles[name]).mean(axis=0)
        # No more than half of a small regime's dates are taken from it.
        shares = [np.maximum(below - _MOVED, below / 2), np.minimum(below + _MOVED, (1 + below) / 2)]
        moves.append(np.quantile(signal, shares) - middles[name])

    def fixed(move: np.ndarray, name: str, _: AnyModel) -> dict[str, object]:
        where = (middles[name] + move).tolist()
        if argument == "location":
            return {"location": where[0]}
        return {"threshold": where, "threshold_prior": None, "threshold_grid": None, "trim": 0.0}

    for side, move in zip(("lower", "higher"), np.mean(moves, axis=0), strict=True):
        label = f"{side} threshold"
        if len(middles) == 1:
            (middle,) = middles.values()
            label += ", at " + " and ".join(f"{own:.3g}" for own in middle + move)
        yield Variant(label, "threshold", partial(_changing_each, fit.model, partial(fixed, move)))
    if arguments[argument] is not None and len(fits) == 1:
        yield _changing(fit.model, "estimated threshold", "threshold", **{argument: None})


def _rules(model: AnyModel) -> Iterator[Variant]:
    arguments = _arguments(model)
    if "delay" in arguments:
        delay = int(np.max(arguments["delay"]))
        other = 2 if delay == 1 else 1
        yield _changing(model, f"delay of {other}", "delay", delay=other)
    if "transition_prior" in arguments:
        stay, move = arguments["transition_prior"]
        name, other_prior = ("briefer", (stay / 4, move)) if stay > 4 * move else ("longer", (stay * 4, move))
        yield _changing(model, f"prior of {name} regimes", "prior on the regimes", transition_prior=other_prior)
    if "lagged_weight" in arguments:
        name = f"{'without' if arguments['lagged_weight'] else 'with'} the lagged weight"
        yield _changing(model, name, "form of the weights", lagged_weight=not arguments["lagged_weight"])


def _pooling(model: AnyModel) -> Iterator[Variant]:
    if not isinstance(model, Panel):
        return
    arguments = model.specification.arguments
    name = f"{'without' if arguments['time_effects'] else 'with'} time effects"
    yield _changing(model, name, "time effects", time_effects=not arguments["time_effects"])
    other = "full" if arguments["pooling"] == "partial" else "partial"
    yield _changing(model, f"{other} pooling", "pooling", pooling=other)
