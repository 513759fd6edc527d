"""Qiskit's and QuTiP's objects mean what they say."""

import pickle

import numpy as np
import pytest
from independent import assert_close, random_ket, random_kraus, random_rho, random_unitary, through

import qtomo as qt

MAKERS = [getattr(qt.Channel, f"from_{x}") for x in ("choi", "chi", "ptm", "kraus")]


@pytest.fixture
def qutip():
    return pytest.importorskip("qutip")


@pytest.fixture
def info():
    return pytest.importorskip("qiskit.quantum_info")


def assert_means(foreign, kraus, rng):
    rho, ours = random_rho(rng, kraus.shape[2]), qt.Channel.from_kraus(kraus)
    for make in MAKERS:
        assert_close(make(foreign)(rho), through(kraus, rho))
    assert_close(
        [qt.process_fidelity(foreign, ours), qt.diamond_distance(ours, foreign)], [1, 0], 1e-9
    )
    assert_close(qt.channels.identity(len(rho)).then(foreign)(rho), through(kraus, rho))
    with pytest.raises(qt.InputError, match="Kraus operators"):
        qt.Channel.from_unitary(foreign)


@pytest.mark.parametrize("form", ["Choi", "Chi", "PTM", "Kraus", "SuperOp", "Stinespring"])
@pytest.mark.parametrize("dims", [(2, 2), (4, 4), (2, 3)])
def test_qiskits_channels(info, rng, form, dims):
    dims = (2, 2) if dims == (2, 3) and form in ("Chi", "PTM") else dims
    kraus = random_kraus(rng, *dims)
    assert_means(getattr(info, form)(info.Kraus(list(kraus))), kraus, rng)


@pytest.mark.parametrize("form", ["to_super", "to_choi", "to_chi", "to_superpauli"])
@pytest.mark.parametrize("dims", [[2], [2, 2]])
def test_qutips_channels(qutip, rng, form, dims):
    kraus = random_kraus(rng, 2 ** len(dims))
    operators = [qutip.Qobj(k, dims=[dims, dims]) for k in kraus]
    assert_means(getattr(qutip, form)(sum(qutip.to_super(k) for k in operators)), kraus, rng)
    assert_close(qt.process_fidelity(operators, qt.Channel.from_kraus(kraus)), 1, 1e-9)


def test_qutips_channels_between_unequal_dimensions(qutip, rng):
    kraus = random_kraus(rng, 2, 3)
    assert_means(sum(qutip.sprepost(k, k.dag()) for k in map(qutip.Qobj, kraus)), kraus, rng)


def test_an_operator_of_two_qubits_is_no_choi_matrix(info, qutip, rng):
    from qiskit import QuantumCircuit
    from qiskit_aer.noise import amplitude_damping_error

    (circuit := QuantumCircuit(2)).unitary(u := random_unitary(rng, 4), [0, 1])
    for gate in (info.Operator(u), qutip.Qobj(u), circuit, info.Chi(info.Operator(u))):
        assert_close(qt.process_fidelity(gate, qt.Channel.from_unitary(u)), 1)
        assert_close(qt.Channel.from_unitary(gate).choi, qt.Channel.from_unitary(u).choi)
    assert_close(qt.process_fidelity(amplitude_damping_error(0.36)), 0.81)
    circuit.measure_all()
    with pytest.raises(qt.InputError, match="Qiskit cannot"):
        qt.process_fidelity(circuit)


def test_the_bare_numbers_of_another_packages_chi_are_named(info, qutip):
    with pytest.warns(qt.DataWarning, match="Qiskit"):
        qt.Channel.from_chi(info.Chi(info.Operator(np.eye(2))).data)
    with pytest.warns(qt.DataWarning, match="QuTiP"):
        qt.Channel.from_chi(qutip.to_chi(qutip.qeye(2)).full())


