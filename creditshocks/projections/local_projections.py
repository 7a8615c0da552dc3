"""From a user's call to impulse responses by local projection."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Seed
from creditshocks.data.arguments import generator, whole_number
from creditshocks.data.dates.labels import first_row
from creditshocks.data.dummies import Dummies
from creditshocks.data.sample import Sample
from creditshocks.data.sizes import check_size
from creditshocks.dims import HORIZON, REGIME, RESPONSE, SHOCK, SIZE
from creditshocks.errors import DataError, SpecificationError
from creditshocks.inference.fits.base import Fit
from creditshocks.models.volatility.constant import Constant
from creditshocks.models.volatility.episode import Episode
from creditshocks.projections import cautions
from creditshocks.projections.bias import without_bias
from creditshocks.projections.design import Design
from creditshocks.projections.estimation import Projections
from creditshocks.projections.inputs import Data, Dated, Shock, State, Tables, shifted
from creditshocks.structural.meaning import Meaning, ShockSize
from creditshocks.structural.responses import Labels, Size, cumulate, cumulated_names, select, shock_sizes
from creditshocks.structural.results import labelled, new_result

# The draws are independent. They are laid out in as many chains as a fit has, so that the two results line up.
_CHAINS = 4


def local_projections(
    data: Data,
    shock: str | Dated | xr.DataArray,
    horizon: int = 20,
    *,
    lags: int | None = None,
    size: Size = 1.0,
    cumulative: bool | Labels = False,
    responses: Labels = None,
    instrument: Dated | None = None,
    state: Dated | Fit | None = None,
    delay: int = 1,
    regimes: Sequence[str] | None = None,
    by_sign: bool = False,
    exog: pd.DataFrame | pd.Series | Mapping[str, pd.DataFrame | pd.Series] | None = None,
    trend: str = "c",
    seasonal: bool = False,
    dummies: Dummies | None = None,
    volatility: Episode | Constant | None = None,
    time_effects: bool | None = None,
    bias_correction: bool = True,
    draws: int = 1000,
    random_seed: Seed = None,
) -> xr.DataArray:
    r"""Impulse responses (regime, size, horizon, response, shock) from one regression for each horizon.

    .. math:: y_{t+h} = \theta_h x_t + \gamma_h' w_t + u_{t+h}

    The controls :math:`w_t` are lags of every series. The result has the shape of ``Structural.irf``, and goes into the
    same tables and figures. **Its draws are not a posterior.** They come from the estimates' sampling distribution,
    jointly over horizons, responses and regimes. Their median is the estimate, and their bands are confidence intervals
    that are robust to heteroskedasticity. In a panel they also allow for shocks that the countries have in common.

    Parameters
    ----------
    data : DataFrame, or a dict of them by country
        Each regression uses the dates on which it has all its values, so there may be gaps. A panel has one response
        for all its countries, and each country has its own constant.
    shock
        The name of a series gives its recursive shock: the series before it enter with their current values, as under
        ``Cholesky()``. A dated Series is an observed shock. ``svar.shocks(name)`` gives the draws of an identified one,
        whose uncertainty then widens the bands. For a panel, any Series may be a dict by country.
    horizon, size, cumulative, responses
        As in ``Structural.irf``. An observed shock can also be sized in its own units, by its own name.
    lags
        By default Akaike's criterion picks them for a VAR in the same series, and ``attrs["lags"]`` has the number.
    instrument
        An external instrument for the series that ``shock`` names. Any series may then move on impact.
    state
        True or false by date, a weight from 0 to 1, regimes' names, or a fit with regimes. Each regime has its own
        response and controls. The regime may change after impact, so the result compares with ``girf``. If the shock
        can itself move the state, the responses are those to small shocks only.
    delay
        The state of so many periods before the shock counts. Give 0 only if ``state`` is already lagged. A fit's
        regimes need none, since they are those predicted from the date before.
    regimes
        Names for the regimes. Those of a weight are "low" and "high".
    by_sign
        Let positive and negative shocks differ. The result gains the dimension ``size``, with both signs of ``size``.
    exog, trend, seasonal, dummies
        As for :class:`VAR`. A date with a dummy of its own is left out wherever it lies between shock and outcome.
    volatility
        ``cs.volatility.Episode("2020Q1")`` leaves out the episode's first ``periods`` in the same way, and as lags too.
    time_effects
        Give each date of a panel its own effect. That is the default, unless all countries have the same shock.
    bias_correction
        False gives the estimates of plain least squares, or of two-stage least squares.
    draws
        In each of four chains, as a fit has them.

    Warns
    -----
    IdentificationWarning
        If the instrument is weak, or a response rests on very few dates.

    References
    ----------
    Jorda (2005), Estimation and inference of impulse responses by local projections, American Economic Review 95.
    Montiel Olea, Plagborg-Moller, Qian and Wolf (2025), Local projections or VARs? A primer for macroeconomists.
    Goncalves, Herrera, Kilian and Pesavento (2023), State-dependent local projections, Dallas Fed working paper 2302.

    Examples
    --------
    >>> data = cs.datasets.us_credit()
    >>> asked = {"size": ("spread", 0.25), "cumulative": "gdp", "responses": "gdp", "random_seed": 1}
    >>> irf = cs.local_projections(data, "spread", 8, state=data["spread"] > 1.2, **asked)
    >>> irf.dims
    ('chain', 'draw', 'regime', 'horizon', 'response', 'shock')
    """
    tables = Tables.of(data, trend, seasonal, dummies)
    sample, horizon, count = tables.sample, whole_number(horizon, "horizon", 0), _CHAINS * whole_number(draws, "draws")
    if horizon >= len(sample.index):
        raise DataError(f"`horizon` is {horizon}, and `data` has only {len(sample.index)} dates.")
    given = Shock.of(shock, instrument, tables)
    if by_sign and given.kind == "instrumented":
        raise SpecificationError("An instrument's sign need not be the shock's, so `by_sign` cannot take `instrument`.")
    design = Design(
        tables=tables,
        shock=given,
        state=State.of(state, delay, regimes, tables),
        exog=tables.values[..., :0] if exog is None else tables.aligned(exog, "exog"),
        episode=_episode(volatility, sample),
        time_effects=_has_time_effects(time_effects, tables, given),
        lags=0 if lags is None else whole_number(lags, "lags", minimum=0),
    )
    rows, asked = select(responses, sample.series, "responses"), _size(size, design)
    kept = [sample.series[row] for row in rows]
    summed = cumulated_names(
        cumulative, rows, sample.series, lambda labels, argument: select(labels, sample.series, argument)
    )
    cells = design.state.weights.shape[-1] * (2 if by_sign else 1)
    check_size((2 * count, cells, horizon + 1, len(kept)), "Name the `responses`, or use fewer `draws`")
    projections = Projections(design.with_chosen_lags() if lags is None else design, bool(by_sign))

    later = np.stack([shifted(tables.values[..., rows], step) for step in range(horizon + 1)], axis=2)
    outcomes = cumulate(later[..., None], summed, kept, sample)[..., 0]
    paths, attrs = _responses(projections, outcomes, asked, bool(bias_correction), count, generator(random_seed))
    # These are zero by assumption, and would otherwise be rounding errors of either sign.
    paths[..., 0, np.array(rows) < given.earlier] = 0.0
    cautions.warn_of_few_dates(projections)
    cautions.warn_of_pandemic(projections)

    signs = [asked.amount, -asked.amount] if by_sign else None
    coords = {REGIME: design.state.regimes, SIZE: signs, HORIZON: np.arange(horizon + 1), RESPONSE: kept}
    result = labelled(paths.reshape(_CHAINS, -1, *paths.shape[1:]), "local_projections", coords | {SHOCK: [given.name]})
    meaning = Meaning.of_responses(sample, kept, summed, {given.name: asked._replace(varies=bool(by_sign))})
    dates = sample.index[projections.on_impact.places.any(axis=0)]
    attrs |= {"lags": projections.design.lags, "sample": f"{dates[0]} to {dates[-1]}"}
    return new_result(result, meaning, sample.index, scheme=f"local projections, {given.kind} shock", **attrs)


def _episode(volatility: object, sample: Sample) -> Array:
    """(date,): the first dates of an episode, on which the models let each error have any size."""
    dates = np.arange(len(sample.index))
    if isinstance(volatility, Episode):
        first = first_row(volatility.start, sample.index, "Episode(start)")
        return np.asarray((dates >= first) & (dates < first + volatility.periods))
    if volatility is not None and not isinstance(volatility, Constant):
        raise SpecificationError(
            "The bands of local projections already allow for any changing volatility. `volatility` takes only an "
            "episode to leave out, such as `cs.volatility.Episode('2020Q1')`."
        )
    return np.zeros(len(dates), dtype=bool)


def _has_time_effects(asked: bool | None, tables: Tables, shock: Shock) -> bool:
    if asked is None:
        return tables.is_panel and not shock.is_common
    if asked and not tables.is_panel:
        raise SpecificationError("`time_effects` needs `data` to be a dict of two or more countries.")
    return bool(asked)


def _size(size: Size, design: Design) -> ShockSize:
    """The checked ``size``. Of the impacts, only a recursive shock's zeros are known yet."""
    shock, series = design.shock, design.tables.sample.series
    if shock.kind == "observed":
        series = (*series, shock.name)
    impacts = (np.arange(len(series)) >= shock.earlier).astype(float)[:, None]
    asked = shock_sizes(size, impacts, np.ones(len(series)), series, [shock.name])[1][shock.name]
    if asked.amount == 0:
        raise SpecificationError("`size` is zero.")
    return asked


