"""Single shots of many qubits, beside bit-packed NumPy and PennyLane's ClassicalShadow."""

import functools
import itertools
import operator
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Row, measure
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import qtomo as qt

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
import independent_shots as plain

QUBITS = 50


def _record(count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Of noisy Bell pairs side by side."""
    pair = qt.simulate_shots(qt.states.bell(), count * QUBITS // 2, noise=0.1, seed=rng)
    bases, bits = (x.reshape(count, QUBITS) for x in pair.arrays())
    return bases, bits


def _packed_means(along: np.ndarray, ones: np.ndarray, terms: list[dict]) -> list[float]:
    means = []
    for term in terms:
        match = functools.reduce(operator.and_, (along[axis, q] for q, axis in term.items()))
        negative = match & functools.reduce(operator.xor, (ones[q] for q in term))
        means.append(1 - 2 * np.bitwise_count(negative).sum() / np.bitwise_count(match).sum())
    return means


def _strings(count: int, total: int, with_peer: bool) -> Iterator[Row]:
    rng, case = np.random.default_rng(0), f"{total:,} strings, {count:,} shots"
    bases, bits = _record(count, rng)
    places = (rng.permutation(QUBITS)[: 1 + i % 4] for i in range(total))
    terms = [{int(q): rng.integers(3) for q in on} for on in places]
    names = ["".join("XYZI"[term.get(q, 3)] for q in range(QUBITS)) for term in terms]
    shots = qt.Shots(bases, bits)
    found, seconds, memory = measure(lambda: shots.expectation(names))
    yield Row(case, "`expectation`", seconds, memory=memory, note="with error bars")
    flags = np.array([bases.T == 0, bases.T == 1, bases.T == 2, bits.T == 1])
    words = np.ascontiguousarray(np.packbits(flags, -1)).view(np.uint64)
    means, seconds, memory = measure(lambda: _packed_means(words[:3], words[3], terms))
    note = f"differs by {abs(found.value - means).max():.0e}"
    yield Row(case, "NumPy, bit-packed", seconds, memory=memory, note=note)
    if not with_peer:
        return
    import pennylane as qml

    shadow = qml.ClassicalShadow(bits.astype(np.int8), bases.astype(np.int8))
    words = [qml.pauli.string_to_pauli_word(name) for name in names]
    # All at once they take 10 GiB, and longer.
    means, seconds, memory = measure(lambda: np.hstack([shadow.expval(word) for word in words]))
    share = shots.matches(names) * 3.0 ** np.array([*map(len, terms)]) / count
    note = f"differs by {abs(found.value * share - means).max():.0e}, on its scale"
    yield Row(case, "PennyLane", seconds, memory=memory, note=note)
    case = f"Purity of 4, {count:,} shots"
    found, seconds, memory = measure(lambda: shots.purity(range(4)))
    yield Row(case, "`purity`", seconds, memory=memory, note=f"{found.value:.3f}, truly 0.735")
    entropy, seconds, memory = measure(lambda: shadow.entropy(range(4), alpha=2))
    yield Row(case, "PennyLane", seconds, memory=memory, note=f"{np.exp(-entropy):.3f}")


def _pairs() -> Iterator[Row]:
    shots = qt.Shots(*_record(10**5, np.random.default_rng(0)))
    pairs = [*itertools.combinations(range(QUBITS), 2)]
    fits, seconds, memory = measure(lambda: shots.fit_marginals(pairs))
    yield Row("1,225 pairs, 100,000 shots", "`fit_marginals`", seconds, fits.gap.max(), memory)


def _numpy_ket(bases: np.ndarray, bits: np.ndarray, noises: tuple[float, ...]) -> np.ndarray:
    """One random start and no checks, four qubits at a time, in single precision."""
    n, total = bases.shape[1], bits[..., 0].size
    fours = (plain.BRAS[row].reshape(-1, 4, 2, 2) for row in bases)
    turns = [[functools.reduce(np.kron, x).astype(np.complex64) for x in row] for row in fours]
    seen = [np.unique(x @ 2 ** np.arange(n)[::-1], return_counts=True) for x in bits]

    def turned(vector: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
        for matrix in matrices:
            vector = (vector.reshape(16, -1).T @ matrix.T).ravel()
        return vector

    def cost(x: np.ndarray, noise: float) -> tuple[float, np.ndarray]:
        ket, logs, pull = x.view(complex).astype(np.complex64), 0, np.zeros(2**n, complex)
        for matrices, (places, counts) in zip(turns, seen, strict=True):
            amplitudes, back = turned(ket, matrices)[places], np.zeros_like(ket)
            p = abs(amplitudes) ** 2 + noise / 2**n
            logs, back[places] = logs + counts @ np.log(p, dtype=float), counts / p * amplitudes
            pull += turned(back, [matrix.conj().T for matrix in matrices])
        return x @ x - logs / total, 2 * (x - pull.view(float) / total)

    x = plain.random_ket(n, np.random.default_rng(1)).view(float) * 0.7
    for noise in noises:
        x = minimize(cost, x, noise, "L-BFGS-B", True, options={"ftol": 1e-5}).x
    return x.view(complex) / np.linalg.norm(x)


def _ket(n: int, each: int, with_peer: bool) -> Iterator[Row]:
    case = f"A ket of {n}, 200 × {each:,} shots"
    ket = plain.circuit_ket(n, np.random.default_rng(0))
    shots = qt.simulate_shots(ket, each, settings=200, noise=0.05, seed=0)
    fit, seconds, memory = measure(lambda: qt.fit_low_rank(shots))
    note = f"F² {abs(np.vdot(ket, fit.kets[0])) ** 2:.4f}"
    yield Row(case, "`fit_low_rank`", seconds, memory=memory, note=note)
    if with_peer:
        bases, bits = (x.reshape(200, each, n) for x in shots.arrays())
        with threadpool_limits(1):
            noises = (0.5, fit.assumed_noise)
            found, seconds, memory = measure(lambda: _numpy_ket(bases[:, 0], bits, noises))
        note = f"F² {abs(np.vdot(ket, found)) ** 2:.4f}; one start, no checks"
        yield Row(case, "NumPy", seconds, memory=memory, note=note)


def rows() -> Iterator[Row]:
    yield from _strings(10**6, 20_000, False)
    yield from _strings(64_000, 200, True)
    yield from _pairs()
    yield from _ket(16, 20_000, True)
    yield from _ket(20, 200_000, False)