@pytest.mark.parametrize("dims", [(4, 4), (4, 2), (2, 4), (3, 2, 2)])
def test_subsystems_that_an_object_carries(info, qutip, rng, dims):
    ket = random_ket(rng, np.prod(dims))
    schmidt = np.linalg.svd(ket.reshape(dims[0], -1), compute_uv=False)
    theirs = qutip.Qobj(ket, dims=[list(dims), [1] * len(dims)])
    vector = info.Statevector(ket, dims=dims[::-1])
    for state in (theirs, theirs.dag(), theirs.proj(), vector, info.DensityMatrix(vector)):
        assert_close(qt.negativity(state), (schmidt.sum() ** 2 - 1) / 2)
        assert_close(qt.partial_trace(state, [1]), theirs.ptrace(1).full())
        for single_mode in (qt.photon_statistics, qt.wigner_negativity):
            with pytest.raises(qt.InputError, match="one mode"):
                single_mode(state)
    with pytest.raises(qt.InputError, match="one mode"):
        qt.simulate_homodyne(theirs, 10)


def test_a_fit_its_batch_and_its_ensembles_carry_their_subsystems(rng):
    def bases(d):
        return qt.Measurement.from_kets([random_unitary(rng, d) for _ in range(d + 2)])

    ket = np.eye(8)[[0, 3]].sum(0)  # |00> + |11> of 4 x 2, which is a product of 2 x 4
    data = qt.simulate(ket, qt.Measurement.product([bases(4), bases(2)]), 10**4, seed=1)
    fit, fits = qt.fit(data), qt.Fitter(data.measurement).fit_many([data.counts])
    ensemble = pickle.loads(pickle.dumps(qt.bootstrap(fit, 4, seed=1)))
    values = [qt.negativity(x) for x in (fit, fits[0], ensemble.mean)] + [*qt.negativity(fits)]
    values += [*ensemble.values(qt.negativity), *ensemble.values(lambda x: qt.negativity(x))]
    assert_close(values, 0.5, 0.03)
    assert qt.partial_trace(fit, 0).shape == (4, 4)


def test_states_of_light_compare_across_cut_offs(qutip):
    small, large = qt.homodyne.coherent(0.5, 12), qt.homodyne.coherent(0.5j, 30)
    assert_close(qt.fidelity(small, large, squared=True), np.exp(-0.5))
    assert_close(qt.trace_distance(large, small), np.sqrt(1 - np.exp(-0.5)))
    assert_close(qt.fidelity(qt.homodyne.thermal(1), [0, 1], squared=True), 0.25)
    assert_close(qt.fidelity(qutip.fock(5, 1), qutip.thermal_dm(60, 1), squared=True), 0.25)
    fit = qt.fit_homodyne(qt.simulate_homodyne([0, 1], 2000, seed=1), max_photons=3, tol=1e-3)
    estimate = qt.bootstrap(fit, 3, seed=1).estimate(qt.fidelity, [0, 1], squared=True)
    assert_close(estimate.value, fit.rho[1, 1].real)
    for qubits in (np.eye(4) / 4, qutip.bell_state()):
        with pytest.raises(qt.InputError, match="same dimension"):
            qt.fidelity([1, 0], qubits)


def test_a_state_of_light_is_an_ordinary_array():
    ket = qt.homodyne.fock(1, 2)
    assert (type(ket + ket), type(ket.sum())) == (np.ndarray, np.complex128)
    assert repr(ket) == repr(np.array([0, 1, 0j]))
    assert qt.fidelity(pickle.loads(pickle.dumps(ket)), [0, 1]) == 1


def test_neither_package_is_imported_for_our_own_objects(run_python):
    printed = run_python("""
        import sys, numpy as np, qtomo as qt
        qt.process_fidelity(qt.Channel.from_chi(np.diag([1, 0, 0, 0])), np.eye(2))
        qt.negativity(qt.states.bell()), qt.photon_statistics([0, 1]), qt.load
        print({"qiskit", "qutip", "pandas", "cvxpy"} & set(sys.modules))
    """)
    assert printed == "set()"
