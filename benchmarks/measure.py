"""Timing, and the row that every benchmark reports."""

import functools
import importlib
import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf
from threadpoolctl import threadpool_limits

REFERENCE_CHOLESKY_SECONDS = 0.5e-3


@dataclass(frozen=True)
class Row:
    """One figure, with its target and its baseline from the same run, all in ``unit``.

    ``megabytes`` is its peak memory, if it ran in a process of its own.
    """

    name: str
    ours: float
    unit: str
    target: float | None = None
    baseline: float | None = None
    baseline_name: str = ""
    higher_is_better: bool = False
    megabytes: float | None = None

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        return self.ours >= self.target if self.higher_is_better else self.ours <= self.target


def best_time(action: Callable[[], object], repeats: int = 3) -> float:
    """The least processor seconds that ``action`` takes on one core, after a call that warms it up."""
    times = []
    with threadpool_limits(1):
        for _ in range(repeats + 1):
            start = time.process_time()
            action()
            times.append(time.process_time() - start)
    return min(times[1:])


@functools.cache
def machine_factor() -> float:
    """This machine's time for a 330 x 330 Cholesky over the 0.5 ms that time targets assume. Multiply them by it."""
    root = np.random.default_rng(0).standard_normal((330, 660))
    matrix = np.asfortranarray(root @ root.T)
    seconds = best_time(lambda: [dpotrf(matrix, lower=1, clean=0)[1] for _ in range(100)], repeats=5) / 100
    return seconds / REFERENCE_CHOLESKY_SECONDS


def peak_megabytes(usage: resource.struct_rusage | None = None) -> float:
    """The most memory that a process has held, by default this one."""
    return (usage or resource.getrusage(resource.RUSAGE_SELF)).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    warnings.simplefilter("ignore")
    return function(*arguments), peak_megabytes()


def apart(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result of a call in a new process, and that process's peak megabytes."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def run_module(name: str) -> list[Row]:
    return list(importlib.import_module(f"benchmarks.{name}").run())
