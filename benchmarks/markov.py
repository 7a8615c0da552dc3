"""Kaufmann and Valderrama's US model."""

import creditshocks as cs
from benchmarks import papers
from benchmarks.fits import nuts_ess_per_second, sweep_seconds, timed_fit
from benchmarks.measure import Row, machine_factor


def run() -> list[Row]:
    model = cs.MarkovSwitchingVAR(papers.asset_prices(), 2, prior=cs.priors.Minnesota.kaufmann_valderrama())
    table, seconds = timed_fit(model)
    nuts, shares = nuts_ess_per_second(model), table.loc["regime shares"]
    return [
        Row(
            "Markov switching, 23,000 sweeps",
            23000 * sweep_seconds(model, model.engine.rule.sweeps_per_round),
            "s",
            6 * machine_factor(),
        ),
        Row("Its default fit", seconds, "s", 30 * machine_factor()),
        Row("Its R-hat - 1, regime shares", shares["r_hat"] - 1, "", 0.01),
        Row("Its ESS, regime shares", shares["ess"], "", 400, higher_is_better=True),
        Row("Its worst ESS", table["ess"].min() / seconds, "ESS/s", 10 * nuts, nuts, "NUTS", higher_is_better=True),
    ]
