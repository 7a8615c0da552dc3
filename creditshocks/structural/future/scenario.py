"""Structural scenarios: conditional forecasts in which named shocks deliver the conditions.

The method is that of Antolin-Diaz, Petrella and Rubio-Ramirez (2021).
"""

import html
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Seed
from creditshocks.data.arguments import entropy_of, generator
from creditshocks.data.seal import without_seals
from creditshocks.dims import REGIME, SERIES, SHOCK, TIME
from creditshocks.errors import IdentificationWarning, SpecificationError, warn
from creditshocks.structural.future.conditions import Conditions, given_shocks
from creditshocks.structural.future.forecast import futures, path_labels, requested, reweighted, with_source
from creditshocks.structural.future.plausibility import Plausibility
from creditshocks.structural.future.request import Outcome, Request, Steering
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.responses import Labels
from creditshocks.structural.results import ResultArray
from creditshocks.structural.simulation import Table, check_no_overflow
from creditshocks.structural.volatility import FutureVolatility

if TYPE_CHECKING:
    from creditshocks.structural.identified import Identified

# Plausibility is judged on so many draws, each simulated so many times.
_JUDGED_DRAWS, _REPEATS = 64, 4
# A draw's shocks are explosive if they grow by this factor from the first third of the dates to the last, and pass this
# many standard deviations. There is a warning if over this share of the draws are.
_EXPLOSIVE_GROWTH, _EXPLOSIVE_SIZE, _EXPLOSIVE_SHARE = 5, 10, 0.01


class Scenario(ResultArray):  # type: ignore[no-untyped-call]
    """The paths (chain, draw, time, series) of a structural scenario, with its baseline and the shocks that it took.

    It is a ``DataArray``. Selections and sums of it are ordinary results, without the properties below.

    Attributes
    ----------
    dataset
        The paths and all the arrays below, for ``to_netcdf``. ``baseline_regime_probabilities`` is there too.
    """

    __slots__ = ("dataset",)
    dataset: xr.Dataset

    def __new__(cls, *arguments: object, **options: object) -> Any:
        # xarray builds what it derives from an array by calling that array's class.
        return ResultArray(*arguments, **options) if arguments or options else super().__new__(cls)

    @classmethod
    def _of(cls, dataset: xr.Dataset) -> "Scenario":
        self = cls.__new__(cls)
        ResultArray.__init__(self, dataset["scenario"])
        self.dataset = dataset
        return self  # type: ignore[no-any-return]

    @property
    def baseline(self) -> xr.DataArray:
        """The unconditional forecast (time, series), from the same draws and random numbers."""
        return ResultArray(self.dataset["baseline"])

    @property
    def difference(self) -> xr.DataArray:
        """The paths less the baseline."""
        return ResultArray(self.dataset["difference"])

    @property
    def shocks(self) -> xr.DataArray:
        """The identified shocks (time, shock) that it took, in standard deviations."""
        return ResultArray(self.dataset["shocks"])

    @property
    def regime_probabilities(self) -> xr.DataArray:
        """Each path's weights (time, regime), whose mean over the draws is each regime's probability."""
        return ResultArray(self.dataset["regime_probabilities"])

    @property
    def plausibility(self) -> Plausibility:
        """How unusual the shocks are. ``attrs`` hold the same."""
        return Plausibility(*(self.dataset.attrs[f"plausibility_{name}"] for name in Plausibility._fields))

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self.plausibility))}</p>{self.copy(deep=False)._repr_html_()}"


