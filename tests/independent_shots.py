"""Single shots in plain NumPy: their distributions, their estimators, and states to try them on."""

import functools
import itertools

import numpy as np

# The bras of each axis's two outcomes.
BRAS = np.array([[[1, 1], [1, -1]], [[1, -1j], [1, 1j]], np.eye(2) * 2**0.5]) / 2**0.5
PAULIS = {
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
    "I": np.eye(2),
}


def random_ket(n, rng):
    ket = rng.normal(size=2 ** (n + 1)).view(complex)
    return ket / np.linalg.norm(ket)


def circuit_ket(n, rng, layers=3):
    """From layers of random gates on neighbours."""
    ket = np.eye(1, 2**n, dtype=complex)[0]
    for layer in range(layers):
        for q in range(layer % 2, n - 1, 2):
            gate = np.linalg.qr(rng.normal(size=(4, 8)).view(complex))[0]
            ket = np.einsum("ab,ibj->iaj", gate, ket.reshape(2**q, 4, -1)).ravel()
    return ket


def by_qubit(matrices, vector):
    """Each step moves its qubit from the first place to the last."""
    for matrix in matrices:
        vector = (vector.reshape(2, -1).T @ matrix.T).ravel()
    return vector


def distribution(kets, weights, noise, setting, readout=None):
    p = sum(
        w * abs(by_qubit(BRAS[setting], ket)) ** 2 for ket, w in zip(kets, weights, strict=True)
    )
    p = (1 - noise) * p + noise / len(p)
    return p if readout is None else by_qubit(readout, p)


def sample(kets, weights, noise, bases, each, rng, readout=None):
    """Bits (settings, each, n)."""
    n, known = bases.shape[1], {}
    bits = np.empty((len(bases), each, n), np.uint8)
    for record, setting in zip(bits, bases, strict=True):
        if (p := known.get(setting.tobytes())) is None:
            p = distribution(kets, weights, noise, setting, readout).cumsum()
            known |= {setting.tobytes(): p} if n <= 8 else {}
        record[:] = p.searchsorted(p[-1] * rng.random(each))[:, None] >> np.arange(n)[::-1] & 1
    return bits


def log_likelihood(kets, weights, noise, bases, bits, readout=None):
    outcomes = bits @ 2 ** np.arange(bases.shape[1])[::-1]
    return sum(
        np.log(distribution(kets, weights, noise, setting, readout)[seen]).sum()
        for setting, seen in zip(bases, outcomes, strict=True)
    )


def density(kets, weights, noise):
    kets = np.asarray(kets)
    rho = (kets.T * weights) @ kets.conj()
    return (1 - noise) * rho + noise * np.eye(len(rho)) / len(rho)


def matrix(string):
    return functools.reduce(np.kron, (PAULIS[letter] for letter in string))


def values(string, bases, bits, readout=None):
    """Which shots (N, n) match the string, and what each of those gives."""
    on = [q for q, letter in enumerate(string) if letter != "I"]
    match = (bases[:, on] == ["XYZ".index(string[q]) for q in on]).all(1)
    signs = 1.0 - 2 * bits[match][:, on]
    if readout is not None:
        up, down = np.asarray(readout)[on, 1, 0], np.asarray(readout)[on, 0, 1]
        signs = (signs - (down - up)) / (1 - up - down)
    return match, signs.prod(1)


def purity(qubits, bases, bits, readout=None):
    """From every pair of different shots, string by string."""
    total, part = 0, None if readout is None else np.asarray(readout)[qubits]
    for string in itertools.product("IXYZ", repeat=len(qubits)):
        found = values(string, bases[:, qubits], bits[:, qubits], part)[1]
        total += np.outer(found, found)[~np.eye(len(found), dtype=bool)].mean()
    return total / 2 ** len(qubits)


def marginal(qubits, bases, bits):
    k = len(qubits)
    counts = np.zeros((3**k, 2**k))
    places = [x[:, qubits] @ base ** np.arange(k)[::-1] for x, base in ((bases, 3), (bits, 2))]
    np.add.at(counts, tuple(places), 1)
    return counts


def readout_errors(n, rng):
    """Unequal, and different for each qubit."""
    up, down = rng.uniform(0.01, 0.04, n), rng.uniform(0.05, 0.12, n)
    return np.array([[1 - up, down], [up, 1 - down]]).transpose(2, 0, 1)
