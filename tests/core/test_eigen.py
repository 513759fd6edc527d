import numpy as np
import pytest
from independent import ginibre, random_rho

from qtomo._core.algebra import Eigensolver, PartialEigensolver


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


@pytest.mark.parametrize("d", [1, 2, 3, 4, 5, 8, 17, 33, 70])
def test_the_least_eigenvalue_and_the_test_against_a_floor(rng, d):
    solver = PartialEigensolver(d)
    for matrix in awkward_matrices(rng, d):
        least, size = np.linalg.eigvalsh(matrix)[0], np.linalg.norm(matrix) or 1
        for margin in (-0.1, -1e-11, 1e-11, 1e-4, 0.1):
            *_, found, exceeds = solver.parts(matrix, 0, 1, least - margin * size)
            assert found == pytest.approx(least, rel=1e-7, abs=1e-14 * d * size)
            assert exceeds == (margin > 0)


@pytest.mark.parametrize("d", [3, 4, 8, 16, 40])
def test_a_tiny_least_eigenvalue_keeps_its_digits_beside_large_ones(rng, d):
    """So it is in the gradient at the end of a fit, whose gap is N times that eigenvalue."""
    for tiny in range(1, d + 1):
        values = np.r_[rng.uniform(-1e-8, 1e-8, tiny), rng.uniform(0, 1, d - tiny)]
        u = np.linalg.qr(ginibre(rng, d, d))[0]
        found = PartialEigensolver(d).parts(u * values @ u.conj().T, 0, 1, -1e-8)[2]
        assert found == pytest.approx(values.min(), rel=1e-7, abs=5e-15)


@pytest.mark.parametrize("d", [1, 2, 5, 8, 17, 33, 70])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
def test_leading_vectors_rebuild_the_positive_part(rng, d, tolerance):
    """Matrices with equal eigenvalues must be noticed, and go to the full eigensolver."""
    g = ginibre(rng, d, d)
    noisy = random_rho(rng, d, rank=1) + 1e-3 * (g + g.conj().T)
    for matrix in (noisy, *awkward_matrices(rng, d)):
        exact, u = np.linalg.eigh(matrix)
        count, atol = max(1, (exact > 0).sum()), tolerance * np.linalg.norm(matrix)
        values, v, *_ = PartialEigensolver(d).parts(matrix, tolerance, count, 0)
        np.testing.assert_allclose(values, exact, rtol=0, atol=2 * atol)
        rebuilt = v.conj().T * values[-count:].clip(0) @ v
        np.testing.assert_allclose(rebuilt, u * exact.clip(0) @ u.conj().T, rtol=0, atol=9 * atol)
        np.testing.assert_allclose(v @ v.conj().T, np.eye(count), rtol=0, atol=0.2)


def test_threads_change_no_bit_of_a_large_spectrum(rng):
    g = ginibre(rng, 403, 403)
    matrix = g + g.conj().T
    exact = np.linalg.eigvalsh(matrix)
    for floor in exact[0] + np.array([-1e-9, 1e-9]):
        one, three = (PartialEigensolver(403).parts(matrix, 1e-9, 30, floor, n) for n in (1, 3))
        for first, second in zip(one, three, strict=True):
            np.testing.assert_array_equal(first, second)
        values, v, least, exceeds = one
        assert (least, exceeds) == (pytest.approx(exact[0], rel=1e-7), floor < exact[0])
        np.testing.assert_allclose(v @ matrix, values[-30:, None] * v, rtol=0, atol=1e-4)
