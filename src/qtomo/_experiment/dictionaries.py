"""Dictionaries that give each setting's counts, its single shots, or an SDK's result."""

import collections
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._util import DataWarning, InputError, Reals, warn
from .._util.checks import MAX_QUBITS, numeric_array, wrong
from .._util.marks import without_marks
from .._util.sdks import is_a, series_as_dict
from .labels import SETTINGS, order_step
from .outcomes import bit_strings, register_places, width_advice
from .sdk_results import is_result, result_bits
from .spellings import pauli_setting, without_hyphens

# Rules of thumb that tell values and their errors from probabilities: the largest expectation value
# and the largest usual error; the fraction within which sums are equal, and the ratio beyond which
# they are clearly not.
_LARGEST_VALUE, _LARGEST_ERROR, _EQUAL, _UNEQUAL = 1.2, 0.1, 0.05, 1.5


class Labelled(NamedTuple):
    """The entries of a dictionary of counts, or of a list of pairs, whose keys may repeat."""

    pairs: list[Any]  # each key and its counts, as they were given
    labels: list[str]  # in capitals, without marks or signs, the first qubit first; not checked
    flips: list[str] | None  # those of each ``Setting``, if any axis is reversed


def labelled_entries(mapping: Any, label_order: str, readout: object = None) -> Labelled:
    """Return the entries of a dictionary. ``readout`` is what the caller will apply to them."""
    step = order_step("label_order", label_order)
    listed = isinstance(mapping, Mapping) or is_a(mapping, "pandas", "Series")
    pairs: Any = (
        list(mapping.items() if listed else mapping) if listed or type(mapping) is zip else mapping
    )
    paired = isinstance(pairs, list | tuple) and all(isinstance(x, list | tuple) for x in pairs)
    if not paired or {*map(len, pairs)} != {2}:
        raise wrong("mapping", "a dictionary of settings, or a list of (setting, counts)", mapping)
    texts = [_label_text(key) for key, _ in pairs]
    if all(map(str.isalpha, texts)):
        return Labelled(pairs, [text.upper()[::step] for text in texts], None)
    texts = without_hyphens(texts)
    if len(settings := [*filter(None, map(pauli_setting, texts))]) < len(texts):
        return Labelled(pairs, [without_marks(text)[::step] for text in texts], None)
    labels, flips = ([x[::step] for x in part] for part in zip(*settings, strict=True))
    if not any("1" in x for x in flips):
        return Labelled(pairs, labels, None)
    if readout is not None:
        raise InputError(
            "the outcomes of a reversed axis such as -X are exchanged as they are read, after "
            "which readout no longer describes them; leave out readout, or the reversed settings"
        )
    return Labelled(pairs, labels, flips)


def _label_text(key: object) -> str:
    """Return a label as text. In a sequence, 0, 1 and 2 stand for X, Y and Z."""
    if isinstance(key, tuple | list | np.ndarray):
        return ",".join(map(str, key)).translate(str.maketrans("012", SETTINGS))
    return str(key)


def outcome_counts(
    pairs: list[Any], n: int, bit_order: str, use_bits: object = None
) -> tuple[list[Mapping[Any, Any]], dict[Any, str]]:
    """Return each setting's counts by outcome, and each outcome's bits with the first qubit first.

    The values of the counts are not checked.
    """
    step, rows = order_step("bit_order", bit_order), [row for _, row in pairs]
    if not all(isinstance(row, Mapping) for row in rows):
        rows = tallies([f"mapping[{label!r:.42}]" for label, _ in pairs], rows, n, step)
    keys = {key for row in rows for key in row}
    if len(known := bit_strings(keys, n, register_places(use_bits, step))) < len(keys):
        i, key = next((i, key) for i, row in enumerate(rows) for key in row if key not in known)
        name = f"the outcomes of mapping[{pairs[i][0]!r:.42}]"
        raise InputError(f"{wrong(name, f'strings of {n} bits', key)}{width_advice(key, n)}")
    return rows, known if step == 1 else {key: bits[::-1] for key, bits in known.items()}


