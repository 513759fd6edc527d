"""Results and Pauli sums as the real packages give them. "make sdks" installs them all.

Each circuit makes the same state, whose qubits differ, so any mistake of order shows.
"""

import numpy as np
import pytest
from independent import assert_close, born, kron, pauli_operators, projector, words
from independent_shots import matrix

import qtomo as qt

SETTINGS, SHOTS = words("XYZ", 2), 2000
# RY(1) on qubit 0, CNOT from 0 to 1, and RX(0.8) on qubit 1.
TURN = np.cos(0.4) * matrix("I") - 1j * np.sin(0.4) * matrix("X")
KET = kron([np.eye(2), TURN]) @ [np.cos(0.5), 0, 0, np.sin(0.5)]
TERMS = {"IY": 2, "XY": 0.5, "ZI": -1, "II": 0.25}
ENERGY = np.vdot(KET, sum(x * matrix(key) for key, x in TERMS.items()) @ KET).real
# With these the state's qubits are 1 and 0, whatever the shot.
ONE_ZERO = [[0, 0, 5, 0]]


def assert_is_the_state(counts):
    expected = born(pauli_operators(2), projector(KET))
    assert_close(counts / counts.sum(1, keepdims=True), expected, 0.05)


def assert_every_route_reads(results):
    """One result for each setting, by dictionary, as a list, and one at a time."""
    assert_is_the_state(counts := qt.Data.from_dict(zip(SETTINGS, results, strict=True)).counts)
    grown = qt.Shots(SETTINGS[0], results[0])
    for setting, result in [*zip(SETTINGS, results, strict=True)][1:]:
        grown.extend(setting, result)
    by_dict = qt.Shots.from_dict(dict(zip(SETTINGS, results, strict=True)))
    for shots in (grown, by_dict, qt.Shots(SETTINGS, results)):
        assert_close(shots.marginal([0, 1]).counts, counts)


def assert_sum_is_read(observable):
    """The sum of TERMS, on shots and on counts."""
    data = qt.simulate(KET, qt.Measurement.pauli(2), SHOTS, seed=1)
    for record in (data, qt.Shots.from_dict(zip(SETTINGS, data.counts, strict=True))):
        assert repr(record.expectation(observable)) == repr(record.expectation(TERMS))
        assert abs(record.expectation(observable).value - ENERGY) < 0.1


def qiskit_circuit(setting=""):
    circuit = pytest.importorskip("qiskit").QuantumCircuit(2)
    circuit.ry(1, 0)
    circuit.cx(0, 1)
    circuit.rx(0.8, 1)
    for qubit, letter in enumerate(setting):
        for gate in {"X": [circuit.h], "Y": [circuit.sdg, circuit.h], "Z": []}[letter]:
            gate(qubit)
    return circuit.measure_all(inplace=False) if setting else circuit


@pytest.fixture
def primitives():
    return pytest.importorskip("qiskit.primitives")


@pytest.fixture
def info():
    return pytest.importorskip("qiskit.quantum_info")


def test_qiskit_sampler(primitives):
    sampler = primitives.StatevectorSampler(seed=np.random.default_rng(1))
    result = sampler.run([*map(qiskit_circuit, SETTINGS)], shots=SHOTS).result()
    arrays = [x.data.meas for x in result]
    for results in (result, [*result], [x.data for x in result], arrays):
        assert_every_route_reads(results)
    counts = qt.Data.from_dict(zip(SETTINGS, result, strict=True)).counts
    # Saying "little" is true of these too, and they may stand beside dictionaries.
    mixed = [x.get_counts() if i % 2 else x for i, x in enumerate(arrays)]
    assert_close(
        qt.Data.from_dict(zip(SETTINGS, mixed, strict=True), bit_order="little").counts, counts
    )
    stacked = primitives.BitArray(np.array([x.array for x in arrays]), 2)
    assert_close(qt.Shots(SETTINGS, stacked, bit_order="little").marginal([0, 1]).counts, counts)
    with pytest.raises(qt.InputError, match="has 9 circuits"):
        qt.Data.from_dict({"ZZ": result})
    with pytest.raises(qt.InputError, match="a setting for each of the 9 results"):
        qt.Shots(SETTINGS[:8], result)


