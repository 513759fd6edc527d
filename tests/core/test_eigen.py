import numpy as np
import pytest
from independent import ginibre, random_rho

from qtomo._core.algebra import Eigensolver


def awkward_matrices(rng, d):
    g = ginibre(rng, d, d)
    yield g + g.conj().T
    yield 1e-120 * (g + g.conj().T)
    yield random_rho(rng, d, rank=1)
    yield np.zeros((d, d))
    yield np.eye(d)
    yield np.ones((d, d))
    yield np.eye(d)[::-1]
    yield np.diag(np.arange(d, 0, -1)) + 1e-170 * (g + g.conj().T)
    graded = 1e-9 ** np.arange(d)
    yield (g + g.conj().T) * np.outer(graded, graded)


@pytest.mark.parametrize("d", [1, 2, 3, 4, 5, 8, 17, 32, 33, 70])
def test_decomposition_matches_numpy_and_rebuilds_the_matrix(rng, d):
    for matrix in awkward_matrices(rng, d):
        values, v = Eigensolver(d)(matrix)
        atol = 1e-14 * d * np.abs(matrix).max()
        np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix), rtol=0, atol=atol)
        np.testing.assert_allclose(v.conj().T * values @ v, matrix, rtol=0, atol=atol)
        np.testing.assert_allclose(v @ v.conj().T, np.eye(d), rtol=0, atol=1e-13)


@pytest.mark.parametrize("d", [3, 40])
def test_a_matrix_with_nan_is_refused(d):
    with pytest.raises(ValueError, match="finite"):
        Eigensolver(d)(np.full((d, d), np.nan))


@pytest.mark.slow
def test_a_routine_with_other_arguments_is_refused_by_name(run_python):
    code = """
        from scipy.linalg.cython_blas import __pyx_capi__ as routines
        routines["zgemm"] = routines["dgemm"]
        try: import qtomo._core.algebra
        except ImportError as error: print(error)
    """
    assert "but zgemm is void (char *" in run_python(code)
