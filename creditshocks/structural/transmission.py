"""Measuring the :mod:`~creditshocks.structural.narrowing` of a result by regime, on some of a posterior's draws."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array
from creditshocks.structural.narrowing import PriorRole, narrowing_of
from creditshocks.structural.reduced_form import ReducedForm

# It takes this share of the draws, but no fewer than the second number if there are so many. With under the third, the
# measure would be mostly noise.
_SHARE, _ENOUGH, _FEWEST = 1 / 8, 200, 100


class Transmission(NamedTuple):
    """How a result follows from the coefficients, and its labels."""

    # From a form and its errors (1, draw, regime, equation, shock), the result (1, draw, regime, horizon, response,
    # shock).
    respond: Callable[[ReducedForm, Array], Array]
    # (chain, draw, regime, equation, shock): the errors that the shocks cause, at their sizes.
    errors: Array
    regimes: Sequence[str]
    responses: Sequence[str]
    shocks: Sequence[str]


def prior_role(reduced: ReducedForm, asked: Transmission | None = None) -> PriorRole | None:
    """The prior's part in a difference between regimes. The narrowing is measured only for an ``asked`` result."""
    prior = reduced.regime_prior
    if prior is None or reduced.place is None:
        return None
    if asked is None:
        return PriorRole.of(prior)
    total, labels = reduced.place.size, (asked.regimes, asked.responses, asked.shocks)
    if not prior.is_flat and (prior.redraw is None or total < _FEWEST):
        return PriorRole.of(prior)

    # Under a flat prior the narrowing is known, and one draw gives its shape.
    count = 1 if prior.is_flat else min(total, max(_ENOUGH, int(total * _SHARE)))
    pick = np.unravel_index(np.linspace(0, total - 1, count).astype(int)[None], reduced.shape)
    few, errors = reduced.picked(pick), asked.errors[pick]
    alike = np.broadcast_to(errors.mean(axis=2, keepdims=True), errors.shape)
    with np.errstate(all="ignore"):
        posterior = asked.respond(few, alike)[0]
        if prior.redraw is None:
            narrowing = np.ones((math.comb(len(asked.regimes), 2), *posterior.shape[2:]))
            narrowing[:, 0] = np.nan
        else:
            coefs = prior.redraw(reduced.place[pick][0], few.coefs[0], np.random.default_rng(0))
            narrowing = narrowing_of(posterior, asked.respond(replace(few, coefs=coefs[None]), alike)[0])
    return PriorRole.of(prior, narrowing, *labels)
