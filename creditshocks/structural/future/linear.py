"""Conditional forecasts of a linear VAR, in closed form (Waggoner and Zha 1999)."""

import numpy as np

from creditshocks.arrays import Array
from creditshocks.kernels.algebra.gram_schmidt import row_basis
from creditshocks.kernels.structural.ranges import draw_within
from creditshocks.structural.form import Part
from creditshocks.structural.future.conditions import Bounds
from creditshocks.structural.future.request import Outcome, Request, by_date, refuse_undeliverable
from creditshocks.structural.future.scales import Observed, ScaleChains, informs
from creditshocks.structural.simulation import plain
from creditshocks.structural.volatility import FutureVolatility

_TOO_FEW = " If `conditions` pins more series than the full covariance has shocks, use `covariance='block'`."


def run_forward(lag_coefs: Array, start: Array, impulses: Array) -> Array:
    """Run the VAR on from ``start`` (draw, lag, series), and return the paths (draw, time, series).

    ``impulses`` (draw, series, time) are what the terms and the errors add to the solved system.
    """
    (draws, lags, _), paths = start.shape, np.concatenate([start, impulses.mT], axis=1)
    for now in range(lags, paths.shape[1]):
        paths[:, now] += (lag_coefs @ paths[:, now - lags : now][:, ::-1].reshape(draws, -1, 1))[..., 0]
    return paths[:, lags:]


def linear_futures(
    part: Part,
    start: Array,
    volatility: FutureVolatility,
    request: Request,
    rng: np.random.Generator,
    aside: np.random.Generator,
) -> Outcome:
    """Draw an unconditional forecast for each draw, and move its shocks as little as meets the conditions.

    Under a random volatility, the future volatility is first drawn given the conditions.

    Conditions take their random numbers from ``aside``, so that all scenarios of one seed have one baseline.
    """
    scale, bounds, steering = volatility.scale, request.bounds, request.steering
    (root, shared), (draws, steps) = part.roots, scale.shape[:2]

    def scaled(noise: Array) -> Array:
        return np.asarray((noise if shared is None else noise @ shared.mT) * scale)

    def on_noise(columns: Array) -> Array:
        return columns if shared is None else shared.mT[:, None] @ columns

    # The unconditional forecast, which is the baseline.
    free = request.sign * rng.standard_normal((draws, steps, (root if shared is None else shared).shape[-1]))
    free_shocks = scaled(free)
    lag_coefs, impulses = part.solve(part.drift(request.terms).mT + root @ free_shocks.mT)
    baseline, shift = run_forward(lag_coefs, start, impulses), np.zeros(free.shape)

    def shifted() -> Array:
        return run_forward(lag_coefs, start, impulses + part.on_impact(root @ scaled(shift).mT))

    paths, density, basis, driving = baseline, np.zeros(draws), None, None
    white = steering.white(part) if steering else root[..., :0]
    loadings = _loadings(part, root, bounds)
    drawn = request.sign * aside.standard_normal(loadings.shape[:2])
    if informs(request, volatility):
        # Draw the future volatility given the conditions, and run the same noise again under it.
        low, high = bounds.drawn(drawn, part.data)
        mean = _values(bounds, baseline) - np.einsum("dctj,dtj->dc", loadings, free_shocks)
        observed = Observed(loadings, low - mean, high - mean, bounds.dates)
        if steering:
            observed = observed.with_given(
                steering.given, np.broadcast_to(white[:, None], (draws, steps, *white.shape[1:]))
            )
        chains = ScaleChains(volatility)
        chains.advance(observed, aside)
        scale = chains.scale
        impulses = impulses + part.on_impact(root @ (scaled(free) - free_shocks).mT)
        paths = run_forward(lag_coefs, start, impulses)
    if steering:
        # Set the shocks whose values the user gave.
        driving, given = steering.driving, ~np.isnan(steering.given)
        given_columns = np.flatnonzero(given.any(axis=0))
        if given_columns.size:
            gaps = np.nan_to_num(steering.given[:, given_columns] - scaled(free) @ white[..., given_columns])
            shift = (on_noise(white[:, None][..., given_columns] / scale[..., None]) @ gaps[..., None])[..., 0]
            paths = shifted()
        # The noise may move along the driving shocks alone, or else in any way that leaves the given ones as they are.
        if driving is not None:
            basis = _orthonormal(on_noise(white[:, None][..., driving] / scale[..., None]), ~given[:, driving])
        elif given_columns.size:
            basis = _orthonormal(
                on_noise(white[:, None][..., given_columns] * scale[..., None]), given[:, given_columns]
            )
    if bounds.labels:
        # Replace the noise along the directions that move the conditions by a draw that meets them.
        loadings *= scale[:, None]
        loadings = loadings if shared is None else loadings @ shared[:, None]
        usual = np.sqrt(np.einsum("dctj,dctj->dc", loadings, loadings))
        if basis is not None:
            along = (loadings.swapaxes(1, 2) @ basis @ basis.mT).swapaxes(1, 2)
            loadings = loadings - along if driving is None else along
        loadings = loadings.reshape(*usual.shape, -1)
        noise = (free + shift).reshape(draws, 1, -1)
        if request.weighing:
            # A spread is then an error of measurement, which is one more shock.
            loadings = np.dstack([loadings, np.tile(np.diag(bounds.spread), (draws, 1, 1))])
            noise, drawn = np.dstack([noise, 0 * drawn[:, None]]), 0 * drawn
        triangle, directions = row_basis(loadings)
        directions = directions.mT
        pivots, reach = np.einsum("dii->di", triangle), np.linalg.norm(triangle, axis=-1)
        refuse_undeliverable(pivots, reach, usual, request, "" if shared is None else _TOO_FEW)
        now = (noise @ directions)[:, 0]
        rest = _values(bounds, paths) - (triangle @ now[..., None])[..., 0]
        low, high = bounds.drawn(drawn, part.data)
        wanted, density = _meeting(triangle, now, low - rest, high - rest, bounds.exact, aside)
        shift = shift + (directions[:, : shift[0].size] @ (wanted - now)[..., None]).reshape(shift.shape)
        paths = shifted()
    ones = np.ones((draws, steps, 1))
    return Outcome(paths, baseline, scaled(free + shift) @ white, shift, ones, ones, density)


