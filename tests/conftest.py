import gc
import os
from functools import cache
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from creditshocks.data import sizes

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure():
    """Give each of several workers cores of its own. Otherwise every fit starts a thread for each of the machine's."""
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    if workers > 1 and hasattr(os, "sched_setaffinity") and workers <= len(cores := sorted(os.sched_getaffinity(0))):
        number = int(os.environ["PYTEST_XDIST_WORKER"].removeprefix("gw"))
        os.sched_setaffinity(0, cores[number % workers :: workers])


def pytest_collection_finish():
    # The libraries just imported stay to the end, and the collector would search them again and again.
    gc.freeze()
    # Compiled kernels and shared fits stay too, so the collector is also told to search less often.
    gc.set_threshold(20_000, 20, 20)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def memory_is_measured_once():
    """Every result's size is checked against the limit, which takes several files to read."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sizes, "memory_limit", cache(sizes.memory_limit))
        yield


@pytest.fixture
def trusted_files(monkeypatch):
    """Vet and parse files in this process, since starting another for each file takes longer than reading it.

    Every file still goes through the same code. Leave this out where a file's bytes may be damaged.
    """
    monkeypatch.setattr("creditshocks.data.isolation._can_start_python", lambda: False)


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("CREDITSHOCKS_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the papers' data: set CREDITSHOCKS_DATA to their folder")
    return Path(folder)
