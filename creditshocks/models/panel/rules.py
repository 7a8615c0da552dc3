"""The rule's parameters in a panel: each country's own, or shared.

Every country's state holds a whole rule. Where that is shared, the countries' sweeps hold it fixed, and the panel then
draws it from all their dates and gives each a copy.
"""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from creditshocks.arrays import Array, Matrix, Values, Vector
from creditshocks.data.arguments import position
from creditshocks.errors import SpecificationError
from creditshocks.kernels.algebra.variates import accept, jittered_step
from creditshocks.kernels.algebra.weighted_moments import Rows, rotated
from creditshocks.kernels.panel import thresholds
from creditshocks.kernels.records import Step
from creditshocks.kernels.rules.mixture import LogitWeights, relative_densities, update_logit
from creditshocks.kernels.rules.splits import DELAY, Splits
from creditshocks.kernels.rules.steps import REGIMES_HELD, RuleSteps
from creditshocks.kernels.rules.transition import LOCATION, SMOOTHNESS, held_moments
from creditshocks.kernels.rules.varying_markov import VaryingChain, update_transitions
from creditshocks.kernels.system import System, unpack
from creditshocks.lazy import Tensor, special
from creditshocks.models.panel.scan import Scan
from creditshocks.models.priors.parameters import Parameters
from creditshocks.models.rounds import Rounds
from creditshocks.models.rules.abilities import JumpsBetweenModes
from creditshocks.models.rules.base import Rule
from creditshocks.models.rules.hidden import Hidden
from creditshocks.models.rules.logit import Logit
from creditshocks.models.rules.markov import Markov
from creditshocks.models.rules.signals import Covariates
from creditshocks.models.rules.smooth import Smooth
from creditshocks.models.rules.splits import SplitGrid
from creditshocks.models.rules.threshold import Threshold
from creditshocks.models.rules.varying_markov import VaryingMarkov

if TYPE_CHECKING:
    from creditshocks.models.base import AnyModel

CHOICES = ("own", "shared", "shared_slopes")
# The arguments that state a rule's prior, on which countries that share it must agree.
_OF_THE_RULE = (
    *("delay", "moving_average", "trim", "threshold", "threshold_grid", "threshold_prior"),
    *("location", "smoothness", "smoothness_prior"),
    *("transition_prior", "transition_sd", "weight_sd", "lagged_weight_sd"),
)
# A shared threshold is one of so many quantiles of all countries' values, by the number of regimes.
_CANDIDATES = {2: 200, 3: 60}
# The Metropolis steps of a shared smooth transition in a round.
_WALKS = 4


