"""Arrays that name their entries, as those of pandas and xarray do, in a measurement's order."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .._util import DataWarning, InputError, warn
from .._util.checks import numeric_array
from .._util.display import quoted
from .._util.marks import without_marks
from .._util.sdks import is_a
from .labels import ALIASES, DIAGONALS
from .measurement import Measurement
from .outcomes import outcome_indices
from .spellings import without_hyphens

# What lies along an axis: these labels, the outcomes of so many qubits, or something unnamed.
Axis: TypeAlias = tuple[str, ...] | int | None


def axes_of(measurement: Measurement) -> tuple[Axis, ...]:
    """Return the axes of a measurement's counts."""
    labels, n = measurement.labels, measurement.dim.bit_length() - 1
    if len(measurement.shape) == 1:
        return (labels,)
    return labels, n if labels and measurement.shape[1] == 2**n else None


def in_order(name: str, value: Any, axes: Sequence[Axis]) -> Any:
    """Return an indexed array, or a list of them, in the order of these first axes.

    Anything without an index is returned as it is.
    """
    if isinstance(value, list | tuple) and value and _indexes(value[0]):
        return [in_order(name, item, axes[1:]) for item in value]
    if not (indexes := _indexes(value)):
        return value
    array = numeric_array(name, value)
    for i, (index, axis) in enumerate(zip(indexes, axes, strict=False)):
        if index is not None and axis and (order := _order(name, [*index], axis)):
            array = array.take(order, i)
    return array


def _indexes(value: Any) -> list[Any]:
    if isinstance(value, list | tuple | np.ndarray | int | float):
        return []
    if is_a(value, "pandas", "Series", "DataFrame"):
        return list(value.axes)
    if is_a(value, "xarray", "DataArray"):
        return [value.indexes.get(dimension) for dimension in value.dims]
    return []


def _letters(label: str) -> str:
    """Return a label in qtomo's letters. As inputs, "0" and "+i" stand for H and R."""
    text = without_marks(label).replace("+I", "R").replace("-I", "L")
    return text.translate(ALIASES | DIAGONALS)


def _order(name: str, keys: list[Any], axis: tuple[str, ...] | int) -> list[int] | None:
    """Return where each wanted entry is among the keys, or None if they name other things."""
    if isinstance(axis, int):
        known = outcome_indices(keys, axis)
        found: list[Any] = [known.get(key) for key in keys]
        wanted: list[Any] = [*range(2**axis)]
    else:
        if all(isinstance(key, int | np.integer) for key in keys):
            return None  # row numbers
        texts = ("".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in keys)
        found, wanted = [*map(_letters, without_hyphens([*texts]))], [*axis]
    if len(found) != len(wanted):
        return None  # the caller names the shape
    places: dict[Any, list[int]] = {}
    for i, entry in reversed([*enumerate(found)]):
        places.setdefault(entry, []).append(i)
    order = [places[entry].pop() for entry in wanted if places.get(entry)]
    if len(order) == len(wanted):
        return order
    if not all(isinstance(key, str | tuple) for key in keys):
        return None  # times, or other numbers
    odd = quoted(str(keys[min({*range(len(keys))} - {*order})]))
    what = "outcomes" if isinstance(axis, int) else "labels"
    text = f"the index of {name} has {odd}, which does not match the measurement's {what}"
    valid = {*wanted}
    if any(x in valid and x != here for x, here in zip(found, wanted, strict=True)):
        raise InputError(f"{text}, and the others are in another order")
    warn(f"{text}, so it is taken in the order given; to confirm, pass to_numpy()", DataWarning)
    return None
