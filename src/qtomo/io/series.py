"""Sweeps: several data sets, from one table, one workbook or a list of files."""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from .._util import DataWarning, InputError, warn
from .._util.checks import choice, wrong
from .._util.display import listed, quoted
from .loading import load, of_kind, open_table, read_table, sheets_of
from .options import Column, Options
from .tables.cells import Row
from .tables.ledger import Ledger
from .tables.numbers import is_real, parse_real
from .tables.table import Table
from .tables.workbook import is_frame
from .text import naming, path_name

KEY = "the series' key"  # the role of a column that tells the members apart
# Each member's key, and what reads it.
Members: TypeAlias = dict[Any, Callable[[], Any]]


def load_series(
    source: Any, *, by: Column | Sequence[Column] | None = None, **options: Any
) -> dict[Any, Any]:
    """A dictionary of data sets, in the order in which the source has them.

    A member that cannot be read is left out with a warning, and the rest go on.

    Args:
        source: A table or DataFrame, split ``by`` a column; a workbook, whose sheets are the keys;
            a list of files, which are the keys; or a dictionary from your own keys to files.
        by: A column, whose cells are the keys: numbers if all are, and else text. Several columns
            give tuples. With several files or sheets, the file or sheet comes first in the tuple.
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
    if isinstance(key, tuple):
        return ", ".join(map(member_name, key))
    return quoted(os.fspath(key)[-40:]) if isinstance(key, str | os.PathLike) else str(key)


def members(source: Any, by: Column | Sequence[Column] | None, options: dict[str, Any]) -> Members:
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
    """The members of each group, under its key. A group that fails is one bad member."""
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


def _of_one(source: Any, by: Column | Sequence[Column] | None, given: Options) -> Members:
    def named(work: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        def call() -> Any:
            with naming(source):
                return work(*arguments)

        return call

    def whole(title: str) -> Any:
        return part(*open_table(sheets[title], given))

    def part(table: Table, options: Options) -> Any:
        return of_kind(read_table(table, options, given), given)

    def split(title: str) -> Members:
        table, options = open_table(sheets[title], given)
        groups = _groups(table, _varied(table, options) if by is None else table.find("by", by))
        return {key: named(part, table.part(x), options) for key, x in groups.items()}

    sheets = named(sheets_of, source, given)()
    if "" not in sheets and (by == "sheet" or (by is None and len(sheets) > 1)):
        return {title: named(whole, title) for title in sheets}
    if len(sheets) > 1:
        return _joined({title: named(split, title) for title in sheets})
    found: Members = named(split, *sheets)()
    return found


def _varied(table: Table, options: Options) -> list[int]:
    """The one column that is named as the parameter of a sweep, and changes."""
    found = [i for i in Ledger(table, options).meant("parameter") if len({*table.filled(i)}) > 1]
    if len(found) != 1:
        choices = table.names(found or range(table.width))
        raise InputError(f"name the column that tells the experiments apart with by=: {choices}")
    return found


def _groups(table: Table, columns: list[int]) -> dict[Any, list[Row]]:
    table.aside.update(dict.fromkeys(columns, KEY))
    keys = [_keys(table, column) for column in columns]
    groups: dict[Any, list[Row]] = {}
    for row, key in zip(table.rows, zip(*keys, strict=True), strict=True):
        groups.setdefault(key if len(key) > 1 else key[0], []).append(row)
    return groups


def _keys(table: Table, column: int) -> list[Any]:
    cells = table.filled(column)
    if not all(cells):
        line = table.rows[cells.index("")].line
        raise InputError(f"line {line}: the cell in {table.name(column)} is empty")
    # A name such as 007 is text, and so is an identifier too long for a float.
    if not all(
        is_real(x) and not (x.isdecimal() and (x[0] == "0" != x or len(x) > 15)) for x in cells
    ):
        return cells
    mark = table.mark([column])
    values = (
        parse_real(x.line, cell, mark, "key") for x, cell in zip(table.rows, cells, strict=True)
    )
    numbers = [int(x) if x.is_integer() and abs(x) < 2**53 else x for x in values]
    return numbers if len({*numbers}) == len({*cells}) else cells  # 1.1 and 1.10 may differ
