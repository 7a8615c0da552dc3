"""A Metropolis sampler of the future volatility given conditions on a linear system, with the shocks integrated out.

Each process multiplies the variance of some shocks by exp(h[t] + jump[t]), where h[t] = persistence h[t-1] + sd v[t]
starts from zero. Given those, the conditioned values are normal. Their likelihood is a density for exact conditions.
For ranges it is the estimate of Geweke, Hajivassiliou and Keane, whose random numbers are part of the chain's state, so
that the chain is exact (Andrieu and Roberts 2009).
"""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.compiling import borrowing, inlined, kernel
from creditshocks.kernels.structural.ranges import truncated_normal
from creditshocks.kernels.volatility.outliers import OUTLIER_SHARES, OUTLIER_VARIANCES

_OUTLIER_JUMPS, _OUTLIER_CDF = np.log(OUTLIER_VARIANCES), OUTLIER_SHARES.cumsum()
# A condition that keeps a smaller share of its variance, given the others, follows from them.
_LEAST_VARIANCE_SHARE = 1e-13
# The log of a random walk's step is uniform from zero up to these, for an innovation and for a Student t's jump.
_INNOVATION_STEPS, _JUMP_STEPS = 1.5, 2.0


class Processes(NamedTuple):
    """Standard normal ``innovations`` v and ``jumps``, both (draw, time, process), and their laws (draw, process).

    Where ``degrees`` is above zero, exp(jump) is inverse Gamma. Otherwise a jump is an outlier, or else zero.
    """

    innovations: Array
    jumps: Array
    persistence: Matrix
    sd: Matrix
    degrees: Matrix
    outlier_rate: Matrix


class Evidence(NamedTuple):
    """``low <= loadings @ shocks <= high``, where the shocks are standard normal times the scale of their ``process``.

    ``loadings`` is (draw, condition, time, shock), and zero after each condition's date. Bounds are (draw, condition).
    The first ``assumed`` conditions are taken as given, and their own likelihood does not count.
    """

    loadings: Array
    low: Matrix
    high: Matrix
    dates: Indices
    process: Indices
    assumed: int


class _Chain(NamedTuple):
    """One draw's state and working space.

    ``parts`` (time, process, condition, condition) is what each process adds to the conditions' covariance, and
    ``logs`` (time, process) its h + jump. ``moments`` has the upper triangle of that covariance, and then a row of
    means, given the conditions that a sweep has left behind. ``noise`` picks a value within each range.
    ``log_likelihood`` holds one number, in an array so that kernels can change it.
    """

    innovations: Matrix
    jumps: Matrix
    persistence: Vector
    sd: Vector
    low: Vector
    high: Vector
    assumed: int
    noise: Vector
    parts: Array
    first_rows: Indices
    logs: Matrix
    moments: Matrix
    log_likelihood: Vector
    trial_logs: Matrix
    trial_moments: Matrix
    work: Matrix


@kernel
def draw_scales(
    state: Processes, offered: Processes, evidence: Evidence, sweeps: Indices, closing: bool, rng: np.random.Generator
) -> None:
    """Draw the future volatility given the parameters and the conditions, with the shocks integrated out.

    ``state`` moves towards that distribution by ``sweeps`` (draw, process) of Metropolis steps over the dates.
    With ``closing``, a last sweep proposes the values of ``offered``, an independent draw from the prior. They are thus
    kept wherever the conditions say little. A draw whose conditions depend on each other takes them all.
    """
    draws, count, steps, _ = evidence.loadings.shape
    processes = sweeps.shape[1]
    # Conditions before this row are of earlier dates, so a date's scales do not bear on them.
    first_rows = np.zeros(steps, dtype=np.int64)
    for t in range(steps):
        while evidence.dates[first_rows[t]] < t:
            first_rows[t] += 1
    parts, noise, log_likelihood = np.empty((steps, processes, count, count)), np.empty(count), np.empty(1)
    logs, trial_logs = np.empty((steps, processes)), np.empty((steps, processes))
    shape = (count + 1, count)
    moments, trial_moments, work = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for d in range(draws):
        chain = _Chain(
            innovations=state.innovations[d],
            jumps=state.jumps[d],
            persistence=state.persistence[d],
            sd=state.sd[d],
            low=evidence.low[d],
            high=evidence.high[d],
            assumed=evidence.assumed,
            noise=noise,
            parts=parts,
            first_rows=first_rows,
            logs=logs,
            moments=moments,
            log_likelihood=log_likelihood,
            trial_logs=trial_logs,
            trial_moments=trial_moments,
            work=work,
        )
        _fill_parts(parts, evidence.loadings[d], evidence.process)
        for c in range(count):
            noise[c] = rng.standard_normal()
        if not _can_start(chain):
            for t in range(steps):
                for g in range(processes):
                    chain.innovations[t, g], chain.jumps[t, g] = offered.innovations[d, t, g], offered.jumps[d, t, g]
            continue
        most = 0
        for g in range(processes):
            most = max(most, sweeps[d, g])
        # A process that takes fewer sweeps joins the last ones.
        for left in range(most, 0, -1):
            _restart(chain)
            for t in range(steps):
                _move_to(chain, t)
                _redraw_noise(chain, t, evidence.dates, rng)
                for g in range(processes):
                    if left <= sweeps[d, g]:
                        _update(chain, t, g, state.degrees[d], state.outlier_rate[d], rng)
        if closing:
            _restart(chain)
            for t in range(steps):
                _move_to(chain, t)
                _redraw_noise(chain, t, evidence.dates, rng)
                for g in range(processes):
                    _propose_innovation(chain, t, g, offered.innovations[d, t, g], 0.0, rng)
                    _propose_jump(chain, t, g, offered.jumps[d, t, g], 0.0, rng)


