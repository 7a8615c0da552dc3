"""What a new user waits for, from the start of the interpreter: the import, each first fit, and the quickstart."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measure import Row, machine_factor, peak_megabytes

SCRIPT = str(Path(__file__).parent.parent / "examples" / "quickstart.py")
MODELS = {
    "VAR": "data, 2",
    "ThresholdVAR": "data, 2, threshold_variable='spread'",
    "MarkovSwitchingVAR": "data, 2",
    "MixtureVAR": "data, 2",
    "SmoothTransitionVAR": "data, 2",
    "GlobalVAR": "{'a': data, 'b': data[::-1].set_axis(data.index)}, pd.DataFrame([[0, 1], [1, 0]], [*'ab'], [*'ab'])",
}
FIT = "import pandas as pd, creditshocks as cs; data = cs.datasets.us_credit(); cs.{}({}).fit(40, tune=40)"
# What the quickstart needs of others, with no model: their imports, an empty figure and a file of one number.
LIBRARIES = """
import matplotlib.figure, numba, scipy.linalg, scipy.special, xarray
matplotlib.figure.Figure().add_subplot().figure.savefig("empty.png", dpi=150)
xarray.Dataset({"one": 1.0}).to_netcdf("one.nc", engine="h5netcdf")
"""


def fresh_runs(count: int, *arguments: str) -> list[tuple[float, float]]:
    """The seconds and peak megabytes of ``count`` interpreters in turn. The first finds nothing compiled."""
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(count):
            # An installed package has its bytecode.
            environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}
            start = time.perf_counter()
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            with subprocess.Popen([sys.executable, *arguments], cwd=folder, env=environment, **quiet) as process:
                _, status, usage = os.wait4(process.pid, 0)
            if status:
                raise RuntimeError(f"python {' '.join(arguments)} failed.")
            found.append((time.perf_counter() - start, peak_megabytes(usage)))
    return found


def run() -> list[Row]:
    factor, (seconds, peak) = machine_factor(), min(fresh_runs(3, "-c", "import creditshocks"))
    rows = [Row("`import creditshocks`", seconds, "s", 0.5 * factor, megabytes=peak)]
    for name, arguments in MODELS.items():
        [(seconds, peak)] = fresh_runs(1, "-c", FIT.format(name, arguments))
        rows.append(Row(f"First `{name}` fit, 40 draws", seconds, "s", 20 * factor, megabytes=peak))
    first, *warm = fresh_runs(4, SCRIPT)
    rows.append(Row("Quickstart, first run", first[0], "s", megabytes=first[1]))
    (seconds, peak), floor = min(warm), min(fresh_runs(3, "-c", LIBRARIES))[0]
    return [*rows, Row("Quickstart, warm", seconds, "s", 4 * factor, floor, "its libraries alone", megabytes=peak)]