def _responses(
    projections: Projections, outcomes: Array, size: ShockSize, corrected: bool, count: int, rng: np.random.Generator
) -> tuple[Array, dict[str, object]]:
    """The draws (draw, regime, sign, horizon, response) at this ``size``, and what to record of them.

    A size in a series' units divides by the regressor's impact on that series. With an instrument, that ratio is
    two-stage least squares.
    """
    design, attrs = projections.design, dict[str, object]()
    shock, series = design.shock, design.tables.sample.series
    anchor = size.series or (shock.name if shock.kind == "instrumented" else "")
    is_regressor = not anchor or (anchor == shock.name and shock.kind in ("recursive", "observed"))
    values = shock.regressor[0] if is_regressor else design.tables.values[..., series.index(anchor)]
    paths, impacts = projections.draw(outcomes, values, count, rng)
    if corrected:
        paths = without_bias(paths, projections.on_impact, design.state.weights)
    if not is_regressor:
        attrs["first_stage_F"] = cautions.first_stage(projections, impacts[..., 0, 0], anchor)
        paths = paths / impacts

    if size.series or shock.kind == "identified":
        units = np.ones(paths.shape[1])
    elif shock.kind == "instrumented":
        units = projections.instrumented_impacts(series.index(anchor))
    else:
        units = projections.deviations()
    amounts = np.outer(units, [size.amount, -size.amount] if projections.by_sign else [size.amount])
    if projections.by_sign:
        # The first coefficient is that of the regressor's rises, which may go with a fall in the anchor.
        rises_first = (np.median(impacts[..., 0, 0], axis=0)[:, 0] > 0) | is_regressor
        is_swapped = rises_first != (size.amount > 0)
        paths[:, is_swapped] = paths[:, is_swapped, ::-1]
    return paths * amounts[..., None, None], attrs
