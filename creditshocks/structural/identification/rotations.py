"""Sign restrictions: the search for admissible rotations, on plain arrays of impulse responses to orthogonal shocks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Vector
from creditshocks.data.text import quoted
from creditshocks.errors import IdentificationError, IdentificationWarning, warn
from creditshocks.kernels.structural.rotations import Edges, Search, search_rotations
from creditshocks.structural.identification.constraints import Constraints
from creditshocks.structural.identification.narrative import Narratives, Past
from creditshocks.structural.identification.resampling import effective_size, resample
from creditshocks.structural.identification.zeros import log_zero_weights, own_responses

# The draws on which a search is tried before all are searched.
_PILOT = 100
# Weighted candidates are proposed in at most so many rounds, and until there are so many for each draw.
_ROUNDS = 400
_CANDIDATES_PER_DRAW = 12
# Under `rejection="pair"`, the tries for each draw in the first round. They double while admissible ones are scarce.
_FIRST_TRIES = 32
# The random shocks behind the pass rates that a failure reports.
_SHOCKS_FOR_RATES = 5000


class _Row(NamedTuple):
    """A restriction's ``form`` (horizon, response), as it binds one ``member`` of a group of regimes."""

    form: Array
    member: int


class Proposed(NamedTuple):
    """Admissible rotations, the position of each among the draws that were searched, and their weights."""

    slots: Indices
    rotation: Array
    weights: Vector


class _Candidates(NamedTuple):
    """One round's admissible rotations, the flat draw behind each, and their importance weights."""

    sources: Indices
    rotation: Array
    weights: Vector


@dataclass(frozen=True, eq=False)
class Rotations:
    """Equally weighted draws.

    ``rotation`` is (chain, draw, regime, size, column): any fixed columns, the restricted shocks in the user's order,
    then the unidentified. ``source`` (chain, draw) is the reduced-form draw of each, within its chain.
    """

    rotation: Array
    source: Indices
    report: dict[str, float]


