"""The Pauli sums of Qiskit, Cirq and PennyLane, as dictionaries of strings and weights."""

import collections
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._util import InputError
from .._util.sdks import is_a

_QISKIT = "qiskit.quantum_info"


def is_qiskit_sum(value: object) -> bool:
    """Return whether this is a Pauli string or a sum of Qiskit's, whose labels end with qubit 0."""
    return is_a(value, _QISKIT, "SparsePauliOp", "Pauli", "SparseObservable")


def is_qiskit_list(value: object) -> bool:
    """Return whether this is Qiskit's list of Pauli strings."""
    return is_a(value, _QISKIT, "PauliList")


def sdk_terms(name: str, value: Any, by_number: bool = False) -> Any:
    """Return another package's Pauli sum as a dictionary, and anything else as it is.

    Cirq's and PennyLane's strings come back numbered, as "X0 Z2". Qiskit's keep the order of their
    matrix, which has qubit 0 last, unless ``by_number`` puts qubit 0 first.
    """
    if type(value) in (str, dict, np.ndarray):
        return value
    if is_qiskit_sum(value):
        terms = [(label[:: -1 if by_number else 1], x) for label, x in _qiskit_terms(value)]
    elif is_a(value, "cirq", "PauliSum", "PauliString"):
        strings = value if is_a(value, "cirq", "PauliSum") else [value]
        terms = [(_numbered(name, string.items()), string.coefficient) for string in strings]
    elif is_a(value, "pennylane.operation", "Operator") or _is_pennylane_sum(value):
        if (sentence := value.pauli_rep) is None:
            raise InputError(f"{name} is no sum of Pauli strings; pass its matrix, from qml.matrix")
        terms = [(_numbered(name, word.items()), weight) for word, weight in sentence.items()]
    else:
        return value
    weights: dict[str, complex] = collections.defaultdict(complex)
    for label, weight in terms or [("I", 0)]:
        try:
            weights[label] += complex(weight)
        except TypeError:
            raise InputError(
                f"{name} has the weight {weight}; give its parameters values"
            ) from None
    return dict(weights)


def _is_pennylane_sum(value: object) -> bool:
    return is_a(value, "pennylane.pauli", "PauliSentence", "PauliWord")


def _qiskit_terms(value: Any) -> Any:
    sums = sys.modules[_QISKIT].SparsePauliOp
    convert = sums.from_sparse_observable if is_a(value, _QISKIT, "SparseObservable") else sums
    return convert(value).to_list()


def _numbered(name: str, factors: Iterable[tuple[Any, Any]]) -> str:
    """Return a string such as "X0 Z2", from pairs of a qubit and its letter."""
    words = []
    for qubit, letter in factors:
        index = qubit.x if is_a(qubit, "cirq", "LineQubit") else qubit
        if not isinstance(index, int | np.integer):
            raise InputError(
                f"{name} acts on {qubit!r}, which has no number; give it Cirq's LineQubits with "
                "with_qubits, or PennyLane's integer wires with map_wires"
            )
        words.append(f"{letter}{index}")
    return " ".join(words) or "I"
