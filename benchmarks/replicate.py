"""Run the five papers' notebooks, and write their findings into docs/papers.md. Name some, as "02", to run only those.

A notebook stops at a fit that has not converged. It and the table then stay as they were.
"""

import os
import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "papers.md"
PAPERS = {
    "02_credit_sentiment": "Boeck and Zoerner",
    "05_global_var": "Fadejeva, Feldkircher and Reininger",
    "04_financial_accelerator": "Bennani, Burgard and Neuenkirch",
    "03_markov_switching": "Kaufmann and Valderrama",
    "01_credit_conditions": "Dalal, Dias and Uysal",
}
TABLE = re.compile(r"(?<=<!-- make replicate -->\n\n).*?(?=\n\n<!-- end -->)", re.DOTALL)


def path_of(name: str) -> Path:
    return ROOT / "notebooks" / f"{name}.ipynb"


def read(name: str) -> Any:
    return nbformat.read(path_of(name), as_version=4)


def execute(name: str) -> None:
    began, notebook, where = time.perf_counter(), read(name), {"metadata": {"path": path_of(name).parent}}
    NotebookClient(notebook, timeout=None, kernel_name="python3", record_timing=False, resources=where).execute()
    nbformat.write(notebook, path_of(name))
    print(f"{name}: every fit converged, in {time.perf_counter() - began:.0f} s", flush=True)


def table() -> str:
    """The notebooks' stored findings, one paper after another."""
    lines: list[str] = []
    for name, paper in sorted(PAPERS.items()):
        outputs = [output.get("data", {}) for cell in read(name).cells for output in cell.get("outputs", [])]
        (text,) = (data["text/markdown"] for data in outputs if "text/markdown" in data)
        header, rule, *rows = text.split("\n")
        lines = [*(lines or [header, rule]), f"| **[{paper}](../notebooks/{name}.ipynb)** | | | |", *rows]
    return "\n".join(lines)


def main(wanted: list[str]) -> None:
    if not (folder := os.environ.get("CREDITSHOCKS_DATA")):
        sys.exit("The notebooks fit the papers' data. Set CREDITSHOCKS_DATA to their folder.")
    if not (names := [name for name in PAPERS if name.startswith(tuple(wanted) or "")]):
        sys.exit(f"Name some of {', '.join(sorted(PAPERS))}.")
    os.environ["CREDITSHOCKS_DATA"] = str(Path(folder).expanduser().resolve())
    for setting in ("CREDITSHOCKS_QUICK", "MPLBACKEND"):
        os.environ.pop(setting, None)
    # Two at a time, the longest first, since much of each runs on one core.
    with ThreadPoolExecutor(2) as pool:
        for run in [pool.submit(execute, name) for name in names]:
            run.result()
    PAGE.write_text(TABLE.sub(lambda _: table(), PAGE.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
