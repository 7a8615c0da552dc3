"""Whether the model has left autocorrelation in its residuals."""

import pandas as pd
import xarray as xr

from creditshocks.dims import SAMPLE, SERIES, TIME


def autocorrelation_table(residuals: xr.DataArray, model_lags: int) -> pd.DataFrame:
    """Ljung-Box tests on the posterior mean of (chain, draw, time, series) residuals, one row a series.

    Each test looks at eight more lags than the model has, or as many as a short sample allows, and gives up a degree
    of freedom for each of the model's.
    """
    from statsmodels.stats.diagnostic import acorr_ljungbox

    mean = residuals.mean(SAMPLE).transpose(SERIES, TIME)
    lags = min(model_lags + 8, mean.sizes[TIME] - 2)
    tests = [acorr_ljungbox(row, lags=[lags], model_df=min(model_lags, lags - 1)).iloc[0] for row in mean.to_numpy()]
    columns = {
        "lags": lags,
        "Ljung-Box": [test["lb_stat"] for test in tests],
        "p-value": [test["lb_pvalue"] for test in tests],
    }
    return pd.DataFrame(columns, index=list(mean[SERIES].to_numpy()))
