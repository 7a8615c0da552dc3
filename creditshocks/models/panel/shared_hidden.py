"""The transitions or the weights of hidden regimes, where all countries of a panel share them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from creditshocks.arrays import Array, Matrix, Values
from creditshocks.kernels.rules.mixture import LogitWeights, relative_densities, update_logit
from creditshocks.kernels.rules.varying_markov import VaryingChain, update_transitions
from creditshocks.lazy import Tensor, special
from creditshocks.models.panel.rules import OwnRules, rule_part
from creditshocks.models.priors.parameters import Parameters
from creditshocks.models.rounds import Rounds
from creditshocks.models.rules.base import Rule
from creditshocks.models.rules.logit import Logit
from creditshocks.models.rules.markov import Markov
from creditshocks.models.rules.signals import Covariates
from creditshocks.models.rules.varying_markov import VaryingMarkov


def _pooled_covariates(alone: Sequence[Logit | VaryingMarkov]) -> Matrix:
    """The ``transform`` that standardises the covariates over all countries' dates."""
    rows = [np.column_stack(rule.covariates.columns(rule.sample)) for rule in alone]
    return Covariates.standardising(np.vstack(rows))


class SharedMarkov(OwnRules):
    """One transition matrix."""

    choice = "shared"

    def update(self, countries: Sequence[Rounds], rng: np.random.Generator) -> None:
        """Each row is a Dirichlet, given all countries' moves."""
        prior = cast(Markov, self.first).concentration
        moves = np.concatenate([len(prior) * own.path[:-1] + own.path[1:] for own in countries])
        gammas = rng.standard_gamma(prior + np.bincount(moves, minlength=prior.size).reshape(prior.shape))
        for country in countries:
            rule_part(country)[:] = (gammas / gammas.sum(axis=1, keepdims=True)).ravel()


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
        parts, edge = np.array([rule_part(own) for own in countries]), shape[0] * shape[1]
        transitions = parts[: table.max() + 1, :edge].reshape(-1, *shape[:2]).copy()
        slopes, path = parts[0, edge:].reshape(shape).copy(), np.concatenate([own.path for own in countries])
        update_transitions(chain, path, table, transitions, slopes, shape[2], rng)
        for number, country in enumerate(countries):
            rule_part(country)[:] = np.append(transitions[number % len(transitions)], slopes)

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
        density, part = np.vstack(each), rule_part(countries[0]).copy()
        update_logit(self._stacked, density, part, np.empty_like(density), rng)
        for country in countries:
            rule_part(country)[:] = part
