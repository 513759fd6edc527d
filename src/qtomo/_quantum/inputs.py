"""Reading what users pass as a state: kets, matrices, stacks, fits, QuTiP and Qiskit objects."""

from typing import Any

import numpy as np

from .._core.algebra import TOLERANCE
from .._core.measures import first_invalid
from .._util import Complexes, InputError
from .._util.checks import numeric_array, require_all, require_size


def plain_array(name: str, value: Any) -> Complexes:
    """The numbers of an array, a result with ``rho``, or a QuTiP or Qiskit object. May not copy."""
    if hasattr(value, "rho"):
        value = value.rho
    elif hasattr(value, "isbra") and hasattr(value, "full"):
        value = value.full().conj().T if value.isbra else value.full()
    elif isinstance(value, list | tuple) and value and not np.isscalar(value[0]):
        first = value[0]
        if hasattr(first, "rho") or hasattr(first, "isbra"):
            value = [plain_array(name, item) for item in value]
    return np.require(numeric_array(name, value), np.complex128, ["C", "A"])


def unit_kets(name: str, kets: Complexes) -> Complexes:
    """Normalise along the last axis."""
    require_all(name, kets, np.isfinite(kets), "finite")
    # Dividing by the largest entry first keeps the squares from overflowing or vanishing.
    largest = np.maximum(abs(kets.real), abs(kets.imag)).max(-1, keepdims=True)
    require_all(name, largest[..., 0], largest[..., 0] > 1e-300, "of non-zero length")
    kets = kets / largest
    normalised: Complexes = kets / np.linalg.norm(kets, axis=-1, keepdims=True)
    return normalised


def require_hermitian(name: str, matrices: Complexes, tolerance: float = TOLERANCE) -> None:
    """Each matrix must be finite, and Hermitian relative to its largest entry."""
    require_all(name, matrices, np.isfinite(matrices), "finite")
    scale = abs(matrices).max((-2, -1), keepdims=True)
    bad = abs(matrices - matrices.conj().swapaxes(-2, -1)) > tolerance * scale
    if bad.any():
        *stack, i, j = (int(index) for index in np.argwhere(bad)[0])
        here, mirror = (*stack, i, j), (*stack, j, i)
        raise InputError(
            f"{name} is not Hermitian: {name}{list(here)} is {matrices[here]:g} "
            f"but {name}{list(mirror)} is {matrices[mirror]:g}"
        )


def kets_or_matrices(name: str, value: object) -> tuple[Complexes, bool]:
    """Unit kets (..., d) and True, or Hermitian matrices (..., d, d) of trace 1 and False.

    One ket has shape (d,) or (d, 1), and a stack of kets (..., d, 1). Positivity is not checked.
    """
    array = plain_array(name, value)
    if array.ndim == 1 and array.size:
        return unit_kets(name, array), True
    if array.ndim < 2 or not array.shape[-2] or array.shape[-1] not in (1, array.shape[-2]):
        raise InputError(
            f"{name} must be a ket (d,), a matrix (d, d) or a stack of them, (..., d, 1) or "
            f"(..., d, d); got shape {array.shape}"
        )
    if array.shape[-1] == 1:
        return unit_kets(name, array[..., 0]), True
    stack = array.reshape(-1, *array.shape[-2:])
    bad = first_invalid(stack)
    if bad >= 0 and np.isfinite(stack).all():
        array = (stack := _unrounded(stack)).reshape(array.shape)
        bad = first_invalid(stack)
    if bad >= 0:
        if array.ndim > 2:
            name += str([int(i) for i in np.unravel_index(bad, array.shape[:-2])])
        require_hermitian(name, stack[bad])
        trace = np.trace(stack[bad]).real
        if abs(trace - 1) > TOLERANCE:
            raise InputError(f"{name} must have trace 1, got {trace:.8g}")
        raise InputError(
            f"{name} is not a state: it has an entry of size {abs(stack[bad]).max():g}"
        )
    return array, False


def _last_digit(matrices: Complexes) -> float:
    """The unit of the last decimal of numbers typed to three to five decimals, and else 0."""
    parts = np.ascontiguousarray(matrices).view(float).clip(-2, 2)
    typed = (k for k in range(2, 6) if abs(parts - parts.round(k)).max() < 1e-12)
    return 10.0**-k if (k := next(typed, 2)) > 2 else 0


def _unrounded(stack: Complexes) -> Complexes:
    """Each matrix whose trace misses 1 by rounding, divided by it."""
    with np.errstate(over="ignore", invalid="ignore"):
        traces = stack.trace(0, 1, 2).real
    slack = 1e-9 + min(max(1e-3, stack.shape[-1] * _last_digit(stack) / 2), 0.02)
    scaled: Complexes = stack / np.where(abs(traces - 1) <= slack, traces, 1)[:, None, None]
    return scaled


def made_positive(value: object, rho: Complexes) -> Complexes:
    """``rho``, the matrix of ``value``, less any negative eigenvalues due to its few digits."""
    if rho.ndim != 2 or not (digit := _last_digit(plain_array("state", value))):
        return rho
    values, vectors = np.linalg.eigh(rho)
    if not -digit * len(rho) ** 0.5 <= values[0] < 0:
        return rho
    positive: Complexes = vectors * (values.clip(0) / values.clip(0).sum()) @ vectors.conj().T
    return positive


def outer(name: str, kets: Complexes) -> Complexes:
    """The projector on each ket."""
    require_size(name, (*kets.shape, kets.shape[-1]))
    return kets[..., :, None] * kets[..., None, :].conj()


def matrices(name: str, value: object) -> Complexes:
    """Hermitian matrices (..., d, d) of trace 1, which need not be positive."""
    array, pure = kets_or_matrices(name, value)
    return outer(name, array) if pure else array


def not_positive(name: str, matrix: Complexes) -> str:
    """The complaint about a matrix, or the worst of a stack, that is not positive."""
    return (
        f"{name} is not positive: it has the eigenvalue {np.linalg.eigvalsh(matrix).min():.6g} "
        "(nearest_state gives the closest physical state)"
    )


def density_matrix(name: str, value: object, dim: int | None = None) -> Complexes:
    """One physical state as a new matrix, of dimension ``dim`` if that is given."""
    array, pure = kets_or_matrices(name, value)
    if array.ndim != 2 - pure:
        raise InputError(f"{name} must be one state, got a stack of shape {array.shape}")
    if dim is not None and len(array) != dim:
        raise InputError(f"{name} must have dimension {dim}, got {len(array)}")
    if pure:
        return outer(name, array)
    if np.linalg.eigvalsh(array)[0] < -TOLERANCE:
        array = made_positive(value, array)
        if np.linalg.eigvalsh(array)[0] < -TOLERANCE:
            raise InputError(not_positive(name, array))
    state: Complexes = (array + array.conj().T) / (2 * np.trace(array).real)
    return state
