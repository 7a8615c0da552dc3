import numpy as np
import pytest
import scipy
from scipy.linalg import cython_blas

from creditshocks.diagnostics.roots import largest_roots
from creditshocks.kernels.algebra import lapack, linalg


@pytest.mark.parametrize("size", [1, 2, 7, 60, 161])
def test_cholesky_and_solves_work_on_a_leading_block(size):
    rng = np.random.default_rng(0)
    root = rng.standard_normal((size + 3, 2 * size + 9))
    matrix = root @ root.T
    expected = np.linalg.cholesky(matrix[:size, :size])
    assert linalg.cholesky(matrix, size)
    np.testing.assert_allclose(np.tril(matrix[:size, :size]), expected, atol=1e-10)
    rows = rng.standard_normal((7, size))
    solved, vector = rows.copy(), rows[0].copy()
    linalg.solve_lower_rows(matrix, solved, size)
    linalg.solve_lower_transposed(matrix, vector, size)
    np.testing.assert_allclose(solved @ expected.T, rows, atol=1e-10)
    np.testing.assert_allclose(expected.T @ vector, rows[0], atol=1e-10)
    assert not linalg.cholesky(-np.eye(size), size)
    assert not linalg.cholesky(np.diag(np.append(np.ones(size - 1), -1.0)), size)


def test_stability_by_squaring_agrees_with_the_eigenvalues():
    coefs = np.random.default_rng(0).normal(0, 0.25, (500, 3, 12))
    stable = largest_roots(coefs) < 1
    assert 0.05 < stable.mean() < 0.95
    assert [linalg.is_stable(one) for one in coefs] == stable.tolist()
    assert linalg.is_stable(np.array([[1 - 1e-8]]))
    assert not linalg.is_stable(np.array([[1.0]]))


@pytest.mark.parametrize("told_by", ["configuration", "signature"])
def test_a_scipy_with_64_bit_integers_is_refused(monkeypatch, told_by):
    if told_by == "configuration":
        monkeypatch.setattr(
            scipy, "show_config", lambda mode: {"Build Dependencies": {"blas": {"cython blas ilp64": True}}}
        )
    else:
        monkeypatch.setitem(cython_blas.__pyx_capi__, "dgemm", "void (char *, char *, int64_t *, int64_t *)")
    with pytest.raises(ImportError, match="64-bit BLAS integers"):
        lapack.bind(cython_blas, "dgemm")


def test_a_scipy_that_offers_both_widths_is_taken(monkeypatch):
    blas = {"has ilp64": True, "cython blas ilp64": False}
    monkeypatch.setattr(scipy, "show_config", lambda mode: {"Build Dependencies": {"blas": blas}})
    assert callable(lapack.bind(cython_blas, "dgemm"))
