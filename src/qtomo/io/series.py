"""Sweeps: several data sets, from one table, one workbook or a list of files."""

from __future__ import annotations

import collections
import dataclasses
import functools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from .._util import DataWarning, InputError, warn
from .._util.checks import choice, wrong
from .._util.display import listed, quoted
from .loading import load, of_kind, read_table, sheets_of
from .options import Column, Options
from .tables.cells import SHEET_ERROR, Sheet
from .tables.containers import unpack_tallies
from .tables.frames import is_frame
from .tables.guess import guess_schema
from .tables.numbers import is_real, parse_column
from .tables.reader import read_keys
from .tables.roles import Roles
from .tables.table import Table
from .text import naming, path_name

KEY = "the series' key"  # the role of a column that tells the members apart
ROUNDS = "rounds"  # as ``by``, unless a column has that name
# For each member's key, the function that reads that member.
Members: TypeAlias = dict[Any, Callable[[], Any]]


def load_series(
    source: Any, *, by: Column | Sequence[Column] | None = None, **options: Any
) -> dict[Any, Any]:
    """Return a dictionary of data sets, in the order in which the source has them.

    A member that cannot be read is left out with a warning, and the rest go on.

    Args:
        source: A table or DataFrame, split ``by`` a column; a workbook, whose sheets are the keys;
            a list of files, which are the keys; or a dictionary from your own keys to files.
        by: A column, whose cells are the keys: numbers if all are, and else text. Several columns
            give tuples. With several files or sheets, the file or sheet comes first in the tuple.
            The word "rounds" begins a new member wherever a setting comes again, and the keys are
            then their first lines.
        options: Those of ``load``.

    >>> with open("sweep.csv", "w") as file:
    ...     print("delay,H,V,D,R", "0,90,10,50,50", "2.5,70,30,50,50", sep="\\n", file=file)
    >>> series = qt.load_series("sweep.csv", by="delay")
    >>> {delay: round(qt.expectation(qt.fit(data), "Z"), 2) for delay, data in series.items()}
    {0: 0.8, 2.5: 0.4}
    """
    series, faults = {}, {}
    for key, read in members(source, by, options).items():
        try:
            series[key] = read()
        except InputError as error:
            faults[key] = error
    if not series:
        raise next(iter(faults.values()))
    for key, fault in faults.items():
        warn(f"the member {member_name(key)} is left out: {fault}", DataWarning)
    return series


def member_name(key: object) -> str:
    """Return a member's key as messages show it."""
    if isinstance(key, tuple):
        return ", ".join(map(member_name, key))
    return quoted(os.fspath(key)[-40:]) if isinstance(key, str | os.PathLike) else str(key)


def members(source: Any, by: Column | Sequence[Column] | None, options: dict[str, Any]) -> Members:
    """Return the members of a series, each unread. The arguments are those of ``load_series``."""
    for name in options:
        choice("each option", name, [field.name for field in dataclasses.fields(Options)])
    if isinstance(source, str | os.PathLike) or is_frame(source):
        return _of_one(source, by, Options(**options))
    if not isinstance(source, Iterable) or isinstance(source, bytes):
        raise wrong("source", "a file, a DataFrame, or a list or dictionary of them", source)
    if not isinstance(source, Mapping):
        files = list(source)
        names = [*map(path_name, files)]
        if len(set(names)) < len(names):
            raise InputError(f"a file is listed twice among {listed([*map(member_name, names)])}")
        source = dict(zip(files, files, strict=True))
    if not source:
        raise InputError("source lists no files")
    if by is None:
        return {key: functools.partial(load, file, **options) for key, file in source.items()}
    given = Options(**options)
    return _joined({key: functools.partial(_of_one, x, by, given) for key, x in source.items()})


def _joined(groups: Mapping[Any, Callable[[], Members]]) -> Members:
    """Return the members of each group, under its key. A group that fails is one bad member."""
    found: Members = {}
    for outer, group in groups.items():
        try:
            for key, read in group().items():
                found[outer, *(key if isinstance(key, tuple) else (key,))] = read
        except InputError as error:
            found[outer,] = functools.partial(_fail, error)
    return found


def _fail(error: InputError) -> None:
    raise error


