"""Conditional forecasts of a nonlinear model, with shocks and regimes drawn together given the conditions.

A linear VAR whose volatility follows its own series is such a model, with one regime.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices
from creditshocks.errors import ConvergenceWarning, SpecificationError, warn
from creditshocks.executors import task_mapper
from creditshocks.kernels.algebra.gram_schmidt import row_basis
from creditshocks.kernels.structural.conditional_paths import NOT_FORCED, Near, Plan, Scaling, Trail, walk
from creditshocks.kernels.structural.paths import Dynamics
from creditshocks.kernels.structural.scenarios import Chain, draw_conditional_path
from creditshocks.lazy import special
from creditshocks.structural.form import At, blocks
from creditshocks.structural.future.request import Outcome, Request, by_date, pivots_of, refuse_undeliverable
from creditshocks.structural.future.scales import Observed, ScaleChains, informs
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.responses import responses
from creditshocks.structural.simulation import loudness_of, outside_values, plain, rule_offset, scale_from_var
from creditshocks.structural.volatility import FutureVolatility

# The sweeps of each round of sampling.
_SWEEPS = (0, 3, 3, 3, 3, 3, 12, 24, 48, 96, 192, 384)
# So many of the first rounds end with a jump towards the conditions.
_JUMPS = 6
# A jump is undone if it costs this much log weight beyond one standard deviation of what chance would.
_JUMP_ALLOWANCE = 4
# A range binds if the unconditional forecast misses it in over this share of draws.
_BINDING_SHARE = 0.9
# A far condition makes a move dearer, and the chain quicker to mix, so tries and sweeps are divided by these.
_FEWER_TRIES, _FEWER_SWEEPS = 10, 3
# The fresh futures that estimate the conditions' density, and the restarts of a draw whose chain finds no start.
_TRIES, _FRESH_STARTS = 500, 10
# The draws on which it is decided which conditions are near.
_JUDGED_DRAWS = 32
# A condition is met on its own date if the driving shocks have this share of their hold on it there.
_NEAR = 0.3
# The turns that the regimes and the volatility take, each drawn given the other.
_TURNS = 6
# The sweeps of the regimes and shocks in each turn.
_SWEEPS_A_TURN = 3
# A score that no other can match.
_DECISIVE = 1e100


class _Walks(NamedTuple):
    """The parts of each draw's ``Trail`` that are read afterwards."""

    path: Array  # (draw, presample + time, series)
    weights: Array  # (draw, time, regime)
    used: Array  # (draw, time, shock + 1)


def switching_futures(
    reduced: ReducedForm, volatility: FutureVolatility, request: Request, rng: np.random.Generator
) -> Outcome:
    """Draw a conditional forecast for each draw of a nonlinear model, with the chains laid end to end.

    Each draw has a Metropolis-Hastings chain on its future shocks and regimes. The rounds of sweeps double in length
    until the conditions' log weight stops rising.
    """
    reduced = replace(reduced, regimes=reduced.regimes or ("all",))
    dates, steps, bounds = len(reduced.sample.index), len(request.terms), request.bounds
    offset = rule_offset(reduced, outside_values(reduced, steps, request.outside), dates, dates + steps)
    for step, regime in enumerate(request.regimes):
        # There may be a score for each pair of regimes, in which the next regime runs fastest.
        offset[:, :, step, regime :: len(reduced.regimes or ())] = _DECISIVE
    spans = list(blocks(reduced.shape))

    def started(request: Request) -> list[_Chains]:
        return [
            _Chains(reduced, at, volatility.scale[at], offset[at], request, np.random.default_rng(seed))
            for at, seed in zip(spans, rng.integers(2**63, size=len(spans)), strict=True)
        ]

    chains = started(request)
    if informs(request, volatility):
        chains[0].near()  # what the driving shocks cannot meet is refused before any work
        scouts = started(request._replace(steering=request.steering and request.steering._replace(driving=None)))
        _inform(chains, scouts, [ScaleChains(volatility.picked(at), cores=1) for at in spans])
    source: slice | Indices = slice(None)
    if bounds.labels:
        settled, lost = _sample(chains, request.weighing), np.concatenate([each.lost for each in chains])
        if not request.weighing:
            _report(request, settled, np.concatenate([each.redrawn for each in chains]) & ~lost, lost)
            source = np.flatnonzero(~lost)[np.maximum((~lost).cumsum() - 1, 0)]
    return Outcome(*(np.concatenate(own)[source] for own in zip(*(each.outcome() for each in chains), strict=True)))


