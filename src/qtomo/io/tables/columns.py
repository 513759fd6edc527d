"""Records that are columns of numbers, from a table or a NumPy array.

Each such kind names its columns in its ``Reading``. Columns without names are taken for those of
the first such kind in the table of kinds.
"""

import math
from collections.abc import Callable
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from ..._kinds.kind import Kind, kinds
from ..._util import DataWarning, InputError, warn
from ..._util.checks import choice, real_array
from ..._util.display import simple
from ..formats import BY_HAND
from ..npy import read_array
from ..options import Options
from .names import words
from .reader import Values
from .roles import Roles
from .schema import Schema
from .table import Table

# Makes the record from its kind, its arrays, their headings, the options, and whether nothing but
# the order of the arrays gave them their roles.
MakeRecord: TypeAlias = Callable[[Kind, list[Any], list[str], Options, bool], Any]


def numeric_kinds() -> list[Kind]:
    return [kind for kind in kinds() if kind.reading.layout == "numbers"]


def named_kind(names: list[str], options: Options, by_header: bool = True) -> Kind | None:
    """Return the kind whose columns the options name or, ``by_header``, these headers do."""
    every, names = numeric_kinds(), [*map(simple, names)] if by_header else []
    given = {x for kind in every for x in kind.reading.columns if options.column(x) is not None}
    asked = [kind for kind in every if kind is options.asked]
    possible = [kind for kind in every if given <= {*kind.reading.columns}]
    named = [
        kind
        for kind in possible
        if all(x in given or {*y} & {*names} for x, y in kind.reading.headers(names).items())
    ]
    if named and asked:
        # A kind that was asked for may have a further column under an unknown name. The headers
        # overrule it only if they name other columns than it has, or further ones.
        wanted, found = ({*kind.reading.columns} for kind in (asked[0], named[0]))
        if found < wanted or (asked[0] in named and not wanted < found):
            return asked[0]
    if named or not (given or (by_header and asked)):
        return next(iter(named), None)
    return (asked or sorted(possible, key=lambda kind: len(kind.reading.columns)) or every)[0]


def guess(roles: Roles, kind: Kind) -> Schema:
    """Return the schema of a table of this kind's columns."""
    table, required = roles.table, kind.reading.columns
    headers = {**kind.reading.headers([*map(simple, table.header)]), **kind.reading.optional}
    named = {role: i for role, names in headers.items() for i in _named(roles, role, names)}
    missing, spare = [role for role in required if role not in named], roles.free("n")
    if len(spare) > len(missing):
        spare = [i for i in spare if not table.numbers_rows(i)]
    places = named | dict(zip(missing, spare, strict=True) if len(spare) == len(missing) else ())
    hint, numbers = " and ".join(f"{role}_column=" for role in required), len(table.columns("n"))
    if len({places[role] for role in required if role in places}) < len(required):
        if numbers < len(required) > 2:
            raise InputError(
                f"{kind.holds} need {len(required)} columns of numbers: {', '.join(required)}"
            )
        if kind is numeric_kinds()[0] and not table.options.asked:
            hint += ", or say what they hold with kind="
        raise InputError(
            f"line {table.lines[0]}: name {len(required)} of the {numbers} columns of numbers, "
            f"with {hint}"
        )
    mark = table.mark([*places.values()])
    for role, i in ((role, places[role]) for role in headers if role in places):
        description = role if role in named else f"{role}, by position"
        roles.assign(role, [i], description, decimal=mark, minimum=-math.inf)
        if role not in named and table.title(i) and not roles.given:
            name = table.name(i)
            warn(f"{name} is taken as the {role} by position; confirm with {hint}", DataWarning)
    by_position = len(missing) == len(required)
    return roles.schema("numbers", kind.reading.keys, kind=kind, by_position=by_position)


def _named(roles: Roles, role: str, names: tuple[str, ...]) -> list[int]:
    """Return the column for a role, or none, and mark it as taken.

    That is the column that an option names, or the one with one of these ``names``, or the only one
    whose name contains the first of them.
    """
    table = roles.table
    exact = [i for i in roles.free() if simple(table.title(i)) in names]
    partial = [i for i in roles.free("n") if {*names[:1]} & {*words(table.title(i))}]
    found = roles.at_most_one(roles.given.get(role, exact), role) or partial * (len(partial) == 1)
    roles.describe(found, role)
    return found


def build(table: Table, schema: Schema, values: Values, make: MakeRecord) -> Any:
    """Return the record of a table of numbers."""
    kind = schema.kind or numeric_kinds()[0]
    every = [*kind.reading.columns, *kind.reading.optional]
    headings = [table.heading(schema.fields[x].columns[0]) if x in values else "" for x in every]
    return make(kind, [*map(values.get, every)], headings, table.options, schema.by_position)


def read_npy(file: BinaryIO, size: int, options: Options, make: MakeRecord) -> Any:
    """Return the record in an .npy array.

    Its columns are in the order of the kind's roles, unless an option or a field's name places one.
    """
    array, naming = read_array(file, size), options
    names = [simple(name) for name in array.dtype.names or ()]
    if names and all(array.dtype[i].kind in "biufc" for i in range(len(names))):
        array = np.stack([array[name].ravel() for name in array.dtype.names or ()], 1)
    elif array.dtype.kind == "c" and array.imag.any():
        array, names = np.stack([array.real.ravel(), array.imag.ravel()], 1), ["re", "im"]
        naming = Options()  # no option makes the parts of complex numbers another kind's columns
    kind = named_kind(names, naming) or numeric_kinds()[0]
    reading, roles, count = kind.reading, [*kind.reading.columns], len(kind.reading.columns)
    options.allow("an array", *{*reading.options} - {f"{x}_column" for x in reading.optional})
    if array.ndim != 2 or count not in array.shape[bool(names) :]:
        target = f"qt.{options.asked.record.__name__}" if options.asked else BY_HAND
        raise InputError(
            f"an array must hold {kind.holds}, (N, {count}) or ({count}, N), got {array.shape}; "
            f"read any other with numpy.load, and pass it to {target}"
        )
    columns = real_array("the array", array.T if array.shape[1] == count else array)
    headers = reading.headers(names)
    placed = {role: i for i, x in enumerate(names) for role in roles if x in headers[role]}
    for role in (x for x in roles if options.column(x) is not None):
        given = choice(f"{role}_column", options.column(role), range(count))
        placed = {x: i for x, i in placed.items() if i != given} | {role: int(given or 0)}
    spare = (i for i in range(count) if i not in placed.values())
    order, absent = (
        [placed[x] if x in placed else next(spare) for x in roles],
        len(reading.optional),
    )
    headings = [names[i] if names else "" for i in order] + [""] * absent
    record: Any = make(kind, [*columns[order], *[None] * absent], headings, options, not placed)
    how, pairs = "" if placed else ", by position", zip(order, roles, strict=True)
    vars(record)["columns"] = tuple(sorted((f"column {i}", role + how) for i, role in pairs))
    return record
