"""The README's script, from the start of the interpreter: with nothing compiled, then warm."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measure import Row, machine_factor, peak_megabytes

SCRIPT = Path(__file__).parent.parent / "examples" / "quickstart.py"


def run() -> list[Row]:
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):
            start = time.perf_counter()
            environment = os.environ | {"NUMBA_CACHE_DIR": folder}
            subprocess.run([sys.executable, SCRIPT], cwd=folder, env=environment, check=True, capture_output=True)
            seconds.append(time.perf_counter() - start)
    return [
        Row("Quickstart, first run", seconds[0], "s", 90 * machine_factor()),
        Row("Quickstart, warm", seconds[1], "s", 10 * machine_factor()),
        Row("Quickstart, memory", peak_megabytes(resource.RUSAGE_CHILDREN), "MB", 1000),
    ]
