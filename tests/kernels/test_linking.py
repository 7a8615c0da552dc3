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
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.linking.calls import Kernel
from creditshocks.kernels.records import Record, Step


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


class Plugged(Record):
    place: slice
    apply: Step


@kernel
def weighted_sum(settings: Outer, values: np.ndarray) -> float:
    return settings.weight * values.sum()


@kernel
def first_or_last(settings: Inner, values: np.ndarray) -> float:
    return values[0] if settings.flag else values[-1]


@kernel
def apply_step(record: Plugged, values: np.ndarray) -> float:
    return record.apply(values[record.place])


def test_one_compiled_caller_runs_each_records_own_step():
    inner, values = Inner(False, np.zeros((2, 2))), np.arange(6.0)
    steps = Step(weighted_sum, Outer(0, inner, 0.5, np.arange(2))), Step(first_or_last, inner)
    records = [Plugged(slice(2, 5), step) for step in steps]
    records.append(pickle.loads(pickle.dumps(Plugged(slice(1, 3), steps[0]))))
    assert [apply_step(record, values) for record in records] == [4.5, 4.0, 1.5]
    assert len(apply_step.entry.overloads) == 1


def test_a_step_that_is_no_kernel_is_refused():
    with pytest.raises(TypeError, match="<lambda> cannot be a step"):
        apply_step(Plugged(slice(0, 1), Step(lambda settings, values: 0.0)), np.zeros(1))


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
    creating |= {name for name, own in every.items() if own.creates_arrays and own.result is None}
    found = {
        name: creating & set(own.function.__code__.co_names) for name, own in every.items() if not own.creates_arrays
    }
    assert len(found) > 10 and not any(found.values()), found
