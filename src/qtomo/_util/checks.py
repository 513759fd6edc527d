"""Argument checks. Each raises InputError naming the argument, what is allowed and what came."""

import functools
import math
import numbers
import reprlib
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._core.records import extremes
from .errors import InputError
from .types import Complexes, Flags, Reals, Seed

# These limits turn a mistaken size into an error before it exhausts the memory.
MAX_DIMENSION = 1024  # a density matrix of this dimension takes 16 MiB
MAX_QUBITS = 10
MAX_KET_QUBITS = 24  # for a state that is never made a matrix; one such ket takes 256 MiB
MAX_ARRAY_BYTES = 2**31
# A negative number is taken for a rounded zero if it is at most this fraction of the largest number
# beside it. It is a rule of thumb: some thousands of times the precision of a double.
ROUNDING = 1e-12
MITIGATED = "give raw counts, with readout= for mitigation or background= for accidentals"

_MOST_AXES = 32  # as in NumPy 1
_FEW_ENTRIES = MAX_ARRAY_BYTES // 16  # so many numbers of any type are within the limit
_SCALARS, _SEQUENCES = (int, float, complex, str, np.generic), (list, tuple)

_CHOICES = str, type(None), numbers.Real

_Choice = TypeVar("_Choice")
_Shape = tuple[int | str, ...]

# For each class, the text that ``wrong`` appends when it refuses an object of that class.
ADVICE: dict[type, str] = {}


def wrong(name: str, demand: str, value: object) -> InputError:
    """Return the error "<name> must be <demand>, got <value>", for the caller to raise."""
    advice = ADVICE.get(type(value), "")
    return InputError(f"{name} must be {demand}, got {reprlib.repr(value)}{advice}")


def instance(name: str, value: object, kind: type[_Choice]) -> _Choice:
    """Return ``value``, which must be an instance of this class."""
    if not isinstance(value, kind):
        raise wrong(name, f"{'an' if kind.__name__[0] in 'AEIO' else 'a'} {kind.__name__}", value)
    return value


def require_size(name: str, shape: Collection[int], itemsize: int = 16) -> None:
    """Refuse an array beyond MAX_ARRAY_BYTES, before it is allocated."""
    size = math.prod(shape) * itemsize
    if size > MAX_ARRAY_BYTES:
        raise InputError(
            f"{name} of shape {tuple(shape)} would take {size // 2**20} MiB; "
            f"the limit is {MAX_ARRAY_BYTES // 2**20} MiB"
        )


def require_shape(name: str, array: NDArray[Any], *shapes: _Shape, hint: str = "") -> None:
    """Raise an InputError, which ends with ``hint``, unless the array has one of these shapes.

    A name such as "d" stands for any length but zero, and for the same length wherever it occurs.
    """
    if array.shape not in shapes and not any(_matches(array.shape, x) for x in shapes):
        allowed = " or ".join(map(str, dict.fromkeys(shapes))).replace("'", "")
        raise InputError(f"{name} must have shape {allowed}, got {array.shape}{hint}")


@functools.lru_cache  # matching would add a tenth to the time of a small constructor
def _matches(shape: tuple[int, ...], pattern: _Shape) -> bool:
    lengths = {x: size for x, size in zip(pattern, shape, strict=False) if isinstance(x, str)}
    return 0 not in shape and shape == tuple(lengths.get(str(x), x) for x in pattern)


