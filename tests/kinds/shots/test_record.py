import copy
import pickle
import threading

import independent_shots as plain
import numpy as np
import pytest

import qtomo as qt


def record(rng, count, n):
    return rng.integers(3, size=(count, n)), rng.integers(2, size=(count, n))


def same(shots, bases, bits):
    return all(map(np.array_equal, shots.arrays(), (bases, bits)))


@pytest.mark.parametrize(("count", "n"), [(1, 1), (7, 3), (64, 64), (2049, 65), (130, 4096)])
def test_it_holds_what_it_was_given(rng, count, n):
    bases, bits = record(rng, count, n)
    shots = qt.Shots(bases, bits)
    assert (len(shots), shots.n_qubits) == (count, n)
    assert same(shots, bases, bits)
    assert same(pickle.loads(pickle.dumps(shots)), bases, bits)
    assert same(shots.select([n - 1]), bases[:, -1:], bits[:, -1:])


def test_every_spelling_of_the_arrays(rng):
    bases, bits = record(rng, 9, 5)
    letters = np.array(list("XYZ"))[bases]
    strings = ["".join(row) for row in letters]
    for given in (letters, strings, np.array(strings, "S"), [x.lower() for x in strings],
                  np.array(strings, object), bases.astype(float), bases.tolist(),
                  np.asfortranarray(bases.astype(np.int8))):  # fmt: skip
        assert same(qt.Shots(given, bits), bases, bits)
    for given in (
        bits == 1,
        bits * 1.0,
        ["".join(map(str, row)) for row in bits],
        bits.astype(str),
    ):
        assert same(qt.Shots(bases, given), bases, bits)
    each = np.repeat(bases[:3], 3, 0)
    for given in (bases[:3], strings[:3]):
        assert same(qt.Shots(given, bits.reshape(3, 3, 5)), each, bits)
    for given in (bases[0], strings[0], list(strings[0])):
        assert same(qt.Shots(given, bits), np.tile(bases[0], (9, 1)), bits)
    assert same(qt.Shots(["X", "Z"], [[0], [1]]), [[0], [2]], [[0], [1]])
    assert same(qt.Shots("XZ", "01"), [[0, 2]], [[0, 1]])


@pytest.mark.parametrize(
    ("bases", "bits", "cause"),
    [
        ([[0, 3]], [[0, 1]], "qubit 1 of row 0 has 3"),
        ([[0, 256]], [[0, 1]], "has 256"),
        ([[0, 0.5]], [[0, 1]], "has 0.5"),
        ([[0, np.nan]], [[0, 1]], "has nan"),
        ([[0, 1]], [[0, 2]], "recipes"),
        ([[0, 1]], [[1, -1]], "eigenvalues"),
        (["XI"], [[0, 1]], r"bases\[0\] is XI"),
        (["XY", "X"], [[0, 1]] * 2, "one length"),
        (["XΥ"], [[0, 1]], "letters XYZ"),
        ([[0, 1]], [[0, 1, 1]], r"got \(1, 2\) and \(1, 3\)"),
        ([[0, 1]], [[0, 1]] * 2, "both have shape"),
        ([[0, 1], [0]], [[0, 1]], "regular array"),
        (None, [[0]], "regular array"),
        ([[0]], None, "without bits"),
        (np.zeros((1, 4097)), np.zeros((1, 4097)), "from 1 to 4096"),
        ([0], np.broadcast_to(np.uint8(0), (10**8 + 1, 1)), "number of shots"),
        ([[0, 1]], np.ma.array([[0, 1]], mask=[[0, 1]]), "masked"),
    ],
)
def test_bad_arrays_are_refused(bases, bits, cause):
    with pytest.raises(qt.InputError, match=cause):
        qt.Shots(bases, bits)


def test_dictionaries_are_read_as_for_data():
    counts = {"XZY": {"011": 3, "0x4": 2, "1 10": 1}, "ZZX": [1, 0, 0, 4, 0, 0, 2, 0]}
    for bit_order in ("big", "little"):
        for label_order in ("big", "little"):
            orders = {"bit_order": bit_order, "label_order": label_order}
            data, table = qt.Data.from_dict(counts, **orders), qt.Measurement.pauli(3).labels
            found = qt.Shots.from_dict(counts, **orders).marginal(range(3)).counts
            assert found.sum() == 13
            assert (found[[*map(table.index, data.measurement.labels)]] == data.counts).all()