def scenario(
    svar: "Identified",
    steps: int,
    conditions: Conditions | None,
    driven_by: Labels,
    shocks: Conditions | None,
    reweight: bool,
    series: Labels,
    exog: Table | None,
    outside: Table | None,
    max_gb: float | None,
    random_seed: Seed,
) -> Scenario:
    """See ``Structural.scenario``."""
    form, names, rng = svar._form, svar.shock_names, generator(random_seed)
    rows, regimes = form.select(series, "series"), form.regimes or ("all",)
    request = requested(form, steps, 3 * len(rows) + len(names), conditions, exog, outside, max_gb)
    if isinstance(shocks, dict):
        shocks = {names[column]: path for name, path in shocks.items() for column in svar._columns([name])}
    given = given_shocks(shocks, names, form.sample, steps)
    driving = None if driven_by is None else svar._columns(driven_by, "driven_by")
    if not request.bounds.labels and (driving or reweight or np.isnan(given).all()):
        wanted = "`driven_by` and `reweight` need `conditions`" if driving or reweight else "A scenario needs a path"
        raise SpecificationError(f"{wanted}. Give series' paths in `conditions`, or the shocks' own in `shocks`.")

    def steered(own: "Identified", driving: list[int] | None = driving) -> Request:
        return request._replace(steering=Steering(names, driving, given, own._white))

    pick, report = None, dict[str, float]()
    if reweight:
        # The other shocks keep their distribution, so only the parameters learn, from the conditions as data.
        pick, report = reweighted(form, steered(svar, None), rng)
        svar = svar._picked(pick, **{**svar.statistics, **report})
    volatility = svar._form.future_volatility(steps, rng)
    if driving and len(set(driving)) < len(svar.series) and not reweight:
        # The other shocks keep their usual distribution, which a volatility that rose with the drivers would widen.
        volatility = FutureVolatility.of(volatility.scale)

    def kept(found: Outcome) -> Array:
        moved = np.linalg.norm(found.shift, axis=-1, keepdims=True)
        paths = found.paths[..., rows], found.baseline[..., rows]
        return np.concatenate([*paths, found.shocks, found.weights, found.baseline_weights, moved], axis=-1)

    edges = np.cumsum([len(rows), len(rows), len(names), len(regimes), len(regimes)])
    values = futures(svar._form, volatility, steered(svar), rng, kept)
    check_no_overflow(values, "scenarios")
    paths, baseline, taken, weights, usual, moved = (own.copy() for own in np.split(values, edges, axis=-1))
    request.bounds.pin(paths, rows)
    _warn_if_explosive(moved[..., np.unique(request.bounds.dates), 0])

    # A few draws are repeated, in mirrored pairs, which makes the mean exact in a linear model.
    few = np.unique(np.linspace(0, np.prod(form.shape) - 1, _JUDGED_DRAWS).astype(int))
    chain, draw = np.unravel_index(few.repeat(_REPEATS)[None], form.shape)
    some, seed = svar._picked((chain, draw)), entropy_of(rng)
    # The shocks are judged at the baseline's volatility, since one that has risen to meet them would excuse any.
    unmoved = FutureVolatility.of(volatility.scale[chain, draw])
    shifts = [
        futures(some._form, unmoved, own, generator(seed), lambda found: found.shift)
        for own in (steered(some)._replace(sign=sign, quiet=True) for sign in (1.0, -1.0))
    ]
    fixed = len(request.bounds.rows) + int((~np.isnan(given)).sum())
    judged = Plausibility.of(np.mean(shifts, axis=0).reshape(len(few), _REPEATS, -1), steps * len(svar.series), fixed)

    coords, attrs = path_labels(form, request, rows)
    if driving:
        drivers = ", ".join(names[j] for j in driving)
    elif request.bounds.labels:
        drivers = "all shocks"
    else:
        drivers = ""
    about: dict[str, object] = {
        "driven_by": drivers,
        "plausibility": repr(judged),
        **{f"plausibility_{name}": value for name, value in judged._asdict().items()},
    }
    by_regime, chances = {TIME: coords[TIME], REGIME: regimes}, Meaning(unit="probability")
    as_data, moves = Meaning.of_data(form.sample, coords[SERIES]), Meaning.of_responses(form.sample, coords[SERIES])
    parts = [
        svar.label(paths, "scenario", coords, as_data, **attrs, **about),
        svar.label(baseline, "baseline", coords, as_data, conditional_on="nothing"),
        svar.label(paths - baseline, "difference", coords, moves, **attrs),
        svar.label(taken, "shocks", {TIME: coords[TIME], SHOCK: names}, Meaning(unit="standard deviations")),
        svar.label(weights, "regime_probabilities", by_regime, chances),
        svar.label(usual, "baseline_regime_probabilities", by_regime, chances),
    ]
    parts = parts if pick is None else [with_source(part, pick) for part in parts]
    return Scenario._of(xr.Dataset({part.name: part for part in parts}, attrs=without_seals(parts[0].attrs)))


def _warn_if_explosive(moved: Array) -> None:
    """``moved`` (chain, draw, date) is the size of the extra shocks on the dates with conditions."""
    if (third := moved.shape[-1] // 3) == 0:
        return
    early, late = moved[..., :third].max(axis=-1), moved[..., -third:].max(axis=-1)
    if (explosive := late > np.maximum(_EXPLOSIVE_GROWTH * early, _EXPLOSIVE_SIZE)).mean() > _EXPLOSIVE_SHARE:
        warn(
            f"The shocks that deliver this scenario are explosive in {explosive.mean():.0%} of draws: they grow to "
            f"{np.median(late[explosive]):,.0f} standard deviations there, as each must undo the last. Means and outer "
            "bands are then unreliable. Name more shocks in `driven_by`, or set an `Average` or fewer dates.",
            IdentificationWarning,
        )
