"""Arrays that name their entries, as those of pandas do, in a measurement's order."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from .._quantum.observables import pauli_strings
from .._util import DataWarning, InputError, warn
from .._util.checks import numeric_array
from .._util.display import quoted
from .._util.marks import without_marks
from .._util.sdks import is_a
from .labels import ALIASES, DIAGONALS
from .measurement import Measurement
from .outcomes import bit_strings
from .spellings import without_hyphens

# What lies along an axis: a measurement's labels, the outcomes of so many qubits, or nothing named.
Axis: TypeAlias = Measurement | int | None
_SEQUENCES, _PLAIN = {list, tuple}, {list, tuple, np.ndarray, int, float, type(None)}
_PREFIX = re.compile("^[A-Za-z]+[_ ]?(?=[01]+$)")  # as in n01 or counts_01


def axes_of(measurement: Measurement) -> tuple[Axis, ...]:
    """Return the axes of a measurement's counts."""
    n = measurement.dim.bit_length() - 1
    if len(measurement.shape) == 1:
        return (measurement,)
    return measurement, n if measurement.labels and measurement.shape[1] == 2**n else None


def in_order(name: str, value: Any, axes: Sequence[Axis]) -> Any:
    """Return an indexed array, or a list of them, in the order of these first axes.

    Anything without an index is returned as it is.
    """
    if type(value) in _SEQUENCES:
        if not value or type(value[0]) in _PLAIN or not _indexes(value[0]):
            return value
        return [in_order(name, item, axes[1:]) for item in value]
    if not (indexes := _indexes(value)):
        return value
    array = numeric_array(name, value)
    for i, (index, axis) in enumerate(zip(indexes, axes, strict=False)):
        if index is not None and axis and (order := _order(name, [*index], axis)):
            array = array.take(order, i)
    return array


def _indexes(value: Any) -> list[Any]:
    if type(value) in _PLAIN:
        return []
    if is_a(value, "pandas", "Series", "DataFrame"):
        return list(value.axes)
    if is_a(value, "xarray", "DataArray"):
        return [value.indexes.get(dimension) for dimension in value.dims]
    return [None, value.columns] if is_a(value, "polars", "DataFrame") else []


def _order(name: str, keys: list[Any], axis: Measurement | int) -> list[int] | None:
    """Return where each wanted entry is among the keys, or None if they name other things."""
    if isinstance(axis, int):
        found, wanted = _outcomes(keys, axis), [format(i, f"0{axis}b") for i in range(2**axis)]
    elif axis.labels and all(isinstance(key, str | tuple) for key in keys):
        found, wanted = _labels(keys, axis), [*axis.labels]
    else:
        return None  # row numbers or times, or nothing to compare them with
    if len(found) != len(wanted):
        return None  # the caller names the shape
    places: dict[str, list[int]] = {}
    for i, entry in reversed([*enumerate(found)]):
        places.setdefault(entry, []).append(i)
    order = [places[entry].pop() for entry in wanted if places.get(entry)]
    advice = "to take it in the order given, pass to_numpy()"
    if len(order) == len(wanted):
        if found != wanted == [entry[::-1] for entry in found]:
            text = "is put in order by its index, which had the first qubit fastest"
            warn(f"{name} {text}. If that was to reverse the qubits, then {advice}", DataWarning)
        return order
    if all(isinstance(key, str | tuple) for key in keys):
        odd = quoted(str(keys[min({*range(len(keys))} - {*order})]))
        what = "outcomes" if isinstance(axis, int) else "labels"
        text = f"the index of {name} has {odd}, which does not match the measurement's {what}"
        warn(f"{text}, so the index is not used; {advice}", DataWarning)
    return None


def _outcomes(keys: list[Any], n: int) -> list[str]:
    """Return each key's bit string, or "" if it is no outcome."""
    bare = [_PREFIX.sub("", key) if isinstance(key, str) else key for key in keys]
    known = bit_strings(bare, n)
    return [known.get(key, "") for key in bare]


def _labels(keys: list[Any], measurement: Measurement) -> list[str]:
    """Return the keys in qtomo's letters. As inputs, "0" and "+i" stand for H and R or L."""
    texts = without_hyphens(["".join(map(str, x)) if isinstance(x, tuple) else x for x in keys])
    with suppress(InputError):
        return [*pauli_strings(texts, measurement.dim.bit_length() - 1)]
    right, left = ("R", "L")[:: measurement.r_sign]
    texts = [without_marks(text).replace("+I", right).replace("-I", left) for text in texts]
    return [text.translate(ALIASES | DIAGONALS) for text in texts]