@borrowing
def _update(chain: _Chain, t: int, g: int, degrees: Vector, outlier_rate: Vector, rng: np.random.Generator) -> None:
    """Metropolis steps for the innovation and the jump of the process ``g`` on the date ``t``, given all the others.

    Steps are of many sizes, since a far-out condition is far from the prior.
    """
    if chain.sd[g] > 0.0:
        old = chain.innovations[t, g]
        new = old + rng.standard_normal() * math.exp(_INNOVATION_STEPS * rng.random())
        _propose_innovation(chain, t, g, new, 0.5 * (old * old - new * new), rng)
    old = chain.jumps[t, g]
    if degrees[g] > 0.0:
        new = old + rng.standard_normal() * math.exp(_JUMP_STEPS * rng.random()) * math.sqrt(2.0 / degrees[g])
        _propose_jump(chain, t, g, new, 0.5 * degrees[g] * (old + math.exp(-old) - new - math.exp(-new)), rng)
    elif outlier_rate[g] > 0.0:
        # Half of the proposals are outliers, with the sizes that the prior gives them.
        place, chance = 0, 2.0 * rng.random() - 1.0
        while place < len(_OUTLIER_JUMPS) - 1 and _OUTLIER_CDF[place] < chance:
            place += 1
        log_odds = math.log(outlier_rate[g] / (1.0 - outlier_rate[g]))
        outliers_gained = int(place > 0) - int(old > 0.0)
        _propose_jump(chain, t, g, _OUTLIER_JUMPS[place], log_odds * outliers_gained, rng)
    else:
        return
    # One large jump can explain a condition from any of several dates or shocks, so it must be able to change places.
    later, other = t + int(rng.random() * (len(chain.jumps) - t)), int(rng.random() * len(degrees))
    if degrees[other] != degrees[g] or outlier_rate[other] != outlier_rate[g]:
        other = g
    here, there = chain.jumps[t, g], chain.jumps[later, other]
    if here != there:
        chain.jumps[t, g], chain.jumps[later, other] = there, here
        if not _accepted(chain, t, g, other, 0.0, rng):
            chain.jumps[t, g], chain.jumps[later, other] = here, there


@borrowing
def _propose_innovation(chain: _Chain, t: int, g: int, new: float, log_ratio: float, rng: np.random.Generator) -> None:
    old, chain.innovations[t, g] = chain.innovations[t, g], new
    if new != old and not _accepted(chain, t, g, g, log_ratio, rng):
        chain.innovations[t, g] = old


@borrowing
def _propose_jump(chain: _Chain, t: int, g: int, new: float, log_ratio: float, rng: np.random.Generator) -> None:
    old, chain.jumps[t, g] = chain.jumps[t, g], new
    if new != old and not _accepted(chain, t, g, g, log_ratio, rng):
        chain.jumps[t, g] = old


@borrowing
def _redraw_noise(chain: _Chain, t: int, dates: Indices, rng: np.random.Generator) -> None:
    """A Metropolis step, proposed from the prior, for the noise of each of this date's ranges.

    The last condition's noise bears on nothing.
    """
    for c in range(len(dates) - 1):
        if dates[c] == t and chain.low[c] < chain.high[c]:
            old, chain.noise[c] = chain.noise[c], rng.standard_normal()
            # No process has changed, so any may be named.
            if not _accepted(chain, t, 0, 0, 0.0, rng):
                chain.noise[c] = old


