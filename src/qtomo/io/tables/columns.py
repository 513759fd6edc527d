"""Records that are columns of numbers, from a table or a NumPy array.

Each such kind names its ``columns``. Columns without names are those of the first such kind.
"""

import io
import math
import re
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..._kinds.kind import Kind, kinds
from ..._util import InputError, Reals
from ..._util.checks import choice, real_array, require_size
from ..formats import BY_HAND
from ..options import FORMAT, Options
from .ledger import Ledger
from .names import simple, words
from .table import Table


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
    ledger, roles = Ledger(table, options), list(kind.columns)
    named = [_named(ledger, role, kind.columns[role]) for role in roles]
    numbers = ledger.free("n")
    if len(numbers) > named.count(None):
        numbers = [i for i in numbers if not ledger.numbers_rows(i)]
    spare = iter(numbers if len(numbers) == named.count(None) else ())
    places = [i for x in named if (i := next(spare, None) if x is None else x) is not None]
    hint = " and ".join(f"{role}_column=" for role in roles)
    if not ledger.given:
        kind.check_names([simple(table.title(i)) for i in table.columns("n")])
    if len(set(places)) < len(roles):
        raise InputError(
            f"line {table.rows[0].line}: name {len(roles)} of the {len(table.columns('n'))} "
            f"columns of numbers, with {hint}"
        )
    for column, role, known in zip(places, roles, named, strict=True):
        ledger.claim([column], role if known is not None else f"{role}, by position")
        if known is None and table.title(column) and not ledger.given:
            ledger.doubt(
                f"{table.name(column)} is taken as the {role} by position; confirm with {hint}"
            )
    mark = table.mark(places)
    columns = [
        np.array(table.reals(i, mark, x, -math.inf)) for i, x in zip(places, roles, strict=True)
    ]
    fields = vars(options) | {"guessed": set(named) == {None}}
    return ledger.close(kind.from_columns(columns, [*map(table.heading, places)], fields), None)


def _named(ledger: Ledger, role: str, names: tuple[str, ...]) -> int | None:
    """The column that an option names, or that has one of these names, or the first in its own."""
    table = ledger.table
    found = ledger.given.get(role) or [i for i in ledger.free() if simple(table.title(i)) in names]
    if len(found) > 1:
        raise InputError(
            f"line {table.header_line}: choose between "
            f"{' and '.join(map(table.name, found[:2]))} with {role}_column="
        )
    found = found or [i for i in ledger.free("n") if names[0] in words(table.title(i))]
    ledger.claim(found[:1] if len(found) == 1 else [], role)
    return found[0] if len(found) == 1 else None


def _unnamed(columns: Reals, options: Options, first: int | None = None) -> Any:
    """Two columns, of which an option or a name may say which has the ``first`` role."""
    kind, order = _tabular()[0], [1, 0] if first else [0, 1]
    fields = vars(options) | {"guessed": first is None}
    record = kind.from_columns(list(columns[order]), ["", ""], fields)
    how = ", by position" if first is None else ""
    roles = zip(order, kind.columns, strict=True)
    vars(record)["columns"] = tuple(sorted((f"column {i}", role + how) for i, role in roles))
    return record


def read_plain_samples(text: str, options: Options) -> Any:
    """A long file of nothing but two columns, at NumPy's speed; None for any other."""
    if text.count("\n") < 5000 or (options.phase_column, options.quadrature_column) != (None, None):
        return None
    if options.decimal or options.delimiter or options.ignore_column is not None:
        return None
    if re.search(r"[^-+.,\deE \t\n]", text):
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
    names, first = [simple(name) for name in array.dtype.names or ()], None
    if len(names) == 2:
        array = np.stack([array[name].ravel() for name in array.dtype.names or ()], 1)
        phases, quadratures = kind.columns.values()
        first = 1 if names[1] in phases or names[0] in quadratures else None
    if array.ndim != 2 or 2 not in array.shape:
        raise InputError(
            f"an array must hold phases and quadratures, (N, 2) or (2, N), got {array.shape}; "
            f"read any other with numpy.load, and pass it to {BY_HAND}"
        )
    columns = real_array("the array", array.T if array.shape[1] == 2 else array)
    if (other := options.quadrature_column) is not None or options.phase_column is not None:
        given = choice(
            "phase_column", options.phase_column if other is None else other == 0, (0, 1)
        )
        return _unnamed(columns, options, int(given or 0))
    kind.check_names(names)
    return _unnamed(columns, options, first)
