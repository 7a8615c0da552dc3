"""The largest root of each solved draw, the countries behind it, and the draws that stay under a cut-off."""

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.data.arguments import positive_number
from creditshocks.errors import IdentificationError, IdentificationWarning, warn
from creditshocks.structural.global_var.solution import Chunk, Draws
from creditshocks.structural.global_var.world import foreign_name
from creditshocks.structural.identification.resampling import resample

REMEDIES = (
    "Raise the cut-off, tighten the prior, lower the cointegration ranks, or give the countries that drive the roots "
    "fewer foreign variables or dummies for their crises."
)
_ADVICE = f"{REMEDIES} `fit.stability()` names those countries."

# Up to this size, all the eigenvalues cost no more than the iteration.
_DENSE = 70
# The matrix is squared so many times before Arnoldi's iteration, which checks for convergence after these steps.
_SQUARINGS = 4
_CHECKPOINTS = (14, 22, 32, 48)
# Rounding must not turn an exact unit root into an explosive one.
_ROUNDING = 1e-9


def relations(chunk: Chunk) -> tuple[Array, Array, Indices]:
    """Scaled (draw, equation, relation) loadings and (draw, relation, series) vectors, and each relation's country.

    Their product is the stacked long-run matrix. A country in levels counts as having as many relations as series.
    """
    world, (now, lagged) = chunk.world, chunk.stacked
    size, count = len(world.series), len(world.variables)
    ranks = [len(block.variables) if block.rank is None else block.rank for block in world.blocks]
    loadings, vectors = np.zeros((len(chunk), size, sum(ranks))), np.zeros((len(chunk), sum(ranks), size))
    own, foreign = np.zeros((2, len(chunk), sum(ranks), count))
    anchors, first = np.zeros(sum(ranks), dtype=np.int64), 0
    columns = [world.long_run_terms.index(foreign_name(name)) for name in world.variables]
    for number, (block, rows, rank) in enumerate(zip(world.blocks, world.rows.values(), ranks, strict=True)):
        span, first = slice(first, first + rank), first + rank
        if block.rank is None:
            loadings[:, rows, span] = np.eye(rank)
            vectors[:, span] = lagged[:, rows].reshape(len(chunk), rank, -1, size).sum(axis=2) - now[:, rows]
        elif rank:
            # `spread` divides a row by its series' scale, which a relation does not have.
            terms = chunk.values["cointegration"][chunk.index, number, :rank] * world.scale[rows.start]
            loadings[:, rows, span] = chunk.values["loadings"][chunk.index, rows, :rank] / world.scale[rows, None]
            own[:, span], foreign[:, span], anchors[span] = terms[..., :count], terms[..., columns], rows.start
    return loadings, vectors + chunk.spread(own, foreign, anchors), np.repeat(np.arange(len(ranks)), ranks)


def transition(chunk: Chunk) -> tuple[Array, Indices]:
    """A companion matrix (draw, state, state) without the imposed unit roots, and each state's country.

    The states are the series and their lags, or under error correction the relations and the lagged changes.
    """
    world, (now, lagged) = chunk.world, chunk.stacked
    size, lags = len(world.series), world.lags
    if all(block.rank is None for block in world.blocks):
        top, owners = np.linalg.solve(now, lagged), np.tile(world.country_of, lags)
    else:
        loadings, vectors, owners = relations(chunk)
        later = [-lagged.reshape(len(chunk), size, lags, size)[:, :, lag:].sum(axis=2) for lag in range(1, lags)]
        changes = np.linalg.solve(now, np.concatenate([loadings, *later], axis=-1))
        top = vectors @ changes + np.eye(len(owners), changes.shape[-1])
        top = np.concatenate([top, changes], axis=1) if later else top
        owners = np.concatenate([owners, np.tile(world.country_of, lags - 1)])
    done, states = top.shape[1:]
    if done == states:
        return top, owners
    shift = np.broadcast_to(np.eye(states - done, states, done - size), (len(chunk), states - done, states))
    return np.concatenate([top, shift], axis=1), owners


def dominant(matrix: Matrix) -> tuple[float, Array]:
    """The largest modulus among the eigenvalues, and its eigenvector.

    A high power of the matrix pulls the crowded roots apart, so that a few Arnoldi steps find the largest. The power
    is taken in single precision and the answer checked in double; if that fails, all the eigenvalues are computed.
    """
    if len(matrix) > _DENSE and (found := _arnoldi(matrix)) is not None:
        return found
    values, vectors = np.linalg.eig(matrix)
    top = np.abs(values).argmax()
    return float(np.abs(values[top])), vectors[:, top]