def test_qiskit_registers(primitives):
    from qiskit import ClassicalRegister, QuantumCircuit

    wide = primitives.BitArray.from_samples([2**0 + 2**9], 11)
    assert qt.Shots("Z" * 11, wide).arrays()[1].tolist() == [[1, *[0] * 8, 1, 0]]
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.measure([0, 1], [0, 1])
    result = primitives.StatevectorSampler().run([circuit], shots=5).result()
    assert qt.Data.from_dict({"ZZ": result}).counts.tolist() == ONE_ZERO
    assert qt.Shots(["ZZ"], result).expectation("ZI").value == -1
    circuit.add_register(ClassicalRegister(1, "flag"))
    circuit.measure(0, 2)
    result = primitives.StatevectorSampler().run([circuit], shots=5).result()
    with pytest.raises(qt.InputError, match="the registers 'c', 'flag'"):
        qt.Data.from_dict({"ZZ": result})
    joined = {"ZZ": result[0].join_data()}
    assert qt.Data.from_dict(joined, use_bits=[0, 1]).counts.tolist() == ONE_ZERO


def test_qiskit_estimator(primitives, info):
    labels, circuit = words("IXYZ", 2)[1:], qiskit_circuit()
    sums = [info.SparsePauliOp(x) for x in labels]
    estimator = primitives.StatevectorEstimator(seed=np.random.default_rng(1))
    together = estimator.run([(circuit, sums)], precision=0.01).result()
    apart = estimator.run([(circuit, x) for x in sums], precision=0.01).result()
    for observables in (labels, sums, info.PauliList(labels)):
        for result in (together, together[0], apart):
            data = qt.Data.from_observables(observables, result)
            assert_close(data.errors, 0.01)
            assert qt.fidelity(qt.fit(data), info.Statevector(circuit)) > 0.99  # in Qiskit's order
    values = {label: x.data.evs for label, x in zip(labels, apart, strict=True)}
    assert_close(qt.Data.from_expectations(values, 0.01).counts, data.counts)


def test_qiskit_sums(info):
    total = info.SparsePauliOp([key[::-1] for key in TERMS], [*TERMS.values()])
    state = info.Statevector(qiskit_circuit())
    assert_close([state.expectation_value(total), qt.expectation(state, total)], ENERGY)
    for observable in (total, (total + total) / 2, info.SparseObservable(total)):
        assert_sum_is_read(observable)
    shots = qt.Shots("ZZ", ["10"] * 5)
    assert shots.expectation(info.Pauli("IZ")).value == -1
    assert shots.expectation(info.Pauli("-IZ")).value == 1
    assert shots.expectation(info.PauliList(["IZ", "ZI"])).value.tolist() == [-1, 1]
    with pytest.raises(qt.InputError, match="weight"):
        shots.expectation(info.Pauli("iIZ"))
    fit = qt.fit(qt.simulate(KET, qt.Measurement.pauli(2), SHOTS, seed=1))
    with pytest.warns(qt.DataWarning, match="qubit 0 last"):
        qt.expectation(fit, total)