def broadcast_shape(problem: str, a: tuple[int, ...], b: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape to which two shapes broadcast. If there is none, report ``problem``."""
    try:
        return np.broadcast_shapes(a, b)
    except ValueError:
        raise InputError(f"{problem}: {a} and {b}") from None


def require_all(name: str, array: NDArray[Any], good: Flags, demand: str) -> None:
    """Raise an error that names the first entry of ``array`` where ``good`` is false, if any."""
    if not good.all():
        where = np.unravel_index(np.argmin(good), good.shape)
        entry = f"{name}[{', '.join(map(str, where))}]" if where else name
        raise InputError(f"{name} must be {demand}, but {entry} is {array[where]}")


def shape_before_reading(value: Any) -> tuple[int, ...]:
    """Return the shape that ``value`` will have as an array, from the first entry of each list.

    Lists that repeat one matrix, and sparse matrices, can stand for far more than they hold. The
    letters of a string count as an axis.
    """
    shape: tuple[int, ...] = ()
    while isinstance(value, _SEQUENCES) and value and len(shape) < _MOST_AXES:
        shape, value = (*shape, len(value)), value[0]
    if isinstance(value, str):
        return (*shape, len(value))
    own = getattr(value, "shape", getattr(value, "dim", ()))  # Qiskit's operators have only dim
    return shape + (own if isinstance(own, tuple) else ())


def has_masks(value: object) -> bool:
    """Return whether an array, or any array in nested lists, has masked entries."""
    if not isinstance(value, _SEQUENCES):
        return type(value) is not np.ndarray and bool(np.ma.is_masked(value))
    if not value or isinstance(first := value[0], _SCALARS):
        return False
    is_table = type(first) is list and bool(first) and isinstance(first[0], _SCALARS)
    return not (is_table and {*map(type, value)} == {list}) and any(map(has_masks, value))


def numeric_array(name: str, value: object) -> NDArray[Any]:
    """View ``value`` as an array of numbers, of any numeric type, without checking the values."""
    if type(value) is np.ndarray and value.dtype.kind in "biufc" and value.size <= _FEW_ENTRIES:
        return value
    try:
        array = np.asarray(value)
        if array.dtype == object and array.ndim:
            array = np.asarray(array.tolist())
    except (TypeError, ValueError, OverflowError):
        array = np.asarray(None)
    if array is not value and array.size and array.dtype != object and has_masks(value):
        raise InputError(f"{name} has masked entries; fill them or leave them out")
    if array.dtype == object:
        array = _from_objects(name, array)
    if array.dtype.kind not in "biufc":
        raise wrong(name, "a regular array of numbers", value)
    require_size(name, array.shape, 16 if array.dtype.kind == "c" else 8)
    return array


def _from_objects(name: str, array: NDArray[Any]) -> NDArray[Any]:
    """Convert numbers for which NumPy has no type, such as fractions. Others stay as they are."""
    known = np.reshape([isinstance(x, numbers.Number) for x in array.flat], array.shape)
    if known.any():
        require_all(name, array, known, "numbers")
        with suppress(OverflowError):
            values = array.astype(np.complex128)
            return values if values.imag.any() else values.real
    return array


def zero_rounding(array: Reals, axis: int | None = None) -> bool:
    """Zero the entries that only rounding made negative, and return whether there were any."""
    rounded = (array < 0) & (array >= -ROUNDING * array.max(axis, keepdims=True))
    array[rounded] = 0
    return bool(rounded.any())


def real_array(name: str, value: object, *, nonnegative: bool = False) -> Reals:
    """Return ``value`` as a new C-ordered float64 array. Its entries must be finite."""
    array = numeric_array(name, value)
    if array.dtype.kind == "c":
        require_all(name, array, array.imag == 0, "real")
        array = array.real
    result = array.astype(np.float64, "C")
    least, _, total = extremes(result)
    if not math.isfinite(total):
        require_all(name, result, np.isfinite(result), "finite")
    if nonnegative and least < 0:
        zero_rounding(result)
        advice = f" ({MITIGATED})" if name == "counts" else ""
        require_all(name, result, result >= 0, f"non-negative{advice}")
    return result


def complex_array(name: str, value: object) -> Complexes:
    """Return ``value`` as a new C-ordered complex128 array. Its entries must be finite."""
    array = numeric_array(name, value)
    require_all(name, array, np.isfinite(array), "finite")
    return np.array(array, dtype=np.complex128, order="C")


def _without_axes(array: NDArray[Any]) -> object:
    """Return the number in an array that has no axes, and any other array as it is."""
    return array if array.ndim else array[()]


def integer(name: str, value: object, low: int = 1, high: int | None = None) -> int:
    """Return a whole number from ``low`` to ``high``. Whole floats such as 1e6 are accepted."""
    if type(value) is int and low <= value and (high is None or value <= high):
        return value
    if isinstance(value, np.ndarray):
        value = _without_axes(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        whole = int(value)
        if low <= whole and (high is None or whole <= high):
            return whole
    allowed = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise wrong(name, f"a whole number {allowed}", value)


def distinct_indices(name: str, value: object, count: int) -> list[int]:
    """Return one index, or several different ones, as a list. Each must be below ``count``."""
    plain: Any = value.tolist() if isinstance(value, np.ndarray) else value
    given = list(plain) if isinstance(plain, Iterable) else [plain]
    indices = [integer(name, index, 0, count - 1) for index in given]
    if not indices or len(set(indices)) < len(indices):
        raise wrong(name, "one or more different indices", value)
    return indices


def number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    strict: bool = False,
) -> float:
    """Return a finite real number from ``low`` to ``high``. ``strict`` excludes both ends."""
    if type(value) is float and low < value < high:
        return value
    if isinstance(value, np.ndarray):
        value = _without_axes(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        real = math.nan if isinstance(value, int) and abs(value) > 1e308 else float(value)
        if low < real < high or (not strict and math.isfinite(real) and real in (low, high)):
            return real
    left, right = "(" if strict or low == -math.inf else "[", ")" if strict else "]"
    allowed = f"{left}{low:g}, {high:g}{')' if high == math.inf else right}"
    raise wrong(name, f"a finite number in {allowed}", value)


def choice(name: str, value: _Choice, allowed: Collection[object]) -> _Choice:
    """Return ``value``, which must be one of the ``allowed`` strings or numbers."""
    if not isinstance(value, _CHOICES) or value not in allowed:
        raise wrong(name, f"one of {', '.join(map(repr, allowed))}", value)
    return value


def generator(seed: Seed) -> "np.random.Generator":
    """Return the NumPy random generator for a seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise wrong("seed", "a non-negative integer, a Generator or None", seed) from None


def stream_key(seed: Seed) -> int:
    """Return the 64-bit key that seeds the random streams of the compiled core."""
    return _key_of_number(seed) if type(seed) is int else _next_key(seed)


def _next_key(seed: Seed) -> int:
    return int(generator(seed).integers(2**64, dtype=np.uint64))


_key_of_number = functools.lru_cache(_next_key)  # seeding NumPy takes as long as 30 replicates


def qubit_count(name: str, dimension: int) -> int:
    """Return the number n of qubits whose dimension is 2ⁿ."""
    if dimension < 2 or dimension & (dimension - 1):
        raise InputError(f"{name} must be of qubits, but its dimension is {dimension}")
    return dimension.bit_length() - 1
