"""The fidelity to a target, maximised over the phase of each qubit."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.algebra import TOLERANCE
from .._core.channels import highest_phase_fidelities
from .._core.stacks import StackEigensolver
from .._util import InputError
from .._util.checks import qubit_count
from .descriptions import Description
from .inputs import density_matrix, matrices
from .measures import float_or_array
from .subsystems import require_qubits


@Description(range=(0, 1), takes_stacks=True)
def local_phase_fidelity(state: object, target: object, *, squared: bool = False) -> Any:
    """Return the largest ``fidelity`` to the target over rotations of each qubit about Z.

    A ket (2ⁿ,), a matrix or a fit gives a float, and a stack (..., 2ⁿ, 2ⁿ) gives (...). The problem
    is not convex: this is the best of many ascents from fixed starts, so the value is attained, but
    is not proved to be the largest.

    >>> round(qt.local_phase_fidelity([1, 0, 0, 1j], qt.states.bell()), 9)
    1.0
    """
    rho = matrices("state", state)
    d = rho.shape[-1]
    qubit_count("state", d)
    goal = density_matrix("target", target, d)
    require_qubits("state", state, d)
    require_qubits("target", target, d)
    if not rho.size:
        raise InputError("state is an empty stack")
    stack = rho.reshape(-1, d, d)
    # Negative eigenvalues are refused, unless they come from rounded entries.
    if (negative := StackEigensolver(d)(stack)[:, 0] < -TOLERANCE).any():
        stack = stack.copy()
        stack[negative] = [density_matrix("state", x) for x in stack[negative]]
    values = np.minimum(highest_phase_fidelities(stack, goal), 1)
    return float_or_array((values**2 if squared else values).reshape(rho.shape[:-2]))
