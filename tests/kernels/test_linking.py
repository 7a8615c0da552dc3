"""Kernels call each other by address, and read records through a pointer."""

import copy
import importlib
import pickle
import pkgutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from creditshocks import kernels
from creditshocks.kernels.algebra.linalg import multiply
from creditshocks.kernels.compiling import Kernel, kernel
from creditshocks.kernels.records import Record


class Inner(Record):
    flag: bool
    table: np.ndarray


class Outer(Record):
    count: int
    inner: Inner
    weight: float
    row: np.ndarray


@kernel
def positive(value: float) -> float:
    if value <= 0.0:
        raise FloatingPointError("not positive")
    return value


@kernel
def broken(value: float) -> float:
    return value.no_such_thing


@kernel
def choose(value: float) -> float:
    return broken(value) if value > 100.0 else positive(value) + positive(1.0)


@kernel
def total(record: Outer) -> float:
    return record.count + record.weight * record.inner.table[1, 0] + record.row[1] * record.inner.flag


def test_a_kernel_is_compiled_only_when_reached_and_its_errors_come_through():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(choose, [1.0, 2.0, 3.0, 4.0])) == [2, 3, 4, 5]
    with pytest.raises(FloatingPointError, match="not positive"):
        choose(-1.0)
    for _ in range(2):
        with pytest.raises(Exception, match="no_such_thing"):
            choose(101.0)


def test_a_record_shows_its_own_arrays_in_any_layout_and_after_any_copy():
    record = Outer(3, Inner(True, np.arange(6.0).reshape(2, 3).T), 0.5, np.arange(10)[::5])
    assert total(record) == 3 + 0.5 * 1 + 5
    others = [copy.deepcopy(record), pickle.loads(pickle.dumps(record))]
    record.inner.table[1, 0] = 10.0
    assert [total(own) for own in (record, *others)] == [13, 8.5, 8.5]
    assert total(replace(record, inner=replace(record.inner, flag=False))) == 8


@pytest.mark.parametrize("inner", [0, 1, 5])
@pytest.mark.parametrize("flips", [(False, False), (True, False), (False, True), (True, True)])
def test_a_product_is_numpys(inner, flips):
    rng, result = np.random.default_rng(0), np.full((3, 4), np.nan)
    pair = rng.standard_normal((3, inner)), rng.standard_normal((inner, 4))
    left, right = (own.T.copy() if flip else own for own, flip in zip(pair, flips, strict=True))
    multiply(left, flips[0], right, flips[1], result)
    np.testing.assert_allclose(result, pair[0] @ pair[1], atol=1e-14)


def test_no_borrowing_kernel_creates_an_array():
    """It would never be freed."""
    modules = [
        importlib.import_module(own.name) for own in pkgutil.walk_packages(kernels.__path__, f"{kernels.__name__}.")
    ]
    every = {name: own for module in modules for name, own in vars(module).items() if isinstance(own, Kernel)}
    creating = {"empty", "empty_like", "zeros", "zeros_like", "ones", "ones_like", "full", "copy", "array", "arange"}
    creating |= {name for name, own in every.items() if own._counting and own._result is None}
    found = {name: creating & set(own._function.__code__.co_names) for name, own in every.items() if not own._counting}
    assert len(found) > 10 and not any(found.values()), found
