"""Reading the bases and bits of shots from arrays, strings and dictionaries of counts."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._experiment.dictionaries import labelled_entries, outcome_counts
from ..._experiment.labels import order_step
from ..._experiment.sdk_results import is_result, is_result_list, result_bits, shadow_arrays
from ..._uncertainty.string_means import places_in
from ..._util import InputError
from ..._util.checks import (
    MAX_ARRAY_BYTES,
    has_masks,
    integer,
    require_all,
    require_size,
    shape_before_reading,
    wrong,
)
from .planes import MAX_REGISTER, MAX_SHOTS, PART_BYTES, Bytes, UnpackedShots

AXES, BITS = "XYZ", "01"
_DEMANDS = {AXES: "0, 1, 2 or X, Y, Z", BITS: "0 or 1"}


def symbols(name: str, value: object, alphabet: str) -> NDArray[Any]:
    """Return numbers as an unchecked array, and strings as the indices of their letters.

    The letters of a string go along a new last axis, unless an array holds single letters.
    """
    if isinstance(value, list | tuple):
        require_size(name, shape_before_reading(value), 1)
    try:
        array = np.asarray(value)
        array = np.asarray(array.tolist()) if array.dtype.kind == "O" else array
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in ("biufSU" if array.ndim else "SU"):
        raise wrong(name, "a regular array of numbers or of strings", value)
    if has_masks(value):
        raise InputError(f"{name} has masked entries; leave those shots out")
    if array.dtype.kind in "biuf":
        return array
    require_size(name, array.shape, array.itemsize * (0 in array.strides))
    letter = np.uint8 if array.dtype.kind == "S" else np.uint32
    codes: NDArray[Any] = np.ascontiguousarray(array).view(letter)
    codes = codes.reshape(*array.shape, -1 if array.size else 0)
    codes = codes[..., : np.char.str_len(array).max(initial=0)]
    found: Bytes = places_in(alphabet).take(codes, mode="clip")
    demand = f"strings of one length, of the letters {alphabet}"
    require_all(name, array, np.asarray((found < 255).all(-1)), demand)
    return found[..., 0] if array.ndim > 1 and found.shape[-1] == 1 else found


def checked_codes(name: str, array: NDArray[Any], alphabet: str, first: int = 0) -> Bytes:
    """Return checked indices (N, n) into the alphabet as bytes. Rows count from ``first``."""
    good = array.min() >= 0 and array.max() < len(alphabet)
    if good and (array.dtype.kind != "f" or (array == array.round()).all()):
        return np.ascontiguousarray(array, np.uint8)
    row, qubit = np.argwhere(~np.isin(array, range(len(alphabet))))[0]
    hints = {2: "; the bases come first, which PennyLane calls recipes"}
    hints[-1] = "; for eigenvalues, pass (1 - values) // 2"
    hint = hints.get(array[row, qubit], "") if alphabet == BITS else ""
    raise InputError(
        f"{name} must be {_DEMANDS[alphabet]}, but qubit {qubit} of row {first + row} has "
        f"{array[row, qubit]}{hint}"
    )


def from_given(bases: Any, bits: Any, bit_order: str = "big") -> UnpackedShots:
    """Return the shots of whatever ``Shots`` takes."""
    step = order_step("bit_order", bit_order)
    if bits is None:
        if (shadow := shadow_arrays(bases)) is None:
            raise wrong("without bits, the first argument", "a PennyLane ClassicalShadow", bases)
        return _from_arrays(shadow[0][..., ::step], shadow[1], step)
    if type(bits) is np.ndarray or not is_result_list(bits):
        if is_result(bits):
            bits, step = result_bits("bits", bits, step), 1
            bits = (
                bits[None]
                if bits.ndim == 2 == symbols("bases", bases, AXES).ndim and len(bases) == 1
                else bits
            )
        return _from_arrays(bases, bits, step)
    axes = symbols("bases", bases, AXES)
    axes = np.tile(axes, (len(bits), 1)) if axes.ndim == 1 else axes  # jobs of one setting
    if axes.ndim != 2 or len(axes) != len(bits):
        raise InputError(f"bases must have a setting for each of the {len(bits)} results in bits")
    jobs = [from_given(setting, x, bit_order) for setting, x in zip(axes, bits, strict=True)]
    ends = np.cumsum([0, *(job.shots for job in jobs)])
    parts = itertools.chain.from_iterable(job.parts for job in jobs)
    return UnpackedShots(jobs[0].n, int(ends[-1]), parts, ends[:-1])


def _from_arrays(bases: object, bits: object, step: int = 1) -> UnpackedShots:
    """Return the shots of arrays in any of the shapes that ``Shots`` takes."""
    axes, read = symbols("bases", bases, AXES), symbols("bits", bits, BITS)[..., ::step]
    if read.ndim == 2 and axes.shape == (read.shape[1], 1) and read.shape[1] > 1:
        axes = axes[:, 0]  # one setting, as a list of letters
    if axes.ndim == 1 and read.ndim in (1, 2):
        axes, read = axes[None], read.reshape(1, -1 if read.size else 0, read.shape[-1])
    if axes.ndim != 2 or read.ndim not in (2, 3) or axes.shape != (len(read), read.shape[-1]):
        raise InputError(
            "bases and bits must both have shape (shots, qubits), or be (settings, qubits) and "
            f"(settings, shots, qubits); got {np.shape(axes)} and {np.shape(read)}"
        )
    n = integer("the number of qubits", axes.shape[1], 1, MAX_REGISTER)
    each = read.shape[1] if read.ndim == 3 else 1
    total = integer("the number of shots", len(read) * each, 0, MAX_SHOTS)
    if 0 in read.strides:  # an array that really holds its shots is larger than their record
        _require_room("the bits", total, n)
    flat = read.reshape(-1, n)

    def parts() -> Iterator[tuple[Bytes, Bytes]]:
        for start in range(0, len(flat), step := max(1, PART_BYTES // 8 // n)):
            rows = np.arange(start, min(start + step, len(flat))) // each
            along = checked_codes("bases", axes[rows[0] : rows[-1] + 1], AXES, rows[0])
            along = along if each == 1 else along.take(rows - rows[0], 0)
            yield along, checked_codes("bits", flat[start : start + step], BITS, start)

    new = UnpackedShots(n, total, parts())
    return new._replace(jobs=np.arange(0, total, each)) if each > 1 else new


def _require_room(name: str, shots: int, n: int) -> None:
    if (size := n * shots // 2) > MAX_ARRAY_BYTES:
        raise InputError(
            f"{name} stand for {shots} shots of {n} qubits, which would take {size >> 20} MiB; "
            f"the limit is {MAX_ARRAY_BYTES >> 20} MiB"
        )


def from_rows(
    bases: Bytes, bits: Bytes, counts: NDArray[Any], jobs: NDArray[Any] | None = None
) -> UnpackedShots:
    """Return the shots of checked rows (K, n), each of which is repeated ``counts[k]`` times.

    ``jobs`` (K,) tells the jobs apart, whose rows must be together.
    """
    n = integer("the number of qubits", bases.shape[1], 1, MAX_REGISTER)
    total = integer("the number of shots", float(counts.sum(dtype=float)), 0, MAX_SHOTS)
    _require_room("the counts", total, n)
    ends = np.cumsum(counts, dtype=np.int64)

    def parts() -> Iterator[tuple[Bytes, Bytes]]:
        for start in range(0, total, step := max(1, PART_BYTES // 8 // n)):
            stop = min(start + step, total)
            rows = slice(ends.searchsorted(start, "right"), ends.searchsorted(stop) + 1)
            each = np.diff(ends[rows].clip(None, stop), prepend=start)
            yield bases[rows].repeat(each, 0), bits[rows].repeat(each, 0)

    firsts = np.flatnonzero([] if jobs is None else np.diff(jobs, prepend=-1))
    return UnpackedShots(n, total, parts(), (ends - counts)[firsts])


def from_mapping(
    mapping: object, bit_order: str, label_order: str, readout: object, use_bits: object
) -> UnpackedShots:
    """Return the shots that a dictionary of counts stands for. See ``Shots.from_dict``."""
    pairs, labels, flips = labelled_entries(mapping, label_order, readout)
    axes = symbols("the settings", labels, AXES)
    n = integer("the number of qubits", axes.shape[1], 1, MAX_REGISTER)
    (rows, known), counts = outcome_counts(pairs, n, bit_order, use_bits), []
    for (label, _), row in zip(pairs, rows, strict=True):
        for key, count in row.items():
            if type(count) is not int or not 0 <= count <= MAX_SHOTS:
                count = integer(f"the count of {key!s:.40} in {label!s:.40}", count, 0, MAX_SHOTS)
            counts.append(count)
    bits = bits_of([known[key] for row in rows for key in row], n)
    jobs = np.repeat(np.arange(len(rows)), [*map(len, rows)])
    bits = bits ^ bits_of(flips, n)[jobs] if flips else bits
    return from_rows(axes[jobs], bits, np.array(counts, np.int64), jobs)


def bits_of(texts: Iterable[str], n: int) -> Bytes:
    """Return strings of n characters "0" and "1" as an array (N, n) of bits."""
    return np.frombuffer("".join(texts).encode(), np.uint8).reshape(-1, n) & np.uint8(1)
