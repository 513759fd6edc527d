import itertools

import numpy as np
import pytest
from independent import (
    PAULI,
    assert_close,
    born,
    ginibre,
    kron,
    projector,
    random_ket,
    random_kraus,
    random_rho,
    random_unitary,
    through,
)
from scipy import linalg, optimize

import qtomo as qt


def test_partial_trace(rng):
    parts = [random_rho(rng, d) for d in (2, 3, 2)]
    assert_close(qt.partial_trace(kron(parts), [2, 1], dims=(2, 3, 2)), kron([parts[2], parts[1]]))
    ket = random_ket(rng, 8)
    cube = ket.reshape(2, 2, 2)
    expected = np.einsum("abc,dbe->caed", cube, cube.conj()).reshape(4, 4)
    for state in (ket, projector(ket)):
        assert_close(qt.partial_trace(state, [2, 0]), expected)
    assert_close(qt.partial_trace([projector(ket)] * 3, (2, 0)), [expected] * 3)
    for message, keep, dims in [
        ("different", [0, 0], None),
        ("keep", 3, None),
        ("product", 0, (3, 3)),
    ]:
        with pytest.raises(qt.InputError, match=message):
            qt.partial_trace(ket, keep, dims=dims)


def turn(angles):
    return kron([np.array([1, np.exp(1j * angle)]) for angle in angles])


@pytest.mark.parametrize("n", [1, 2, 3, 5])
@pytest.mark.parametrize("rank", [1, 2])
def test_local_phases_are_undone(rng, n, rank):
    for _ in range(3):
        target, z = random_rho(rng, 2**n, rank), turn(rng.uniform(0, 7, n))
        assert_close(qt.local_phase_fidelity(z[:, None] * target * z.conj(), target), 1, 1e-9)


@pytest.mark.parametrize(("rank", "noise"), [(1, 0), (3, 0), (4, 0.9)])
def test_local_phase_fidelity_is_the_best_on_a_refined_grid(rng, rank, noise):
    rho, target = random_rho(rng, 4, noise=noise), random_rho(rng, 4, rank, noise)
    values, vectors = np.linalg.eigh(target)
    a, b = linalg.sqrtm(rho), vectors[:, -rank:] * np.sqrt(values[-rank:])

    def loss(angles):
        return -linalg.svdvals(a * turn(angles) @ b).sum()

    start = min(itertools.product(np.linspace(0, 2 * np.pi, 24), repeat=2), key=loss)
    best = -optimize.minimize(loss, start, method="Nelder-Mead", tol=1e-12).fun
    assert_close(qt.local_phase_fidelity([rho, rho], target, squared=True), [best**2] * 2, 1e-9)


def test_the_expectation_of_any_observable(rng):
    rho, ket, matrix = random_rho(rng, 4), random_ket(rng, 4), ginibre(rng, 4, 4)
    matrix += matrix.conj().T
    assert_close(
        qt.expectation([rho, projector(ket)], matrix),
        born(matrix, rho) * np.eye(2)[0] + born(matrix, projector(ket)) * np.eye(2)[1],
    )
    assert_close(qt.expectation(ket, matrix), np.vdot(ket, matrix @ ket).real)
    witness = 0.5 * kron([PAULI["X"], PAULI["Y"]]) - 2 * kron([PAULI["I"], PAULI["Z"]])
    assert_close(qt.expectation(rho, {"XY": 0.5, "iz": -2}), born(witness, rho))
    for message, observable in [
        ("Hermitian", np.tri(4)),
        ("Pauli string", "XYZ"),
        ("shape", np.eye(2)),
    ]:
        with pytest.raises(qt.InputError, match=message):
            qt.expectation(rho, observable)


def test_gate_fidelities_that_count_the_loss(rng):
    u, kraus = random_unitary(rng, 2), random_kraus(rng, 2) @ np.diag([0.9, 0.5])
    lossy = qt.Channel.from_kraus(kraus)
    overlaps = np.trace(u.conj().T @ kraus, 0, 1, 2)
    assert_close(qt.process_fidelity(lossy, u, count_loss=True), (abs(overlaps) ** 2).sum() / 4)
    design = [projector(qt.states.ket(x)) for x in "HVDARL"]
    mean = np.mean([born(u @ x @ u.conj().T, through(kraus, x)) for x in design])
    assert_close(qt.average_gate_fidelity(u, lossy, count_loss=True), mean)
    data = qt.simulate_process(lossy, list("HVDR"), qt.Measurement.pauli(1), 10**5, seed=1)
    assert_close(qt.average_gate_fidelity(qt.fit_process(data), u, count_loss=True), mean, 0.005)
    relative = qt.fit_process(
        qt.ProcessData(list("HVDR"), data.measurement, data.counts), lossy=True
    )
    with pytest.warns(qt.DataWarning, match="without sent"):
        qt.process_fidelity(relative, u, count_loss=True)


@pytest.mark.parametrize("t", [0.5, 0.9, 0.05])
def test_the_worst_case_of_a_lossy_map_is_of_what_arrives(rng, t):
    u = random_unitary(rng, 2)
    lossy = qt.Channel.from_kraus([0.3 * u @ np.diag([1, t]) @ u.conj().T])
    assert_close(qt.min_fidelity(lossy, squared=True), 4 * t / (1 + t) ** 2, 1e-8)  # Kantorovich


def test_a_linear_estimates_overlap_is_not_clipped():
    with pytest.warns(qt.DataWarning, match="may exceed 1"):
        values = qt.fidelity(np.diag([1.1, -0.1]), np.eye(2)[..., None], squared=True)
    assert_close(values, [1.1, -0.1])
    with pytest.warns(qt.DataWarning, match="clipped to 0"):
        assert qt.fidelity(np.diag([1.1, -0.1]), [0, 1]) == 0


@pytest.mark.parametrize("digits", [3, 4])
def test_a_matrix_typed_from_a_paper(rng, digits):
    for _ in range(20):
        rho, other = random_rho(rng, 4, 2), random_rho(rng, 4)
        typed = rho.round(digits)
        for measure in (qt.purity, qt.entropy, qt.concurrence, lambda x: qt.fidelity(x, other)):  # noqa: B023
            assert_close(measure(typed), measure(rho), 3 * 10 ** (-digits / 2))
        assert qt.simulate(typed, qt.Measurement.pauli(2), 10, seed=1).counts.sum() == 90
    assert_close(qt.purity(0.9999 * rho), qt.purity(rho))
    for message, matrix in [("trace 1", 0.99 * rho), ("not positive", np.diag([1.021, -0.021]))]:
        with pytest.raises(qt.InputError, match=message):
            qt.entropy(matrix)