def test_cirq():
    cirq = pytest.importorskip("cirq")
    a, b = qubits = cirq.LineQubit.range(2)
    turns = {"X": [cirq.H], "Y": [cirq.S**-1, cirq.H], "Z": []}

    def run(setting, *ends, shots=SHOTS):
        gates = [
            gate(q) for q, letter in zip(qubits, setting, strict=True) for gate in turns[letter]
        ]
        circuit = cirq.Circuit(cirq.ry(1)(a), cirq.CNOT(a, b), cirq.rx(0.8)(b), gates, ends)
        return cirq.Simulator(seed=1).run(circuit, repetitions=shots)

    for end in (cirq.measure(a, b, key="m"), cirq.measure(b, a), cirq.measure_each(b, a)):
        assert_every_route_reads([run(setting, end) for setting in SETTINGS])
    with pytest.raises(qt.InputError, match="the registers"):
        qt.Shots("ZZ", run("ZZ", cirq.measure(a, key="a"), cirq.measure(b, key="b")))
    with pytest.raises(qt.InputError, match="repeats the key"):
        qt.Shots("Z", run("ZZ", cirq.measure(a), cirq.measure(a), shots=2))
    first, second = cirq.GridQubit(0, 10), cirq.GridQubit(1, 2)
    on_grid = cirq.Simulator().run(
        cirq.Circuit(cirq.X(first), cirq.measure(second, first)), repetitions=5
    )
    assert qt.Data.from_dict({"ZZ": on_grid}).counts.tolist() == ONE_ZERO
    total = 2 * cirq.Y(b) + 0.5 * cirq.X(a) * cirq.Y(b) - cirq.Z(a) + 0.25
    assert_sum_is_read(total)
    theirs = total.expectation_from_state_vector(KET, {a: 0, b: 1})
    assert_close([theirs, qt.expectation(KET, total)], ENERGY)
    assert_close(qt.expectation(KET, cirq.Y(b)), qt.expectation(KET, "IY"))
    with pytest.raises(qt.InputError, match="with_qubits"):
        qt.expectation(KET, cirq.Z(cirq.GridQubit(0, 1)))


@pytest.mark.parametrize("measured", [None, [1, 0]])
def test_braket(measured):
    circuits = pytest.importorskip("braket.circuits")
    from braket.devices import LocalSimulator

    def run(setting):
        circuit = circuits.Circuit().ry(0, 1).cnot(0, 1).rx(1, 0.8)
        for qubit, letter in enumerate(setting):
            for gate in {"X": [circuit.h], "Y": [circuit.si, circuit.h], "Z": []}[letter]:
                gate(qubit)
        circuit = circuit.measure(measured) if measured else circuit
        return LocalSimulator().run(circuit, shots=3 * SHOTS).result()  # it takes no seed

    assert_every_route_reads([*map(run, SETTINGS)])


@pytest.mark.parametrize("as_counts", [False, True])
def test_pytket(rng, as_counts):
    pytket = pytest.importorskip("pytket")
    from pytket.backends.backendresult import BackendResult
    from pytket.utils.outcomearray import OutcomeArray

    def run(setting):
        circuit = pytket.Circuit(2).Ry(1 / np.pi, 0).CX(0, 1).Rx(0.8 / np.pi, 1)
        for qubit, letter in enumerate(setting):
            for gate in {"X": [circuit.H], "Y": [circuit.Sdg, circuit.H], "Z": []}[letter]:
                gate(qubit)
        # pytket's simulators are packages of their own, so the shots are drawn from its state.
        exact = BackendResult(q_bits=circuit.qubits, state=circuit.get_statevector())
        outcomes, weights = zip(*exact.get_distribution().items(), strict=True)
        shots = OutcomeArray.from_readouts(rng.choice(outcomes, SHOTS, p=weights)[:, ::-1])
        held = {"counts": shots.counts()} if as_counts else {"shots": shots}
        return BackendResult(c_bits=[pytket.Bit(1), pytket.Bit(0)], **held)

    assert_every_route_reads([*map(run, SETTINGS)])
    bits = [pytket.Bit("a", 0), pytket.Bit("b", 0)]
    with pytest.raises(qt.InputError, match="the registers 'a', 'b'"):
        qt.Shots("ZZ", BackendResult(c_bits=bits, shots=OutcomeArray.from_readouts([[0, 1]])))


