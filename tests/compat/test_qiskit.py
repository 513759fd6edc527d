"""Real experiments on Aer, with states and gates that are complex and not symmetric."""

from types import SimpleNamespace

import numpy as np
import pytest
from independent import assert_close, random_kraus, random_rho, random_unitary

import qtomo as qt
from qtomo.compat.qiskit import mle

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


@pytest.fixture(scope="module")
def q():
    library = pytest.importorskip("qiskit_experiments.library")
    import qiskit
    import qiskit_aer
    from qiskit import quantum_info
    from qiskit_experiments.library.tomography import basis

    return SimpleNamespace(
        library=library,
        basis=basis,
        info=quantum_info,
        aer=qiskit_aer,
        Circuit=qiskit.QuantumCircuit,
    )


def circuit_of(q, n):
    circuit = q.Circuit(n)
    for i in range(n):
        circuit.u(0.7 + 0.9 * i, 0.4 + i, 1.3 * i + 0.2, i)
    for i in range(n - 1):
        circuit.cx(i, i + 1)
    return circuit


def simulated(q, experiment, noise, shots):
    """On the backend itself, since Qiskit's sampler draws a seed of its own."""
    backend = q.aer.AerSimulator(noise_model=noise, seed_simulator=1)
    data = experiment.run(backend, backend_run=True, shots=shots).block_for_results()
    assert data.errors() == ""
    return data


def analysed(q, experiment, noisy=False, name="state", **options):
    noise = q.aer.noise.NoiseModel()
    for qubit in range(2 * noisy):
        noise.add_readout_error([[0.97, 0.03], [0.1 + 0.1 * qubit, 0.9 - 0.1 * qubit]], [qubit])
    experiment.analysis.set_options(fitter=mle, **options)
    return simulated(q, experiment, noise, 4000).analysis_results(name, dataframe=True).iloc[0]


def test_a_state_in_qiskits_order(q):
    circuit = circuit_of(q, 3)
    result = analysed(q, q.library.StateTomography(circuit))
    assert_close(result.value.data, q.info.DensityMatrix(circuit).data, 0.01)
    assert result.fitter_metadata["gap"] <= 0.1


def test_a_subset_of_qubits_in_a_custom_basis(q, rng):
    circuit = circuit_of(q, 3)
    basis = q.basis.LocalMeasurementBasis("own", [random_unitary(rng, 2) for _ in range(5)])
    experiment = q.library.StateTomography(
        circuit, measurement_basis=basis, measurement_indices=[2, 0]
    )
    reduced = q.info.partial_trace(q.info.Statevector(circuit), [1]).reverse_qargs()
    assert_close(analysed(q, experiment).value.data, reduced.data, 0.025)


def test_mitigation_undoes_each_qubits_own_readout_error(q):
    circuit = circuit_of(q, 2)
    mitigated = analysed(q, q.library.MitigatedStateTomography(circuit), True, "state_fidelity")
    plain = analysed(q, q.library.StateTomography(circuit), True, "state_fidelity")
    assert 1 - mitigated.value < min(0.02, (1 - plain.value) / 5)


@pytest.mark.parametrize("mitigated", [False, True])
def test_a_process(q, mitigated):
    circuit = circuit_of(q, 2)
    kind = q.library.MitigatedProcessTomography if mitigated else q.library.ProcessTomography
    choi = analysed(q, kind(circuit), mitigated).value
    assert_close(choi.data, q.info.Choi(circuit).data, 0.03)
    assert choi.is_cptp(atol=1e-10)


def test_a_mitigated_process_conditioned_on_a_bit_of_its_circuit(q):
    gate, circuit = circuit_of(q, 2), q.Circuit(3, 1)
    circuit.compose(gate, [0, 2], inplace=True)
    circuit.measure(2, 0)
    experiment = q.library.MitigatedProcessTomography(
        circuit, measurement_indices=[0], preparation_indices=[0], conditional_circuit_clbits=True
    )
    experiment.analysis.set_options(fitter=mle)
    noise = q.aer.noise.NoiseModel()
    noise.add_readout_error([[0.97, 0.03], [0.2, 0.8]], [0])
    results = simulated(q, experiment, noise, 8000).analysis_results("state", dataframe=True)
    assert list(results.conditional_circuit_outcome) == [0, 1]
    for bit, row in enumerate(results.itertuples()):
        kraus = q.info.Operator(gate).data[2 * bit : 2 * bit + 2, :2].T.ravel()
        choi = row.conditional_probability * row.value.data
        assert_close(choi, np.outer(kraus, kraus.conj()), 0.02)
        assert row.fitter_metadata["converged"]


def test_a_correlated_measurement_is_not_taken_for_a_product(q, rng):
    rho, settings = random_rho(rng, 4), np.array([(i, j) for i in range(3) for j in range(3)])
    povms = {
        tuple(s): [q.info.DensityMatrix(ket) for ket in random_unitary(rng, 4)]
        for s in settings.tolist()
    }
    basis = q.basis.LocalMeasurementBasis(
        "joint", q.basis.PauliMeasurementBasis()._instructions, qubit_povms={(0, 1): povms}
    )
    counts = 1e6 * np.array(
        [[[np.vdot(e.data, rho).real for e in povm] for povm in povms.values()]]
    )
    assert_close(
        mle(counts, np.full(9, 1e6), settings, np.zeros((9, 0)), basis, measurement_qubits=(0, 1))[
            0
        ],
        rho,
        1e-6,
    )


def test_unequal_shots_and_refusals(q):
    counts = np.array([[[90, 10], [7000, 3000], [5, 5]]])
    arguments = (
        counts.sum((0, 2)),
        np.arange(3)[:, None],
        np.zeros((3, 0), int),
        q.basis.PauliMeasurementBasis(),
    )
    assert_close(qt.bloch(mle(counts, *arguments)[0]), [0.4, 0, 0.8], 1e-6)
    twice = [np.concatenate([x, x[:1]]) for x in (counts[0], *arguments[:3])]
    twice[0][-1] = [70, 30]
    assert_close(qt.bloch(mle(twice[0][None], *twice[1:], arguments[3])[0]), [0.4, 0, 0.6], 1e-6)
    with pytest.raises(qt.InputError, match="'psd'"):
        mle(counts, *arguments, psd=True)


@pytest.mark.parametrize("d", [2, 4])
def test_channel_conversions_agree_with_quantum_info(q, rng, d):
    kraus, unitary = random_kraus(rng, d, count=3), random_unitary(rng, d)
    ours, theirs = qt.Channel.from_kraus(kraus), q.info.Kraus(list(kraus))
    assert_close(ours.choi, q.info.Choi(theirs).data)
    assert_close(ours.ptm, q.info.PTM(theirs).data)
    assert_close(ours.chi() * d, q.info.Chi(theirs).data)
    assert_close(
        ours.tensor(qt.channels.amplitude_damping(0.3)).choi,
        q.info.Choi(
            theirs.tensor(q.info.Kraus(list(qt.channels.amplitude_damping(0.3).kraus)))
        ).data,
    )
    gate, operator = qt.Channel.from_unitary(unitary), q.info.Operator(unitary)
    assert_close(
        qt.average_gate_fidelity(ours, gate), q.info.average_gate_fidelity(theirs, operator)
    )
