"""Data, Shots and files read every spelling of an outcome, a label and an observable alike."""

import json

import numpy as np
import pytest
from independent import PAULI, assert_close, born, kron, random_rho

import qtomo as qt

# On both sides of the ten qubits of Data, of a spreadsheet's 15 digits, and of 64 bits.
SIZES = [1, 2, 4, 10, 11, 15, 16, 41, 64, 65, 4096]


def named(zero, one, between=""):
    return lambda bits: between.join(one if bit else zero for bit in bits)


def index(bits):
    return sum(bit << place for place, bit in enumerate(reversed(bits)))


digits = named("0", "1")
OUTCOMES = {
    "bits": digits,
    "registers": lambda bits: f"{digits(bits[:1])} {digits(bits[1:])}",
    "commas": named("0", "1", ","),
    "ket": lambda bits: f"|{digits(bits)}⟩",
    "list as text": lambda bits: str(list(bits)),
    "padded binary": lambda bits: "0b" + digits(bits),
    "binary": lambda bits: bin(index(bits)),
    "hexadecimal": lambda bits: hex(index(bits)).upper(),
    "signs": named("+", "−"),
    "arrows": named("↑", "↓"),
    "levels": named("g", "e"),
    "polarisations": named("H", "V"),
    "letters of spins": named("u", "d"),
    "letters of signs": named("p", "m"),
    "spins": named("up", "down"),
    "long words": named("Ground", "Excited", ", "),
    "words of signs": named("plus", "minus", "_"),
    "words of bits": named("zero", "one", " "),
    "eigenvalues as text": named("+1", "-1"),
    "integer": index,
    "tuple": tuple,
    "tuple of NumPy integers": lambda bits: tuple(np.array(bits)),
    "tuple of booleans": lambda bits: tuple(map(bool, bits)),
    "tuple of registers": lambda bits: (tuple(bits[:1]), tuple(np.array(bits[1:]))),
    "tuple of eigenvalues": lambda bits: tuple(1 - 2 * bit for bit in bits),
}
# These are exact only up to 15 digits.
NUMBERS = {
    "decimal": lambda bits: str(index(bits)),
    "dropped zeros": lambda bits: f"{index(bits):b}",
    "dropped zeros, as a float": lambda bits: float(f"{index(bits):b}"),
    "dropped zeros, with a decimal comma": lambda bits: f"{index(bits):b},00",
}


def random_outcomes(rng, n, free):
    """Return different outcomes whose last ``free`` bits are random. One has all of those set."""
    rows = {tuple(row) for row in rng.integers(2, size=(5, free)).tolist()} | {(1,) * free}
    return [(0,) * (n - free) + row for row in sorted(rows)]


def assert_read_as(mapping, bases, outcomes, **orders):
    """The only setting must be ``bases``, with i + 1 counts of ``outcomes[i]``."""
    counts, n = np.arange(1, len(outcomes) + 1), len(bases)
    found_bases, found_bits = qt.Shots.from_dict(mapping, **orders).arrays()
    assert np.array_equal(found_bases, np.tile(bases, (counts.sum(), 1)))
    assert np.array_equal(found_bits, np.repeat(outcomes, counts, 0))
    if n <= 10:
        data, expected = qt.Data.from_dict(mapping, **orders), np.zeros((1, 2**n))
        expected[0, [*map(index, outcomes)]] = counts
        assert data.measurement.labels == ("".join("XYZ"[i] for i in bases),)
        assert np.array_equal(data.counts, expected)


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("name", OUTCOMES | NUMBERS)
def test_every_spelling_of_an_outcome_at_every_size(rng, name, n):
    spell, bases = (OUTCOMES | NUMBERS)[name], rng.integers(3, size=n)
    outcomes = random_outcomes(rng, n, min(n, 15) if name in NUMBERS else n)
    mapping = {
        "".join("XYZ"[i] for i in bases): {spell(x): i + 1 for i, x in enumerate(outcomes)},
    }
    assert_read_as(mapping, bases, outcomes)
    assert_read_as(mapping, bases, [x[::-1] for x in outcomes], bit_order="little")
    assert_read_as(mapping, bases[::-1], outcomes, label_order="little")