@pytest.mark.parametrize("wires", [[0, 1], [1, 0]])
def test_pennylane(wires):
    qml = pytest.importorskip("pennylane")

    def circuit():
        qml.RY(1, 0)
        qml.CNOT([0, 1])
        qml.RX(0.8, 1)
        return qml.classical_shadow(wires, seed=1)

    node = qml.set_shots(qml.QNode(circuit, qml.device("default.qubit", seed=1)), 9 * SHOTS)
    shadow = qml.ClassicalShadow(*node(), wire_map=wires)
    assert_is_the_state(qt.Shots(shadow).marginal([0, 1]).counts)
    total = 2 * qml.Y(1) + 0.5 * qml.X(0) @ qml.Y(1) - qml.Z(0) + 0.25 * qml.I(0)
    assert abs(shadow.expval(total) - ENERGY) < 0.1
    for observable in (total, total.pauli_rep, qml.Hamiltonian(*total.terms())):
        assert_sum_is_read(observable)
        assert_close(qt.expectation(KET, observable), ENERGY)
    with pytest.warns(qt.DataWarning, match="the qubits 1, 2 are numbered anew"):
        qt.Shots(qml.ClassicalShadow(shadow.bits, shadow.recipes, wire_map=[1, 2]))
    observables = [qml.X(0), qml.Z(0) + qml.Y(1)]
    assert qt.Data.from_observables(observables, [0, 0], 0.1).dims == (4,)
    with pytest.raises(qt.InputError, match=r"qml\.matrix"):
        qt.expectation(KET, qml.Hermitian(np.eye(2), 0))
    with pytest.raises(qt.InputError, match="map_wires"):
        qt.expectation(KET, qml.Z("a"))


COUNTS = np.arange(36).reshape(9, 4)


def test_xarray():
    xarray = pytest.importorskip("xarray")
    coordinates = {"basis": SETTINGS, "outcome": words("01", 2)}
    array = xarray.DataArray(COUNTS, coordinates)
    for source in (array, array.T, array.to_dataset(name="counts")):
        assert_close(qt.load(source).counts, COUNTS)
    assert_close(qt.load(array.assign_attrs(bit_order="little")).counts, COUNTS[:, [0, 2, 1, 3]])
    assert_close(qt.Data(qt.Measurement.pauli(2), array[::-1, ::-1]).counts, COUNTS)
    grid = xarray.DataArray(np.ones((3, 3)), {"re": [-1, 0, 1], "im": [-1, 0, 1]}, name="parity")
    assert len(qt.load(grid.where(grid.re * grid.im == 0), kind="wigner", alpha_scale=1)) == 5
    for bad in (
        xarray.DataArray(COUNTS),
        xarray.DataArray(1),
        xarray.Dataset(),
        array.rename("basis"),
    ):
        with pytest.raises(qt.InputError):
            qt.load(bad)


def test_polars():
    polars = pytest.importorskip("polars")
    wide = polars.DataFrame({"basis": SETTINGS} | dict(zip(words("01", 2), COUNTS.T, strict=True)))
    tallies = [dict(zip(words("01", 2), row, strict=True)) for row in COUNTS.tolist()]
    for cells in (tallies, COUNTS.tolist()):
        assert_close(qt.load(polars.DataFrame({"basis": SETTINGS, "counts": cells})).counts, COUNTS)
    assert_close(qt.load(wide).counts, COUNTS)
    with pytest.raises(qt.InputError, match=r"collect\(\)"):
        qt.load(wide.lazy())


def test_no_package_is_imported(run_python):
    printed = run_python("""
    import numpy as np, qtomo as qt
    shots = qt.Shots.from_dict({"ZZ": np.array([[0, 1]] * 3), "XX": ["00"]})
    shots.expectation(["ZI"]), qt.expectation([1, 0], [[1, 0], [0, 2]])
    qt.Data.from_observables(["X", {"Z": 1}], [0, 0], 0.1)
    try:
        qt.load(object())
    except qt.InputError:
        packages = "qiskit cirq braket pytket pennylane pandas xarray polars qutip".split()
        print([name for name in packages if name in sys.modules])
    """)
    assert printed == "[]"
