"""An input is taken for what it is, and never for what its size or its position suggests."""

import fractions
import pickle
import tracemalloc

import numpy as np
import pytest
from independent import assert_close, kron, projector, random_rho, random_unitary, words

import qtomo as qt

ONE, TWO = qt.Measurement.pauli(1), qt.Measurement.pauli(2)
COUNTS = np.arange(1, 37).reshape(9, 4)


@pytest.mark.parametrize(("shots", "n"), [(4, 4), (32, 8), (3, 2), (4096, 16), (5, 1)])
def test_bits_are_shots_whatever_their_number(shots, n):
    bits = np.zeros((shots, n), np.int8)
    bits[:, 0] = 1
    for row in (bits, bits.astype(bool), bits.tolist(), ["1" + "0" * (n - 1)] * shots):
        record = qt.Shots.from_dict({"Z" * n: row})
        assert (len(record), record.expectation("Z0").value) == (shots, -1)
        assert (
            qt.Shots.from_dict({"Z" * n: row}, bit_order="little").expectation(f"Z{n - 1}").value
            == -1
        )


@pytest.mark.parametrize(
    ("setting", "row"),
    [
        ("ZZ", [[0, 1], [1, 1]]),
        ("Z", [[0], [1]]),
        ("Z", [True, False]),
        ("Z", [0, 1, 1]),
        ("ZZZZ", [[0, 1, 0, 2]] * 4),
    ],
)
def test_an_array_that_could_be_either_is_refused(setting, row):
    with pytest.raises(qt.InputError, match="shape"):
        qt.Data.from_dict({setting: row})


def test_counts_may_have_an_axis_for_each_qubit():
    data = qt.Data.from_dict({"XX": [[0.25, 0.25], [0.25, 0.25]], "ZZ": [[0, 1], [0, 0]]})
    assert data.counts[1].tolist() == [0, 1, 0, 0]
    assert_close(qt.Data.from_dict({"XXZZ": np.arange(16).reshape(4, 4)}).counts, [range(16)])


def test_bits_with_the_first_qubit_last():
    shots = qt.Shots(["XZ"] * 2, ["01"] * 2, bit_order="little")
    shots.extend("XZ", [[0, 1]], bit_order="little")
    assert shots.expectation(["XI", "IZ"]).value.tolist() == [-1, 1]


@pytest.fixture
def pandas():
    return pytest.importorskip("pandas")


def test_an_index_puts_counts_in_order(pandas, rng):
    frame = pandas.DataFrame(COUNTS, TWO.labels, words("01", 2))
    mixed = frame.iloc[rng.permutation(9), [2, 0, 3, 1]]
    times = pandas.Series(np.arange(1, 10), TWO.labels)[::-1]
    data = qt.Data(TWO, mixed, exposure=times, background=mixed / 100)
    assert_close([data.counts, 100 * data.background], [COUNTS] * 2)
    assert_close(data.exposure[:, 0], np.arange(1, 10))
    fitter, out, stream = qt.Fitter(TWO), np.empty((4, 4), complex), qt.StreamingFitter(TWO)
    fitter.fit_into(mixed, out)
    for setting, row in mixed.iterrows():
        stream.add(row, setting)
    found = [out, fitter.fit(mixed).rho, fitter.fit_many([mixed]).rho[0], stream.rho]
    assert_close(found, [fitter.fit(COUNTS).rho] * 4, 1e-3)
    assert_close(qt.Data.from_dict({x: mixed.loc[x] for x in TWO.labels}).counts, COUNTS)
    tally = pandas.Series([1, 1, 1, 0]).value_counts()  # the most frequent comes first
    assert qt.Data.from_dict({"Z": tally}).counts.tolist() == [[1, 3]]


def test_an_index_orders_every_kind_of_labelled_record(pandas):
    labels, numbers = list("HVDR"), np.arange(1, 17).reshape(4, 4)
    flat, mixed = (
        qt.Measurement.from_labels(labels),
        pandas.DataFrame(numbers, labels, labels).iloc[::-1, [1, 2, 3, 0]],
    )
    assert_close(qt.ProcessData(labels, flat, mixed).counts, numbers)
    assert_close(qt.DetectorData(labels, mixed[["H", "V"]]).counts, numbers[:, :2])
    photons = qt.photon_data(labels, mixed["H"], times=mixed["V"])
    assert_close([photons.counts, photons.exposure], numbers.T[:2])
    means = pandas.Series({"Z": 0.3, "X": 0.1, "Y": 0.2})
    data = qt.Data.from_observables(list("XYZ"), means, means / 10)
    assert_close([data.counts, 10 * data.errors], [[0.1, 0.2, 0.3]] * 2)


