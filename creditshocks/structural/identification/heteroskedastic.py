"""Identification through heteroskedasticity: shocks are told apart because their variances move differently."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Indices
from creditshocks.dims import SHOCK
from creditshocks.errors import IdentificationError, IdentificationWarning, warn
from creditshocks.lazy import optimize
from creditshocks.structural.identification.constraints import Constraints, Forms
from creditshocks.structural.tables import Summary
from creditshocks.structural.volatility import VolatilityPath

# In degrees. Two shocks that nothing tells apart reach 40.
_FIRM, _LOOSE = 15.0, 30.0
_MOST_ROUNDS = 30
# A name is refused if its shock meets the signs in under the first share of draws, and gets a warning under the second.
_HOPELESS, _DOUBTFUL = 0.05, 0.5
# It also gets a warning if an unnamed shock meets them in over this share of as many draws.
_CLOSE_RIVAL = 0.8


@dataclass(frozen=True)
class Heteroskedastic:
    r"""Identification through heteroskedasticity, under a ``Stochastic`` or ``Breaks`` volatility.

    In :math:`e_t = B \Lambda_t^{1/2} u_t`, a column of :math:`B` is identified, but for its place and sign, if its
    variance moves out of proportion to every other's. Each shock bears the name of the series that it explains best,
    and raises that series. ``Signs`` in the same call name and sign the shocks instead, and discard no draw.

    The result's ``strength`` says for each shock whether the data do tell it from the others.

    References
    ----------
    Rigobon (2003), Identification through heteroskedasticity, REStat 85. Lanne, Luetkepohl and Maciejowska (2010),
    Structural vector autoregressions with Markov switching, JEDC 34.

    Examples
    --------
    >>> model = cs.VAR(cs.datasets.us_credit()[["gdp", "rate"]], 1, volatility=cs.volatility.Breaks(["1979Q4", "1983"]))
    >>> svar = model.fit(random_seed=1, progressbar=False).identify(cs.Heteroskedastic())
    >>> svar.strength["identified"].to_dict()
    {'gdp': 'yes', 'rate': 'yes'}
    """


class Found(NamedTuple):
    """The impact ``matrix`` (chain, draw, regime, equation, shock), the shocks' names, and how firm each is."""

    matrix: Array
    names: tuple[str, ...]
    strength: pd.DataFrame


def _matching(scores: Array) -> Indices:
    """Assign a column to each row of ``scores`` (..., row, column), none twice, for the highest total score."""
    flat = scores.reshape(-1, *scores.shape[-2:])
    best = flat.argmax(axis=-1)
    for i in np.flatnonzero((np.diff(np.sort(best), axis=-1) == 0).any(axis=-1)):
        best[i] = optimize.linear_sum_assignment(flat[i], maximize=True)[1]
    return np.asarray(best.reshape(scores.shape[:-1]))


def _directions(impact: Array) -> Array:
    """Unit columns, in a basis that makes the mean covariance the identity. Their cosines are correlations."""
    white = np.linalg.inv(np.linalg.cholesky((impact @ impact.mT).mean(axis=(0, 1)))) @ impact
    return np.asarray(white / np.linalg.norm(white, axis=-2, keepdims=True))


def _axes(directions: Array) -> Array:
    """(regime, shock, size): the line that each shock's draws lie nearest to."""
    columns = directions.reshape(-1, *directions.shape[2:]).transpose(1, 3, 2, 0)
    return np.asarray(np.linalg.eigh(columns @ columns.mT)[1][..., -1])


def _in_order(columns: Array, order: Indices) -> Array:
    return np.take_along_axis(columns, order[:, :, None, None], axis=-1)


def common_labels(impact: Array) -> tuple[Indices, Array]:
    """The order (chain, draw, shock), then signs (chain, draw, regime, shock), under which the draws agree.

    Draws are matched to each shock's mean direction, and that is found again, until nothing moves. The result does not
    depend on the labels that came in, nor on the order of the series.
    """
    shares, directions = impact**2 / np.square(impact).sum(axis=-1, keepdims=True), _directions(impact)
    order = _matching(shares.mean(axis=2))
    for _ in range(_MOST_ROUNDS):
        axes = _axes(_in_order(directions, order))
        order, before = _matching(np.square(axes @ directions).mean(axis=2)), order
        if (order == before).all():
            break
    named = _matching(_in_order(shares, order).mean(axis=(0, 1, 2)))
    order = order[..., named]
    signs = np.where(np.einsum("kji,cdkij->cdkj", axes[:, named], _in_order(directions, order)) < 0, -1.0, 1.0)
    own = (np.einsum("...ii->...i", _in_order(impact, order)) * signs).mean(axis=(0, 1))
    return order, signs * np.where(own < 0, -1.0, 1.0)