def _loadings(part: Part, root: Array, bounds: Bounds) -> Array:
    """(draw, condition, time, shock): what a shock of one, in each column of ``root``, adds to each conditioned sum."""
    if not bounds.labels:
        return np.zeros((len(root), *bounds.sums.shape, root.shape[-1]))
    rows, which = np.unique(bounds.rows, return_inverse=True)
    return by_date(bounds.sums, part.reaching(rows.tolist(), root, int(bounds.dates.max())).swapaxes(1, 2)[:, which])


def _values(bounds: Bounds, paths: Array) -> Array:
    """The value (draw, condition) of each conditioned sum, without its part in the data."""
    return np.asarray(np.einsum("ct,dtc->dc", bounds.sums, paths[..., bounds.rows]))


def _orthonormal(columns: Array, kept: Array) -> Array:
    """A basis of the ``kept`` (time, column) of ``columns`` (draw, time, noise, column), with zeros for the others."""
    columns = columns * kept[:, None]
    gram = columns.mT @ columns + np.eye(kept.shape[1]) * ~kept[:, None]
    return np.asarray(columns @ np.linalg.inv(np.linalg.cholesky(gram)).mT)


def _meeting(
    triangle: Array, now: Array, low: Array, high: Array, exact: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Standard normal coordinates, given that ``triangle`` times them is within the bounds, and the density of that."""
    head = np.zeros((len(now), exact, 1))
    for c in range(exact):
        head[:, c] = (low[:, c, None] - (triangle[:, c, None, :c] @ head[:, :c])[:, 0]) / triangle[:, c, c, None]
    density = -0.5 * np.square(head).sum(axis=(1, 2)) - np.log(np.einsum("dii->di", triangle)[:, :exact]).sum(axis=1)
    tail, own = plain(now[:, exact:]), plain(triangle[:, exact:, exact:])
    if tail.size:
        # Moving one coordinate suits wide ranges, and moving one bounded value suits narrow ones.
        fixed, alone = (triangle[:, exact:, :exact] @ head)[..., 0], np.linalg.inv(own).mT
        unit, lengths = np.broadcast_to(np.eye(tail.shape[1]), own.shape), np.linalg.norm(alone, axis=-1)[..., None]
        moves, effects = (plain(np.hstack(each)) for each in ([unit, alone / lengths], [own.mT, unit / lengths]))
        density += draw_within(tail, own, moves, effects, low[:, exact:] - fixed, high[:, exact:] - fixed, rng)
    return np.hstack([head[..., 0], tail]), density
