"""Run the benchmarks, each in a process of its own, and print one table. Name some to run only those."""

import os
import sys

from benchmarks.measure import Row, apart, machine_factor, run_module

MODULES = ["first_minute", "linear", "hierarchical", "global_var", "markov", "mixture", "threshold", "volatility"]
MODULES += ["missing", "sweeps", "identification", "girf", "scenarios", "sentiment", "growth", "large", "panel"]
MODULES += ["referee"]


def number(value: float | None) -> str:
    return "" if value is None else f"{float(f'{value:.3g}'):,g}"


def line(row: Row, megabytes: float) -> str:
    target = "" if row.target is None else f"{'≥' if row.higher_is_better else '≤'} {number(row.target)}"
    baseline = "" if row.baseline is None else f"{number(row.baseline)} ({row.baseline_name})"
    ratio = number(row.ours / row.baseline) if row.baseline else ""
    met = {None: "", True: "yes", False: "**no**"}[None if row.met is None else bool(row.met)]
    return f"| {row.name} | {number(row.ours)} {row.unit} | {target} | {met} | {baseline} | {ratio} | {megabytes:.0f} |"


def main(names: list[str]) -> None:
    if not os.environ.get("CREDITSHOCKS_DATA"):
        sys.exit("The benchmarks fit the papers' data. Set CREDITSHOCKS_DATA to their folder.")
    print(f"A 330 x 330 Cholesky takes {0.5 * machine_factor():.2f} ms here. Time targets are scaled to match.\n")
    print("| Measure | Ours | Target | Met | Baseline | Ratio | Peak MB |\n|---|---|---|---|---|---|---|", flush=True)
    for name in names:
        rows, megabytes = apart(run_module, name)
        print(*(line(row, row.megabytes or megabytes) for row in rows), sep="\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or MODULES)
