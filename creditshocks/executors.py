"""Where independent tasks run: on this machine's threads, or on an executor that the user brings."""

import importlib
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, Protocol, TypeVar

from threadpoolctl import ThreadpoolController

from creditshocks import cgroups
from creditshocks.data.arguments import whole_number
from creditshocks.errors import SpecificationError

Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)


class Pending(Protocol[Result_co]):
    """A future, of Dask or of ``concurrent.futures``."""

    def result(self) -> Result_co: ...

    def cancel(self) -> object: ...


class Executor(Protocol):
    """A Dask ``Client``, or an executor of ``concurrent.futures``."""

    def submit(self, function: Callable[..., Result], /, *arguments: object) -> Pending[Result]: ...


Mapper = Callable[..., list[Any]]


# What the names of our own threads start with.
_OUR_THREADS = "creditshocks"


class _ThreadPools:
    """Those of BLAS and OpenMP. The search for them is slow, and only an import can bring a new one.

    The search holds the system's lock on loading libraries while it waits for the GIL. A thread that imports a library
    takes the two in the other order, and both would wait for ever. So it is never repeated beside running tasks.
    """

    def __init__(self) -> None:
        self.found: ThreadpoolController | None = None
        self.modules = 0

    def controller(self) -> ThreadpoolController:
        if self.found is None or (self.modules != len(sys.modules) and not _tasks_may_be_running()):
            # SciPy has a BLAS of its own, which a task might otherwise be the first to load.
            importlib.import_module("scipy.linalg")
            self.found, self.modules = ThreadpoolController(), len(sys.modules)
        return self.found


def _tasks_may_be_running() -> bool:
    is_main = threading.current_thread() is threading.main_thread()
    return not is_main or any(thread.name.startswith(_OUR_THREADS) for thread in threading.enumerate())


_THREAD_POOLS = _ThreadPools()


def one_thread() -> AbstractContextManager[object]:
    """Hold BLAS to one thread."""
    limit: AbstractContextManager[object] = _THREAD_POOLS.controller().limit(limits=1)
    return limit


def _on_one_thread(function: Callable[..., Result], arguments: tuple[object, ...]) -> Result:
    with one_thread():
        return function(*arguments)


def core_count(cores: int | None) -> int:
    """``cores``, or by default those that this process may use, under a container's or a cluster's limit."""
    if cores is not None:
        return whole_number(cores, "cores")
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *cgroups.core_limits()])


@contextmanager
def task_mapper(executor: Executor | None = None, cores: int | None = None) -> Iterator[Mapper]:
    """Yield a function that calls ``function(*arguments)`` for each tuple of arguments and lists the results in order.

    Its third argument, if any, is called with each task's number and result, in that order, as they come.

    ``executor`` is a Dask ``Client`` or a ``concurrent.futures`` executor. Without one, ``cores`` threads do the work:
    the kernels release the GIL, and threads need neither pickling nor a ``__main__`` guard. BLAS is held to one
    thread either way, so results do not depend on where they were computed.
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise SpecificationError(
            f"`executor` must be a Dask Client or a concurrent.futures executor, not {executor!r}."
        )
    workers = core_count(cores)
    with ExitStack() as stack:
        stack.enter_context(one_thread())
        if executor is None:
            pool: Executor | None = None
            if workers > 1:
                pool = stack.enter_context(ThreadPoolExecutor(workers, _OUR_THREADS))
        else:
            pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor

        def run(
            function: Callable[..., Result],
            tasks: Sequence[tuple[object, ...]],
            done: Callable[[int, Result], None] | None = None,
        ) -> list[Result]:
            def passed(number: int, result: Result) -> Result:
                if done:
                    done(number, result)
                return result

            if pool is None:
                return [passed(number, function(*task)) for number, task in enumerate(tasks)]
            futures = [
                pool.submit(function, *task) if executor is None else pool.submit(_on_one_thread, function, task)
                for task in tasks
            ]
            try:
                return [passed(number, future.result()) for number, future in enumerate(futures)]
            finally:
                for future in futures:
                    future.cancel()

        yield run
