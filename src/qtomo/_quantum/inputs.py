"""Reading what users pass as a state: kets, matrices, stacks, fits, QuTiP and Qiskit objects."""

from typing import Any, cast

import numpy as np

from .._core.algebra import TOLERANCE
from .._core.measures import first_invalid
from .._core.records import normalised
from .._core.stacks import StackEigensolver
from .._util import Complexes, InputError
from .._util.checks import numeric_array, require_all, require_size
from .rounding import last_digit
from .traits import unvectorised

# A matrix copied from a paper misses trace 1 and positivity by its rounding. These limits on what
# is forgiven are rules of thumb: a trace may always miss by the first, and never by the second.
_MIN_TRACE_ERROR, _MAX_TRACE_ERROR = 1e-3, 0.02


def plain_array(name: str, value: Any) -> Complexes:
    """Return the complex array of an array-like, a fit, or a QuTiP or Qiskit object.

    The result may share its memory with ``value``.
    """
    if hasattr(value, "rho"):
        value = value.rho
    elif hasattr(value, "isbra") and hasattr(value, "full"):
        require_size(name, (value := unvectorised(value)).shape)
        value = value.full().conj().T if value.isbra else value.full()
    elif isinstance(value, list | tuple) and value:
        first = value[0]
        if hasattr(first, "rho") or hasattr(first, "isbra") or _holds_qutip(first):
            value = [plain_array(name, item) for item in value]
    array = np.asarray(numeric_array(name, value), np.complex128, "C")
    return array if array.flags.aligned else array.copy()


def _holds_qutip(value: object) -> bool:
    return isinstance(value, list | tuple) and bool(value) and hasattr(value[0], "isbra")


def unit_kets(name: str, kets: Complexes) -> Complexes:
    """Return the kets (..., d), each divided by its length."""
    units = normalised(np.ascontiguousarray(kets, complex))
    if units is None:
        require_all(name, kets, np.isfinite(kets), "finite")
        largest = np.maximum(abs(kets.real), abs(kets.imag)).max(-1)
        require_all(name, largest, largest > 1e-300, "of non-zero length")
    return cast(Complexes, units)


def require_hermitian(name: str, matrices: Complexes, tolerance: float = TOLERANCE) -> None:
    """Raise unless each matrix is finite, and Hermitian to ``tolerance`` of its largest entry."""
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
    """Return (unit kets (..., d), True) or (Hermitian matrices (..., d, d) of trace 1, False).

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
        array = (stack := _with_unit_trace(stack)).reshape(array.shape)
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


def _with_unit_trace(stack: Complexes) -> Complexes:
    """Divide each matrix by its trace, if rounded entries can explain why that is not 1."""
    with np.errstate(over="ignore", invalid="ignore"):
        traces = stack.trace(0, 1, 2).real
    rounding = stack.shape[-1] * last_digit(stack) / 2  # half a unit in each diagonal entry
    slack = 1e-9 + min(max(_MIN_TRACE_ERROR, rounding), _MAX_TRACE_ERROR)
    scaled: Complexes = stack / np.where(abs(traces - 1) <= slack, traces, 1)[:, None, None]
    return scaled


def clip_rounding(value: object, rho: Complexes) -> Complexes:
    """Return ``rho`` without its negative eigenvalues, if rounded entries can explain them.

    ``value`` is the state as the user gave it, which shows how many decimals it has.
    """
    if rho.ndim != 2 or not (digit := last_digit(plain_array("state", value))):
        return rho
    values, vectors = np.linalg.eigh(rho)
    # Independent errors of one size in the entries move an eigenvalue by about √d times as much.
    if not -digit * len(rho) ** 0.5 <= values[0] < 0:
        return rho
    positive: Complexes = vectors * (values.clip(0) / values.clip(0).sum()) @ vectors.conj().T
    return positive


def outer(name: str, kets: Complexes) -> Complexes:
    """Return the projectors |ψ><ψ| (..., d, d) on kets (..., d)."""
    require_size(name, (*kets.shape, kets.shape[-1]))
    return kets[..., :, None] * kets[..., None, :].conj()


def matrices(name: str, value: object) -> Complexes:
    """Return states as Hermitian matrices (..., d, d) of trace 1. Positivity is not checked."""
    array, pure = kets_or_matrices(name, value)
    return outer(name, array) if pure else array


def physical_states(name: str, value: object) -> Complexes:
    """Return ``matrices``, but refuse negative eigenvalues beyond those of rounded entries."""
    rho = matrices(name, value)
    if not rho.size:
        raise InputError(f"{name} is an empty stack")
    stack = rho.reshape(-1, *rho.shape[-2:])
    if (negative := StackEigensolver(rho.shape[-1])(stack)[:, 0] < -TOLERANCE).any():
        stack = stack.copy()
        stack[negative] = [density_matrix(name, x) for x in stack[negative]]
    return stack.reshape(rho.shape)


def not_positive_message(name: str, matrix: Complexes) -> str:
    """Return a message that gives the lowest eigenvalue of a matrix, or of a whole stack."""
    return (
        f"{name} is not positive: it has the eigenvalue {np.linalg.eigvalsh(matrix).min():.6g} "
        "(nearest_state gives the closest physical state)"
    )


def density_matrix(name: str, value: object, dim: int | None = None) -> Complexes:
    """Return one physical state as a new matrix, which must have dimension ``dim`` if given."""
    array, pure = kets_or_matrices(name, value)
    if array.ndim != 2 - pure:
        raise InputError(f"{name} must be one state, got a stack of shape {array.shape}")
    if dim is not None and len(array) != dim:
        raise InputError(f"{name} must have dimension {dim}, got {len(array)}")
    if pure:
        return outer(name, array)
    if np.linalg.eigvalsh(array)[0] < -TOLERANCE:
        array = clip_rounding(value, array)
        if np.linalg.eigvalsh(array)[0] < -TOLERANCE:
            raise InputError(not_positive_message(name, array))
    state: Complexes = (array + array.conj().T) / (2 * np.trace(array).real)
    return state
