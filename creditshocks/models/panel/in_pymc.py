"""A panel as one PyMC model, in which a country's variables have names such as ``"DE::covariance"``."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Matrix, Options, Values, Vector
from creditshocks.compat import interpreted, values_of
from creditshocks.inference.protocol import InPyMC, Sampler
from creditshocks.lazy import PyMCModel, pm
from creditshocks.models import generative
from creditshocks.structural.global_var.world import prefix_of

if TYPE_CHECKING:
    from creditshocks.models.panel.engine import PanelEngine

Value = TypeVar("Value")


def build(engine: "PanelEngine") -> PyMCModel:
    """The shared variables first, and then each country's model given those."""
    used = {dim for own in engine.common_dims.values() for dim in own}
    with pm.Model(coords={dim: labels for dim, labels in engine.coords.items() if dim in used}) as joint:
        shifts, spreads = engine.typical.shifts_and_spreads()
        shared = engine.rules.shared_variables()
        effects = engine.time_effects.variables() if engine.time_effects else {}
    for number, (member, parameters) in enumerate(zip(engine.members, engine.departures, strict=True)):
        with pm.Model(coords=member.coords, model=None) as model:
            named = parameters.given(shifts, spreads).variables() | shared | engine.rules.own_variables(member.rule)
            named |= member.missing.variables() | member.volatility.variables()
            if engine.time_effects:
                named[dims.TIME_EFFECT] = effects[dims.TIME_EFFECT][engine.time_effects.dates[number]]
            generative.add_series(member, named)
        with joint:
            generative.absorb(joint, model, member, prefix_of(engine.countries[number]))
    return joint


class PanelVariables(InPyMC):
    """The variables of :func:`build`. A fit holds the same draws along a dimension ``country``."""

    has_gibbs = True

    def __init__(self, engine: "PanelEngine") -> None:
        self.engine, self.parameters = engine, engine.typical.parameters
        self.prefixes = [prefix_of(name) for name in engine.countries]
        self.dims, self.coords, optional = dict(engine.common_dims), dict(engine.coords), list(engine.optional)
        for prefix, member in zip(self.prefixes, engine.members, strict=True):
            own = {name: each for name, each in member.dims.items() if name not in engine.rules.shared}
            self.dims |= {prefix + name: tuple(prefix + dim for dim in each) for name, each in own.items()}
            self.coords |= {prefix + dim: labels for dim, labels in member.coords.items()}
            optional += [prefix + name for name in member.optional]
        self.optional = tuple(optional)

    def _by_country(self, values: Mapping[str, Value]) -> list[dict[str, Value]]:
        return [
            {name: values[prefix + name] for name in member.dims if prefix + name in values}
            for prefix, member in zip(self.prefixes, self.engine.members, strict=True)
        ]

    @property
    def observations(self) -> dict[str, Matrix]:
        pairs = zip(self.prefixes, self.engine.members, strict=True)
        return {prefix + dims.OBSERVED: member.observed for prefix, member in pairs}

    def start(self, quantile: float, rng: np.random.Generator) -> Vector:
        """After a few sweeps, since narrow spreads would make the first departures huge in PyMC's terms."""
        return self.engine.samplers({})[0].start(quantile, rng)

    def read(self, states: Matrix) -> dict[str, Array]:
        found, each = self.engine.read_apart(states)
        for prefix, own in zip(self.prefixes, each, strict=True):
            found |= {prefix + name: value for name, value in own.items() if prefix + name in self.dims}
        return found

    def write(self, values: Values) -> Matrix:
        return self.engine.write(values, self._by_country(values))

    def step_sampler(self, options: Options) -> Sampler:
        return self.engine.samplers(options)[0]

    def _stacked(self, values: Values) -> dict[str, Array]:
        common = {name: values[name] for name in self.engine.common_dims if name in values}
        return self.engine.stacking.stacked(self._by_country(values), leading=2) | common

    def check_values(self, values: Values) -> None:
        self.engine.check_values(self._stacked(values))

    def as_in_a_fit(self, posterior: xr.Dataset) -> xr.Dataset:
        added = posterior[[name for name in posterior if name not in self.dims]]
        return self.engine.dataset(self._stacked(values_of(posterior))).assign(added.data_vars)

    def draw_prior(self, model: PyMCModel, draws: int, rng: np.random.Generator) -> Matrix:
        """(draw, state) from the PyMC model's prior. Missing values stay at their guesses."""
        pairs = zip(self.prefixes, self.engine.members, strict=True)
        missing = {prefix + name for prefix, member in pairs for name in member.missing.prior_dims}
        outputs = [one for one in model.free_RVs if one.name in self.dims and one.name not in missing]
        draw = pm.pytensorf.compile([], outputs, random_seed=int(rng.integers(2**31)), mode=interpreted())
        drawn = zip(*([np.array(value) for value in draw()] for _ in range(draws)), strict=True)
        return self.write({one.name: np.array(values) for one, values in zip(outputs, drawn, strict=True)})
