"""Print the study's table. Name "development", "held-out" or single designs, and the number of samples of each."""

import sys

import numpy as np
import pandas as pd

import creditshocks as cs
from benchmarks.known.designs import DESIGNS, DEVELOPMENT, HELD_OUT, HORIZON, SIZE
from benchmarks.known.study import run, scored

_PARTS = {"development": DEVELOPMENT, "held-out": HELD_OUT}
# The default prior was chosen on the first few hundred seeds, so the table uses others.
_FIRST_SEED = 1000
# The flat prior gives only a width to compare with, on fewer samples, and only if they have at most so many dates.
_FLAT_SAMPLES, _FLAT_DATES = 24, 200


def table_rows(name: str, samples: int) -> list[str]:
    design, seeds = DESIGNS[name], range(_FIRST_SEED, _FIRST_SEED + samples)
    default = run(name, seeds, cores=2)
    scores, over_flat = scored(default), {}
    if design.dates <= _FLAT_DATES:
        flat = run(name, seeds[:_FLAT_SAMPLES], cores=2, prior=cs.priors.Flat())
        ratios = scored(default[default["seed"].isin(flat["seed"])])["width"] / scored(flat)["width"]
        over_flat = {key: f"{ratio:.2f}" for key, ratio in ratios.items()}
    has_difference = not np.isclose(*design.economy.irf(HORIZON, SIZE))

    def line(key: tuple[str, str], own: pd.Series) -> str:
        is_null = key[1] == "difference" and not has_difference
        sign = f"({own['excludes_zero']:.0%})" if is_null else f"{own['found']:.0%}"
        numbers = f"{own['truth']:.3f} | {own['bias']:+.3f} | {own['coverage']:.0%} | {own['width']:.3f}"
        return f"| {name} | {' | '.join(key)} | {numbers} | {over_flat.get(key, '')} | {sign} |"

    return [line(key, own) for key, own in scores.iterrows()]


def main(words: list[str]) -> None:
    samples = next((int(word) for word in words if word.isdigit()), 100)
    named = [word for word in words if not word.isdigit()] or ["held-out"]
    print(
        "| Design | Response | Of | Truth | Bias | Coverage | Width | Over Flat's | Sign found |\n" + "|---" * 9 + "|"
    )
    for word in named:
        for design in _PARTS.get(word) or [DESIGNS[word]]:
            print(*table_rows(design.name, samples), sep="\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
