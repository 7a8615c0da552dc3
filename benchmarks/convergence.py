"""Default fits of the battery, each on several seeds that must agree.

Name the parts to run, and any seeds: ``python -m benchmarks.convergence held-out volatility 1 2``. Any other word keeps
only the models whose names hold it. With ``evidence``, the first fit of each also gets its marginal likelihood.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import xarray as xr

import creditshocks as cs
from benchmarks import battery
from benchmarks.battery import Case
from benchmarks.papers import sentiment
from creditshocks.__main__ import compile_all
from creditshocks.diagnostics.convergence import assess
from creditshocks.inference.fits.diagnosis import recursive_responses

VOLATILITIES = {
    "constant": cs.volatility.Constant(),
    "Common": cs.volatility.Common(outliers=True),
    "StudentT": cs.volatility.StudentT(),
    "Episode": cs.volatility.Episode("2020Q1"),
}
COLUMNS = "Model", "Seeds that converged", "Seeds agree", "Pooled R-hat", "Lowest ESS", "Starts", "CPU seconds"


def regime_models(case: Case, **options: Any) -> dict[str, Any]:
    data = case.load()
    return {
        "threshold": cs.ThresholdVAR(data, 2, threshold_variable=case.signal, **options),
        "Markov": cs.MarkovSwitchingVAR(data, 2, **options),
        "mixture": cs.MixtureVAR(data, 2, **options),
        "smooth": cs.SmoothTransitionVAR(data, 2, transition_variable=case.signal, **options),
    }


def plain(cases: dict[str, Case]) -> Iterator[tuple[str, Any]]:
    for name, case in cases.items():
        yield from ((f"{name}, {kind}", model) for kind, model in regime_models(case).items())


def with_volatility(cases: dict[str, Case]) -> Iterator[tuple[str, Any]]:
    for name, case in cases.items():
        for scales, block in VOLATILITIES.items():
            for kind, model in regime_models(case, volatility=block).items():
                yield f"{name}, {scales}, {kind}", model


def stochastic(cases: dict[str, Case]) -> Iterator[tuple[str, Any]]:
    for name, case in cases.items():
        for kind, model in regime_models(case, volatility=cs.volatility.Stochastic()).items():
            yield f"{name}, Stochastic, {kind}", model


def special() -> Iterator[tuple[str, Any]]:
    case = battery.HELD_OUT["EA credit"]
    for kind in ("threshold", "Markov"):
        yield f"EA credit, stable {kind}", regime_models(case, stable=True)[kind]
        yield f"EA credit, {kind} with three regimes", regime_models(case)[kind].replace(regimes=3)
    yield "Gertler-Karadi, mixture on the premium", cs.MixtureVAR(battery.us_monthly(), 2, weight_covariates=["ebp"])
    bundled, outliers = cs.datasets.us_credit().loc["1973":], VOLATILITIES["Common"]
    yield (
        "Bundled data from 1973, threshold with Common",
        cs.ThresholdVAR(bundled, 2, threshold_variable="spread", volatility=outliers),
    )
    thirteen = cs.ThresholdVAR(sentiment(), 13, threshold_variable="spread", volatility=cs.volatility.Common())
    yield "Boeck and Zoerner, 13-lag threshold with Common", thirteen


PARTS = {
    "development": lambda: plain(battery.DEVELOPMENT),
    "held-out": lambda: plain(battery.HELD_OUT),
    "special": special,
    "development-volatility": lambda: with_volatility(battery.DEVELOPMENT_WITH_2020),
    "volatility": lambda: with_volatility(battery.HELD_OUT_WITH_2020),
    "stochastic": lambda: stochastic(battery.DEVELOPMENT_WITH_2020 | battery.HELD_OUT_WITH_2020),
}


def judged_draws(fit: Any) -> xr.Dataset:
    responses = recursive_responses(fit, fit._engine.given(fit._values))
    return xr.Dataset({"shares": fit.regime_shares(), "responses": responses})


def measure(name: str, model: Any, seeds: list[int], with_evidence: bool) -> str:
    """One row of the table. Its times are sums over all cores, so other work on the machine changes them little.

    The seeds agree if all their chains together pass the limits on R-hat, for the regimes' shares and the responses.
    """
    fits, seconds = [], []
    for seed in seeds:
        start = time.process_time()
        fits.append(model.fit(random_seed=seed, progressbar=False))
        seconds.append(time.process_time() - start)
    pooled = xr.concat([judged_draws(fit) for fit in fits], "chain")
    mixing = [assess("shares", pooled["shares"], model.engine.rule.limits), assess("responses", pooled["responses"])]
    mixing = [row for row in mixing if row]
    cells = [
        name,
        f"{sum(fit.diagnose().converged for fit in fits)} of {len(fits)}",
        all(row.r_hat < row.limits.r_hat for row in mixing),
        f"{max(row.r_hat for row in mixing):.3f}",
        min(fit.diagnose().convergence.query("judged")["ess"].min() for fit in fits),
        ", ".join(str(fit.idata.posterior.attrs.get("starts", 0)) for fit in fits),
        ", ".join(f"{own:.0f}" for own in seconds),
    ]
    if with_evidence:
        start, evidence = time.process_time(), fits[0].log_evidence()
        cells.append(f"{evidence.value:.1f} +/- {evidence.error:.2f} in {time.process_time() - start:.0f} s")
    return f"| {' | '.join(map(str, cells))} |"


def main(words: list[str]) -> None:
    warnings.simplefilter("ignore")
    compile_all(progressbar=False)
    parts = [word for word in words if word in PARTS] or ["held-out", "special", "volatility", "stochastic"]
    seeds, with_evidence = [int(word) for word in words if word.isdigit()] or [1, 2, 3], "evidence" in words
    wanted = [word for word in words if not (word in PARTS or word.isdigit() or word == "evidence")]
    columns = [*COLUMNS, "Log marginal likelihood"] if with_evidence else COLUMNS
    print(f"| {' | '.join(columns)} |\n" + "|---" * len(columns) + "|")
    for name, model in (pair for part in parts for pair in PARTS[part]()):
        if all(word in name for word in wanted):
            try:
                print(measure(name, model, seeds, with_evidence), flush=True)
            except cs.errors.DataError as refusal:
                print(f"| {name} | refused: {refusal} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