@pytest.mark.parametrize("n", [4, 10, 11, 16, 65])
def test_keys_are_interpreted_together_at_every_size(n):
    for keys, indices in [
        (["10", "11"], [2, 3]),
        (["10", "12", "2"], [10, 12, 2]),
        (["0", "1", "2"], [0, 1, 2]),
        (["10", 3], [10, 3]),
        ([10, 11], [10, 11]),
        ([10, "0x3", "0" * n], [10, 3, 0]),
        (["1.01e+02", "1E3"], [5, 8]),
        (["0b10", "3"], [2, 3]),
        (["1," + "0" * (n - 1)], [2 ** (n - 1)]),
        ([int("1" * n)], [2**n - 1]),
    ]:
        outcomes = [[i >> place & 1 for place in reversed(range(n))] for i in indices]
        assert_read_as({"Z" * n: {key: i + 1 for i, key in enumerate(keys)}}, [2] * n, outcomes)


def test_one_is_an_eigenvalue_beside_minus_one():
    for keys in ([1, -1], [1, "-1"], ["1.0", "-1.0"]):
        assert_read_as({"Z": dict(zip(keys, (1, 2), strict=True))}, [2], [[0], [1]])


@pytest.mark.parametrize("n", [4, 10, 11, 16, 65])
def test_bad_outcomes_are_refused_at_every_size(n):
    rest = n - 1
    for key in ("1" * (n + 1), "0" * rest + "2", "g" * rest, "g" * rest + "1", "up" + "g" * (n - 2),
                hex(2**n), bin(2**n), 2**n, -1, 0.5, "1e9", "", None):  # fmt: skip
        for record in [qt.Shots, qt.Data][: 1 + (n <= 10)]:
            with pytest.raises(qt.InputError, match=f"strings of {n} bits"):
                record.from_dict({"Z" * n: {key: 1}})


@pytest.mark.parametrize("n", [4, 11])
def test_the_error_names_the_decimal_index_that_is_too_large(n):
    with pytest.raises(qt.InputError, match="got '5000'"):
        qt.Shots.from_dict({"Z" * n: dict.fromkeys([*map(str, range(16)), "5000"], 1)})
    with pytest.raises(qt.InputError, match="got 10000"):  # which is no bit string beside 14
        qt.Shots.from_dict({"Z" * n: {14: 1, 10000: 1}})


@pytest.mark.parametrize(
    ("keys", "indices"), [(["011", "11"], [3, 3]), (["101", "11", "102"], [101, 11, 102])]
)
def test_signs_of_damage_are_refused_only_beyond_ten_qubits(keys, indices):
    counts = dict.fromkeys(keys, 1)
    assert [*map(index, qt.Shots.from_dict({"Z" * 10: counts}).arrays()[1].tolist())] == indices
    with pytest.raises(qt.InputError, match="strings of 11 bits"):
        qt.Shots.from_dict({"Z" * 11: counts})


@pytest.mark.parametrize("n", [1, 3, 10, 11, 70])
def test_every_spelling_of_a_setting_at_every_size(rng, n):
    bases, outcomes = rng.integers(3, size=n), random_outcomes(rng, n, n)
    letters, counts = ["XYZ"[i] for i in bases], {x: i + 1 for i, x in enumerate(outcomes)}
    text = "".join(letters)
    for label in (f" {text.lower()} ", " ".join(text), tuple(text), tuple(bases), letters, bases):
        assert_read_as([(label, counts)], bases, outcomes)
        assert_read_as([(label, counts)], bases[::-1], outcomes, label_order="little")