class OwnRules:
    """Each country has a rule of its own. The subclasses share one.

    It is made from the rules that the countries would have alone. :meth:`on` then gives it their rules in the panel.
    """

    choice = "own"
    # A value of the signal at which all countries' constants are measured, if they share an unknown boundary.
    meeting: float | None = None
    members: Sequence[Rule]

    def __init__(self, alone: Sequence[Rule], arguments: Mapping[str, object]) -> None:
        self.first, self.arguments = alone[0], arguments

    def check(self, name: str, arguments: Mapping[str, object]) -> None:
        """Refuse a country, with these ``arguments``, that cannot share the rule."""
        if self.choice == "own":
            return
        for key in _OF_THE_RULE:
            own, wanted = arguments.get(key), self.arguments.get(key)
            if not np.array_equal(np.array(own, dtype=object), np.array(wanted, dtype=object)):
                raise SpecificationError(
                    f"Countries that share a rule need the same `{key}`. {name!r} has {own!r}, and the first "
                    f"{wanted!r}. Make them alike, or pass `rule='own'`."
                )

    def member(self, alone: Rule, parameters: Parameters) -> Rule:
        """A country's rule in the panel, on its ``parameters`` there."""
        rule = alone.on(alone.sample)
        rule.parameters = parameters
        if isinstance(rule, Hidden):
            rule.is_held = self.choice != "own"
        return rule

    def on(self, members: Sequence[Rule]) -> Self:
        other = copy.copy(self)
        vars(other).pop("_stacked", None)
        other.members = members
        return other

    @property
    def shared(self) -> tuple[str, ...]:
        """The variables that all countries have in common."""
        rule = self.members[0]
        return () if self.choice == "own" else (*rule.dims, *rule.prior_dims)

    @property
    def shared_place(self) -> slice:
        """Where those lie in the rule's part of a state."""
        return slice(0, 0 if self.choice == "own" else None)

    def shared_variables(self) -> dict[str, Tensor]:
        """Create them in the current PyMC model."""
        return self.members[0].variables() if self.shared else {}

    def own_variables(self, rule: Rule) -> dict[str, Tensor]:
        """Create a country's others in the current PyMC model."""
        return {} if self.shared else rule.variables()

    def steps(self, rule: Rule, has_time_effects: bool) -> RuleSteps:
        """A country's kernels. Sums that were made ahead do not hold once time effects are taken out."""
        if rule.sweeps_per_round == 0:
            return REGIMES_HELD if has_time_effects else rule.steps
        if isinstance(rule, Threshold) and rule.slides:
            moves = replace(rule.steps.update_regimes.settings, far_rate=0.0)  # type: ignore[type-var]
            return replace(rule.steps, update_regimes=Step(thresholds.update_own_threshold, moves))
        return rule.steps

    def log_chance(self, country: Rounds) -> float:
        """The log of the probability that a shared rule gives to a country's hidden regimes, if it has any."""
        rule = country.engine.rule
        if not self.shared or not isinstance(rule, Hidden):
            return 0.0
        values = rule.read(_part(country)[None])
        return rule.log_chance({name: value[None] for name, value in values.items()}, country.path)

    def can_jump(self, rule: Rule) -> bool:
        """Whether a country can jump between modes on its own. A shared threshold or transition leaves it none."""
        is_free = isinstance(rule, Hidden) or self.choice == "own"
        return is_free and isinstance(rule, JumpsBetweenModes) and rule.can_jump

    def update(self, countries: Sequence[Rounds], rng: np.random.Generator) -> None:
        """Draw what is shared, given all else."""

    def explore(self, rounds: Iterator[Sequence[Rounds]], budget: int, rng: np.random.Generator) -> None:
        """Find a good start for what is shared, in a ``budget`` of ``rounds`` that each sweep all else."""

    def standing_alone(self, model: "AnyModel") -> "AnyModel":
        """The model of an ordinary fit that can hold a country's draws."""
        return model

    def in_own_terms(self, values: Values, member: Rule, alone: Rule) -> dict[str, Array]:
        """The variables whose meaning differs between a country's rule as a ``member``, and ``alone``."""
        return {}


def _part(country: Rounds) -> Vector:
    """A view of the rule's part of its state."""
    return country.parts.model[country.engine.parameters.length :]


def _pooled_covariates(alone: Sequence[Logit | VaryingMarkov]) -> Matrix:
    """The ``transform`` that standardises the covariates over all countries' dates."""
    rows = [np.column_stack(rule.covariates.columns(rule.sample)) for rule in alone]
    return Covariates.standardising(np.vstack(rows))


