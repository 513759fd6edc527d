"""Measures in Quantum-Tomography's conventions. Those of two qubits give "NA" for other states."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._quantum import measures
from ..._quantum.descriptions import Description
from ..._util import ArrayLike, Complexes, InputError
from ..._util.checks import integer, qubit_count
from .conversions import as_matrix, t_to_density
from .objective import Objective


def _state(name: str, value: object) -> Complexes:
    """Return a ket or a matrix as a matrix of trace 1."""
    rho = as_matrix(name, value)
    if not (trace := np.trace(rho).real) > 0:
        raise InputError(f"{name} must have a positive trace, got {trace:g}")
    return np.asarray(rho / trace)


@Description(range=(0, 1))
def fidelity(state1: ArrayLike, state2: ArrayLike) -> float:
    """Return the squared fidelity of kets (d,) or matrices (d, d). Both are normalised first.

    >>> print(qKLib.fidelity([1, 0], [3, 4]).round(12))
    0.36
    """
    states = _state("state1", state1), _state("state2", state2)
    return np.float64(measures.fidelity(*states, squared=True))


@Description(range=(0, 1))
def concurrence(rhog: ArrayLike) -> Any:
    """Return the concurrence of a state (4,) or (4, 4), and "NA" for any other.

    >>> print(qKLib.concurrence([3, 0, 0, 4]).round(12))
    0.96
    """
    rho = _state("rhog", rhog)
    return np.float64(measures.concurrence(rho)) if len(rho) == 4 else "NA"


@Description(range=(0, 1))
def tangle(rhog: ArrayLike) -> Any:
    """Return the square of ``concurrence``.

    >>> print(qKLib.tangle([3, 0, 0, 4]).round(12))
    0.9216
    """
    value = concurrence(rhog)
    return value if isinstance(value, str) else value**2


@Description(range=(0, 1))
def negativity(rhog: ArrayLike) -> Any:
    """Return twice ``qtomo.negativity`` of a state (4,) or (4, 4), and "NA" for any other.

    >>> print(qKLib.negativity([1, 0, 0, 1]).round(12))
    1.0
    """
    rho = _state("rhog", rhog)
    return np.float64(2 * measures.negativity(rho)) if len(rho) == 4 else "NA"


@Description(range=measures.entropy_range)
def entropy(rhog: ArrayLike) -> float:
    """Return the von Neumann entropy of a state (d,) or (d, d), in bits.

    >>> print(qKLib.entropy(np.eye(4)).round(12))
    2.0
    """
    return np.float64(measures.entropy(_state("rhog", rhog)))


@Description(range=measures.purity_range)
def purity(rhog: ArrayLike) -> float:
    """Return Tr ρ² for a state (d,) or (d, d).

    >>> print(qKLib.purity(np.eye(4)))
    0.25
    """
    return np.float64(measures.purity(_state("rhog", rhog)))


@Description(range=(0, 1))
def linear_entropy(rhog: ArrayLike) -> float:
    """Return 1 − ``purity``.

    >>> print(qKLib.linear_entropy(np.eye(4)))
    0.75
    """
    return 1 - purity(rhog)


def of_stack(name: str, states: Complexes) -> Any:
    """Return the measure of this name for each fitted state (n, d, d), or ["NA"]."""
    if name in ("concurrence", "tangle", "negativity") and states.shape[-1] != 4:
        return ["NA"]
    if name == "tangle":
        return measures.concurrence(states) ** 2
    if name == "linear_entropy":
        return 1 - measures.purity(states)
    return getattr(measures, name)(states) * (2 if name == "negativity" else 1)


def partial_transpose(rhog: ArrayLike, n: int = 0, d: Any = math.nan) -> Complexes:
    """Return a matrix (D, D) transposed in subsystem n, which counts from 0.

    ``d`` lists the subsystems' dimensions. By default they are qubits.

    >>> qKLib.partial_transpose([1, 0, 0, 1])[1].real
    array([0. , 0. , 0.5, 0. ])
    """
    rho = as_matrix("rhog", rhog)
    if np.ndim(d) == 0 and math.isnan(d):
        d = [2] * qubit_count("rhog", len(rho))
    dims = [integer("d", size) for size in np.ravel(d)]
    if math.prod(dims) != len(rho):
        raise InputError(f"d must multiply to the dimension {len(rho)}, got {dims}")
    n = integer("n", n, 0, len(dims) - 1)
    return rho.reshape(dims * 2).swapaxes(n, n + len(dims)).reshape(rho.shape)


def log_likelyhood(
    intensity: float,
    givenState: ArrayLike,
    coincidences: ArrayLike,
    measurements: ArrayLike,
    accidentals: ArrayLike,
    overall_norms: Any = -1,
) -> float:
    """Return χ² / 2 for a state (d, d) or a t vector (d²,), and the arrays of ``filter_data``.

    >>> print(qKLib.log_likelyhood(100, np.eye(2) / 2, [60, 40], np.eye(2), 0))
    2.0
    """
    rho = t_to_density(givenState) if np.ndim(givenState) == 1 else _state("givenState", givenState)
    problem = Objective.of_arrays(coincidences, measurements, accidentals, overall_norms)
    return np.float64(problem.chi2(problem.expected(rho, intensity)) / 2)