def _of_one(source: Any, by: Column | Sequence[Column] | None, options: Options) -> Members:
    """Return the members in one file or DataFrame."""

    @naming(source)
    def read(table: Table | Sheet) -> Any:
        table = table if isinstance(table, Table) else Table(table, options)
        return of_kind(read_table(table), options)

    @naming(source)
    def split(sheet: Sheet) -> Members:
        table = Table(sheet, options)
        if by == ROUNDS and ROUNDS not in (title.strip().lower() for title in table.header):
            groups = _rounds(table)
        else:
            groups = _groups(table, _swept_column(table) if by is None else table.find("by", by))
        return {key: functools.partial(read, table.part(rows)) for key, rows in groups.items()}

    with naming(source):
        sheets = sheets_of(source, options)
    if "" not in sheets and (by == "sheet" or (by is None and len(sheets) > 1)):
        return {title: functools.partial(read, sheet) for title, sheet in sheets.items()}
    if len(sheets) > 1:
        return _joined({title: functools.partial(split, sheet) for title, sheet in sheets.items()})
    return split(*sheets.values())


def _swept_column(table: Table) -> list[int]:
    """Return the one column that is named as the parameter of a sweep, and that changes."""
    found = [i for i in Roles(table).meant("parameter") if len({*table.filled(i)}) > 1]
    if len(found) != 1:
        choices = table.names(found or range(table.width))
        raise InputError(f"name the column that tells the experiments apart with by=: {choices}")
    return found


def _groups(table: Table, columns: list[int]) -> dict[Any, list[int]]:
    """Return the rows of each member by its key, and exclude the keys' columns from the table."""
    table.excluded.update(dict.fromkeys(columns, KEY))
    groups: dict[Any, list[int]] = {}
    for row, key in enumerate(zip(*(_keys(table, column) for column in columns), strict=True)):
        groups.setdefault(key if len(key) > 1 else key[0], []).append(row)
    return groups


def _rounds(table: Table) -> dict[Any, list[int]]:
    """Return the rows of each round by its first line. It ends where a setting comes again."""
    whole = table.part([*range(len(table.lines))])
    unpack_tallies(whole)
    schema = guess_schema(whole)
    if not schema.keys:
        raise InputError(f"by={ROUNDS!r} needs a table whose rows name their settings")
    keys = read_keys(whole, (schema.fields[role] for role in schema.keys))
    settings = read_keys(whole, (schema.fields[x] for x in schema.keys if x != "outcome")) or keys
    first_line, last, start = {}, None, whole.lines[0]
    seen: set[object] = set()
    for line, key, setting in zip(whole.lines, keys, settings, strict=True):
        if ("row", key) in seen or (setting != last and ("setting", setting) in seen):
            seen, start = set(), line
        seen |= {("row", key), ("setting", last := setting)}
        first_line[line] = start
    groups: dict[Any, list[int]] = {}
    end = _unfinished_line(whole.lines, settings, first_line)
    for row, line in enumerate(table.lines):
        if line < end:
            groups.setdefault(start := first_line.get(line, start), []).append(row)
    return groups


def _unfinished_line(lines: Sequence[int], settings: list[Any], rounds: dict[int, int]) -> float:
    """Warn and return the line of the last setting, if it lists fewer outcomes than it ever did.

    Outcomes that are left out count zero, but a log that is still being written just lacks them.
    """
    own = [line for line, setting in zip(lines, settings, strict=True) if setting == settings[-1]]
    *earlier, last = collections.Counter(rounds[line] for line in own).values()
    if len(earlier) < 2 or not last < min(earlier) == max(earlier) or len({*own[-last:]}) < last:
        return math.inf
    text = f"the setting from line {own[-last]} on lacks outcomes, as if unfinished; it is left out"
    warn(text, DataWarning)
    return own[-last]


def _keys(table: Table, column: int) -> list[Any]:
    """Return the column's cells, as numbers if all are numbers."""
    cells = table.filled(column)
    table.require(cells, lambda _: f"the cell in {table.name(column)} is empty")
    numeric = 2 * sum(map(is_real, cells)) > len(cells)
    table.require(
        (not (SHEET_ERROR.match(x) or (numeric and x.lower() == "nan")) for x in cells),
        lambda i: f"the cell in {table.name(column)} is {quoted(cells[i])}, which is no value",
    )
    # A name such as 007 is text, and so is an identifier with more digits than a float keeps.
    names = (x.isdecimal() and (x[0] == "0" != x or len(x) > 15) for x in cells)
    if not all(map(is_real, cells)) or any(names):
        return cells
    values = parse_column(table.lines, cells, table.mark([column]), "key").tolist()
    numbers = [int(x) if x.is_integer() and abs(x) < 2**53 else x for x in values]
    return numbers if len({*numbers}) == len({*cells}) else cells  # 1.1 and 1.10 may differ
