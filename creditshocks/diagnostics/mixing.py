"""R-hat and effective sample size (Vehtari, Gelman, Simpson, Carpenter and Buerkner 2021, Bayesian Analysis 16).

They are ArviZ's figures, for many quantities at once. ArviZ takes one at a time, and a second to import.
"""

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.lazy import special

# A chain is split in two, and each half needs two draws for a variance.
FEWEST_DRAWS = 4
# About so many numbers are worked on at once.
_AT_ONCE = 2**19


def ranks(rows: Matrix) -> Matrix:
    """Along each row, from zero. Ties share their mean."""
    order, places = rows.argsort(axis=1), np.arange(rows.shape[1])
    differs, result = np.diff(np.take_along_axis(rows, order, axis=1)) != 0, np.empty(rows.shape)
    if not differs.all():
        first = np.maximum.accumulate(np.insert(differs, 0, True, axis=1) * places, axis=1)
        after = np.maximum.accumulate(np.insert(differs[:, ::-1], 0, True, axis=1) * places, axis=1)
        places = (first + places[-1] - after[:, ::-1]) / 2
    np.put_along_axis(result, order, places, axis=1)
    return result


def _normal_scores(halves: Array) -> Array:
    size = halves[0].size
    scores = special.ndtri((np.arange(2 * size) / 2 + 5 / 8) / (size + 1 / 4))
    return np.asarray(scores[(2 * ranks(halves.reshape(-1, size))).astype(int)].reshape(halves.shape))


def _variances(scores: Array) -> tuple[Vector, Vector]:
    """The mean variance within the chains, and the estimate of the variance over all of them."""
    within, count = scores.var(axis=2, ddof=1).mean(axis=1), scores.shape[2]
    return within, within * (count - 1) / count + scores.mean(axis=2).var(axis=1, ddof=1)


def _effective_size(scores: Array, within: Vector, whole: Vector) -> Vector:
    """Autocorrelations are summed in pairs, for as long as those are positive, and are not let rise (Geyer 1992)."""
    count, size = scores.shape[2], scores[0].size
    padded = 1 << (2 * count - 1).bit_length()
    spectrum = (np.abs(np.fft.rfft(scores - scores.mean(axis=2, keepdims=True), padded)) ** 2).mean(axis=1)
    rho = 1 - (within[:, None] - np.fft.irfft(spectrum)[:, : max((count - 1) // 2, 1) * 2] / count) / whole[:, None]
    rho[:, 0] = 1.0
    pairs = rho[:, ::2] + rho[:, 1::2]
    kept = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    end = np.arange(len(rho)), kept.sum(axis=1)
    rest = rho[:, ::2][end] * ((rho[:, ::2][end] > 0) | (pairs[end] >= 0))
    time = 2 * np.minimum.accumulate(pairs[:, :-1], axis=1).sum(axis=1, where=kept) + rest - 1
    return np.asarray(size / np.where(np.ptp(scores, axis=(1, 2)) > 0, np.maximum(time, 1 / np.log10(size)), 1.0))


def rhat_and_ess(draws: Array) -> tuple[Vector, Vector]:
    """Rank-normalised split R-hat and bulk effective sample size of (chain, draw, quantity).

    Both are NaN for under four draws, or a quantity with a NaN. R-hat needs two chains.
    """
    chains, count, quantities = draws.shape
    r_hat, ess = np.full((2, quantities), np.nan)
    if count < FEWEST_DRAWS:
        return r_hat, ess
    sound = np.flatnonzero(~np.isnan(draws).any(axis=(0, 1)))
    step, half = 1 + _AT_ONCE // (chains * count + 1), count // 2
    for some in (sound[first : first + step] for first in range(0, len(sound), step)):
        own = np.moveaxis(draws[..., some].astype(float), 2, 0)
        halves = np.ascontiguousarray(np.concatenate([own[..., :half], own[..., -half:]], axis=1))
        with np.errstate(invalid="ignore", divide="ignore"):
            within, whole = _variances(scores := _normal_scores(halves))
            ess[some] = _effective_size(scores, within, whole)
            if chains > 1:
                folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
                tails_within, tails_whole = _variances(_normal_scores(folded))
                r_hat[some] = np.sqrt(np.fmax(whole / within, tails_whole / tails_within))
    return r_hat, ess