def test_an_index_that_does_not_match_is_named(pandas):
    flat = qt.Measurement.from_labels(list("HVDR"))
    with pytest.warns(qt.DataWarning, match="the index of counts has 'L'"):
        qt.Data(flat, pandas.Series([1, 2, 3, 4], list("VHDL")))
    with pytest.warns(qt.DataWarning, match="the index of counts has 'first'"):
        qt.Data(flat, pandas.Series([1, 2, 3, 4], ["first", "second", "third", "fourth"]))
    numbered = pandas.Series([1, 2, 3, 4], [3, 1, 0, 2])  # as a sorted table leaves its rows
    assert qt.Data(flat, numbered).counts.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("r_sign", [1, -1])
def test_an_index_that_is_in_order_changes_nothing(pandas, r_sign):
    inputs, numbers = ["0", "1", "+", "-", "+i", "-i"], np.arange(1, 13).reshape(6, 2)
    frame = pandas.DataFrame(numbers, inputs, ["n0", "n1"])
    assert_close(qt.DetectorData(inputs, frame, r_sign=r_sign).counts, numbers)
    strings = ["X0", "Y1", "Z0 Z1"]
    means = pandas.Series([0.1, 0.2, 0.3], strings)
    assert_close(qt.Data.from_observables(strings, means[::-1], 0.1).counts, means)


def test_an_order_that_only_reverses_the_qubits_warns(pandas):
    frame = pandas.DataFrame(COUNTS, TWO.labels, words("01", 2))
    with pytest.warns(qt.DataWarning, match="reverse the qubits"):
        assert_close(qt.Data(TWO, frame[["00", "10", "01", "11"]]).counts, COUNTS)


def test_an_index_orders_readouts_shots_and_distributions(pandas):
    readout = pandas.DataFrame([[0.9, 0.02], [0.1, 0.98]], ["1", "0"], ["1", "0"])
    assert_close(qt.Measurement.pauli(1, readout=readout).probabilities([1, 0])[2], [0.98, 0.02])
    shots = pandas.Series({"Z": 10, "Y": 20, "X": 30})
    assert qt.simulate([1, 0], ONE, shots).counts.sum(1).tolist() == [30, 20, 10]
    assert_close(qt.classical_fidelity(shots / 60, shots[::-1] / 60), 1)
    with pytest.raises(qt.InputError, match="repeats an entry"):
        qt.Data.from_expectations(pandas.Series([0.1, 0.9], ["X", "X"]), 0.01)


def test_a_deliberate_loss_is_no_rounding():
    operators = 0.998 * ONE.operators()[[0, 2]]
    assert_close(qt.Measurement.from_operators(operators).operators(), operators)


def test_masks_inside_lists_are_refused():
    block = np.ma.masked_equal([[70, 65535], [50, 50], [90, 10]], 65535)
    for call in (
        lambda: qt.Fitter(ONE).fit_many([block.data, block]),
        lambda: qt.Fitter(ONE).fit_many([[*block]]),
        lambda: qt.Data(ONE, tuple(block)),
        lambda: qt.Data.from_dict({"X": block[0]}),
        lambda: qt.Shots("ZZ", [[0, 1], np.ma.masked_equal([0, 1], 1)]),
        lambda: qt.purity([np.ma.masked_equal(np.eye(2) / 2, 0)]),
    ):
        with pytest.raises(qt.InputError, match="masked"):
            call()
    assert_close(qt.Data(ONE, [*np.ma.array(block.data)]).counts, block.data)


def test_arrays_without_axes_are_numbers():
    assert qt.Data.from_dict({"Z": {"0": np.array(3), "1": np.array(1.0)}}).counts.tolist() == [
        [3, 1]
    ]
    assert len(qt.Shots.from_dict({"Z": {"0": np.array(3)}})) == 3
    assert qt.Data.from_expectations({"Z": np.array(0.5)}, np.array(0.1)).errors.tolist() == [0.1]
    assert qt.expectation([1, 0], {"Z": np.array(2.0)}) == 2
    assert qt.Measurement.pauli(np.array(2)).dim == 4
    with pytest.raises(qt.InputError, match="finite number"):
        qt.Data.from_expectations({"Z": np.ma.masked}, 0.1)


