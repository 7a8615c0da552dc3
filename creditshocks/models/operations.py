"""The PyTensor pieces of every model: Gaussian log-densities, and compiled kernels as differentiable operations."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from numba import njit
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from creditshocks.arrays import Array
from creditshocks.kernels.algebra.covariance import LOG_TWO_PI
from creditshocks.kernels.algebra.linalg import is_stable
from creditshocks.kernels.compiling import kernel
from creditshocks.lazy import Tensor


def gaussian_log_density(residuals: Tensor, whitener: Tensor) -> Tensor:
    """(time,), from residuals (time, equation) and the triangular W with Sigma^-1 = W'W."""
    squares = pt.sqr(pt.dot(residuals, whitener.T)).sum(axis=-1)
    return (pt.log(pt.diagonal(whitener)) - 0.5 * LOG_TWO_PI).sum() - 0.5 * squares


def regime_log_densities(residuals: Sequence[Tensor], whitener: Sequence[Tensor]) -> Tensor:
    """(time, regime), from each regime's residuals."""
    return pt.stack([gaussian_log_density(own, whitener[k]) for k, own in enumerate(residuals)], axis=1)


class KernelOp(Op):
    """A kernel from float arrays to one vector, and optionally another that pulls a gradient back through it.

    ``backward`` takes the inputs and the gradient by the output, and returns a gradient for each input. Without it the
    gradient is zero.
    """

    __props__ = ("forward", "backward")

    def __init__(self, forward: Callable[..., object], backward: Callable[..., object] | None = None) -> None:
        self.forward, self.backward = forward, backward

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, [pt.as_tensor(value).astype("float64") for value in inputs], [pt.dvector()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[object]]) -> None:
        results = self.forward(*(np.array(value, order="C") for value in inputs))
        for output, result in zip(outputs, results if isinstance(results, tuple) else [results], strict=True):
            output[0] = result

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        if self.backward is None:
            return [value.zeros_like() for value in inputs]
        return _GradientOp(self.backward)(*inputs, *cotangents, return_list=True)

    L_op = pullback  # its name before PyTensor 3


class _GradientOp(KernelOp):
    def make_node(self, *inputs: Tensor) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        return Apply(self, tensors, [tensor.type() for tensor in tensors[:-1]])


@numba_funcify.register(KernelOp)
def _compile(op: KernelOp, node: Apply, **_: object) -> object:
    # Copies give the kernels the one memory layout that they are already compiled for.
    function = op.forward
    by_count = {
        1: lambda a: function(a.copy()),
        2: lambda a, b: function(a.copy(), b.copy()),
        3: lambda a, b, c: function(a.copy(), b.copy(), c.copy()),
        4: lambda a, b, c, d: function(a.copy(), b.copy(), c.copy(), d.copy()),
    }
    return njit(by_count[len(node.inputs)])


@kernel
def _log_stable(lagged: Array) -> Array:
    result = np.zeros(1)
    for regime in range(len(lagged)):
        if not is_stable(lagged[regime]):
            result[0] = -np.inf
    return result


def log_stable(lagged: Tensor) -> Tensor:
    """Zero if every regime of (regime, equation, lag x series) is stable, and minus infinity if not."""
    return KernelOp(_log_stable)(lagged).sum()