class RotationSearch:
    """Rotations of ``size`` orthogonal shocks. Call :meth:`run`.

    Parameters
    ----------
    constraints
        Its labels name the response axis.
    responses
        (chain, draw, regime, horizon, response, size), to ``constraints.horizon``. There may be more responses than
        shocks.
    lags, own
        The lags of the shocks' own equations, and the rows of their ``size`` series (the first by default). Only the
        weights of zeros use them.
    fixed
        (chain, draw, regime, size, column): orthonormal columns that every rotation starts with.
    past
        The sample's shocks, if there are narrative restrictions.
    shared
        One rotation must serve all regimes, which then have the same impact responses.
    """

    def __init__(
        self,
        constraints: Constraints,
        responses: Array,
        *,
        lags: int,
        own: Sequence[int] | None = None,
        fixed: Array | None = None,
        past: Past | None = None,
        shared: bool = False,
    ) -> None:
        self.constraints, self.signs, self.lags = constraints, constraints.signs, lags
        self.shape, self.size = (responses.shape[0], responses.shape[1]), responses.shape[-1]
        self.responses = responses.reshape(-1, *responses.shape[2:])
        count, regimes = self.responses.shape[:2]
        self.given = 0 if fixed is None else fixed.shape[-1]
        self.fixed = np.zeros(0) if fixed is None else fixed
        self.fixed = self.fixed.reshape(count, regimes, self.size, self.given).transpose(1, 0, 3, 2).copy()
        self.groups = [list(range(regimes))] if shared else [[regime] for regime in range(regimes)]
        self.exclusive = constraints.exclusive()
        self._plan()
        self.rows = [self._rows(group) for group in self.groups]
        rows = range(self.size) if own is None else own
        self.own = own_responses(self.responses, rows, self.signs.standardize) if len(self.zero_forms) else None
        self.narratives = None
        if constraints.events:
            if past is None:
                raise IdentificationError("Narrative restrictions need the sample's shocks.")
            self.narratives = Narratives(constraints.events, past, self.responses, self.given)
        self.tried = self.passed = 0

    def _plan(self) -> None:
        """Order the shocks, most zeros first, and leave last the largest set that exclude one another."""
        forms, names = self.constraints.forms, self.constraints.names
        if self.given + len(names) > self.size:
            raise IdentificationError(
                f"{self.given + len(names)} shocks are named, but {self.size} series give only {self.size}. Drop some."
            )
        plain = [shock for shock, own in enumerate(forms) if len(own.positive) and not len(own.zero)]
        pool = _largest_clique(plain, self.exclusive)
        single = sorted((shock for shock in range(len(names)) if shock not in pool), key=lambda j: -len(forms[j].zero))
        self.order, self.single = single + pool, len(single)
        self.columns, self.most = _columns_to_draw(len(pool), self.size - self.given - len(single))

        # Under a shared rotation each restriction binds once for each regime, but a zero on impact counts once.
        members = range(len(self.groups[0]))
        self.layout: list[_Row] = []
        self.edges = edges = Edges(*np.zeros((len(Edges._fields), len(names)), dtype=np.int64))
        for step, shock in enumerate(self.order):
            own = forms[shock]
            edges.zeros[step] = len(self.layout)
            self.layout += [_Row(form, k) for k in members for form in own.zero if k == 0 or form[1:].any()]
            edges.positive[step] = len(self.layout)
            self.layout += [_Row(form, k) for k in members for form in own.positive]
            edges.pairs[step] = len(self.layout)
            self.layout += [_Row(form, k) for k in members for form in own.pairs]
            edges.end[step] = len(self.layout)
            zeros, room = edges.positive[step] - edges.zeros[step], self.size - self.given - step - 1
            if zeros > room:
                raise IdentificationError(
                    f"The shock {names[shock]!r} has too many zeros: {zeros}, where at most {room} leave it a "
                    f"direction orthogonal to the {self.given + step} shocks that are pinned down before it."
                )
        zero_rows = [
            (row, step) for step in range(len(names)) for row in self.layout[edges.zeros[step] : edges.positive[step]]
        ]
        self.zero_forms = np.array([row.form for row, _ in zero_rows])
        self.zero_members = np.array([row.member for row, _ in zero_rows])
        self.zero_columns = np.array([self.given + step for _, step in zero_rows])

    def _rows(self, group: list[int]) -> Array:
        rows = np.zeros((len(self.responses), len(self.layout), self.size))
        for row, (form, member) in enumerate(self.layout):
            horizons, series = np.nonzero(form)
            rows[:, row] = form[horizons, series] @ self.responses[:, group[member], horizons, series]
        return rows

    def propose(
        self, draws: Indices, rng: np.random.Generator, tries: int | None = None, weigh: bool = False
    ) -> Proposed:
        """One admissible rotation for each of the flat ``draws`` that has one.

        Without ``tries`` the rotation is redrawn until it passes. With them, the weight counts those that did.
        ``weigh`` adds the weights of zeros. Narrative events are not checked.
        """
        slots, weights = np.arange(len(draws)), np.ones(len(draws))
        rotation = np.empty((len(draws), self.responses.shape[1], self.size, self.size))
        in_users_order = np.arange(self.size)
        in_users_order[self.given : self.given + len(self.order)] = self.given + np.argsort(self.order)
        search = Search(self.edges, self.single, self.columns, self.most, tries or self.signs.max_tries, bool(tries))
        for group, rows in zip(self.groups, self.rows, strict=True):
            found, passes = np.empty((len(slots), self.size, self.size)), np.empty(len(slots), dtype=np.int64)
            self.tried += search_rotations(found, passes, rows, self.fixed[group[0]], draws[slots], search, rng)
            self.passed += int(passes.sum())
            weights[slots] *= passes / (tries or 1)
            slots, found = slots[passes > 0], found[passes > 0].mT
            if weigh and self.own is not None:
                zeros = (self.zero_forms, self.zero_columns, self.zero_members)
                theirs = np.ix_(draws[slots], group)
                weights[slots] *= np.exp(
                    log_zero_weights(found, *zeros, self.responses[theirs], self.own[theirs], self.lags)
                )
            rotation[np.ix_(slots, group)] = found[:, None][..., in_users_order]
        return Proposed(slots, rotation[slots], weights[slots] * (tries or 1))

    def run(self, rng: np.random.Generator, given: Array | None = None) -> Rotations:
        """Identify the draws, which may be ``given`` weights, (chain, draw).

        Where candidates get unequal weights, more are proposed until they are worth as many draws as there are.
        """
        total = len(self.responses)
        given = np.ones(total) if given is None else given.ravel()
        draws = np.flatnonzero(given)
        self._check_possible(draws, rng)
        self.constraints.warn_if_ambiguous(self.exclusive)
        self.tried = self.passed = 0
        tries = min(_FIRST_TRIES, self.signs.max_tries) if self.signs.rejection == "pair" else None
        weighted = bool(tries or self.narratives or self.own is not None)
        pool: list[_Candidates] = []
        spent, proposed, met, lost = 0, 0, np.zeros(len(self.constraints.events)), 0
        for number in range(_ROUNDS):
            before = self.passed
            slots, rotation, weights = self.propose(draws, rng, tries, weigh=True)
            sources, proposed = draws[slots], proposed + len(slots)
            if not tries and number == 0:
                lost, draws = len(draws) - len(slots), sources
            if self.narratives is not None:
                holds = self.narratives.holds(sources, rotation)
                met, keep = met + holds.sum(axis=0), holds.all(axis=1)
                sources, rotation = sources[keep], rotation[keep]
                weights = weights[keep] * self.narratives.weights(sources, rotation, rng)
            pool.append(_Candidates(sources, rotation, weights))
            weights = np.concatenate([own.weights for own in pool])
            if tries:
                spent += tries
                scarce = self.passed - before < len(draws) * len(self.groups)
                tries = min(2 * tries if scarce else tries, self.signs.max_tries - spent)
            enough = effective_size(weights) >= total or len(weights) >= _CANDIDATES_PER_DRAW * total
            if not weighted or enough or tries == 0 or self.tried >= self.signs.max_tries * total:
                break
        if len(weights) == 0:
            self._fail("No rotation met the restrictions.", draws, rng, met / max(proposed, 1))
        if not np.isfinite(weights).all():
            raise IdentificationError("Some zeros follow from other shocks' restrictions. Drop the redundant ones.")
        if lost:
            warn(
                f"No rotation met the restrictions for {lost} of {total} draws in {self.signs.max_tries} tries, so "
                "other draws of their chains replace them. Raise `max_tries` to see whether any exists.",
                IdentificationWarning,
            )
        sources = np.concatenate([own.sources for own in pool])
        kept = resample(sources, weights * given[sources], self.shape, rng)
        report = {"acceptance_rate": self.passed / self.tried, "effective_draws": kept.effective_draws}
        if self.signs.rejection != "pair":
            report["draws_without_rotation"] = lost
        if self.narratives:
            report["narrative_pass_rate"] = len(weights) / proposed
        if weighted:
            report |= {"importance_ess": effective_size(weights), "candidates": len(weights)}
        self.found = Rotations(np.concatenate([own.rotation for own in pool])[kept.picks], kept.source, report)
        return self.found

    def _check_possible(self, draws: Indices, rng: np.random.Generator) -> None:
        """Fail on a few draws, rather than after ``max_tries`` for each of thousands."""
        if names := self.constraints.contradictory():
            self._fail(f"The restrictions on {quoted(names)} contradict each other.", draws, rng)
        pilot = np.unique(draws[np.linspace(0, len(draws) - 1, _PILOT).astype(int)])
        if not any(len(self.propose(part, rng).slots) for part in np.array_split(pilot, 10)):
            reason = f"No rotation met the restrictions in {self.signs.max_tries} tries on each of {len(pilot)} draws."
            self._fail(reason, draws, rng)

    def _fail(self, reason: str, draws: Indices, rng: np.random.Generator, met: Sequence[float] | Vector = ()) -> None:
        sample = draws[rng.integers(len(draws), size=_SHOCKS_FOR_RATES)]
        lines = [line for shock in range(len(self.order)) for line in self._pass_rates(shock, sample, rng)]
        lines += [f"  {event.words}: {rate:.1%}" for event, rate in zip(self.constraints.events, met, strict=False)]
        raise IdentificationError(
            f"{reason} Pass rates of one random shock, signed by its first restriction:\n" + "\n".join(lines) + "\n"
            "Drop or loosen the restriction at which a rate collapses. If none does, the shocks cannot be orthogonal, "
            "or seldom are: identify fewer, or raise `max_tries`."
        )

    def _pass_rates(self, shock: int, draws: Indices, rng: np.random.Generator) -> list[str]:
        forms, lines = self.constraints.forms[shock], []
        for regime in range(self.responses.shape[1]):
            zero, positive, pairs = (
                np.tensordot(self.responses[:, regime], block, ((1, 2), (1, 2)))[draws]
                for block in (forms.zero, forms.positive, forms.pairs)
            )
            barred = np.linalg.qr(np.concatenate([self.fixed[regime, draws].mT, zero], axis=-1))[0]
            column = rng.standard_normal((len(draws), 1, self.size))
            column -= column @ barred @ barred.mT
            values, sizes = (column @ positive)[:, 0] / np.linalg.norm(positive, axis=1), np.abs(column @ pairs)[:, 0]
            passes = np.hstack([values * np.sign(values[:, :1]) > 1e-12, sizes[:, ::2] > sizes[:, 1::2]])
            where = f" in regime {regime + 1}" if self.responses.shape[1] > 1 else ""
            together = np.ones(len(draws), dtype=bool)
            for words in dict.fromkeys(forms.owners):
                alone = passes[:, [owner == words for owner in forms.owners]].all(axis=1)
                together &= alone
                rates = f"{alone.mean():.1%} alone, {together.mean():.1%} with those above"
                lines.append(f"  {self.constraints.names[shock]}{where}: {words}: {rates}")
        return lines


def _largest_clique(shocks: list[int], exclusive: Array) -> list[int]:
    """Greedily from each start, the most of ``shocks`` that all exclude one another."""
    best: list[int] = []
    for start in shocks:
        clique = [start]
        for shock in shocks:
            if exclusive[shock, clique].all():
                clique.append(shock)
        best = max(best, clique, key=len)
    return best


def _columns_to_draw(shocks: int, room: int) -> tuple[int, float]:
    """The number of columns that finds assignments most cheaply, and the most assignments that they can allow."""
    if shocks == 0:
        return 0, 1.0

    def most(columns: int) -> int:
        each, extra = divmod(columns, shocks)
        return (each + 1) ** extra * each ** (shocks - extra)

    best = max(range(shocks, room + 1), key=lambda columns: math.perm(columns, shocks) / most(columns) / columns**1.5)
    return best, float(most(best))
