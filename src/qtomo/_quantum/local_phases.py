"""The fidelity to a target, maximised over the phase of each qubit."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.channels import highest_phase_fidelities
from .._util.checks import qubit_count
from .descriptions import Description
from .inputs import density_matrix, physical_states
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
    rho = physical_states("state", state)
    d = rho.shape[-1]
    qubit_count("state", d)
    goal = density_matrix("target", target, d)
    require_qubits("state", state, d)
    require_qubits("target", target, d)
    values = np.minimum(highest_phase_fidelities(rho.reshape(-1, d, d), goal), 1)
    return float_or_array((values**2 if squared else values).reshape(rho.shape[:-2]))
