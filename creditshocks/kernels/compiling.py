"""The decorators that make a function a kernel. A kernel runs in one of three ways.

- As a rule it is compiled by :mod:`~creditshocks.kernels.linking`, when a call first reaches it, and is kept on disk.
- Where numba's internals are not those that we know, it is compiled by plain ``njit``, anew in each process.
- With ``NUMBA_DISABLE_JIT=1`` it stays a Python function, so that a debugger can step through a sweep.
"""

import warnings
from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

INTERPRETED = bool(numba.config.DISABLE_JIT)


def _can_link() -> bool:
    try:
        from creditshocks.kernels.linking import calls, pointers  # noqa: F401
    except (ImportError, AttributeError) as reason:
        warnings.warn(
            f"creditshocks cannot make full use of numba {numba.__version__}: {reason}. Results are as right as ever, "
            "but the samplers are slower, and compile again in each process. To install a numba that suits, run "
            "`pip install --upgrade creditshocks`.",
            RuntimeWarning,
            stacklevel=2,
        )
        return False
    return True


LINKED = not INTERPRETED and _can_link()


def _made(function: Function, creates_arrays: bool, pasted: bool) -> Function:
    if INTERPRETED:
        return function
    if LINKED:
        from creditshocks.kernels.linking.calls import Kernel

        return cast(Function, Kernel(function, creates_arrays, pasted))
    from creditshocks.kernels.plain import PlainKernel

    return cast(Function, PlainKernel(function))


def kernel(function: Function) -> Function:
    """Compile on first use, and release the GIL for the other chains. Call the result by position."""
    return _made(function, creates_arrays=True, pasted=False)


def borrowing(function: Function) -> Function:
    """A kernel that creates no array, and so counts no references."""
    return _made(function, creates_arrays=False, pasted=False)


def inlined(function: Function) -> Function:
    """A short borrowing kernel that is pasted into its callers, for their inner loops."""
    return _made(function, creates_arrays=False, pasted=True)
