"""Parse a stranger's file in a process of its own: compiled parsers can crash on one, loop, or claim any memory."""

import inspect
import os
import pickle
import re
import subprocess
import sys
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

# Limits on the work after imports. Each grows with the bytes that the parser may rightly read.
SECONDS, BYTES_A_SECOND = 5, 10_000_000
SPARE_BYTES = 500_000_000

# A bare interpreter starts in hundredths of a second.
SECONDS_TO_START = 5

_PYTHON = re.compile(r"(platform-)?(python|pypy)w?[\d.]*(t|d|_d)?(\.exe)?", re.IGNORECASE)
_READY = b"ready"
_CHILD = f"""
import os, pickle, runpy, sys, time
sys.path[:], file, name, arguments, seconds, memory = pickle.load(sys.stdin.buffer)
pipe, sys.stdout = sys.stdout.buffer, sys.stderr
function = runpy.run_path(file)[name]
try:
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (seconds + int(time.process_time()),) * 2)
    with open("/proc/self/statm") as sizes:
        resource.setrlimit(resource.RLIMIT_AS, (memory + int(sizes.read().split()[0]) * resource.getpagesize(),) * 2)
except (ImportError, OSError, ValueError):
    pass
pipe.write({_READY!r})
pipe.flush()
try:
    outcome = True, function(*arguments)
except Exception as error:
    outcome = False, str(error) or type(error).__name__
pipe.write(pickle.dumps(outcome))
pipe.flush()
os._exit(0)
"""


def _can_start_python() -> bool:
    """Where Python is frozen or embedded, ``sys.executable`` may be the host, and starting it opens that program."""
    if getattr(sys, "frozen", False) or not _PYTHON.fullmatch(os.path.basename(sys.executable or "")):
        return False
    command = [sys.executable, "-I", "-S", "-c", "import sys; print(sys.implementation.cache_tag)"]
    try:
        reply = subprocess.run(command, input=b"", capture_output=True, timeout=SECONDS_TO_START, check=False).stdout
    except (OSError, subprocess.TimeoutExpired):
        return False
    return str(sys.implementation.cache_tag).encode() in reply.split()


def run_apart(function: Callable[..., Result], *arguments: object, size: int) -> Result:
    """``function(*arguments)`` within the time and memory that ``size`` bytes warrant, or a ValueError with the cause.

    The function's file is run alone, so it must import nothing from this package. Where Python cannot start itself,
    the function runs here.
    """
    if not _can_start_python():
        return function(*arguments)
    seconds = SECONDS + size // BYTES_A_SECOND
    job = sys.path, inspect.getfile(function), function.__name__, arguments, seconds, SPARE_BYTES + 3 * size
    try:
        reply = subprocess.run(
            [sys.executable, "-P", "-c", _CHILD],
            input=pickle.dumps(job),
            capture_output=True,
            # The clock is for platforms without a limit on processor time, and must allow for slow disks.
            timeout=60 + 4 * seconds,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            check=False,
        ).stdout
    except subprocess.TimeoutExpired as error:
        # The file is to blame only if the parser had begun.
        reply = error.stdout or b""
    except OSError:
        reply = b""
    if _READY not in reply:
        return function(*arguments)
    try:
        succeeded, result = pickle.loads(reply.partition(_READY)[2])
    except (EOFError, pickle.UnpicklingError):
        raise ValueError("reading it crashed the parser, or took too long") from None
    if not succeeded:
        raise ValueError(result)
    return result
