"""The results of Qiskit, Cirq, Braket, pytket and PennyLane, as arrays with the first qubit first.

Wherever a result numbers its bits or qubits, the lowest number comes first.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util import DataWarning, InputError, warn
from .._util.display import listed, quoted
from .._util.sdks import is_a

_QISKIT = "qiskit.primitives"
# The keys that Cirq makes by default, for qubits on a line or on a grid.
_QUBIT = re.compile(r"q\((\d+)(?:, (\d+))?\)")
_DEFAULT_KEY = re.compile(f"{_QUBIT.pattern}(?:,{_QUBIT.pattern})*")


def is_qiskit_result(value: object) -> bool:
    """Return whether this is a result of Qiskit's primitives, or a part of one."""
    return is_a(value, _QISKIT, "PrimitiveResult", "PubResult", "DataBin", "BitArray")


def is_result_list(value: object) -> bool:
    """Return whether this holds an SDK's results for several circuits."""
    if isinstance(value, list | tuple):
        return bool(value) and is_result(value[0])
    return is_a(value, _QISKIT, "PrimitiveResult") and len(value) != 1  # type: ignore[arg-type]


def is_result(value: object) -> bool:
    """Return whether this is an SDK's result, with the shots of a circuit."""
    return not isinstance(value, _PLAIN) and (
        is_qiskit_result(value) or any(is_a(value, *kind) for kind in _READERS)
    )


def result_bits(name: str, value: Any, step: int = 1) -> NDArray[Any]:
    """Return the bits (..., shots, n) of an SDK's result.

    A ``step`` of −1, from ``bit_order="little"``, reverses them. That is how Qiskit's are read
    anyway, so it changes nothing for those.
    """
    if is_qiskit_result(value):
        return _from_qiskit(name, value)
    read = next(read for kind, read in _READERS.items() if is_a(value, *kind))
    return read(name, value)[..., ::step]


def _one_register(name: str, names: list[str], advice: str) -> None:
    if not names:
        raise InputError(f"{name} holds no measured bits")
    if len(names) > 1:
        raise InputError(f"{name} has the registers {listed([*map(quoted, names)])}; {advice}")


def _from_qiskit(name: str, value: Any) -> NDArray[Any]:
    if is_a(value, _QISKIT, "PrimitiveResult"):
        if len(value) != 1:
            raise InputError(f"{name} has {len(value)} circuits; give each under its own setting")
        value = value[0]
    if not is_a(value, _QISKIT, "BitArray"):
        data = value.data if is_a(value, _QISKIT, "PubResult") else value
        names = [key for key, x in data.items() if is_a(x, _QISKIT, "BitArray")]
        _one_register(name, names, "pass one, as result.data.<name>, or result.join_data()")
        value = data[names[0]]
    return np.unpackbits(value.array[..., ::-1], -1, value.num_bits, bitorder="little")


def _from_cirq(name: str, value: Any) -> NDArray[Any]:
    if repeated := [key for key, x in value.records.items() if x.shape[1] != 1]:
        raise InputError(f"{name} repeats the key {repeated[0]!r}; pass one array of its records")
    arrays = value.measurements
    if not (arrays and all(map(_DEFAULT_KEY.fullmatch, arrays))):
        advice = (
            "pass the arrays of its measurements, joined by np.hstack in the order of the qubits"
        )
        _one_register(name, sorted(arrays), advice)
        return np.asarray(*arrays.values())
    bits, places = np.hstack([*arrays.values()]), _QUBIT.findall(",".join(arrays))
    if any(column for _, column in places):  # on a grid they go row by row, as Cirq sorts them
        return bits[:, np.lexsort(np.array([[int(y or 0), int(x)] for x, y in places]).T)]
    return _by_number(bits, [int(x) for x, _ in places])


def _from_braket(name: str, value: Any) -> NDArray[Any]:
    if value.measurements is None:
        raise InputError(f"{name} holds no measured bits; run it with shots")
    return _by_number(value.measurements, value.measured_qubits)


def _from_pytket(name: str, value: Any) -> NDArray[Any]:
    names = sorted({bit.reg_name for bit in value.c_bits if value.contains_measured_results})
    _one_register(name, names, "pass result.get_counts(bits), with the bit of each qubit")
    if (shots := value.get_result(sorted(value.c_bits)).shots) is not None:
        return np.asarray(shots.to_readouts())
    counts = value.get_counts()
    return np.array([*counts], np.uint8).repeat([*counts.values()], 0)


def _by_number(array: Any, qubits: list[Any]) -> NDArray[Any]:
    """Return an array (..., n) in the order of its qubits' numbers, if they all have one."""
    numbered = all(isinstance(qubit, int | np.integer) for qubit in qubits)
    if numbered and min(qubits) < len(qubits) <= max(qubits):
        warn(
            f"the qubits {listed([*map(str, sorted(qubits))])} are numbered anew from 0, so the "
            "numbers in a Pauli sum must be the new ones",
            DataWarning,
        )
    return np.asarray(array)[..., np.argsort(qubits, kind="stable") if numbered else slice(None)]


_PLAIN = (dict, list, tuple, str, np.ndarray)
_READERS = {
    ("cirq", "Result"): _from_cirq,
    ("braket.tasks", "GateModelQuantumTaskResult"): _from_braket,
    ("pytket.backends.backendresult", "BackendResult"): _from_pytket,
}


def shadow_arrays(value: Any) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """Return the bases and the bits of PennyLane's ClassicalShadow, or None for anything else."""
    if not is_a(value, "pennylane", "ClassicalShadow"):
        return None
    bases, bits = _by_number([value.recipes, value.bits], value.wire_map)
    return bases, bits


def estimator_values(name: str, value: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the means and standard errors in the result of a Qiskit estimator.

    Several circuits go along a first axis. Simulators that add noise of the requested precision
    report errors of 0, and then that precision is the error.
    """
    pubs = (
        list(value) if is_result_list(value) or is_a(value, _QISKIT, "PrimitiveResult") else [value]
    )
    if not pubs or not all(is_a(x, _QISKIT, "PubResult") and "evs" in x.data for x in pubs):
        raise InputError(
            f"{name} must be an estimator's result; a sampler's goes to Data.from_dict"
        )
    if len({np.shape(x.data.evs) for x in pubs}) > 1:
        raise InputError(f"the circuits of {name} must each have the same number of observables")
    stated = [np.asarray(x.data.stds, float) for x in pubs]
    asked = [x.metadata.get("target_precision") or 0 for x in pubs]
    errors = np.array([x if x.any() else x + y for x, y in zip(stated, asked, strict=True)])
    means = np.array([x.data.evs for x in pubs])
    return (means[0], errors[0]) if len(pubs) == 1 else (means, errors)
