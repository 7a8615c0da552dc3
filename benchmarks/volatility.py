"""What a volatility costs a sweep, the effective draws of ``Stochastic``, and a large monthly model."""

import time

import creditshocks as cs
from benchmarks import papers
from benchmarks.fits import QUIET, effective_draws, sweep_seconds, timed_fit
from benchmarks.large import fred_md
from benchmarks.measure import Row, machine_factor, peak_megabytes

# On the same data and one core, where the Cholesky takes 0.5 ms. It is quoted, not measured in this run.
BSVARS = 32.0
FRED_MD = (
    "INDPRO PAYEMS UNRATE CUMFNS W875RX1 DPCERA3M086SBEA HOUST AWHMAN CES0600000008 PCEPI CPIAUCSL WPSFD49207 "
    "OILPRICEx BUSLOANS REALLN M2SL FEDFUNDS GS10 BAAFFM EXUSUKx"
)


def stochastic(name: str, prior: object) -> list[Row]:
    """A default fit on one core: its kept draws over the time that they took, and over that of the whole call."""
    model = cs.VAR(papers.us_lending(), 2, prior=prior, volatility=cs.volatility.Stochastic())
    model.fit(4, tune=4, **QUIET)
    start = time.process_time()
    posterior = model.fit(cores=1, **QUIET).idata.posterior
    whole, ess = time.process_time() - start, effective_draws(posterior["lag_coefs"]).min()
    kept = 4000 * posterior.attrs["sweeps_per_draw"] * sweep_seconds(model, 2000)
    figures = 400 / machine_factor(), BSVARS / machine_factor(), "bsvars, quoted", True
    return [
        Row(f"`Stochastic`, {name}: worst coefficient, after tuning", ess / kept, "ESS/s", *figures),
        Row("The same, with tuning and the pointwise likelihood", ess / whole, "ESS/s", *figures),
    ]


def large() -> list[Row]:
    data = fred_md()[FRED_MD.split()].loc["1960":"2025-09"]
    model = cs.VAR(data, 13, prior=cs.priors.Conjugate(own_lag=0), volatility=cs.volatility.Common())
    table, seconds = timed_fit(model)
    return [
        Row("Conjugate `Common`, 20 series, 13 lags, 1960 to 2025: default fit", seconds, "s", 120 * machine_factor()),
        Row("Its R-hat - 1", table["r_hat"].max() - 1, "", 0.01),
        Row("Its peak memory", peak_megabytes() / 1024, "GB", 2),
    ]


def run() -> list[Row]:
    model, blocks, rows = cs.VAR(papers.us_lending(), 2), cs.volatility, []
    for block in (blocks.StudentT(), blocks.Episode("2020Q1"), blocks.Common(), blocks.Common(outliers=True)):
        plain, ours = (1e3 * sweep_seconds(each, 2000) for each in (model, model.replace(volatility=block)))
        name = type(block).__name__ + "(outliers=True)" * getattr(block, "outliers", False)
        rows.append(Row(f"Sweep: `{name}`, US lending", ours, "ms", 2 * plain, plain, "constant variance"))
    rows += stochastic("Normal-Gamma", cs.priors.NormalGamma())
    rows += stochastic("Minnesota", cs.priors.Minnesota(own_lag={"standards": 1, "rate": 1}))
    return rows + large()
