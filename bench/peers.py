"""Running qiskit-experiments' fitters, and Quantum-Tomography in its own environment."""

import itertools
import os
import pickle
import subprocess
from pathlib import Path

import numpy as np

KWIAT = os.environ.get("QTOMO_KWIAT_PYTHON", "")


def qiskit_call(n: int, counts: np.ndarray) -> tuple[tuple, dict]:
    """A fitter's arguments for our Pauli counts, with inputs H, V, D, R if they are of a process.

    The qubits are reversed, so that the matrices come back in our order.
    """
    from qiskit_experiments.library.tomography import basis

    settings = np.array(list(itertools.product([1, 2, 0], repeat=n)))[:, ::-1]
    named = {"measurement_basis": basis.PauliMeasurementBasis()}
    inputs = np.zeros((1, 0), int)
    if counts.ndim == 3:
        inputs = np.array(list(itertools.product(range(4), repeat=n)))[:, ::-1]
        named["preparation_basis"] = basis.PauliPreparationBasis()
    rows = counts.reshape(1, -1, 2**n).astype(int)
    return (
        rows,
        rows.sum((0, 2)),
        np.tile(settings, (len(inputs), 1)),
        inputs.repeat(3**n, 0),
    ), named


def kwiat_arrays(n: int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Our Pauli counts as the 6ⁿ projections of one detector a photon."""
    kets = np.array([[1, 1], [1, -1], [1, 1j], [1, -1j], [1, 0], [0, 1]])
    rows = kets[list(itertools.product(range(6), repeat=n))].reshape(6**n, 2 * n)
    paired = np.arange(2 * n).reshape(2, n).T.ravel()
    return rows, counts.reshape([3] * n + [2] * n).transpose(paired).ravel()


def kwiat_fit(kets: np.ndarray, counts: np.ndarray) -> tuple[list, float, float]:
    """What ``harness.measure`` gives for the real package's StateTomography."""
    code = (
        "import pickle, sys, QuantumTomography as q; from harness import measure\n"
        "given = pickle.load(sys.stdin.buffer)\n"
        "result = measure(lambda: q.Tomography().StateTomography(*given), 2)\n"
        "pickle.dump(result, sys.stdout.buffer)"
    )
    done = subprocess.run(
        [KWIAT, "-c", code],
        input=pickle.dumps((kets, counts)),
        cwd=Path(__file__).parent,
        stdout=subprocess.PIPE,
        check=True,
    )
    return pickle.loads(done.stdout)