def tallies(names: list[str], rows: list[Any], n: int, step: int) -> list[Mapping[Any, Any]]:
    """Return the rows as dictionaries of outcomes. Their arrays of numbers are judged together."""
    read = [_read(name, row, step) for name, row in zip(names, rows, strict=True)]
    tables = [x for x in read if isinstance(x, np.ndarray) and x.ndim > 1]
    pairs = np.array([x for x in read if isinstance(x, np.ndarray) and x.shape == (2,)])
    if n == 1 and pairs.dtype.kind == "f" and pairs.size and are_values_and_errors(*pairs.T):
        warn(
            f"{names[0]} and the others are taken as the counts of two outcomes, but look like "
            "values and their errors. Give expectation values to from_expectations, or as "
            '{"expectation": ..., "error": ...} in a file; or confirm with {"0": ..., "1": ...}',
            DataWarning,
        )
    are_shots = all(x.ndim == 2 and x.shape[1] >= n and _are_bits(x) for x in tables)
    if are_shots and tables and all(x.size == 2**n and len(x) <= 2 for x in tables):
        raise InputError(
            f"an array of zeros and ones of shape {tables[0].shape} could be shots or counts; give "
            "shots as bit strings, and counts with one axis"
        )
    return [
        row if isinstance(row, Mapping) else _of_array(name, row, n, are_shots)
        for name, row in zip(names, read, strict=True)
    ]


def are_values_and_errors(first: Reals, second: Reals) -> bool:
    """Return whether pairs of numbers are more like values and errors than like two counts.

    A qubit's probabilities have equal sums. Counts are not the squares of their neighbours.
    """
    if len(first) > 2 and first.min() > _LARGEST_VALUE:
        return bool(np.allclose(second**2, first, _EQUAL))
    sums = first + second
    if max(abs(first).max(), second.max()) > _LARGEST_VALUE or abs(sums - 1).max() < _EQUAL:
        return False
    uneven = sums.max() > (1 + _EQUAL if second.max() <= _LARGEST_ERROR else _UNEQUAL) * sums.min()
    return bool(first.min() < -_EQUAL or (uneven and (np.stack([first, second]) % 1).any()))


def _read(name: str, row: Any, step: int) -> Mapping[Any, Any] | NDArray[Any]:
    """Return a row as a dictionary if its type says what it is, and else as an array of numbers."""
    if isinstance(row, Mapping):
        return row
    if is_result(row):
        if (bits := result_bits(name, row, step)).ndim != 2 or not _are_bits(bits):
            raise InputError(f"{name} must hold one circuit's bits, (shots, n); got {bits.shape}")
        return _tally(bits[:, ::step])  # in the order that the other rows are written in
    if isinstance(row, str) or not hasattr(row, "__len__") or getattr(row, "ndim", 1) == 0:
        raise wrong(name, "a dictionary of outcomes, a list of counts, or a list of shots", row)
    if getattr(row, "ndim", 1) == 1 and len(row) and all(isinstance(x, str) for x in row):
        return collections.Counter(row)
    if is_a(row, "pandas", "Series") and not is_a(row.index, "pandas", "RangeIndex"):
        return dict(series_as_dict(name, row))
    return numeric_array(name, row)


def _are_bits(array: NDArray[Any]) -> bool:
    return bool(((array == 0) | (array == 1)).all())


def _of_array(name: str, array: NDArray[Any], n: int, are_shots: bool) -> Mapping[str, Any]:
    if array.ndim > 1 and are_shots:
        return _tally(array)
    # Whole numbers up to 2, in rows as wide as the setting, are shots of which some are faulty.
    wide = array.shape[1:] == (n,) and n > 2 and array.dtype.kind in "iu"
    like_shots = array.dtype == bool or (wide and abs(array).max(initial=0) <= 2)
    if array.size != 2**n or like_shots:
        size = 2**n if n <= MAX_QUBITS else f"2^{n}"
        raise InputError(
            f"{name} must be a dictionary of outcomes or {size} counts, or single shots as bit "
            f"strings or as zeros and ones of shape (shots, {n}); got {array.dtype} of shape "
            f"{array.shape}"
        )
    return {hex(i): count for i, count in enumerate(array.ravel())}


def _tally(bits: NDArray[Any]) -> Mapping[str, int]:
    """Return how often each row of bits (shots, n) occurs."""
    digits = np.ascontiguousarray(bits, np.uint8) + np.uint8(ord("0"))
    strings: Sequence[bytes] = digits.view(f"S{bits.shape[1]}").ravel().tolist()
    return {text.decode(): count for text, count in collections.Counter(strings).items()}