class SharedThreshold(OwnRules):
    """One threshold and delay. ``trim`` applies to all dates together, so a country may never leave one regime."""

    choice = "shared"

    def __init__(self, alone: Sequence[Threshold], arguments: Mapping[str, object]) -> None:
        super().__init__(alone, arguments)
        grid, variable = alone[0].grid, np.hstack([rule.variable for rule in alone])
        fixed, candidates = (None, grid.thresholds) if alone[0].slides else (grid.thresholds, None)
        if fixed is None and arguments["threshold_grid"] is None:
            levels = np.linspace(0, 1, _CANDIDATES[grid.regimes] + 2)[1:-1]
            candidates = np.unique(np.quantile(variable, levels))
        fewest, self.meeting = alone[0].parameters.size + 2, float(np.median(variable))
        self.grid = SplitGrid.of(
            variable, list(grid.delays), grid.regimes, fixed, grid.trim, fewest, grid.prior, candidates
        )

    def member(self, alone: Rule, parameters: Parameters) -> Rule:
        return Threshold(alone.sample, parameters, alone.regimes, cast(Threshold, alone).signal, self.grid)

    def steps(self, rule: Rule, has_time_effects: bool) -> RuleSteps:
        step = rule.steps.update_regimes
        held = replace(step.settings, far_rate=0.0, window=1)  # type: ignore[type-var]
        return replace(rule.steps, update_regimes=Step(step.kernel, held))

    def update(self, countries: Sequence[Rounds], rng: np.random.Generator) -> None:
        """Each threshold in turn, with the delay, from its conditional over the whole grid."""
        for boundary in range(1, self.grid.regimes):
            table = self._log_prior(countries, boundary)
            self._add_likelihoods(countries, boundary, table)
            delay, place = thresholds.draw_cell(table, rng)
            self.move(countries, boundary, place, rng, delay)

    def explore(self, rounds: Iterator[Sequence[Rounds]], budget: int, rng: np.random.Generator) -> None:
        for boundary in range(1, self.grid.regimes):
            Scan(self, boundary, rounds, rng).run(budget // (self.grid.regimes - 1))

    def _log_prior(self, countries: Sequence[Rounds], boundary: int) -> Matrix:
        """(delay, grid), with any other threshold where it is."""
        log_prior = cast(Threshold, countries[0].engine.rule).splits.log_prior
        table: Matrix = thresholds.prior_of_boundary(log_prior, _part(countries[0]), boundary)
        if not cast(Threshold, self.first).slides:
            table[:, np.arange(table.shape[1]) != self.place(countries, boundary)] = -np.inf
        return table

    @staticmethod
    def _for_kernels(country: Rounds) -> tuple[System, Splits, Rows, Vector]:
        engine = country.engine
        return engine.parameters.system, cast(Threshold, engine.rule).splits, country.rows(), country.parts.model

    def _add_likelihoods(self, countries: Sequence[Rounds], boundary: int, table: Matrix) -> None:
        for country in countries:
            thresholds.add_split_likelihoods(*self._for_kernels(country), boundary, table)

    def place(self, countries: Sequence[Rounds], boundary: int) -> int:
        """Where on the grid a threshold is."""
        return int(_part(countries[0])[boundary])

    def places(self, countries: Sequence[Rounds], boundary: int) -> range:
        """The unbroken stretch of the grid around there that the prior allows, at the present delay."""
        here, log_prior = self.place(countries, boundary), self._log_prior(countries, boundary)
        barred = np.flatnonzero(log_prior[int(_part(countries[0])[DELAY])] == -np.inf)
        return range(barred[barred < here].max(initial=-1) + 1, barred[barred > here].min(initial=log_prior.shape[1]))

    def move(
        self, countries: Sequence[Rounds], boundary: int, place: int, rng: np.random.Generator, delay: int | None = None
    ) -> None:
        delay = int(_part(countries[0])[DELAY]) if delay is None else delay
        for country in countries:
            thresholds.move_split(*self._for_kernels(country), boundary, delay, place, rng)

    def slopes(self, countries: Sequence[Rounds], boundary: int) -> Vector:
        """The rise in the conditional log-posterior from the place below to this one, and from this to the next."""
        here, delay = self.place(countries, boundary), int(_part(countries[0])[DELAY])
        log_prior = self._log_prior(countries, boundary)
        near = np.clip([here - 1, here, here + 1], 0, log_prior.shape[1] - 1)
        table = np.full_like(log_prior, -np.inf)
        table[delay, near] = log_prior[delay, near]
        self._add_likelihoods(countries, boundary, table)
        return np.asarray(np.diff(table[delay, near]))

    def standing_alone(self, model: "AnyModel") -> "AnyModel":
        if not cast(Threshold, self.first).slides:
            return model
        return model.replace(threshold_grid=self.grid.thresholds.tolist(), trim=0.0)


class SharedSmooth(OwnRules):
    """One location and smoothness. The smoothness is per standard deviation of all countries' values together."""

    choice = "shared"

    def __init__(self, alone: Sequence[Smooth], arguments: Mapping[str, object]) -> None:
        super().__init__(alone, arguments)
        variable, self.prior = np.concatenate([rule.variable * rule.unit for rule in alone]), alone[0].prior
        self.unit, self.meeting = float(variable.std()), float(np.median(variable))
        if self.prior.low < self.prior.high:
            trim = cast(float, arguments["trim"])
            low, high = np.quantile(variable, [trim, 1 - trim])
            self.prior = replace(self.prior, low=float(low), high=float(high))

    def member(self, alone: Rule, parameters: Parameters) -> Rule:
        own = cast(Smooth, alone)
        return Smooth(own.sample, parameters, own.regimes, own.signal, own.delay, self.prior, self.unit)

    def steps(self, rule: Rule, has_time_effects: bool) -> RuleSteps:
        rows = rule.steps.regression_rows
        return RuleSteps(weighted_moments=Step(held_moments, rows.settings), regression_rows=rows)

    def update(self, countries: Sequence[Rounds], rng: np.random.Generator) -> None:
        """Random walks of the location and of the smoothness's log, given the coefficients."""
        variable = np.concatenate([cast(Smooth, own.engine.rule).variable for own in countries])
        low, high = np.concatenate([self._shocks(own) for own in countries], axis=1)
        # With the weight G, the squared shocks are a constant + G (slope + G curvature).
        slope, curvature = 2 * (low * (high - low)).sum(axis=1), np.square(high - low).sum(axis=1)
        prior = cast(Smooth, self.members[0]).standard_prior

        def log_posterior(part: Vector) -> float:
            if not prior.low <= part[LOCATION] <= prior.high:
                return -np.inf
            weight = special.expit(part[SMOOTHNESS] * (variable - part[LOCATION]))
            distance = (np.log(part[SMOOTHNESS]) - prior.log_smoothness_mean) / (prior.log_smoothness_sd or 1.0)
            return float(-0.5 * (weight @ (slope + weight * curvature) + distance**2))

        part = _part(countries[0]).copy()
        present = log_posterior(part)
        for _ in range(_WALKS):
            steps, trial = jittered_step(0.005, 0.3, rng) * rng.standard_normal(2), part.copy()
            trial[LOCATION] += steps[0] * (prior.high - prior.low)
            trial[SMOOTHNESS] *= np.exp(4 * steps[1] * prior.log_smoothness_sd)
            if accept((proposed := log_posterior(trial)) - present, rng):
                part, present = trial, proposed
        for country in countries:
            _part(country)[:] = part

    @staticmethod
    def _shocks(country: Rounds) -> Array:
        """(regime, time, shock): the shocks had either regime held alone."""
        rows, state = country.rows(), country.parts.model
        coefs, whitener = unpack(country.engine.parameters.system, state)
        maps, _ = cast(Smooth, country.engine.rule).error_maps(coefs, state)
        return np.asarray(rows.values @ (rotated(whitener, rows.rotation) @ maps).mT * rows.weights)

    def in_own_terms(self, values: Values, member: Rule, alone: Rule) -> dict[str, Array]:
        return {"smoothness": values["smoothness"] * cast(Smooth, alone).unit / self.unit}


class SharedMarkov(OwnRules):
    """One transition matrix."""

    choice = "shared"

    def update(self, countries: Sequence[Rounds], rng: np.random.Generator) -> None:
        """Each row is a Dirichlet, given all countries' moves."""
        prior = cast(Markov, self.first).concentration
        moves = np.concatenate([len(prior) * own.path[:-1] + own.path[1:] for own in countries])
        gammas = rng.standard_gamma(prior + np.bincount(moves, minlength=prior.size).reshape(prior.shape))
        for country in countries:
            _part(country)[:] = (gammas / gammas.sum(axis=1, keepdims=True)).ravel()


class SharedVaryingMarkov(SharedMarkov):
    """One logit for the transitions. ``transition`` holds at the covariates' means over all countries."""

    def __init__(self, alone: Sequence[VaryingMarkov], arguments: Mapping[str, object]) -> None:
        super().__init__(alone, arguments)
        self.transform = _pooled_covariates(alone)

    def member(self, alone: Rule, parameters: Parameters) -> Rule:
        own = cast(VaryingMarkov, alone)
        chain = own.sample, parameters, own.regimes, own.concentration, own.labels
        rule = VaryingMarkov(*chain, own.covariates.standardised_by(self.transform), own.sd)
        rule.is_held = True
        return rule

    @cached_property
    def _stacked(self) -> tuple[VaryingChain, Array]:
        """All countries' covariates end to end, and which transition matrix leads into each date."""
        rules = cast(Sequence[VaryingMarkov], self.members)
        tables = [np.full(len(rule.rows), 0 if self.choice == "shared" else n) for n, rule in enumerate(rules)]
        for table in tables:
            table[0] = -1
        covariates = np.vstack([rule.standardised for rule in rules])
        return replace(rules[0].for_kernels, covariates=covariates), np.concatenate(tables)

    def update(self, countries: Sequence[Rounds], rng: np.random.Generator) -> None:
        """An elliptical slice moves in one direction, so there are as many of them as covariates."""
        (chain, table), shape = self._stacked, cast(VaryingMarkov, self.first).shape
        parts, edge = np.array([_part(own) for own in countries]), shape[0] * shape[1]
        transitions = parts[: table.max() + 1, :edge].reshape(-1, *shape[:2]).copy()
        slopes, path = parts[0, edge:].reshape(shape).copy(), np.concatenate([own.path for own in countries])
        update_transitions(chain, path, table, transitions, slopes, shape[2], rng)
        for number, country in enumerate(countries):
            _part(country)[:] = np.append(transitions[number % len(transitions)], slopes)

    def in_own_terms(self, values: Values, member: Rule, alone: Rule) -> dict[str, Array]:
        """Alone, ``transition`` holds at the country's own means."""
        distance = cast(VaryingMarkov, alone).centre - cast(VaryingMarkov, member).centre
        scores = np.log(values["transition"] + 1e-300) + values["transition_coefs"] @ distance
        return {"transition": special.softmax(scores, axis=-1)}


class SharedSlopes(SharedVaryingMarkov):
    """One set of slopes, and a transition matrix for each country: a logit with country effects."""

    choice = "shared_slopes"

    @property
    def shared(self) -> tuple[str, ...]:
        return ("transition_coefs", "transition_raw")

    @property
    def shared_place(self) -> slice:
        return slice(len(self.first.regimes) ** 2, None)

    def shared_variables(self) -> dict[str, Tensor]:
        return cast(VaryingMarkov, self.members[0]).slope_variables()

    def own_variables(self, rule: Rule) -> dict[str, Tensor]:
        return Markov.variables(cast(Markov, rule))


class SharedLogit(OwnRules):
    """One logit for a mixture's weights."""

    choice = "shared"

    def __init__(self, alone: Sequence[Logit], arguments: Mapping[str, object]) -> None:
        super().__init__(alone, arguments)
        self.transform = _pooled_covariates(alone)

    def member(self, alone: Rule, parameters: Parameters) -> Rule:
        rule = cast(Logit, super().member(alone, parameters))
        rule.covariates = rule.covariates.standardised_by(self.transform)
        return rule

    @cached_property
    def _stacked(self) -> LogitWeights:
        rules = cast(Sequence[Logit], self.members)
        bounds = np.cumsum([0, *(len(rule.rows) for rule in rules)])
        return replace(rules[0].for_kernels, covariates=np.vstack([rule.standardised for rule in rules]), bounds=bounds)

    def update(self, countries: Sequence[Rounds], rng: np.random.Generator) -> None:
        """The indicators are summed out. The next sweep begins by drawing them anew."""
        each = [relative_densities(own.engine.parameters.system, own.rows(), own.parts.model, 1.0) for own in countries]
        density, part = np.vstack(each), _part(countries[0]).copy()
        update_logit(self._stacked, density, part, np.empty_like(density), rng)
        for country in countries:
            _part(country)[:] = part


_SHARING: Mapping[type, type[OwnRules]] = {
    Threshold: SharedThreshold,
    Smooth: SharedSmooth,
    Markov: SharedMarkov,
    VaryingMarkov: SharedVaryingMarkov,
    Logit: SharedLogit,
}


def panel_rules(choice: str, alone: Sequence[Rule], arguments: Mapping[str, object]) -> OwnRules:
    """The rule of a panel whose countries would have these ``alone``."""
    first = alone[0]
    position(choice, CHOICES, "rule")
    if choice == "shared_slopes":
        if not isinstance(first, VaryingMarkov):
            raise SpecificationError("`rule='shared_slopes'` is for a MarkovSwitchingVAR with `transition_covariates`.")
        return SharedSlopes(cast(Sequence[VaryingMarkov], alone), arguments)
    if choice == "own" or all(rule.sweeps_per_round == 0 for rule in alone):
        return OwnRules(alone, arguments)
    if type(first) not in _SHARING:
        raise SpecificationError(f"The rule of a {first.label} cannot be shared. Pass `rule='own'`.")
    return _SHARING[type(first)](alone, arguments)