def _strength(path: VolatilityPath, names: Sequence[str], columns: Indices) -> pd.DataFrame:
    """How far each shock's draws turn towards any other, and how far their variances move apart."""
    directions, size = _directions(path.impact)[..., columns], len(names)
    cosines = np.abs(_axes(directions) @ directions)
    turned = np.degrees(np.arctan2(cosines, np.einsum("...ii->...i", cosines)[..., None, :]))
    angles = np.quantile(turned, 0.9, axis=(0, 1)).max(axis=0) * (1 - np.eye(size))
    rival, angle = angles.argmax(axis=0), angles.max(axis=0)
    logs = np.log(path.scale[:, :: 1 + path.scale.shape[1] // 100][..., columns])
    table = {
        "identified": np.select([angle < _FIRM, angle < _LOOSE], ["yes", "weakly"], "no"),
        "angle": angle,
        "nearest": np.array(names)[rival],
        "contrast": np.median(2 * (logs - logs[..., rival]).std(axis=2), axis=(0, 1)),
    }
    return Summary(table, pd.Index(names, name=SHOCK))


def _meets(forms: Forms, paths: Array) -> Array:
    """Whether each shock (..., shock) meets the restrictions, given its responses (..., horizon, response, shock)."""
    positive, pairs = (np.einsum("fhr,...hrs->f...s", own, paths) for own in (forms.positive, forms.pairs))
    return np.asarray((positive > 0).all(axis=0) & (np.abs(pairs[::2]) > np.abs(pairs[1::2])).all(axis=0))


def _named(constraints: Constraints, paths: Array) -> tuple[Indices, Array, Array]:
    """For each name the column, its (regime,) signs, and the posterior probability that it meets the restrictions."""
    if constraints.events or any(len(forms.zero) for forms in constraints.forms):
        raise IdentificationError(
            "Beside `Heteroskedastic`, `Signs` only name the shocks, so they take no zeros and no narrative events."
        )
    if len(constraints.names) > paths.shape[-1]:
        raise IdentificationError(f"{len(constraints.names)} shocks are named, but there are {paths.shape[-1]}.")
    chances = np.array(
        [[_meets(forms, sign * paths).mean(axis=(0, 1)) for sign in (1, -1)] for forms in constraints.forms]
    )
    best = chances.max(axis=1).mean(axis=1)
    columns, each = _matching(best), np.arange(len(best))
    for name, own, column in zip(constraints.names, best, columns, strict=True):
        if own[column] < _HOPELESS:
            raise IdentificationError(
                f"No shock that the variances identify is left to meet the signs of {name!r}: the best does in "
                f"{own[column]:.0%} of draws. Loosen them, or identify by `Signs` alone."
            )
        others = np.delete(own, columns)
        if own[column] < _DOUBTFUL or others.max(initial=0) > _CLOSE_RIVAL * own[column]:
            warn(
                f"The signs do not single out {name!r}: the shock so named meets them in {own[column]:.0%} of draws, "
                f"and the best unnamed one in {others.max(initial=0):.0%}. Check `strength`, and the restrictions.",
                IdentificationWarning,
            )
    is_flipped = chances.argmax(axis=1)[each, :, columns] == 1
    return columns, np.where(is_flipped, -1, 1), best[each, columns]


def by_variances(
    path: VolatilityPath, series: Sequence[str], constraints: Constraints | None, paths: Array | None
) -> Found:
    """Take the volatility's own shocks as the structural ones, and name them by any ``constraints``.

    ``paths`` (chain, draw, regime, horizon, label, shock) are the impulse responses that those restrict.
    """
    matrix, columns, names = path.impact.copy(), np.arange(len(series)), list(series)
    chances = np.zeros(0)
    if constraints is not None and paths is not None:
        first, signs, chances = _named(constraints, paths)
        matrix[..., first] *= signs.T[:, None]
        columns, given = np.append(first, np.delete(columns, first)), constraints.names
        others = [series[j] for j in columns[len(first) :]]
        names = [*given, *(f"{name} (other)" if name in given else name for name in others)]
    strength = _strength(path, names, columns)
    if chances.size:
        strength["signs met"] = pd.Series(chances, names[: len(chances)])
    for name, row in strength.iloc[: chances.size or None].query("identified != 'yes'").iterrows():
        warn(
            f"The variances {'hardly' if row['identified'] == 'no' else 'only weakly'} tell {name!r} from "
            f"{row['nearest']!r}: one draw in ten turns it over {row['angle']:.0f} degrees that way. Its responses mix "
            "the two.",
            IdentificationWarning,
        )
    return Found(matrix[..., columns], tuple(names), strength)
