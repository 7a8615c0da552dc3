"""Default fits of the battery. Name "development", "held-out" or "special", then the seeds, to run a part."""

import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import creditshocks as cs
from benchmarks.battery import DEVELOPMENT, HELD_OUT, Case
from benchmarks.papers import sentiment


def regime_models(case: Case, **options: Any) -> dict[str, Any]:
    data = case.load()
    return {
        "threshold": cs.ThresholdVAR(data, 2, threshold_variable=case.signal, **options),
        "Markov": cs.MarkovSwitchingVAR(data, 2, **options),
        "mixture": cs.MixtureVAR(data, 2, **options),
        "smooth": cs.SmoothTransitionVAR(data, 2, transition_variable=case.signal, **options),
    }


def models(part: str) -> Iterator[tuple[str, Any]]:
    if part != "special":
        for name, case in {"development": DEVELOPMENT, "held-out": HELD_OUT}[part].items():
            yield from ((f"{name}, {kind}", model) for kind, model in regime_models(case).items())
        return
    case = HELD_OUT["EA credit"]
    for kind in ("threshold", "Markov"):
        yield f"EA credit, stable {kind}", regime_models(case, stable=True)[kind]
        yield f"EA credit, {kind} with three regimes", regime_models(case)[kind].replace(regimes=3)
    yield "Boeck and Zoerner, 13-lag threshold", cs.ThresholdVAR(sentiment(), 13, threshold_variable="spread")


def measure(name: str, model: Any, seed: int) -> str:
    """One row of the table. Its time is the sum over all cores, so other work on the machine changes it little."""
    model.fit(4, tune=4, chains=1, progressbar=False)
    start = time.process_time()
    fit = model.fit(random_seed=seed, progressbar=False)
    seconds, report = time.process_time() - start, fit.diagnose()
    judged, attrs = report.convergence.query("judged"), fit.idata.posterior.attrs
    cells = name, seed, report.converged, f"{judged['r_hat'].max():.3f}", judged["ess"].min()
    cells += attrs["sweeps_per_draw"], attrs["attempts"], round(seconds)
    return f"| {' | '.join(map(str, cells))} |"


def main(parts: list[str], seeds: list[int]) -> None:
    warnings.simplefilter("ignore")
    print("| Model | Seed | Converged | R-hat | ESS | Sweeps a draw | Attempts | CPU seconds |\n" + "|---" * 8 + "|")
    for seed, (name, model) in ((seed, pair) for seed in seeds for part in parts for pair in models(part)):
        print(measure(name, model, seed), flush=True)


if __name__ == "__main__":
    named = [word for word in sys.argv[1:] if not word.isdigit()]
    main(named or ["held-out", "special"], [int(word) for word in sys.argv[1:] if word.isdigit()] or [1, 2, 3])
