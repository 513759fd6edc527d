"""Homodyne samples, from a table of two columns or a NumPy array."""

import io
import math
import re
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._checks import choice, real_array, require_size
from .._types import Reals
from ..errors import InputError
from ..homodyne import HomodyneData
from .options import Options
from .table import Table, simple

OPTIONS = (
    "phase_column",
    "quadrature_column",
    "efficiency",
    "vacuum_variance",
    "degrees",
    "phase_sign",
)
_PHASES = ("phase", "phases", "theta", "θ", "angle", "phi", "lo phase", "phase deg", "phase rad")
_QUADRATURES = ("quadrature", "quadratures", "x", "q", "value", "voltage")


def _record(phases: Reals, quadratures: Reals, options: Options, degrees: bool) -> HomodyneData:
    scale = choice("phase_sign", options.phase_sign, (1, -1)) * (math.pi / 180 if degrees else 1)
    return HomodyneData(
        scale * phases,
        quadratures,
        efficiency=1 if options.efficiency is None else options.efficiency,
        vacuum_variance=0.5 if options.vacuum_variance is None else options.vacuum_variance,
    )


def _look_swapped(phases: Reals, quadratures: Reals) -> bool:
    """Whether the second column lies in [0, 2π] as phases do, and the first has both signs."""
    return bool(
        len(phases) > 50 and phases.min() < 0 <= quadratures.min() <= np.median(quadratures) < 6.3
    )


def _in_order(first: Reals, second: Reals, options: Options) -> HomodyneData:
    if _look_swapped(first, second):
        raise InputError(
            "the second column looks like the phases; confirm the order with phase_column=1 or 0"
        )
    return _record(first, second, options, options.degrees)


def names_samples(table: Table) -> bool:
    names = set(map(simple, table.header))
    return not (names.isdisjoint(_PHASES) or names.isdisjoint(_QUADRATURES))


def read_samples(table: Table, options: Options) -> HomodyneData:
    phase = table.pick("phase_column", options.phase_column, _PHASES)
    value = table.pick("quadrature_column", options.quadrature_column, _QUADRATURES)
    numbers, guessed = table.columns("n"), phase is None and value is None
    if len(numbers) == 2:
        phase = numbers[numbers[0] == value] if phase is None else phase
        value = numbers[numbers[0] == phase] if value is None else value
    if phase is None or value is None or phase == value:
        raise InputError(
            f"line {table.rows[0].line}: name two of the {len(numbers)} columns of numbers, "
            "with phase_column= and quadrature_column="
        )
    mark = table.mark([phase, value])
    phases = np.array(table.reals(phase, mark, "phase", -math.inf))
    quadratures = np.array(table.reals(value, mark, "quadrature", -math.inf))
    heading = " ".join(table.header[phase : phase + 1] + table.units[phase : phase + 1])
    in_degrees = re.search("deg|°", heading.lower()) is not None
    if guessed and not in_degrees:
        return _in_order(phases, quadratures, options)
    return _record(phases, quadratures, options, options.degrees or in_degrees)


def read_plain_samples(text: str, options: Options) -> HomodyneData | None:
    """A long file of nothing but two columns, at NumPy's speed; None for any other."""
    if text.count("\n") < 5000 or (options.phase_column, options.quadrature_column) != (None, None):
        return None
    if options.decimal or options.delimiter or re.search(r"[^-+.,\deE \t\n]", text):
        return None
    try:
        array = np.loadtxt(io.StringIO(text), delimiter="," if "," in text else None, ndmin=2)
    except ValueError:
        return None
    if array.shape[1] != 2 or not np.isfinite(array).all():
        return None
    return _in_order(array[:, 0], array[:, 1], options)


def read_array(file: IO[bytes], size: int) -> NDArray[Any]:
    """An .npy array of numbers. Its header is checked against the ``size`` in bytes first."""
    try:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = read(file)
        if dtype.hasobject or min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > size:
            raise ValueError("it holds Python objects, or is cut short")
        require_size("the array", shape, dtype.itemsize)
        flat = np.frombuffer(file.read(math.prod(shape) * dtype.itemsize), dtype)
        return flat.reshape(shape, order="F" if fortran else "C")
    except InputError:
        raise
    except Exception as error:  # NumPy passes on whatever Python's tokenizer raises
        raise InputError(f"the array cannot be read: {error}") from None


def read_npy_samples(file: BinaryIO, size: int, options: Options) -> HomodyneData:
    array = read_array(file, size)
    names = array.dtype.names
    if names and len(names) == 2:
        swap = names[1].lower() in _PHASES
        array = np.stack([array[name].ravel() for name in (names[::-1] if swap else names)], 1)
    if array.ndim != 2 or 2 not in array.shape:
        raise InputError(
            f"an array must hold phases and quadratures, (N, 2) or (2, N), got {array.shape}; "
            "give other arrays to Data or ProcessData yourself"
        )
    columns = real_array("the array", array.T if array.shape[1] == 2 else array)
    if (options.phase_column, options.quadrature_column) == (None, None):
        return _in_order(columns[0], columns[1], options)
    phase = (
        options.phase_column
        if options.quadrature_column is None
        else options.quadrature_column == 0
    )
    first = int(choice("phase_column", phase, (0, 1)) or 0)
    return _record(columns[first], columns[1 - first], options, options.degrees)
