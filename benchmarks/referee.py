"""Local projections, and a default table of robustness for a linear quarterly VAR on two cores."""

import time

import creditshocks as cs
from benchmarks.measure import Row, best_time, machine_factor


def run() -> list[Row]:
    raw = cs.datasets.us_lending()
    growth = cs.transforms.log_difference(raw[["GDPC1", "CPIAUCSL", "BUSLOANS"]], "annualised")
    data = cs.units.combine(growth, raw[["DRTSCILM", "FEDFUNDS"]]).dropna()
    asked = {"cumulative": "GDPC1", "responses": "GDPC1", "size": ("DRTSCILM", 10)}
    model = cs.VAR(data, lags=4)

    def table(**options: int) -> cs.Robustness:
        return cs.robustness(
            model,
            lambda fit: fit.identify().irf(4, shocks="DRTSCILM", **asked),
            random_seed=0,
            cores=2,
            progressbar=False,
            **options,
        )

    # This loads the kernels.
    table(draws=5, tune=5)
    start = time.perf_counter()
    result = table()
    seconds = time.perf_counter() - start
    converged = int((result["status"] == "converged").sum())
    name = f"robustness, 5 series and 4 lags, {converged} of {result.sizes['variant']} fits converged, two cores"
    projections = best_time(lambda: cs.local_projections(data, "DRTSCILM", 20, random_seed=0))
    return [
        Row(name, seconds, "s", 60 * machine_factor()),
        Row("Local projections, 5 series, 20 quarters", projections, "s"),
    ]
