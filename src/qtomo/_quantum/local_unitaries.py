"""The fidelity to a target, maximised over a unitary on each subsystem."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.measures import UnitarySearch
from .._util import Complexes, InputError
from .._util.checks import distinct_indices
from . import gradients
from .descriptions import Description
from .inputs import density_matrix, kets_or_matrices, physical_states
from .measures import float_or_array
from .subsystems import known_dims, subsystems_of

# Random starts for each free qubit, and d − 1 times as many for a qudit. It is a rule of thumb,
# which tests/quantum/test_local_unitaries.py compares with an independent search.
_STARTS = 8
_RANK_ROUNDING = 1e-14  # A smaller eigenvalue of the target is taken for 0.


@functools.lru_cache(16)
def _starts(dims: tuple[int, ...], free: tuple[int, ...]) -> Complexes:
    """Return the identities and then fixed random unitaries, with all subsystems' in one row."""
    count, rng = _STARTS * sum(dims[q] - 1 for q in free), np.random.default_rng(0)
    columns = []
    for q, d in enumerate(dims):
        unitaries = np.linalg.qr(rng.normal(size=(count + 1, d, 2 * d)).view(complex))[0]
        unitaries[: 1 if q in free else None] = np.eye(d)
        columns.append(unitaries.reshape(count + 1, -1))
    return np.hstack(columns)


def _gradient(a: Complexes, target: object, *, squared: bool = False, **options: Any) -> Any:
    """Return the fidelity's gradient at the best unitaries, whose own change has no effect."""
    options["return_unitaries"] = True
    turn = functools.reduce(np.kron, local_unitary_fidelity(a, target, **options)[1])
    turned = turn.conj().T @ density_matrix("target", target) @ turn
    return gradients.of_fidelity(a, turned, squared=squared)


@Description(range=(0, 1), takes_stacks=True, gradient=_gradient)
def local_unitary_fidelity(
    state: object,
    target: object,
    *,
    squared: bool = False,
    subsystems: int | Sequence[int] | None = None,
    dims: Sequence[int] | None = None,
    return_unitaries: bool = False,
) -> Any:
    """Return the largest ``fidelity`` of U ρ U† to the target, for U = U₁ ⊗ U₂ ⊗ ….

    A ket (d,), a matrix, a fit or a stream gives a float, and a stack (..., d, d) gives (...). It
    is exact if the target is a maximally entangled pair of qubits. Otherwise the problem is not
    convex: this is the best of many ascents from fixed starts, so the value is attained, but is not
    proved to be the largest.

    Args:
        subsystems: Those that may be turned; by default all. For a maximally entangled pair of
            qubits one is enough, and by default that is the second.
        dims: The dimensions of the subsystems, as for ``partial_trace``.
        return_unitaries: Whether to return (fidelity, [U₁, U₂, …]). They are to be applied to the
            state, and each has the shape (..., its dimension, its dimension).

    >>> fibre = qt.apparatus.wave_plate(0.3, waves=0.1)
    >>> pair = np.kron(np.eye(2), fibre) @ qt.states.bell()
    >>> best, (_, undo) = qt.local_unitary_fidelity(pair, qt.states.bell(), return_unitaries=True)
    >>> round(best, 12), abs(undo @ fibre).round(12).tolist()
    (1.0, [[1.0, 0.0], [0.0, 1.0]])
    """
    rho = physical_states("state", state)
    shape, d = rho.shape[:-2], rho.shape[-1]
    of_state, of_target = known_dims("state", state, d), known_dims("target", target, d)
    if dims is None and of_state and of_target and of_state != of_target:
        raise InputError(f"state has the subsystems {of_state}, but target has {of_target}")
    parts = tuple(subsystems_of(None, d, of_state or of_target if dims is None else dims))
    chosen = range(len(parts)) if subsystems is None else subsystems
    free = tuple(distinct_indices("subsystems", chosen, len(parts)))
    search = UnitarySearch(_kets_of(target, d), parts, free, _starts(parts, free))
    values, rows = search(np.ascontiguousarray(rho).reshape(-1, d, d))
    values = values.clip(0, 1).reshape(shape)
    best = float_or_array(values**2 if squared else values)
    if not return_unitaries:
        return best
    each = np.split(rows.conj(), np.cumsum(np.square(parts))[:-1], 1)
    return best, [x.reshape(*shape, *[math.isqrt(x.shape[1])] * 2).swapaxes(-2, -1) for x in each]


def _kets_of(target: object, d: int) -> Complexes:
    """Return the rows t of a factor of the target, which is Σ |t⟩⟨t|."""
    array, pure = kets_or_matrices("target", target)
    if pure and array.shape == (d,):
        return array[None]
    values, vectors = np.linalg.eigh(density_matrix("target", target, d))
    return np.ascontiguousarray((vectors * np.sqrt(values.clip(0))).T[values > _RANK_ROUNDING])
