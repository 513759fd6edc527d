import numpy as np
import pytest
from independent import PAULI, assert_close, kron, projector, random_ket, random_rho, random_unitary
from scipy import linalg

import qtomo as qt

SIZES = pytest.mark.parametrize("d", [2, 3, 4, 8, 20, 64])


def test_known_values():
    uniform = np.full((64, 64), 1 / 64)
    assert 1 - 1e-12 <= qt.fidelity(uniform, uniform) <= 1
    a, b = np.diag([0.9, 0.1]), np.diag([0.2, 0.8])
    assert_close([qt.fidelity(a, b), qt.fidelity(a, b, squared=True)], [0.5**0.5, 0.5])
    assert_close(qt.concurrence(projector(np.array([1, 2, 3, 4j]))), 0.480740, 1e-6)
    assert_close(qt.entropy(np.diag([0.5, 0.5, 0, -1e-17])), 1)
    assert_close(qt.max_chsh(qt.states.werner(0.9)), 2.545584, 1e-6)
    assert_close([qt.negativity(qt.states.bell()), qt.negativity(np.eye(4) / 4)], [0.5, 0])
    assert_close(qt.concurrence(qt.states.werner(0.6)), 0.4)


@SIZES
def test_fidelity_is_exact_on_rank_deficient_states(rng, d):
    for rank_a, rank_b in ((1, 1), (1, d), (2, 2), (d // 2, d - 1), (d, d)):
        a, b = (rng.normal(size=(d, 2 * r)).view(complex) for r in (rank_a, rank_b))
        a, b = a / np.linalg.norm(a), b / np.linalg.norm(b)
        x, y = a @ a.conj().T, b @ b.conj().T
        exact = linalg.svdvals(a.conj().T @ b).sum()
        assert_close([qt.fidelity(x, y), qt.fidelity(y, x)], exact)
        assert 1 - 1e-12 <= qt.fidelity(x, x) <= 1


@SIZES
def test_measures_match_scipy(rng, d):
    a, b = random_rho(rng, d, noise=0.1), random_rho(rng, d, 2)
    assert_close(qt.sqrtm(3 * a), linalg.sqrtm(3 * a))
    assert_close(qt.sqrtm(b) @ qt.sqrtm(b), b)
    assert_close(qt.trace_distance(a, b), linalg.svdvals(a - b).sum() / 2)
    assert_close(qt.purity(a), np.trace(a @ a).real)
    assert_close(qt.entropy(a), -np.trace(a @ linalg.logm(a)).real / np.log(2))


def test_entanglement_measures_match_their_definitions(rng):
    flip = kron([PAULI["Y"]] * 2)
    for rho in (random_rho(rng, 4, 1, noise) for noise in (0.05, 0.3, 0.9)):
        roots = np.sort(np.linalg.eigvals(rho @ flip @ rho.conj() @ flip).real) ** 0.5
        assert_close(qt.concurrence(rho), max(0, roots[3] - roots[:3].sum()), 1e-10)
    rho = random_rho(rng, 6, 1, 0.1)
    transposed = rho.reshape(2, 3, 2, 3).transpose(0, 3, 2, 1).reshape(6, 6)
    assert_close(qt.negativity(rho, dims=(2, 3)), (linalg.svdvals(transposed).sum() - 1) / 2)


def test_kets_matrices_and_stacks_agree(rng):
    ket, stack = random_ket(rng, 4), np.array([random_rho(rng, 4, r) for r in (1, 2, 3, 4)])
    overlaps = np.einsum("i,sij,j->s", ket.conj(), stack, ket).real
    for form in (ket, 3j * ket, ket[:, None], projector(ket), list(ket)):
        assert_close(qt.fidelity(stack, form, squared=True), overlaps)
    assert qt.fidelity(stack[:, None], stack).shape == (4, 4)
    assert_close(qt.purity(stack.reshape(2, 2, 4, 4)).ravel(), [qt.purity(x) for x in stack])


def test_pauli_conversions(rng):
    rho = random_rho(rng, 8)
    values = qt.correlators(rho)
    assert_close(values[1, 0, 2], np.trace(rho @ kron([PAULI[p] for p in "XIY"])).real)
    assert_close(qt.from_correlators(values), rho)
    qubit = qt.from_bloch([0.1, 0.2, 0.3])
    assert_close(qubit, [[0.65, 0.05 - 0.1j], [0.05 + 0.1j, 0.35]])
    assert_close(qt.stokes(qubit, convention="optics"), [1, 0.3, 0.1, 0.2])
    for convention in ("pauli", "optics"):
        vector = 7 * qt.stokes(qubit, convention=convention)
        assert_close(qt.from_stokes(vector, convention=convention), qubit)
    assert_close(qt.trace_distance(qubit, np.eye(2) / 2), np.linalg.norm(qt.bloch(qubit)) / 2)


def test_named_states():
    assert_close(qt.states.bell("psi-") * 2**0.5, [0, 1, -1, 0])
    assert np.flatnonzero(qt.states.ghz(3)).tolist() == [0, 7]
    assert np.flatnonzero(qt.states.w(3)).tolist() == [1, 2, 4]
    assert np.linalg.matrix_rank(qt.states.random_state(6, rank=2, seed=1)) == 2
    np.testing.assert_array_equal(*(qt.states.random_ket(5, seed=3) for _ in range(2)))


def test_the_nearest_state_shifts_and_clips_the_spectrum(rng):
    u = random_unitary(rng, 5)
    given, nearest = [0.6, 0.5, 0.35, 0.1, -0.55], [0.45, 0.35, 0.2, 0, 0]
    assert_close(qt.nearest_state(u * given @ u.conj().T), u * nearest @ u.conj().T)


@pytest.mark.slow
def test_qutip_and_qiskit_states_are_taken_as_they_are(rng):
    qutip, info = pytest.importorskip("qutip"), pytest.importorskip("qiskit.quantum_info")
    ket, rho = random_ket(rng, 4), random_rho(rng, 4)
    expected = qt.fidelity(ket, rho)
    for a in (qutip.Qobj(ket), qutip.Qobj(ket).dag(), info.Statevector(ket)):
        for b in (qutip.Qobj(rho), info.DensityMatrix(rho)):
            assert_close(qt.fidelity(a, b), expected)
    plain, wrapped = (
        qt.simulate(x, qt.Measurement.pauli(2), 9, seed=1) for x in (rho, qutip.Qobj(rho))
    )
    np.testing.assert_array_equal(plain.counts, wrapped.counts)


@pytest.mark.slow
def test_importing_qtomo_imports_nothing_heavy(run_python):
    heavy = ("matplotlib", "qiskit", "qutip", "dask", "openpyxl", "scipy.optimize", "scipy.stats")
    code = "import qtomo.compat.kwiat, qtomo.compat.qiskit\n"
    code += f"print([name for name in {heavy} if name in sys.modules])"
    assert run_python(code) == "[]"
