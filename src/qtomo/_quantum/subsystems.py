"""The subsystems of a state, and their reduced states."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util import Complexes, DataWarning, InputError, warn
from .._util.checks import distinct_indices, integer, require_size
from .descriptions import Description
from .inputs import kets_or_matrices
from .low_rank import LowRank, mixture
from .traits import qudit_traits, traits_of


@Description(takes_stacks=True)
def partial_trace(
    state: object, keep: int | Sequence[int], *, dims: Sequence[int] | None = None
) -> Complexes:
    """Return the state (k, k) of the subsystems ``keep``, in that order. A stack gives (..., k, k).

    Subsystem 0 is the leftmost Kronecker factor, which is the last qubit of a Qiskit state.
    By default ``dims`` are those of a fit or of a QuTiP or Qiskit state, and otherwise qubits.

    >>> qt.partial_trace(qt.states.ket("DV"), [1]).real.round(12)
    array([[0., 0.],
           [0., 1.]])
    """
    whole = state.kets[..., None] if isinstance(state, LowRank) else state  # its kets, as a stack
    array, pure = kets_or_matrices("state", whole)
    d, stack_shape = array.shape[-1], array.shape[: -1 if pure else -2]
    parts = subsystems_of(state, d, dims)
    kept = distinct_indices("keep", keep, len(parts))
    order = [*kept, *(i for i in range(len(parts)) if i not in kept)]
    k = math.prod(parts[i] for i in kept)
    require_size("the reduced state", (*stack_shape, k, k))
    # The index in the whole state of each pair (kept index, traced index).
    indices = np.arange(d).reshape(parts).transpose(order).reshape(k, -1)
    if pure:
        reduced = array[..., indices] @ array[..., indices].conj().swapaxes(-2, -1)
    else:
        reduced = array[..., indices[:, None], indices[None]].sum(-1)
    reduced = mixture(state, reduced) if isinstance(state, LowRank) else reduced
    traits = qudit_traits(tuple(parts[i] for i in kept))
    result: Complexes = np.ascontiguousarray(reduced)
    return traits(result) if traits else result


def subsystems_of(state: object, d: int, dims: Sequence[int] | None) -> list[int]:
    """Return the dimensions of a state's subsystems, with the defaults of ``partial_trace``."""
    if (given := known_dims("state", state, d) if dims is None else dims) is not None:
        return subsystem_sizes(given, d)
    if d & (d - 1):
        raise InputError(f"a state of dimension {d} is not of qubits; give its parts with dims=")
    return [2] * (d.bit_length() - 1)


def known_dims(name: str, state: Any, d: int) -> tuple[int, ...] | None:
    """Return the subsystems that a state carries, if any, for a measure that cuts it into parts.

    One mode of light has no parts. QuTiP's states of one part only give a warning, because a matrix
    of qubits that was given no ``dims`` looks the same.
    """
    traits = traits_of(state)
    if traits.vacuum_variance and d > 2:
        if not hasattr(state[0] if isinstance(state, list | tuple) else state, "isbra"):
            raise InputError(
                f"{name} is of one mode of light, which has no qubits or other subsystems; for the "
                "negativity of its Wigner function, use wigner_negativity"
            )
        warn(
            f"{name} has the dims of one mode or qudit, but is cut into subsystems here; if it has "
            "any, give the Qobj their dims",
            DataWarning,
        )
    return traits.dims


def require_qubits(name: str, state: object, d: int) -> None:
    """Raise if a state of dimension d is known to be of anything but qubits."""
    if type(state) is np.ndarray or getattr(state, "dims", None) == (
        2,
        2,
    ):  # the quick, usual cases
        return
    if (dims := known_dims(name, state, d)) and set(dims) - {1, 2}:
        raise InputError(f"{name} must be of qubits, but its subsystems have dimensions {dims}")


def subsystem_sizes(dims: Any, d: int) -> list[int]:
    """Return ``dims`` as a list of integers, whose product must be d."""
    parts = [integer("dims", part, 1) for part in np.atleast_1d(np.asarray(dims, object))]
    if math.prod(parts) != d:
        raise InputError(f"dims must be dimensions whose product is {d}, got {tuple(parts)}")
    return parts