def _inform(chains: list["_Chains"], scouts: list["_Chains"], scales: list[ScaleChains]) -> None:
    """Give ``chains`` a volatility drawn given the conditions, with the help of ``scouts``, in which all shocks adjust.

    The volatility is drawn as if the regimes would stay as they are. That is exact for a Markov chain with constant
    probabilities. Under other rules it leaves out what a regime says of the size of the shocks that brought it on.
    Likewise any covariates of the volatility are held on their present path, which is exact if the conditions fix it.
    """
    near = scouts[0].near()

    def inform(own: _Chains, scout: _Chains, chain: ScaleChains) -> None:
        scout.low, scout.high = own.low, own.high
        for turn in range(_TURNS):
            scout.scale = chain.scale
            scout.advance(near, 0, bool(near.any()))
            scout.advance(near, _SWEEPS_A_TURN, False)
            chain.advance(scout.observed(), scout.rng, turn, _TURNS)
        own.scale = chain.scale

    with task_mapper() as run:
        run(inform, list(zip(chains, scouts, scales, strict=True)))


def _sample(chains: list["_Chains"], weighing: bool) -> bool:
    """Run the chains in rounds until their mean log weight stops rising. Returns whether it did."""
    near, before = chains[0].near(), np.zeros(1)
    # The conditions' density comes from the first round's fresh futures, and needs no sweep.
    rounds = _SWEEPS[:1] if weighing else _SWEEPS
    with task_mapper() as run:
        for number, sweeps in enumerate(rounds):
            jumps = number < _JUMPS and not weighing and bool(near.any())
            weights = np.concatenate(run(_Chains.advance, [(each, near, sweeps, jumps) for each in chains]))
            found = np.isfinite(weights)
            rise, before = (np.where(found, weights, 0.0) - before)[found], np.where(found, weights, 0.0)
            if not found.any():
                return True
            # The mean rise is within two standard errors of zero, or a tenth of its spread.
            if number > _JUMPS and abs(rise.mean()) <= max(2 / rise.size**0.5, 0.1) * rise.std() + 1e-6:
                return True
    return False


def _report(request: Request, settled: bool, redrawn: Array, lost: Array) -> None:
    label, advice = request.bounds.labels[-1], "Give a range, or name more shocks in `driven_by`."
    if lost.all() or (lost.mean() > 0.5 and not request.quiet):
        raise SpecificationError(
            f"The conditions up to that on {label} cannot be met in {lost.sum()} of {lost.size} draws, because a "
            f"change of regime undoes or jumps over them. {advice}"
        )
    if request.quiet:
        return
    if not settled:
        warn(
            "The conditions are so far from what the model expects that the other series, dates and regimes had not "
            "settled. Set values nearer to the unconditional forecast.",
            ConvergenceWarning,
        )
    if redrawn.any():
        warn(
            f"In {redrawn.sum()} of {lost.size} draws a change of regime jumps over the conditions, so the other "
            f"shocks were drawn again and are not quite as usual. {advice}",
            ConvergenceWarning,
        )
    if lost.any():
        warn(
            f"In {lost.sum()} of {lost.size} draws no shocks were found that meet the conditions, so each repeats a "
            f"neighbour. {advice}",
            ConvergenceWarning,
        )


