"""Which series moved growth at risk between two dates, by Shapley values."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Date, Matrix, Seed, Vector
from creditshocks.data.arguments import finite_number
from creditshocks.data.dates.labels import rows_of, written
from creditshocks.dims import COMPONENT, PROB, SERIES
from creditshocks.errors import SpecificationError
from creditshocks.kernels.structural.paths import MARKOV, MIXTURE
from creditshocks.structural.future.outlook import Vantage
from creditshocks.structural.future.risk import Question, chances
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.results import new_result

# With up to so many parts, every order of them counts. With more, so many random orders and their reverses do.
_MOST_EXACT, _ORDERS = 8, 16


def shapley(parts: int) -> tuple[Array, Matrix]:
    """Subsets (subset, part) of the parts, and the weights (part, subset) that turn their values into each part's.

    A part's value is what it adds on joining those before it, averaged over their orders. The empty subset is the
    first, and the whole set the last.
    """
    weights: dict[tuple[bool, ...], Vector] = defaultdict(lambda: np.zeros(parts))
    for before, part, chance in _joinings(parts):
        after = (*before[:part], True, *before[part + 1 :])
        weights[after][part] += chance
        weights[before][part] -= chance
    subsets = sorted(weights)
    return np.array(subsets), np.column_stack([weights[subset] for subset in subsets])


def _joinings(parts: int) -> Iterator[tuple[tuple[bool, ...], int, float]]:
    """Each way in which a part can join: which parts came before it, the part, and the share of such orders."""
    if parts <= _MOST_EXACT:
        for before in itertools.product((False, True), repeat=parts):
            for part in range(parts):
                if not before[part]:
                    yield before, part, 1 / (parts * math.comb(parts - 1, sum(before)))
        return
    turns = np.random.default_rng(0).random((_ORDERS, parts))
    for turn in (*turns, *-turns):
        for part in range(parts):
            yield tuple((turn < turn[part]).tolist()), part, 1 / (2 * _ORDERS)


def at_risk_change(
    form: ReducedForm, series: str, horizon: int, start: Date, end: Date | None, prob: float, random_seed: Seed
) -> xr.DataArray:
    """See ``Fit.at_risk_change``."""
    sample, index, (prob,) = form.sample, form.sample.index, chances(finite_number(prob, PROB))
    first = rows_of(start, index, "start")[-1]
    last = len(index) - 1 if end is None else rows_of(end, index, "end")[-1]
    if first >= last:
        raise SpecificationError(f"`start` is {index[first]}, and must come before `end`, {index[last]}.")
    asked = Question.checked(form, series, horizon)

    # A series from outside may also be a regressor, and is then one part.
    names = list(dict.fromkeys([*sample.series, *sample.outside.columns, *sample.exog.columns]))
    latent, calendar = (_distinct(name, names) for name in (_latent_name(form), _calendar_name(form)))
    names += [name for name in (latent, calendar) if name]
    subsets, weights = shapley(len(names))

    def dates_for(wanted: list[str]) -> Array:
        """(subset, wanted): the later date for what is in the subset, and the earlier for the rest."""
        is_in = subsets @ np.equal.outer(np.array(names, dtype=object), np.array(wanted, dtype=object))
        return np.where(is_in, last, first)

    vantage = Vantage(
        series=dates_for(list(sample.series)),
        outside=dates_for(list(sample.outside.columns)),
        regressors=dates_for(list(sample.terms.columns)),
        calendar=dates_for([calendar])[:, 0],
        latent=dates_for([latent])[:, 0],
    )
    quantiles = asked.predicted(vantage, random_seed).quantile(prob)[:, 0]
    coords = {COMPONENT: names, SERIES: asked.series, PROB: prob, "before": quantiles[0], "after": quantiles[-1]}
    result = xr.DataArray(weights @ quantiles, coords, (COMPONENT,), "at_risk_change")
    return new_result(
        result, asked.meaning, index, **asked.attrs, start=written(index[first]), end=written(index[last])
    )


def _latent_name(form: ReducedForm) -> str:
    """What the model carries from date to date besides the data. It is empty if there is nothing."""
    carried = {"regime": form.rule.link in (MARKOV, MIXTURE), "volatility": form.volatility is not None}
    return " and ".join(name for name in carried if carried[name])


def _calendar_name(form: ReducedForm) -> str:
    moving = {"trend": form.sample.trend == "ct", "season": form.sample.seasonal}
    return " and ".join(name for name in moving if moving[name])


def _distinct(name: str, taken: list[str]) -> str:
    while name in taken:
        name = f"{name} (of the model)"
    return name