def test_object_arrays_are_read_or_their_fault_is_named():
    counts = np.array([[70, 30], [50, 50], [fractions.Fraction(90), 10]], object)
    assert qt.Fitter(ONE).fit_many([counts]).valid.all()
    counts[1, 0] = None
    with pytest.raises(qt.InputError, match=r"counts\[1, 0\] is None"):
        qt.Data(ONE, counts)


def test_a_read_only_output_is_named():
    fitter = qt.Fitter(TWO)
    with pytest.raises(qt.InputError, match="out is read-only"):
        fitter.fit_into(COUNTS, fitter.fit(COUNTS).rho)


def test_an_operator_ket_is_its_matrix(rng):
    qutip = pytest.importorskip("qutip")
    rho = random_rho(rng, 6, rank=2)
    vector = qutip.operator_to_vector(qutip.Qobj(rho, dims=[[2, 3], [2, 3]]))
    for given in (vector, vector.dag()):
        assert_close(qt.partial_trace(given, 1), qt.partial_trace(rho, 1, dims=(2, 3)))


@pytest.mark.parametrize("decimals", [3, 4])
@pytest.mark.parametrize("d", [2, 3, 8])
def test_typed_bases_are_what_they_round(rng, d, decimals):
    bases = np.array([random_unitary(rng, d) for _ in range(d + 1)])
    exact = np.array([[projector(ket) for ket in basis] for basis in bases])
    for typed in (
        qt.Measurement.from_kets(bases.round(decimals)),
        qt.Measurement.from_operators(exact.round(decimals)),
    ):
        operators = typed.operators()
        assert typed.complete_rows
        assert_close(operators.sum(1), [np.eye(d)] * (d + 1))
        assert np.linalg.eigvalsh(operators).min() > -1e-12
        assert_close(operators, exact, 3 * d**0.5 * 10.0**-decimals)
    assert qt.Measurement.product(
        [qt.Measurement.from_kets(bases[0].round(decimals)), ONE]
    ).complete_rows


def test_bases_that_are_not_just_rounded_stay_as_they_are(rng):
    skewed = np.array([[[1, 0], [np.sin(0.002), np.cos(0.002)]]])
    for kets in (skewed, np.array([random_unitary(rng, 3)]).round(2)):
        with pytest.warns(qt.DataWarning, match="Poisson.*rounded"):
            measurement = qt.Measurement.from_kets(kets)
        assert not measurement.complete_rows
        assert_close(measurement.operators()[0], [*map(projector, kets[0])])
    assert not qt.Measurement.from_kets([[[1, 0], [0.123, 0.992]]]).complete_rows


@pytest.mark.parametrize("decimals", [3, 4])
@pytest.mark.parametrize("n", [2, 3, 4])
def test_a_typed_readout_matrix_is_what_it_rounds(rng, n, decimals):
    exact = kron([[[1 - a, b], [a, 1 - b]] for a, b in rng.uniform(0.01, 0.08, (n, 2))]).real
    typed = qt.Measurement.pauli(n, readout=exact.round(decimals))
    assert_close(typed.probabilities(np.eye(2**n)[1])[-1], exact[:, 1], 2**n * 10.0**-decimals)
    for wrong in (exact.T.round(decimals), (0.98 * exact).round(decimals)):
        with pytest.raises(qt.InputError, match="column"):
            qt.Measurement.pauli(n, readout=wrong)


def test_a_transposed_readout_is_not_taken_for_rounding():
    with pytest.raises(qt.InputError, match="column"):
        qt.Measurement.pauli(1, readout=[[0.975, 0.025], [0.026, 0.974]])


def test_a_wave_plate_takes_either_unit():
    quarter = np.diag([1, 1j])
    plate = qt.apparatus.wave_plate
    assert_close(
        [plate(0, np.pi / 2), plate(0, waves=0.25), plate(0, radians=np.pi / 2)], [quarter] * 3
    )
    assert_close(plate(0, radians=0.25), np.diag([1, np.exp(0.25j)]))
    for given in ({"retardance": 0.25}, {"retardance": [0.51, 0.24]}, {"waves": np.pi}):
        with pytest.warns(qt.DataWarning, match="looks like a quarter- or half-wave plate"):
            plate(0, **given)
    with pytest.raises(qt.InputError, match="give one of"):
        plate(0, 1, waves=1)


def repeated(*shape):
    return np.broadcast_to(np.int8(1), shape)


