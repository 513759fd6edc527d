"""Cells that hold a whole dictionary of counts or a list, as pandas keeps and saves them."""

import collections
import re
from collections.abc import Iterable

from ..._kinds.reading import LABEL_OPTIONS
from ..._util import InputError
from ..._util.checks import MAX_QUBITS
from ..._util.display import quoted
from ..options import TABLE_OPTIONS
from .cells import CONTAINER, MAX_CELLS, SAMPLE_ROWS
from .keys import outcomes_across
from .names import has_whole_name, names_shots
from .table import Table

_NUMPY_SCALAR = re.compile(r"(?:np\.\w+|array)\(([^()\[]*)\)")
_WORD = r"""(?:'[^']*'|"[^"]*"|[(\[][^()\[\]{}]*[)\]]|[^\s,:'"(){}\[\]]+)"""
_ITEM = re.compile(rf"\s*+({_WORD})(?:\s*+:\s*+({_WORD}))?\s*+,?")


def unpack_tallies(table: Table) -> None:
    """Give each outcome of a tally in a cell its own row, if a column holds such cells."""
    if (column := _column_of_tallies(table)) is None:
        return _unpack_across(table) if table.options.layout == "shots" else None
    for i in filter(table.numbers_rows, {*range(table.width)} - {column, *table.excluded}):
        table.excluded[i] = "left out, numbers or dates the rows"
    are_shots = names_shots(table.title(column))
    tallies = (_tally_of(*x, are_shots) for x in zip(table.lines, table.cells(column), strict=True))
    entries = [(row, count, x) for row, tally in enumerate(tallies) for x, count in tally]
    if not 0 < len(entries) <= (most := MAX_CELLS // table.width):
        raise InputError(f"the cells of {table.name(column)} must hold from 1 to {most} counts")
    table.spread(column, *map(list, zip(*entries, strict=True)))


def _unpack_across(table: Table) -> None:
    """Do the same for a column for each outcome, since tables of shots have no such layout."""
    n = sum(len(table.alphabet.setting(table.cells(i)[0])) for i in table.columns("l"))
    if not 0 < n <= MAX_QUBITS:
        return
    across = outcomes_across(table, table.columns("n"), n)
    if table.given.other_than(*LABEL_OPTIONS, *TABLE_OPTIONS) or sorted(across.values()) != [
        *range(2**n)
    ]:
        return
    first, *others = across
    table.excluded.update(dict.fromkeys(others, "counts"))
    rows = range(len(table.lines))
    entries = [(row, table.cells(i)[row], f"{x:0{n}b}") for row in rows for i, x in across.items()]
    table.spread(first, *map(list, zip(*entries, strict=True)))


def _column_of_tallies(table: Table) -> int | None:
    """Return the column whose cells hold each setting's counts, and not notes or one outcome."""
    found = [i for i in table.columns("t") if any(map(CONTAINER.fullmatch, table.cells(i)[:2]))]
    if not found or table.given.outcome_column is not None:
        return None
    if table.given.count_column is not None:
        given = table.find("count_column", table.given.count_column)
        return given[0] if len(given) == 1 and given[0] in found else None
    meanings = {i: table.meaning(i) for i in table.columns("n") if not table.numbers_rows(i)}
    if any(has_whole_name(table.title(i), "count") for i in meanings):
        return None
    whole = [i for i in found if any(map(_is_whole_tally, table.cells(i)[:SAMPLE_ROWS]))]
    named = [i for i in found if table.meaning(i) in ("count", "probability")]
    named += [i for i in whole if table.meaning(i) in ("outcome", "shots")]
    named = named or [i for i in found if names_shots(table.title(i))]
    alone = {*meanings.values()} <= {"shots", "time", "duration", "parameter"}
    if len(found := named or whole * (alone and found == table.columns("t"))) > 1:
        raise InputError(f"choose among {table.names(found)} with count_column=")
    return next(iter(found), None)


def _is_whole_tally(cell: str) -> bool:
    """Return whether a container could not be the spelling of one outcome, as [0, 1] could."""
    return bool(re.search(r"""\{|\[\s*(?:[(\[]|['"]\w\w)""", cell))


def _tally_of(line: int, cell: str, are_shots: bool) -> Iterable[tuple[str, str]]:
    """Return the outcomes and their counts in a cell, as text. The cell is not evaluated.

    It holds a dictionary, a list of single shots, or a list of the counts of all outcomes. A list
    of numbers is that of the counts, unless its column's name says that they ``are_shots``.
    """
    if not (match := CONTAINER.fullmatch(_NUMPY_SCALAR.sub(r"\1", cell))):
        found = quoted(cell) if cell else "an empty cell"
        raise InputError(f"line {line}: the counts must be a dictionary or a list, got {found}")
    text, is_dictionary = match[1][1:-1].rstrip(), match[1][0] == "{"
    items: list[tuple[str, str]] = []
    start = 0
    while start < len(text):
        if not (item := _ITEM.match(text, start)) or (item[2] is not None) != is_dictionary:
            raise InputError(f"line {line}: cannot read the counts at {quoted(text[start:])}")
        items.append((item[1], item[2]))
        start = item.end()
    if not items:
        raise InputError(f"line {line}: the cell of the counts holds none")
    if is_dictionary:
        return [(key.strip("'\""), x.strip("'\"")) for key, x in items]
    if are_shots or all(key[0] in "'\"([" for key, _ in items):
        return [(key.strip("'\""), str(x)) for (key, _), x in collections.Counter(items).items()]
    if len(items) < 2 or len(items) & (len(items) - 1):
        raise InputError(
            f"line {line}: a list must have the counts of 2, 4, 8 or more outcomes, got "
            f"{len(items)} numbers; write single shots as bit strings in quotation marks"
        )
    # Signs are refused if they are too few for the setting, where bits would be filled up with 0.
    bits, signs = f"0{len(items).bit_length() - 1}b", str.maketrans("01", "+-")
    return [(format(i, bits).translate(signs), x) for i, (x, _) in enumerate(items)]