@pytest.mark.parametrize("n", [12, 70, 300])
def test_long_outcomes_in_each_spelling(rng, n):
    bases, bits = record(rng, 1, n)
    bits[0, :3] = 0, 0, 1
    label, text = "".join("XYZ"[i] for i in bases[0]), "".join(map(str, bits[0]))
    signs = text.replace("0", "+").replace("1", "-")
    spellings = [text, f"{text[:5]} {text[5:]}", hex(int(text, 2)), int(text, 2), tuple(bits[0]),
                 signs, tuple(1 - 2 * bits[0])]  # fmt: skip
    for key in spellings:
        assert same(qt.Shots.from_dict({label: {key: 1}}), bases, bits)
        little = qt.Shots.from_dict([(label, {key: 1.0})], bit_order="little")
        assert same(little, bases, bits[:, ::-1])
    for key in (text + "0", text[:-1], text[:-1] + "2", 2**n, -1, signs[1:], None):
        with pytest.raises(qt.InputError, match=f"strings of {n} bits"):
            qt.Shots.from_dict({label: {key: 1}})


@pytest.mark.parametrize("count", [0.5, -1, "3", True, 10**9, np.nan])
def test_counts_must_be_whole(count):
    with pytest.raises(qt.InputError, match="the count of 01 in XZ"):
        qt.Shots.from_dict({"XZ": {"01": count}})


def test_extending_gives_the_record_of_all(rng):
    bases, bits = record(rng, 9000, 7)
    bases = np.repeat(bases[:300], 30, 0)
    shots, whole = qt.Shots(bases[:0], bits[:0]), qt.Shots(bases, bits)
    with pytest.raises(qt.InputError, match="no shots"):
        shots.expectation("Z0")
    ends = np.unique([0, 1, 2, 64, 128, 150, 3000, *rng.integers(9000, size=40), 9000])
    for part in map(slice, ends, ends[1:]):
        given = bases[part], bits[part]
        # A record that is added begins a new job, and arrays with a setting for each shot do not.
        shots.extend(*given) if part.start % 30 else shots.extend(qt.Shots(*given))
        assert shots.matches("X1") == (bases[: part.stop, 1] == 0).sum()
    assert same(shots, bases, bits)
    assert repr(shots) == repr(whole)
    assert repr(shots.expectation({"X1": 1, "Z2": 2})) == repr(
        whole.expectation({"X1": 1, "Z2": 2})
    )


def test_copies_do_not_see_each_others_shots(rng):
    bases, bits = record(rng, 30, 2)
    first = qt.Shots(bases[:10], bits[:10])
    others = [copy.copy(first), first.with_readout(None), first.select([0, 1])]
    first.extend(bases[10:20], bits[10:20])
    for other in others:
        assert other.marginal([0, 1]).counts.sum() == 10
        other.extend(bases[20:], bits[20:])
        assert same(other, *(np.delete(x, slice(10, 20), 0) for x in (bases, bits)))
    first.extend(first)
    assert same(first, np.tile(bases[:20], (2, 1)), np.tile(bits[:20], (2, 1)))


def test_a_failed_extension_adds_nothing(rng, monkeypatch):
    monkeypatch.setattr("qtomo._kinds.shots.inputs.PART_BYTES", 8 * 3 * 5)
    bases, bits = record(rng, 40, 3)
    shots, spoilt = qt.Shots(bases[:3], bits[:3]), 1 - bits
    spoilt[-1] = 5
    with pytest.raises(qt.InputError, match="row 39"):
        shots.extend(2 - bases, spoilt)
    with pytest.raises(qt.InputError, match="of 3 qubits"):
        shots.extend("XX", "00")
    with pytest.raises(qt.InputError, match="other readout"):
        shots.extend(shots.with_readout(np.eye(2)))
    assert same(shots, bases[:3], bits[:3])
    shots.extend(bases[3:], bits[3:])
    assert same(shots, bases, bits)


def test_one_thread_may_read_while_another_extends():
    shots = qt.Shots("ZZ", ["00", "11"])
    writer = threading.Thread(
        target=lambda: [shots.extend("ZZ", ["11", "00"] * 37) for _ in range(300)]
    )
    writer.start()
    seen = {tuple(shots.expectation(["ZZ", "ZI"]).value) for _ in range(200)}
    writer.join()
    assert seen == {(1, 0)}


