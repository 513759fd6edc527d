"""Records that are columns of numbers, from a table or a NumPy array.

Each such kind names its ``columns``. Columns without names are those of the first such kind.
"""

import io
import math
import re
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._kinds.kind import Kind, kinds
from .._util import InputError, Reals
from .._util.checks import choice, real_array, require_size
from .options import FORMAT, Options
from .table import Table, simple


def _tabular() -> list[Kind]:
    return [kind for kind in kinds() if kind.columns]


def named_kind(table: Table, options: Options, by_header: bool) -> Kind | None:
    """The kind whose columns the options name or, ``by_header``, the table does."""
    names = set(map(simple, table.header)) if by_header else set()
    for kind in _tabular():
        given = any(options.column(role) is not None for role in kind.columns)
        if given or not any(map(names.isdisjoint, kind.columns.values())):
            return kind
    return None


def read_columns(table: Table, given: Options, options: Options, kind: Kind | None) -> Any:
    """``options`` are those ``given``, with what the table's comments add."""
    kind = kind or _tabular()[0]
    given.allow(kind.holds, *kind.reads, *FORMAT)
    roles, numbers = list(kind.columns), table.columns("n")
    named = [table.pick(f"{x}_column", options.column(x), kind.columns[x]) for x in roles]
    spare = (i for i in numbers if i not in named and len(numbers) == len(roles))
    places = [i for x in named if (i := next(spare, None) if x is None else x) is not None]
    if len(set(places)) < len(roles):
        raise InputError(
            f"line {table.rows[0].line}: name {len(roles)} of the {len(numbers)} columns of "
            f"numbers, with {' and '.join(f'{role}_column=' for role in roles)}"
        )
    mark = table.mark(places)
    columns = [
        np.array(table.reals(i, mark, x, -math.inf)) for i, x in zip(places, roles, strict=True)
    ]
    headings = [" ".join(table.header[i : i + 1] + table.units[i : i + 1]) for i in places]
    return kind.from_columns(columns, headings, vars(options) | {"guessed": set(named) == {None}})


def _unnamed(columns: Reals, options: Options, guessed: bool = True) -> Any:
    return _tabular()[0].from_columns(list(columns), ["", ""], vars(options) | {"guessed": guessed})


def read_plain_samples(text: str, options: Options) -> Any:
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
    record, kind = _unnamed(array.T, options), _tabular()[0]
    options.allow(kind.holds, *kind.reads)
    return record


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


def read_npy_samples(file: BinaryIO, size: int, options: Options) -> Any:
    kind = _tabular()[0]
    options.allow("an array", *kind.reads)
    array = read_array(file, size)
    names = array.dtype.names
    if names and len(names) == 2:
        swap = names[1].lower() in kind.columns["phase"]
        array = np.stack([array[name].ravel() for name in (names[::-1] if swap else names)], 1)
    if array.ndim != 2 or 2 not in array.shape:
        raise InputError(
            f"an array must hold phases and quadratures, (N, 2) or (2, N), got {array.shape}; "
            "give other arrays to Data or ProcessData yourself"
        )
    columns = real_array("the array", array.T if array.shape[1] == 2 else array)
    if (options.phase_column, options.quadrature_column) == (None, None):
        return _unnamed(columns, options)
    other = options.quadrature_column
    first = choice("phase_column", options.phase_column if other is None else other == 0, (0, 1))
    return _unnamed(columns[::-1] if first else columns, options, guessed=False)
