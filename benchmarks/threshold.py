"""The ways of crossing between a threshold's modes, on the bundled data with the default prior."""

import creditshocks as cs
from benchmarks.fits import timed_fit
from benchmarks.measure import Row, machine_factor


def run() -> list[Row]:
    model = cs.ThresholdVAR(cs.datasets.us_credit(), 2, threshold_variable="spread")
    results = {mixing: timed_fit(model, mixing=mixing) for mixing in ("jumps", "bias", "tempering", "local")}
    speed = {mixing: table["ess"].min() / seconds for mixing, (table, seconds) in results.items()}
    (table, seconds), ours = results["jumps"], speed.pop("jumps")
    return [
        Row("Threshold VAR on `us_credit()`, default fit", seconds, "s", 60 * machine_factor()),
        Row("Its R-hat - 1, threshold", table["r_hat"].get("threshold", 1.0) - 1, "", 0.05),
        Row("Its R-hat - 1, responses", table.loc["responses", "r_hat"] - 1, "", 0.01),
        *(
            Row("Its worst ESS", ours, "ESS/s", None, other, f'`mixing="{name}"`', True)
            for name, other in speed.items()
        ),
    ]