@pytest.mark.parametrize("k", [1, 2, 3, 5])
@pytest.mark.parametrize("count", [1, 63, 7000, 30_001])
def test_marginals_count_every_shot(rng, k, count):
    bases, bits = record(rng, count, 9)
    shots, subsets = qt.Shots(bases, bits), [rng.permutation(9)[:k] for _ in range(40)]
    wanted = [plain.marginal(x, bases, bits) for x in subsets]
    for threads in (1, 3):
        assert (shots.marginal_counts(iter(subsets), threads=threads) == wanted).all()
    assert (shots.marginal(subsets[0]).counts == wanted[0]).all()


@pytest.mark.parametrize("bit", [0, 1])
@pytest.mark.parametrize("axis", range(3))
def test_shots_that_are_all_alike_overflow_no_counter(axis, bit):
    bases, bits = np.full((30_001, 3), axis), np.full((30_001, 3), bit)
    for subsets in ([(2,)], [(0, 2), (0, 1), (1, 0)]):
        wanted = [plain.marginal(x, bases, bits) for x in subsets]
        assert (qt.Shots(bases, bits).marginal_counts(subsets) == wanted).all()


@pytest.mark.parametrize(
    "subsets", [[[0, 0]], [[0, 12]], [[-1, 0]], [[0], [1, 2]], [0, 1], [], [[0.5]], [range(11)]]
)
def test_bad_subsets_are_refused(rng, subsets):
    with pytest.raises(qt.InputError, match="subs"):
        qt.Shots(*record(rng, 5, 12)).marginal_counts(subsets)


def test_marginal_fits_undo_each_qubits_readout(rng):
    ket, readout = plain.circuit_ket(4, rng), plain.readout_errors(4, rng)
    readout[3] = readout[1]
    bases, pairs = rng.integers(3, size=(400, 4)), [(0, 1), (2, 1), (0, 3), (3, 2)]
    shots = qt.Shots(
        bases, plain.sample([ket], [1], 0.1, bases, 500, rng, readout), readout=readout
    )
    fits, rho = shots.fit_marginals(pairs, tol=1e-4), plain.density([ket], [1], 0.1)
    assert fits.converged.all()
    assert qt.negativity(fits).shape == (4,)
    for pair, found in zip(pairs, fits.rho, strict=True):
        true, single = qt.partial_trace(rho, pair), qt.fit(shots.marginal(pair), tol=1e-4)
        assert qt.trace_distance(found, single) < 1e-4
        assert qt.trace_distance(found, true) < 0.02
        assert qt.trace_distance(qt.fit(shots.with_readout(None).marginal(pair)), true) > 0.04
    assert (shots.select([3, 0]).readout == readout[[3, 0]]).all()
    with pytest.warns(qt.DataWarning, match="as measured"):
        counts = shots.marginal_counts(pairs)
    assert (counts == shots.marginal_counts(pairs, raw=True)).all()


@pytest.mark.parametrize(
    ("readout", "cause"),
    [
        (np.eye(4), "correlated"),
        ([[0.9, 0.1], [0.2, 0.8]], "column"),
        (np.ones((2, 2)) / 2, "tell"),
    ],
)
def test_bad_readout_is_refused(readout, cause):
    with pytest.raises(qt.InputError, match=cause):
        qt.Shots("XZ", "01", readout=readout)


def test_what_needs_a_dense_fit_of_shots_names_the_two_ways():
    with pytest.raises(qt.InputError, match=r"must be a Data.*marginal.*fit_low_rank"):
        qt.check_forms(qt.Shots("XZ", ["01"]))


def test_simulated_shots_follow_borns_rule(rng):
    kets, readout = [plain.random_ket(3, rng) for _ in range(2)], plain.readout_errors(3, rng)
    rho = plain.density(kets, [0.8, 0.2], 0)
    shots = qt.simulate_shots(rho, 200_000, noise=0.1, readout=readout, seed=1)
    counts = shots.marginal(range(3)).counts
    settings = np.indices((3, 3, 3)).reshape(3, -1).T
    expected = [plain.distribution(kets, [0.8, 0.2], 0.1, x, readout) for x in settings]
    expected *= counts.sum(1, keepdims=True)
    assert abs(((counts - expected) ** 2 / expected).sum() - 27 * 7) < 4 * (2 * 27 * 7) ** 0.5
    given = qt.simulate_shots(qt.states.ket("RVA"), 2, settings=["YZX", "YZX"], seed=1)
    assert same(given, [[1, 2, 0]] * 4, [[0, 1, 1]] * 4)
