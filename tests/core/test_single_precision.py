"""The single-precision kernels. A fault in them would only slow a fit, so no result shows it."""

import numpy as np
import pytest
from independent import assert_close, born, ginibre, pauli_operators, random_rho, sample_rows
from random_problems import projectors
from scipy import special

import qtomo as qt
from qtomo._core.algebra import gram_and_inverse
from qtomo._core.born import KetBorn, QuadratureBorn, TransformedBorn, unit_grounds


@pytest.mark.parametrize("single", [False, True])
def test_gram_matrices_and_their_inverses_at_every_size(rng, single):
    for d in [*range(1, 42), 61, 64, 65, 129, 200, 260, 330]:
        t = ginibre(rng, 2 * d + 3, d)[: rng.choice([2 * d + 3, max(d + 3, 30)])] / d**0.5
        square, inverse = gram_and_inverse(t, single)
        exact, rounding = t.conj().T @ t, 1e-7 if single else 2e-16
        assert_close(square, exact, 100 * rounding * abs(exact).max())
        assert_close(inverse @ exact, np.eye(d), 100 * rounding * np.linalg.cond(exact))
    assert gram_and_inverse(np.zeros((12, 12)), single)[1] is None


def product(rng, dims):
    sites = [projectors(ginibre(rng, d * d + i % 3, d)) for i, d in enumerate(dims)]
    measurement = qt.Measurement.product(map(qt.Measurement.from_operators, sites))
    return measurement._grid.born(), measurement.operators()


def pauli(rng, n):
    return qt.Measurement.pauli(n)._grid.born(), pauli_operators(n).reshape(-1, 2**n, 2**n)


def kets(rng, shape):
    vectors = ginibre(rng, *shape)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return KetBorn(vectors.conj()).copy_for_thread(), projectors(vectors)


def samples(rng, shape):
    count, d = shape
    x, phases, n = rng.normal(0, 2, count), rng.uniform(0, 7, count), np.arange(d)
    vectors = special.eval_hermite(n, x[:, None]) / np.sqrt(2.0**n * special.factorial(n))
    mapping = QuadratureBorn(d, phases, x, unit_grounds(d, x))
    return mapping, projectors(vectors * np.exp(1j * phases[:, None] * n))


def whitened(rng, n):
    (mapping, operators), k = pauli(rng, n), np.eye(2**n) + 0.1 * ginibre(rng, 2**n, 2**n)
    return TransformedBorn(mapping, k), k.conj().T @ operators @ k


@pytest.mark.parametrize(
    ("make", "size"),
    [
        *((pauli, n) for n in (3, 4)),
        *((product, dims) for dims in [(3, 3), (2, 5), (5, 2), (2, 3, 2), (2, 2, 2, 2)]),
        *((kets, shape) for shape in [(5, 7), (383, 9), (1201, 21)]),
        *((samples, shape) for shape in [(3, 6), (64, 9), (4099, 13)]),
        (whitened, 3),
    ],
)
def test_a_nearby_gradient_keeps_its_digits_however_small_the_change(rng, make, size):
    mapping, operators = make(rng, size)
    d, f = mapping.dim, rng.integers(0, 9, mapping.size) + np.eye(1, mapping.size)[0]
    anchor, other = random_rho(rng, d, noise=0.3), random_rho(rng, d)
    for share in (0.3, 1e-7):
        rho = anchor + share * (other - anchor)
        start, end = (-np.tensordot(f / born(operators, x), operators, 1) for x in (anchor, rho))
        exact, nearby = mapping.gradients(f, anchor, rho)
        assert_close(exact, start, 1e-12 * abs(start).max())
        assert_close(nearby, end, 2e-5 * abs(end - start).max())


@pytest.mark.parametrize(("n", "steps"), [(2, 8), (3, 22), (4, 33), (5, 46)])
def test_typical_fits_take_few_steps_and_seldom_step_back(rng, n, steps):
    """A stall in single precision ends in double, with the right answer, after many evaluations."""
    fitter, work = qt.Fitter(qt.Measurement.pauli(n), tol=0.1), []
    for noise in (0, 0.1) * 6:
        data = qt.simulate(random_rho(rng, 2**n, 1, noise), qt.Measurement.pauli(n), 1000, seed=rng)
        work.append(
            (fitter.fit(data.counts).iterations, fitter._engine.solver.objective.evaluations)
        )
    iterations, evaluations = np.mean(work, 0)
    assert iterations < steps
    # Newton's method leaves the general objective only the proof.
    assert evaluations < (1.5 if n == 2 else iterations + 6)


def test_a_warm_fit_of_two_qubits_takes_fewer_steps_for_the_same_state(rng):
    operators, rho = pauli_operators(2), random_rho(rng, 4, 1, 0.3)
    fitter, blocks = qt.Fitter(qt.Measurement.pauli(2)), []
    for _ in range(40):
        counts = sample_rows(rng, operators, rho, 1000)
        blocks.append([fitter.fit(counts, warm=warm) for warm in (False, True)])
        assert_close(blocks[-1][0].rho, blocks[-1][1].rho, 1e-4)
    cold, warm = np.mean([[fit.iterations for fit in pair] for pair in blocks], 0)
    assert warm < cold - 0.5