@pytest.mark.parametrize("n", [3, 10, 11, 70])
@pytest.mark.parametrize("name", ["levels", "long words", "binary", "decimal", "dropped zeros"])
def test_files_are_read_like_dictionaries(rng, tmp_path, name, n):
    outcomes, label = random_outcomes(rng, n, min(n, 15)), ("XZY" * n)[:n]
    keys = [*map((OUTCOMES | NUMBERS)[name], outcomes)]
    lines = [f'{label},"{key}",2' for key in keys]
    (tmp_path / "a.csv").write_text("\n".join(["setting,outcome,count", *lines]), "utf-8")
    (tmp_path / "a.json").write_text(json.dumps({" ".join(label): dict.fromkeys(keys, 2)}))
    for path in tmp_path.iterdir():
        assert np.array_equal(qt.load(path, kind="shots").arrays()[1], np.repeat(outcomes, 2, 0))
        if n <= 10:
            assert np.flatnonzero(qt.load(path).counts).tolist() == [*map(index, outcomes)]


# Each spelling, with the weights and letters that it stands for.
OBSERVABLES = [
    ("XIY", {"XIY": 1}),
    (" zyi ", {"ZYI": 1}),
    ("X0 Y2", {"XIY": 1}),
    ("y2*x1", {"IXY": 1}),
    ("Z0I1Y2", {"ZIY": 1}),
    (np.str_("Z1"), {"IZI": 1}),
    ("I", {"III": 1}),
    ({"X0 Y2": 0.5, "IZI": -2, "I": 3}, {"XIY": 0.5, "IZI": -2, "III": 3}),
    ({"Y1": np.complex128(0.25), "zzx": 1 + 0j}, {"IYI": 0.25, "ZZX": 1}),
]


@pytest.mark.parametrize(("observable", "terms"), OBSERVABLES)
def test_every_spelling_of_an_observable(rng, observable, terms):
    matrix = sum(weight * kron([PAULI[x] for x in text]) for text, weight in terms.items())
    rho = random_rho(rng, 8)
    assert_close(qt.expectation(rho, observable), born(matrix, rho))

    data = qt.Data.from_observables([observable, "ZZZ"], [0, 0], 1)
    kept = data.measurement.operators()[0]
    if data.exposure is not None:
        kept = data.exposure[0] * kept + data.background[0] * np.eye(8)
    assert_close(kept, matrix)

    bases, bits, mean = rng.integers(3, size=(900, 3)), rng.integers(2, size=(900, 3)), 0
    for text, weight in terms.items():
        qubits = [q for q in range(3) if text[q] != "I"]
        match = (bases[:, qubits] == ["XYZ".index(text[q]) for q in qubits]).all(1)
        mean += weight * (1 - 2 * bits[match][:, qubits]).prod(1).mean()
    assert_close(qt.Shots(bases, bits).expectation(observable).value, mean)


@pytest.mark.parametrize("given", ["XZ", "XAY", "X0 Z0", "X0 Z", "", {"X0": 1j}, {3: 1}, "X11"])
def test_bad_observables_are_refused_everywhere(given):
    for call in (
        lambda: qt.expectation(np.eye(8) / 8, given),
        lambda: qt.Data.from_observables([given, "ZZZ"], [0, 0], 1),
        lambda: qt.Shots("XZY", "011").expectation(given),
    ):
        with pytest.raises(qt.InputError, match=r"Pauli string|qubits|weight"):
            call()


def test_numbered_strings_reach_as_far_as_their_highest_qubit():
    assert qt.Data.from_observables(["X0", "Z2"], [0, 0], 1).measurement.labels == ("XII", "IIZ")
    assert qt.Data.from_observables(["X0", np.diag(np.arange(4))], [0, 0], 1).measurement.dim == 4
    data = qt.Data.from_expectations({"X0 Y1": 0.1, "XYI": 0.2}, 0.1, label_order="little")
    assert data.measurement.labels == ("XYI", "IYX")