class _Chains:
    """A chain for each of some draws.

    Their shocks are ``mixing`` (draw, time, regime, shock, shock) times the noise, unless they are given.
    """

    def __init__(
        self, reduced: ReducedForm, at: At, scale: Array, offset: Array, request: Request, rng: np.random.Generator
    ) -> None:
        sample, rule, part, steering = reduced.sample, reduced.rule, reduced.part(at), request.steering
        draws, steps, _ = scale.shape
        size = len(sample.series)
        self.request, self.rng = request, rng
        white = steering.white(part) if steering else np.eye(size)[None, None]
        self.matrix = part.root @ white
        self.given, driving = np.full((steps, size), np.nan), np.ones(size, dtype=bool)
        self.white, self.root, self.lag_coefs = white, part.root, reduced.lag_coefs[at]
        self.scale = self.free_scale = scale
        if steering:
            self.given[:, : len(steering.names)] = steering.given
            driving = driving if steering.driving is None else np.isin(np.arange(size), steering.driving)
        self.free = driving & np.isnan(self.given)
        self.order = np.argsort(self.free, axis=1, kind="stable").astype(np.int64)
        self.noise = self._fresh((draws, steps, size + 1))
        spreading = request.sign * rng.standard_normal((draws, len(request.bounds.low)))
        self.low, self.high = request.bounds.drawn(spreading, part.data)
        self.twin, self.centre, self.at = self.noise.copy(), np.zeros(self.noise.shape), np.zeros(self.low.shape)
        self.density = np.zeros(draws)
        self.redrawn, self.lost = np.zeros(draws, dtype=bool), np.zeros(draws, dtype=bool)
        coefs, loadings, feedback = (plain(own[at]) for own in (reduced.coefs, rule.loadings, rule.feedback))
        terms, offset = plain(request.terms), plain(offset)
        self.sample, self.slopes, link = sample, reduced.slopes[at], int(rule.link)
        self.dynamics = [
            Dynamics(coefs[d], terms, link, loadings[d], offset[d], feedback[d], loudness_of(sample, self.slopes[d]))
            for d in range(draws)
        ]
        self.start, self.memory = part.data[:, -sample.presample :].copy(), reduced.memory[at][:, -1]
        _, regimes, _, regressors = coefs.shape
        by_condition = (regimes, len(request.bounds.rows))
        self.prepared = Near(
            slopes=np.zeros((*by_condition, size)),
            directions=np.zeros((*by_condition, size)),
            step=np.zeros(by_condition),
            log_step=np.zeros(by_condition),
            pushed=np.zeros(by_condition),
        )
        self.spare = np.zeros(regressors + regimes)
        self.walks: _Walks | None = None

    def _fresh(self, shape: tuple[int, ...]) -> Array:
        noise = self.request.sign * self.rng.standard_normal(shape)
        noise[..., -1] = special.ndtr(noise[..., -1])
        return noise

    def mixing(self, scale: Array) -> Array:
        """Shocks with scales of their own are correlated in any other basis. The free ones then follow the rest."""
        size = self.free.shape[1]
        if scale.shape[-1] == 1:
            return np.asarray(scale[..., None, None] * np.eye(size))
        roots = self.white.mT[:, None] * scale[:, :, None, None]
        order = np.eye(size)[self.order][:, None]
        return np.asarray(order.mT @ np.linalg.cholesky(order @ roots @ roots.mT @ order.mT) @ order)

    def _loudness(self, path: Array) -> Array:
        """The factor (draw, time, layer) by which the series in ``path`` multiply the scales."""
        # A draw that found no path may have left anything in it.
        return scale_from_var(self.sample, self.slopes, np.nan_to_num(path[:, -len(self.free) - 1 : -1]))

    def near(self) -> Array:
        """Which conditions to meet on their own dates, judged within each regime. Refuses any that cannot be met."""
        bounds, steps = self.request.bounds, len(self.free)
        few = slice(_JUDGED_DRAWS)
        effects = responses(self.lag_coefs[few], self.matrix[few], steps - 1).swapaxes(2, 3)[:, :, bounds.rows]
        loadings = by_date(bounds.sums, effects)
        own = np.arange(steps) == bounds.dates[:, None]
        usual, reach, impact = (
            (loadings * kept).reshape(*loadings.shape[:3], -1) for kept in (1, self.free, self.free & own[..., None])
        )
        pivots = pivots_of(reach)
        refuse_undeliverable(pivots, np.linalg.norm(reach, axis=-1), np.linalg.norm(usual, axis=-1), self.request)
        near = np.zeros(len(bounds.rows), dtype=bool)
        for c in range(len(near)):
            rivals = [*np.flatnonzero(near & (bounds.dates == bounds.dates[c])), c]
            near[c] = np.median(pivots_of(impact[:, :, rivals])[..., -1] / pivots[..., c], axis=0).min() > _NEAR
        return near

    def _impact(self, held: Array, scale: Array) -> Array:
        return plain((self.matrix[:, None] * ~held[:, None, None]) @ self.mixing(scale))

    def _plans(self, given: Array, scale: Array, order: Indices, near: int) -> list[Plan]:
        bounds, held, free = self.request.bounds, ~np.isnan(given), plain(self.free)
        impact = self._impact(held, scale)
        pushed = plain(np.einsum("dkij,tj->dtki", self.matrix, np.nan_to_num(given)))
        edges = np.searchsorted(bounds.dates[order[:near]], np.arange(len(free) + 1)).astype(np.int64)
        rows, sums, low, high = bounds.rows[order], plain(bounds.sums[order]), self.low[:, order], self.high[:, order]
        size, is_drawn = free.shape[1], plain(~held)
        columns, white = plain(self.matrix), plain(np.broadcast_to(self.white, self.matrix.shape))
        scales = plain(np.broadcast_to(scale, (*scale.shape[:2], size)))
        factors, root = np.empty(size), np.empty((size, size))
        scalings = [Scaling(columns[d], is_drawn, white[d], self.order, scales[d], factors, root) for d in self._each]
        return [
            Plan(impact[d], pushed[d], free, rows, sums, plain(low[d]), plain(high[d]), edges, scalings[d])
            for d in self._each
        ]

    @property
    def _each(self) -> range:
        return range(len(self.noise))

    def _trails(self) -> tuple[_Walks, list[Trail]]:
        """(draw, ...) arrays, and each draw's views of them."""
        (draws, steps, width), regimes = self.noise.shape, self.memory.shape[1]
        path = np.hstack([self.start, np.zeros((draws, steps, width - 1))])
        memory = plain(np.repeat(self.memory[:, None], steps + 1, axis=1))
        walks = _Walks(plain(path), np.zeros((draws, steps, regimes)), np.zeros(self.noise.shape))
        log_weight = np.zeros((draws, steps + 1))
        # The draws are walked one after another, so they can share their working space.
        forced, regime, chance = np.full(steps, NOT_FORCED), np.zeros(steps, dtype=np.int64), np.zeros(steps)
        trails = [
            Trail(
                path=walks.path[d],
                weights=walks.weights[d],
                used=walks.used[d],
                memory=memory[d],
                log_weight=log_weight[d],
                forced=forced,
                regime=regime,
                chance=chance,
                near=self.prepared,
                spare=self.spare,
            )
            for d in self._each
        ]
        return walks, trails

    def advance(self, near: Array, sweeps: int, jumps: bool) -> Array:
        """Run so many more sweeps and any jump, and return each draw's log weight from before the jump."""
        bounds, weighing = self.request.bounds, self.request.weighing
        order, until = np.lexsort((bounds.dates, ~near)), int(bounds.dates.max()) + 1
        self.walks, trails = self._trails()
        plans = self._plans(self.given, self.scale, order, int(near.sum()))
        tries = _TRIES if weighing else 0
        if not near.all():
            tries, sweeps = tries // _FEWER_TRIES, sweeps // _FEWER_SWEEPS

        def run(d: int, sweeps: int) -> tuple[float, float]:
            chain = Chain(self.noise[d], self.twin[d], self.at[d, : len(near) - near.sum()], self.centre[d])
            return draw_conditional_path(chain, until, tries, sweeps, self.dynamics[d], plans[d], trails[d], self.rng)

        weights = np.full(len(plans), -np.inf)
        for d in np.flatnonzero(~self.lost).tolist():
            for _ in range(_FRESH_STARTS):
                weights[d], self.density[d] = run(d, sweeps)
                if weighing or weights[d] > -np.inf:
                    break
                self.noise[d] = self.twin[d] = self._fresh(self.noise[d].shape)
                self.redrawn[d] = True
        self.lost = np.isinf(weights)
        if jumps:
            before = self.noise.copy(), self.centre.copy(), self.at.copy()
            self._jump(near)
            for d in np.flatnonzero(~self.lost).tolist():
                # A jump that costs far more log weight than chance would has left the regimes that suit the conditions.
                after, _ = run(d, 0)
                if not after > weights[d] - _JUMP_ALLOWANCE - np.sqrt(2 * near.sum()):
                    self.noise[d], self.centre[d], self.at[d] = (own[d] for own in before)
        return weights

    def _jump(self, near: Array) -> None:
        """Condition the twin on the near conditions exactly, as if each date's regime were known to stay as it is.

        Small moves would take thousands of sweeps to get as far into the tails as a stress test lies.
        """
        assert self.walks is not None
        bounds, (path, weights, used), (steps, size) = self.request.bounds, self.walks, self.free.shape
        impact = np.einsum(
            "dtk,dtkij->dtij", weights, self._impact(~np.isnan(self.given), self.scale * self._loudness(path))
        )
        loadings = np.zeros((len(used), near.sum(), steps, size + 1))
        loadings[..., :size] = self._loadings(near, weights, impact * self.free[:, None])
        # A range that the twins often meet unaided needs no jump.
        values = np.einsum("ct,dtc->dc", bounds.sums[near], path[:, -steps:, bounds.rows[near]])
        values -= np.einsum("dctj,dtj->dc", loadings, used - self.twin)
        binding = ((values <= self.low[:, near]) | (values >= self.high[:, near])).mean(axis=0) > _BINDING_SHARE
        loadings = loadings[:, binding]
        on_date = loadings * (np.arange(steps) == bounds.dates[near][binding, None])[..., None]

        def span_of(rows: Array) -> Array:
            _, basis = row_basis(rows.reshape(*rows.shape[:2], used[0].size))
            return basis.mT

        over_all_dates, on_own_dates = span_of(loadings), span_of(on_date)

        def along(span: Array, noise: Array) -> Array:
            return np.asarray(span @ (span.mT @ noise.reshape(len(noise), -1, 1))).reshape(noise.shape)

        moving = np.pad(self.free, [(0, 0), (0, 1)])
        mean, moved = along(over_all_dates, used), self.twin + along(over_all_dates, used - self.twin)
        # What a walk overwrites keeps its own noise.
        self.noise[...] = np.where(moving, moved + along(on_own_dates, self.noise - moved), self.noise)
        self.centre[...] = moving * (mean - along(on_own_dates, mean))

    def _loadings(self, chosen: Array, weights: Array, impact: Array) -> Array:
        """The effects (draw, condition, time, shock) of shocks on the ``chosen`` conditions, if the regimes stay put.

        ``impact`` is (draw, time, equation, shock).
        """
        rows, sums, (steps, size) = self.request.bounds.rows[chosen], self.request.bounds.sums[chosen], self.free.shape
        lag_coefs = np.einsum("dtk,dkij->dtij", weights, self.lag_coefs)
        # The conditions' slopes in each date's series, the latest first, by the chain rule.
        slopes = np.zeros((len(weights), len(rows), steps * size + lag_coefs.shape[-1]))
        slopes[:, np.arange(len(rows))[:, None], rows[:, None] + size * np.arange(steps)] = sums[:, ::-1]
        loadings = np.zeros((*slopes.shape[:2], steps, size))
        for t in reversed(range(steps)):
            own, earlier = np.split(slopes[..., (steps - 1 - t) * size :], [size], axis=-1)
            earlier[..., : lag_coefs.shape[-1]] += own @ lag_coefs[:, t]
            loadings[:, :, t] = own @ impact[:, t]
        return loadings

    def observed(self) -> Observed:
        """What the conditions say of the shocks that the volatility scales, in these regimes."""
        assert self.walks is not None
        bounds, (path, weights, _) = self.request.bounds, self.walks
        root, white = ((weights[..., None, None] * own[:, None]).sum(axis=2) for own in (self.root, self.white))
        loadings = self._loadings(np.ones(len(bounds.rows), dtype=bool), weights, root)
        values = np.einsum("ct,dtc->dc", bounds.sums, path[:, -len(self.free) :, bounds.rows])
        mean = values - np.einsum("dctj,dtj->dc", loadings, (white @ self._shocks(self.walks)[..., None])[..., 0])
        found = Observed(loadings, self.low - mean, self.high - mean, bounds.dates).with_given(self.given, white)
        return found._replace(loadings=found.loadings * self._loudness(path)[:, None])

    def _mixed(self, walks: _Walks) -> Array:
        mixing = self.mixing(self.scale * self._loudness(walks.path))
        return np.asarray((walks.weights[..., None, None] * mixing).sum(axis=2))

    def _shocks(self, walks: _Walks) -> Array:
        """The structural shocks (draw, time, shock) along the simulated paths."""
        return np.where(np.isnan(self.given), (self._mixed(walks) @ walks.used[..., :-1, None])[..., 0], self.given)

    def _walked(self, given: Array, scale: Array) -> _Walks:
        """The twins' paths, under no conditions."""
        walks, trails = self._trails()
        for d, plan in enumerate(self._plans(given, scale, np.zeros(0, dtype=np.int64), 0)):
            walk(self.twin[d], 0, len(given), self.dynamics[d], plan, trails[d])
        return walks

    def outcome(self) -> Outcome:
        steps, held = len(self.given), ~np.isnan(self.given)
        baseline = self._walked(self.given * np.nan, self.free_scale)
        walks = self.walks or (self._walked(self.given, self.scale) if held.any() else baseline)
        (path, weights, used), shocks = walks, self._shocks(walks)
        if held.any():
            # A draw that found no path has no regimes, and will be replaced.
            found = ~self.lost
            used[found, :, :-1] = np.linalg.solve(self._mixed(walks)[found], shocks[found][..., None])[..., 0]
        named = shocks[..., : len(self.request.steering.names) if self.request.steering else 0]
        shift = used - self.twin
        shift[..., -1] = np.subtract(*special.ndtri(np.clip([used[..., -1], self.twin[..., -1]], 1e-16, 1 - 1e-16)))
        return Outcome(
            paths=path[:, -steps:],
            baseline=baseline.path[:, -steps:],
            shocks=named,
            shift=shift,
            weights=weights,
            baseline_weights=baseline.weights,
            log_density=self.density,
        )