def _arnoldi(matrix: Matrix) -> tuple[float, Array] | None:
    power = matrix.astype(np.float32)
    for _ in range(_SQUARINGS):
        power = power @ power
    basis, hessenberg = np.empty((_CHECKPOINTS[-1] + 1, len(matrix))), np.zeros((_CHECKPOINTS[-1] + 1,) * 2)
    basis[0] = np.sin(np.arange(1.0, len(matrix) + 1) ** 2)
    basis[0] /= np.linalg.norm(basis[0])
    for step in range(1, _CHECKPOINTS[-1] + 1):
        vector = (power @ (power @ basis[step - 1].astype(np.float32))).astype(float)
        for _ in range(2):
            overlap = basis[:step] @ vector
            vector -= overlap @ basis[:step]
            hessenberg[:step, step - 1] += overlap
        length = hessenberg[step, step - 1] = np.sqrt(vector @ vector)
        if not 1e-25 < length < np.inf:
            return None
        basis[step] = vector / length
        if step in _CHECKPOINTS:
            values, vectors = np.linalg.eig(hessenberg[:step, :step])
            top = np.abs(values).argmax()
            if length * abs(vectors[-1, top]) < 1e-6 * abs(values[top]):
                root, vector = abs(values[top]) ** 0.5 ** (_SQUARINGS + 1), vectors[:, top] @ basis[:step]
                image = matrix @ vector.real + 1j * (matrix @ vector.imag)
                value = np.vdot(vector, image)
                agrees = np.linalg.norm(image - value * vector) < 1e-3 and abs(abs(value) - root) < 1e-4
                return (float(root), vector) if agrees else None
    return None


def largest_roots(draws: Draws) -> Array:
    """The modulus (chain, draw) of the largest root of each draw's solved system."""

    def compute(chunk: Chunk) -> Vector:
        matrices = transition(chunk)[0]
        if matrices.shape[-1] <= _DENSE:
            return np.abs(np.linalg.eigvals(matrices)).max(axis=-1, initial=0.0)
        return np.array([dominant(matrix)[0] for matrix in matrices])

    return draws.collect(compute)


def participation(draws: Draws) -> Array:
    """Each country's share (chain, draw, country) in the largest root.

    A state's participation factor is the product of its left and right eigenvector elements, which is the root's
    derivative with respect to that state's own coefficient. It does not depend on units.
    """

    def compute(chunk: Chunk) -> Matrix:
        matrices, owners = transition(chunk)
        factors = [np.abs(dominant(matrix)[1] * dominant(matrix.T)[1]) + 1e-300 for matrix in matrices]
        return np.array([np.bincount(owners, own / own.sum(), len(draws.world.blocks)) for own in factors])

    return draws.collect(compute)


def within(roots: Array, max_root: float) -> Array:
    return roots <= positive_number(max_root, "max_root") + _ROUNDING


def roots_in_words(roots: Array, max_root: float) -> str:
    """How many draws are explosive, and by how much."""
    over, (low, median, high) = int((~within(roots, max_root)).sum()), np.quantile(roots, [0.05, 0.5, 0.95])
    fault = "are explosive, with a root" if max_root >= 1 else "have a root"
    return (
        f"{over} of {roots.size} draws ({over / roots.size:.0%}) {fault} above {max_root:g}. "
        f"The largest root's 5%, 50% and 95% quantiles are {low:.3f}, {median:.3f} and {high:.3f}."
    )


def stable_draws(draws: Draws, roots: Array, max_root: float, rng: np.random.Generator) -> Draws:
    """The draws with no root above ``max_root``, repeated within each chain until there are as many as before."""
    stable, found = within(roots, max_root), roots_in_words(roots, max_root)
    if not stable.any(axis=1).all():
        where = f" of chain {int(stable.any(axis=1).argmin())}" if stable.any() else ""
        raise IdentificationError(
            f"No draw{where} has all its roots within `max_root`, {max_root:g}. {found} {_ADVICE}"
        )
    if stable.mean() < 0.5:
        warn(f"{found} The other draws stand in for those. {_ADVICE}", IdentificationWarning)
    kept = resample(np.flatnonzero(stable), np.ones(stable.sum()), draws.shape, rng)
    report = {
        "max_root": float(max_root),
        "stable_share": float(stable.mean()),
        "effective_draws": kept.effective_draws,
    }
    return draws.take(kept.source, **report)