@borrowing
def _accepted(chain: _Chain, t: int, g: int, other: int, log_ratio: float, rng: np.random.Generator) -> bool:
    """Whether to keep a change to the processes ``g`` and ``other`` from the date t on. If so, the rest follows it.

    ``log_ratio`` is that of the priors and the proposals.
    """
    first, steps = chain.first_rows[t], len(chain.logs)
    _copy(chain.moments, chain.trial_moments, first)
    _add_change(chain, t, g)
    if other != g:
        _add_change(chain, t, other)
    _copy(chain.trial_moments, chain.work, first)
    found = _condition(chain, chain.work, first, len(chain.low))
    if not found - chain.log_likelihood[0] + log_ratio > -rng.standard_exponential():
        return False
    chain.log_likelihood[0] = found
    _copy(chain.trial_moments, chain.moments, first)
    for date in range(t, steps):
        chain.logs[date, g], chain.logs[date, other] = chain.trial_logs[date, g], chain.trial_logs[date, other]
    return True


@inlined
def _add_change(chain: _Chain, t: int, g: int) -> None:
    """Bring ``trial_logs`` and ``trial_moments`` up to date with a change to the process ``g`` from the date t on."""
    _fill_logs(chain, chain.trial_logs, g)
    for date in range(t, len(chain.logs)):
        new, old = chain.trial_logs[date, g], chain.logs[date, g]
        if new != old:
            change = math.exp(new) - math.exp(old)
            _add(chain.trial_moments, change, chain.parts[date, g], chain.first_rows[date])


@borrowing
def _condition(chain: _Chain, moments: Matrix, first: int, last: int) -> float:
    """Condition ``moments`` on the rows from ``first`` up to ``last`` in turn, and return their log-likelihood."""
    count, total = len(chain.low), 0.0
    for c in range(first, last):
        if not moments[c, c] > 0.0:
            return -np.inf
        sd, mean = math.sqrt(moments[c, c]), moments[count, c]
        if chain.low[c] == chain.high[c]:
            point = (chain.low[c] - mean) / sd
            if c >= chain.assumed:
                total -= 0.5 * point * point + math.log(sd)
        else:
            point, mass = truncated_normal(chain.noise[c], (chain.low[c] - mean) / sd, (chain.high[c] - mean) / sd)
            total += mass
        for later in range(c + 1, count):
            slope, row, pivot_row = moments[c, later] / moments[c, c], moments[later, later:], moments[c, later:]
            moments[count, later] += slope * sd * point
            for k in range(len(row)):
                row[k] -= slope * pivot_row[k]
    return total


@borrowing
def _restart(chain: _Chain) -> None:
    """Begin a sweep, with no condition left behind."""
    chain.moments.fill(0.0)
    for g in range(len(chain.sd)):
        _fill_logs(chain, chain.logs, g)
        for t in range(len(chain.logs)):
            _add(chain.moments, math.exp(chain.logs[t, g]), chain.parts[t, g], chain.first_rows[t])
    _copy(chain.moments, chain.work, chain.first_rows[0])
    chain.log_likelihood[0] = _condition(chain, chain.work, chain.first_rows[0], len(chain.low))


@borrowing
def _can_start(chain: _Chain) -> bool:
    """Whether the conditions have a likelihood, and each keeps more than rounding of its variance given the others."""
    _restart(chain)
    fine = math.isfinite(chain.log_likelihood[0])
    for c in range(len(chain.low)):
        fine = fine and chain.work[c, c] > _LEAST_VARIANCE_SHARE * chain.moments[c, c]
    return fine


@borrowing
def _move_to(chain: _Chain, t: int) -> None:
    """Leave behind the conditions of the date before t, which makes each later move cheaper."""
    if t > 0:
        chain.log_likelihood[0] -= _condition(chain, chain.moments, chain.first_rows[t - 1], chain.first_rows[t])


@borrowing
def _fill_logs(chain: _Chain, logs: Matrix, g: int) -> None:
    level = 0.0
    for t in range(len(logs)):
        level = chain.persistence[g] * level + chain.sd[g] * chain.innovations[t, g]
        logs[t, g] = level + chain.jumps[t, g]


@borrowing
def _fill_parts(parts: Array, loadings: Array, process: Indices) -> None:
    parts.fill(0.0)
    count, steps, shocks = loadings.shape
    for t in range(steps):
        for j in range(shocks):
            for c in range(count):
                if loadings[c, t, j] != 0.0:
                    for later in range(c, count):
                        parts[t, process[j], c, later] += loadings[c, t, j] * loadings[later, t, j]


@borrowing
def _add(moments: Matrix, weight: float, part: Matrix, first: int) -> None:
    for c in range(first, len(part)):
        row, own = moments[c, c:], part[c, c:]
        for k in range(len(row)):
            row[k] += weight * own[k]


@borrowing
def _copy(moments: Matrix, to: Matrix, first: int) -> None:
    for c in range(first, len(moments)):
        row, own = to[c, first:], moments[c, first:]
        for k in range(len(row)):
            row[k] = own[k]
