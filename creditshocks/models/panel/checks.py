"""Whether the countries' models can be pooled."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.data.arguments import as_label
from creditshocks.data.checks import check_frequency
from creditshocks.data.text import first_few, quoted
from creditshocks.data.units import Unit
from creditshocks.errors import DataError, DataNotice, SpecificationError, warn
from creditshocks.kernels.system import CONJUGATE
from creditshocks.models.engine import VAREngine
from creditshocks.models.panel.parameters import CommonUnits
from creditshocks.structural.global_var.world import prefix_of

if TYPE_CHECKING:
    from creditshocks.models.base import AnyModel

# A series that varies this many times more or less than in the typical country is probably in other units.
_MOST_UNLIKE = 10.0

# What every country must have in common, in the user's words.
_ALIKE: Mapping[str, Callable[[VAREngine], object]] = {
    "kind of model": lambda engine: engine.rule.label,
    "series, in the same order": lambda engine: list(engine.sample.series),
    "`lags`": lambda engine: engine.sample.lags,
    "`trend`": lambda engine: engine.sample.trend,
    "`regimes`": lambda engine: list(engine.rule.regimes),
    "`prior`": lambda engine: engine.parameters.stated.briefly(),
    "`covariance`": lambda engine: engine.parameters.structure.covariance,
    "covariates of the rule, by name": lambda engine: list(engine.rule.coords.get("covariate", ())),
    "variables of the rule": lambda engine: list(engine.rule.dims),
    "kind of `volatility`": lambda engine: [type(engine.volatility.model).__name__, *engine.volatility.dims],
}


def checked_models(models: object) -> "dict[str, AnyModel]":
    """The models by country, if they can form a panel."""
    if not isinstance(models, Mapping) or len(models) < 2:
        raise SpecificationError(
            "`models` must be a dict with a model for each of two or more countries, such as "
            "`{name: cs.VAR(table, 2) for name, table in cs.by_country(long).items()}`."
        )
    named = {as_label(name): model for name, model in models.items()}
    if len({prefix_of(name) for name in named}) < len(models):
        raise DataError("Two countries of `models` have the same name. Rename one.")
    for name, model in named.items():
        check_member(name, model)
    (leader, first), *others = named.items()
    for name, model in others:
        check_alike(name, model.engine, leader, first.engine)
    return named


def check_member(name: str, model: "AnyModel") -> None:
    """Refuse a model that no panel can hold."""
    if not isinstance(getattr(model, "engine", None), VAREngine) or model.engine.rule.label == "GlobalVAR":
        hint = " Pass its `.model`." if hasattr(model, "model") else ""
        raise SpecificationError(f"{name!r} must be a model of one economy, not a {type(model).__name__}.{hint}")
    parameters = model.engine.parameters
    if model.is_extended:
        raise SpecificationError(f"A panel would lose what {name!r} has added to `pymc_model`. Add it to the panel's.")
    if not parameters.has_gibbs or parameters.prior.form(kronecker=True) == CONJUGATE:
        raise SpecificationError(
            f"{name!r} has the prior {type(parameters.stated).__name__}. A panel's prior is the typical economy's, "
            "so it must be proper and must not depend on a country's covariance. Use the default, or Minnesota, "
            "Horseshoe or SSVS. For a vague one, use `Minnesota(tightness=10)`."
        )
    if parameters.structure.stable:
        raise SpecificationError(f"{name!r} has `stable=True`, which a panel does not offer. Leave it out.")


def check_alike(name: str, engine: VAREngine, leader: str, first: VAREngine) -> None:
    """Refuse a country whose model is not like the ``leader``'s."""
    for what, of in _ALIKE.items():
        if of(engine) != of(first):
            raise SpecificationError(
                f"The countries of a panel need the same {what}. {name!r} has {of(engine)}, and {leader!r} {of(first)}."
            )
    check_frequency(engine.sample.data, first.sample.index, name)
    for series in first.sample.series:
        own, wanted = (each.sample.units.get(series, Unit()).words for each in (engine, first))
        if own and wanted and own != wanted:
            raise DataError(
                f"{series!r} is in {own} for {name!r}, and in {wanted} for {leader!r}. Convert one of them."
            )


def check_pooling(name: str, engine: VAREngine, leader: str, first: VAREngine, units: CommonUnits) -> None:
    """Refuse a country that lacks what the typical economy has, or that restricts it in another way."""
    if lacking := [term for term in units.exog if term not in engine.sample.exog]:
        raise SpecificationError(f"{name!r} needs {quoted(lacking)} in its `exog`, as the panel's countries have.")
    own, wanted = engine.parameters, first.parameters
    columns, others = units.columns(own), units.columns(wanted)
    same_zeros = np.array_equal(own.free[..., columns], wanted.free[..., others])
    if not same_zeros or not np.array_equal(own.tied[:, columns], wanted.tied[:, others]):
        raise SpecificationError(
            f"A panel's countries need the same `zero`, `tie`, `switching` and `lags`. {name!r} and {leader!r} differ."
        )


def warn_of_unlike_sizes(engines: Mapping[str, VAREngine], units: CommonUnits) -> None:
    """Coefficients are pooled in the data's units, so those must mean the same everywhere."""
    odd = [
        f"{series!r} varies {ratio:.2g} times as much in {name!r}"
        for name, engine in engines.items()
        for series, ratio in zip(engine.sample.series, engine.parameters.scaling.spread / units.spread, strict=True)
        if not 1 / _MOST_UNLIKE < ratio < _MOST_UNLIKE
    ]
    if odd:
        warn(
            f"Against the typical country, {first_few(odd, most=3)}. A panel pools coefficients in the data's units, "
            "so use logs, growth rates or ratios that mean the same everywhere, or leave such countries out.",
            DataNotice,
        )
