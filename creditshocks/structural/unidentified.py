"""Results that need no identification: residuals, fitted values, and responses to exogenous regressors."""

import numpy as np
import xarray as xr

from creditshocks.arrays import Array
from creditshocks.data.arguments import finite_number, whole_number
from creditshocks.dims import HORIZON, REGIME, RESPONSE, SERIES, SHOCK, TIME
from creditshocks.errors import SpecificationError
from creditshocks.structural.form import Form, Part
from creditshocks.structural.meaning import Meaning, ShockSize
from creditshocks.structural.responses import Labels, cumulate, select


def by_date(form: Form, series: Labels, fitted: bool, max_gb: float | None = None) -> xr.DataArray:
    """The residuals (time, series), or the ``fitted`` values, which are the data less the residuals."""
    sample, rows = form.sample, form.select(series, "series")
    form.check_size((len(sample.index), len(rows)), "Name the `series`", max_gb)

    def compute(part: Part) -> Array:
        return (part.data[:, sample.presample :] - part.residuals if fitted else part.residuals)[..., rows]

    values, names = form.collect(compute, len(sample.index), solves=False), [sample.series[row] for row in rows]
    meaning = Meaning.of_data(sample, names) if fitted else Meaning.of_responses(sample, names)
    return form.label(values, "fitted" if fitted else "residual", {TIME: sample.time, SERIES: names}, meaning)


def exog_responses(
    form: Form,
    horizon: int,
    cumulative: bool | Labels,
    regressors: Labels,
    responses: Labels,
    size: float,
    lasting: bool,
) -> xr.DataArray:
    """See ``Fit.exog_irf``."""
    if not form.exog:
        raise SpecificationError("The model has no exogenous regressors. Give it `exog`.")
    names = [form.exog[i] for i in select(regressors, form.exog, "regressors")]
    horizon, size = whole_number(horizon, "horizon", 0), finite_number(size, "rise")
    rows = form.select(responses, "responses")
    kept, summed = [form.sample.series[row] for row in rows], form.cumulated(cumulative, rows)
    form.check_size((*form.regime_axis, horizon + 1, len(rows), len(names)), "Shorten the `horizon`")

    def compute(part: Part) -> Array:
        paths = (
            size * part.responses(np.concatenate([part.exog(name) for name in names], axis=-1), horizon)[..., rows, :]
        )
        return cumulate(paths.cumsum(axis=-3) if lasting else paths, summed, kept, form.sample)

    coords = {REGIME: form.regimes, HORIZON: np.arange(horizon + 1), RESPONSE: kept, SHOCK: names}
    sizes = dict.fromkeys(names, ShockSize(size, lasts="from then on" if lasting else "for one period"))
    values = form.collect(compute, (horizon + 1) * len(names))
    return form.label(values, "irf", coords, Meaning.of_responses(form.sample, kept, summed, sizes))


def residual_sd(form: Form, series: Labels, max_gb: float | None = None) -> xr.DataArray:
    """See ``Fit.volatility``."""
    sample, rows = form.sample, form.select(series, "series")
    form.check_size((len(sample.index), len(rows)), "Name the `series`", max_gb)
    values = form.collect(lambda part: part.deviations[..., rows], len(sample.index), solves=False)
    names = [sample.series[row] for row in rows]
    return form.label(values, "volatility", {TIME: sample.time, SERIES: names}, Meaning.of_responses(sample, names))