@pytest.mark.parametrize(
    "make",
    [
        lambda: qt.Measurement.from_kets(repeated(2**18, 1000)),
        lambda: qt.Measurement.from_kets(repeated(2**12, 2**14)),
        lambda: qt.Measurement.from_kets([np.ones(1024)] * 2**18),
        lambda: qt.Measurement.from_operators(repeated(200, 1000, 1000)),
        lambda: qt.Measurement.from_operators(repeated(2, 4096, 4096)),
        lambda: qt.Measurement.from_operators([[np.eye(256)] * 256] * 256),
        lambda: qt.Data.from_observables(repeated(200, 1000, 1000), np.zeros(200), 1),
        lambda: qt.Data.from_observables(repeated(2, 4096, 4096), np.zeros(2), 1),
        lambda: qt.Data.from_observables([repeated(8192, 8192)], [0], 1),
        lambda: qt.Shots(repeated(10**4, 40), repeated(10**4, 10**5, 40)),
        lambda: qt.Shots(repeated(4096), repeated(10**7, 4096)),
        lambda: qt.Shots(repeated(10**5), repeated(10**4, 10**5)),
        lambda: qt.Shots("Z" * 4096, ["0" * 4096] * 10**6),
        lambda: qt.Shots("Z" * 4096, [np.zeros(4096)] * 10**6),
    ],
)
def test_oversized_input_is_refused_before_it_is_allocated(make):
    tracemalloc.start()
    try:
        with pytest.raises(qt.InputError, match=r"limit|must be a whole number from"):
            make()
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


def test_dimensions_travel(tmp_path, rng):
    ket = np.zeros(8, complex)
    ket[[0, 3, 6]] = 0.6, 0.48j, 0.64  # of dimensions (4, 2)
    bases = [random_unitary(rng, 8) for _ in range(12)]
    measurement = qt.Measurement.from_kets(bases, dims=(4, 2)).select(range(11))
    data = qt.simulate(ket, measurement, 10**6, seed=1)
    fit, stream = qt.fit(data), qt.StreamingFitter(measurement)
    stream.add(data.counts)
    fits, ensemble = qt.Fitter(measurement).fit_many([data.counts]), qt.bootstrap(fit, 4, seed=1)
    holders = [fit, stream, stream.fit(), fits, fits[0], ensemble, ensemble.mean]
    for value in (fit, fits, ensemble):
        qt.save(tmp_path / "saved", value)
        holders += [qt.load(tmp_path / "saved"), pickle.loads(pickle.dumps(value))]
    expected = qt.negativity(ket, dims=(4, 2))
    assert abs(expected - qt.negativity(ket)) > 0.05
    for holder in holders:
        assert_close(qt.negativity(holder), expected, 0.01)
        with pytest.raises(qt.InputError, match="must be of qubits"):
            qt.local_phase_fidelity(holder, ket)
    assert data.dims == (4, 2)
    assert qt.Measurement.product([measurement, ONE]).dims == (4, 2, 2)
    assert qt.Data.from_observables([np.diag(range(8))], [1], 0.1, dims=(4, 2)).dims == (4, 2)
    with pytest.raises(qt.InputError, match="product is 8"):
        qt.Measurement.from_kets(bases, dims=(3, 3))


def test_dimensions_come_with_qutips_objects():
    qutip = pytest.importorskip("qutip")
    kets = [qutip.basis([4, 4], [i, j]) for i in range(4) for j in range(4)]
    operators = [ket.proj() for ket in kets]
    assert qt.Measurement.from_kets([kets]).dims == (4, 4)
    assert qt.Measurement.from_operators(operators).dims == (4, 4)
    assert qt.Data.from_observables(operators, np.zeros(16), 0.1).dims == (4, 4)


CUTTING = [
    qt.negativity,
    qt.concurrence,
    qt.max_chsh,
    lambda x: qt.local_phase_fidelity(x, [1, 0, 0, 0]),
    lambda x: qt.partial_trace(x, 0),
    lambda x: qt.mutual_information(x, 0, 1),
]


@pytest.mark.parametrize("measure", CUTTING)
def test_one_mode_is_not_cut_into_qubits(measure):
    fit = qt.fit_homodyne(qt.simulate_homodyne([1, 0.3], 2000, seed=1), max_photons=3)
    ensemble = qt.bootstrap(fit, 3, seed=1)
    for state in (fit, ensemble, qt.homodyne.fock(3)):
        with pytest.raises(qt.InputError, match="one mode"):
            measure(state)
    with pytest.raises(qt.InputError, match="one mode"):
        ensemble.estimate(measure)
    with pytest.warns(
        qt.DataWarning, match="one mode"
    ):  # it may be a matrix that was given no dims
        measure(pytest.importorskip("qutip").coherent(4, 0.3))
