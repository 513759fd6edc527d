"""Measures in that package's conventions. Those of two qubits give "NA" for any other state."""

import math
from typing import Any

import numpy as np

from ..._quantum import measures
from ..._util import ArrayLike, Complexes, InputError
from ..._util.checks import integer, qubit_count
from .conversions import as_matrix, t_to_density
from .objective import Objective


def _state(name: str, value: object) -> Complexes:
    rho = as_matrix(name, value)
    if not (trace := np.trace(rho).real) > 0:
        raise InputError(f"{name} must have a positive trace, got {trace:g}")
    return np.asarray(rho / trace)


def fidelity(state1: ArrayLike, state2: ArrayLike) -> float:
    """The squared fidelity. Both states are normalised first."""
    states = _state("state1", state1), _state("state2", state2)
    return np.float64(measures.fidelity(*states, squared=True))


def concurrence(rhog: ArrayLike) -> Any:
    rho = _state("rhog", rhog)
    return np.float64(measures.concurrence(rho)) if len(rho) == 4 else "NA"


def tangle(rhog: ArrayLike) -> Any:
    value = concurrence(rhog)
    return value if isinstance(value, str) else value**2


def negativity(rhog: ArrayLike) -> Any:
    """1 for a Bell state, which is twice ``qtomo.negativity``."""
    rho = _state("rhog", rhog)
    return np.float64(2 * measures.negativity(rho)) if len(rho) == 4 else "NA"


def entropy(rhog: ArrayLike) -> float:
    """In bits."""
    return np.float64(measures.entropy(_state("rhog", rhog)))


def purity(rhog: ArrayLike) -> float:
    return np.float64(measures.purity(_state("rhog", rhog)))


def linear_entropy(rhog: ArrayLike) -> float:
    """1 − purity."""
    return 1 - purity(rhog)


def partial_transpose(rhog: ArrayLike, n: int = 0, d: Any = math.nan) -> Complexes:
    """Transposed in subsystem n, counted from 0. ``d`` lists the dimensions; by default qubits."""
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
    """χ² / 2, for a density matrix or a t vector, and the arrays that ``filter_data`` gives."""
    rho = t_to_density(givenState) if np.ndim(givenState) == 1 else _state("givenState", givenState)
    problem = Objective.of_arrays(coincidences, measurements, accidentals, overall_norms)
    return problem.chi2(problem.expected(rho, intensity)) / 2
