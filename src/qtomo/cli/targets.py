"""What --target names."""

import math
import os
from typing import Any

import numpy as np

from .. import homodyne, states
from .._checks import qubit_count
from .._state_input import density_matrix
from .._types import Complexes
from ..errors import InputError
from ..io import load
from ..io.samples import read_array
from ..io.text import naming
from ..paulis import PAULIS
from ..process import Channel
from ..process.channel import as_channel

_CNOT = np.eye(4)[[0, 1, 3, 2]]
_GATES: dict[str, Any] = {
    **dict(zip("xyz", PAULIS[1:], strict=True)),
    "h": (PAULIS[1] + PAULIS[3]) / 2**0.5,
    "s": np.diag([1, 1j]),
    "t": np.diag([1, 1j**0.5]),
    "sx": ((1 + 1j) * PAULIS[0] + (1 - 1j) * PAULIS[1]) / 2,
    "cnot": _CNOT,
    "cx": _CNOT,
    "cz": np.diag([1, 1, 1, -1]),
    "swap": np.eye(4)[[0, 2, 1, 3]],
    "iswap": np.diag([1, 1j, 1j, 1])[[0, 2, 1, 3]],
}


def _from_file(text: str, expected: str) -> Any:
    if not os.path.isfile(text):
        raise InputError(f"--target must be {expected} or a file, got {text!r}")
    with naming(text), open(text, "rb") as file:
        if file.read(6) == b"\x93NUMPY":
            file.seek(0)
            return read_array(file, os.path.getsize(text))
    return load(text)


def _complex(text: str) -> complex:
    try:
        return complex(text.replace(" ", "").replace("i", "j"))
    except ValueError:
        raise InputError(f"--target has {text!r} where a number should be") from None


def state_target(text: str, dim: int, r_sign: int) -> Complexes:
    name = text.strip().lower().replace("φ", "phi").replace("ψ", "psi").replace("−", "-")
    if name in ("phi+", "phi-", "psi+", "psi-"):
        target = states.bell(name)
    elif name in ("ghz", "w"):
        target = (states.ghz if name == "ghz" else states.w)(qubit_count("the state", dim))
    elif name and not name.strip("hvdarl01+-"):
        target = states.ket(name, r_sign=r_sign)
    elif "," in name and not os.path.isfile(text):
        target = np.array([_complex(part) for part in name.split(",")])
    else:
        target = _from_file(text, "a Bell state such as phi+, ghz, w, letters, amplitudes")
    return density_matrix("--target", target, dim)


def channel_target(text: str, inputs: int, outputs: int) -> Channel:
    name = text.strip().lower()
    given: Any
    if name in ("identity", "id", "i"):
        given = np.eye(inputs)
    else:
        given = (
            _GATES[name] if name in _GATES else _from_file(text, ", ".join(["identity", *_GATES]))
        )
    if isinstance(given, np.ndarray):  # the size tells a unitary from a Choi matrix
        choi = name not in _GATES and given.shape == (inputs * outputs,) * 2
        given = Channel.from_choi(given, input_dim=inputs) if choi else Channel.from_unitary(given)
    target = as_channel("--target", given)
    if (target.input_dim, target.output_dim) != (inputs, outputs):
        raise InputError(f"--target must be from dimension {inputs} to {outputs}, got {target!r}")
    return target


def mode_target(text: str) -> Complexes:
    """In as many levels as it needs, which may be more than the fit has."""
    name, _, value = text.strip().lower().partition(":")
    real: dict[str, Any] = {
        "fock": homodyne.fock,
        "squeezed": homodyne.squeezed,
        "thermal": homodyne.thermal,
    }
    if name == "vacuum" and not value:
        target = homodyne.fock(0)
    elif name == "coherent":
        target = homodyne.coherent(_complex(value))
    elif name in ("cat", "oddcat"):
        target = homodyne.cat(_complex(value), phase=0 if name == "cat" else math.pi)
    elif name in real:
        size = _complex(value)
        target = real[name](size if size.imag else size.real)
    else:
        target = _from_file(text, "a state such as vacuum, fock:1 or cat:2")
    return density_matrix("--target", target)
