"""Finding a table's header and units, above the first row that has the usual types of cell."""

import re
from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

from ..._experiment.outcomes import outcome_indices
from ..._util import InputError
from ..alphabet import LABEL, LONG_SETTING, MARKED_LABEL, Alphabet
from ..formats import BY_HAND
from .cells import CONTAINER, MISSING, SAMPLE_ROWS, SHEET_ERROR, Row
from .names import has_whole_name, is_probe, meaning, outcome_digits, outcome_spellings
from .numbers import is_number, is_real

# Pauli strings as pyQuil writes them: "Z0_0 * Z0_1→(1+0j)*X0Y1".
PYQUIL_TERM = re.compile(r"(?:(.*)\(1\+0j\)\*)?((?:[XYZ]\d ?)+)", re.IGNORECASE | re.ASCII)
_NAME = re.compile(rf"(?!(?:{MISSING.pattern})$)[^\W\d]", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-#°1]?|[mnpuµμ]?[sV]|sec|min|[kM]?Hz|(?:[1#]|counts)/s|k?cps|deg|degrees|rad|a\.u\."
)
_TITLE_ROWS = 20  # a header is looked for in this many rows, as a rule of thumb


def _is_label(cell: str) -> bool:
    return bool(LABEL.fullmatch(cell.replace(" ", "")) or PYQUIL_TERM.fullmatch(cell[:200]))


def _is_marked(cell: str) -> bool:
    """Return whether this is a label with marks or signs. The inputs +i and −i are not."""
    return len(cell) < 80 and bool(cell.upper().strip("+-I") and MARKED_LABEL.fullmatch(cell))


def _marked_columns(sample: list[Row]) -> dict[int, set[bool]]:
    """Return the columns in which a cell such as H_V or -X is a label, and if it is in capitals.

    Beside other labels it may be a note, unless its column has plain labels too or is named for
    them. If it stands alone, it must not always be the same.
    """
    found: dict[int, set[str]] = {}
    for _, cells in sample:
        marked = [
            i
            for i, cell in enumerate(cells)
            if not cell.replace(" ", "").isalnum() and _is_marked(cell)
        ]
        if marked and any(is_number(x) or CONTAINER.fullmatch(x) for x in cells):
            for i in marked:
                found.setdefault(i, set()).add(cells[i])
    if not found:
        return {}
    labelled = {i for row in sample[1:] for i, x in enumerate(row.cells) if _is_label(x)}
    labelled |= {
        i for row in sample[:_TITLE_ROWS] for i, x in enumerate(row.cells) if meaning(x) == "label"
    }
    kept = (i for i in found if i in labelled or (not labelled and len(found[i]) > 1))
    return {i: {*map(str.isupper, found[i])} for i in kept}


class Shape:
    """The most common row of a sheet, judged from rows that are spread evenly over it.

    ``types`` has a letter for each of its cells: n for a number, l for a label, t for other text,
    and - for none.
    """

    def __init__(self, rows: list[Row], alphabet: Alphabet) -> None:
        sample = rows[:: max(1, len(rows) // SAMPLE_ROWS)]
        # P, M and signs are also units and outcomes, so they count as labels only in a column
        # that has qtomo's own letters too.
        lettered, aliased = set(), set()
        for cells in (row.cells for row in sample if any(map(is_number, row.cells))):
            for i, cell in enumerate(cells):
                if _is_label(cell):
                    lettered.add(i)
                elif not is_number(cell) and alphabet.is_label(cell):
                    aliased.add(i)
        # A setting of more than ten letters is a label only if the table has no shorter labels.
        self._long = not any(_is_label(cell) for row in sample[1:] for cell in row.cells)
        self._marked = _marked_columns(
            sample if len(sample) == len(rows) else rows[:_TITLE_ROWS] + sample[1:]
        )
        self._aliased, self.alphabet = aliased if alphabet else lettered & aliased, alphabet
        every = [types for row in sample if len(types := self.types_of(row)) > 1]
        shapes = [x for x in every if "n" in x] or [x for x in every if "l" in x]
        tally = Counter(shapes)
        self.types = max(reversed(shapes), key=lambda x: (tally[x], "l" in x), default="")

    def cell_type(self, column: int, cell: str) -> str:
        if not cell or is_number(cell):
            return "n" if cell else "-"
        aliased = column in self._aliased and self.alphabet.is_label(cell)
        long = self._long and LONG_SETTING.fullmatch(cell)
        marked = cell.isupper() in self._marked.get(column, ()) and _is_marked(cell)
        return "l" if aliased or long or marked or _is_label(cell) else "t"

    def types_of(self, row: Row) -> str:
        return "".join(self.cell_type(*cell) for cell in enumerate(row.cells))

    def pairs(self, row: Row) -> list[tuple[str, str]]:
        """Return the usual type of each cell, with its type in this row."""
        return list(zip(self.types, self.types_of(row).ljust(len(self.types), "-"), strict=False))

    def is_data(self, row: Row) -> bool:
        return all(usual == found for usual, found in self.pairs(row) if usual in "ln")

    def is_full(self, row: Row) -> bool:
        return sum(map(bool, row.cells)) > 1 and len(row.cells) >= len(self.types)

    def subheading(self, row: Row) -> int | None:
        """Return the column of a row's only cell, if the usual row has none there."""
        if "-" not in self.types or sum(map(bool, row.cells)) != 1:
            return None
        column = next(i for i, cell in enumerate(row.cells) if cell)
        return column if self.types[column : column + 1] == "-" else None

    def above_numbers(self, row: Row) -> list[str]:
        """Return the row's cells in the columns that usually hold numbers."""
        return [cell for usual, cell in zip(self.types, row.cells, strict=False) if usual == "n"]

    def names_outcomes(self, row: Row) -> bool:
        """Return whether the cells above the numbers are all 2^n outcomes of n qubits."""
        cells = [outcome_spellings(cell)[-1] for cell in self.above_numbers(row)]
        n = max(len(cells).bit_length() - 1, 1)
        return len({*outcome_indices(cells, n).values()}) == 1 << n

    def names_labels(self, row: Row) -> bool:
        """Return whether the cells above the numbers are labels, as at the top of a matrix."""
        cells = self.above_numbers(row)
        return len(cells) > 2 and all(map(self.alphabet.is_label, cells))


class Heading(NamedTuple):
    """What stands above the data, and where they begin."""

    shape: Shape
    names: list[str]  # empty if there is no header
    units: list[str]
    line: int  # of the header or, without one, of the first row
    start: int  # the index of the first row of data, even if that is faulty
    warning: str = ""

    @property
    def width(self) -> int:
        return max(len(self.names), len(self.shape.types))

    def is_repeated_by(self, cells: list[str]) -> bool:
        """Return whether these cells are the header again, as where files were joined."""
        return "\0".join(cells).lower() == "\0".join(self.names).lower()


def find_heading(rows: list[Row], header: list[str] | None, alphabet: Alphabet) -> Heading:
    """Return the heading of these rows. ``header`` holds the names, if the source gave them."""
    start = 0 if header is not None else _below_detector_header(rows)
    if not (shape := Shape(rows[start:], alphabet)).types:
        raise InputError(
            "there is no table here: no row has two cells, one of them a number. "
            f"Pass a single column of numbers to {BY_HAND}"
        )
    if start or header is not None:
        line, names = rows[start - 1] if start else (1, header or [])
        return Heading(shape, names, [], line, start)
    # If labels are written once for each block, a header such as "basis,0,1" has the usual types.
    first = next(i for i, row in enumerate(rows) if shape.is_data(row))
    named = meaning(rows[first].cells[0]) in ("label", "input") and shape.types[0] in "-t"
    first += named and first + 1 < len(rows) and shape.names_outcomes(rows[first])
    start = _start(rows[:first], shape, rows[first:])
    heading = Heading(shape, [], [], rows[start].line, start)
    for row in rows[:start]:
        if heading.names and are_units(row):
            heading = heading._replace(units=row.cells)
        elif shape.is_full(row):
            heading = Heading(shape, row.cells, [], row.line, start)
    if start and shape.subheading(rows[start - 1]) is not None and heading.names:
        return heading._replace(start=start - 1)
    if start and not heading.names and len(rows[start - 1].cells) > 1:
        return _with_short_header(heading, rows[start - 1])
    return heading


def _below_detector_header(rows: list[Row]) -> int:
    """Return the index of the row below a header such as "mu,0,1", or 0 if there is none.

    Such a header would pass for data, because its outcomes and the probes both look like numbers.
    """
    for i, (_, cells) in enumerate(rows[:-1][:_TITLE_ROWS]):
        names = [x for x in cells if not is_real(x)]
        outcomes = [outcome_digits(x) for x in cells if is_real(x) and any(names)]
        numbered = all(outcomes) and {0, 1} <= {*map(int, outcomes)}
        probed = numbered and len({*outcomes}) == len(outcomes) and any(map(is_probe, names))
        if probed and "label" not in map(meaning, names) and len(rows[i + 1].cells) <= len(cells):
            return i + 1
    return 0


def are_units(row: Row) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in row.cells)


def _with_short_header(heading: Heading, row: Row) -> Heading:
    """Take a short row as the header if it only lacks names for the labels or for notes."""
    shape, shifted = heading.shape, Row(row.line, ["", *row.cells])
    if shape.is_full(shifted) and (shape.names_labels(shifted) or shape.names_outcomes(shifted)):
        return heading._replace(names=shifted.cells)
    roles = [*filter(None, map(meaning, row.cells))]
    named = shape.names_outcomes(row) or (roles and not any(map(is_number, row.cells)))
    if shape.names_labels(row) or (named and len(row.cells) >= len(shape.types.rstrip("t-"))):
        return heading._replace(names=row.cells)
    warning = (
        f"line {row.line} looks like a header, but has {len(row.cells)} cells for "
        f"{len(shape.types)} columns, which are therefore taken by position"
    )
    return heading._replace(warning=warning) if named and len(roles) > 1 else heading


def _start(above: list[Row], shape: Shape, data: list[Row]) -> int:
    """Return the index where the data begin, which is earlier than ``data`` if rows are faulty."""
    first = next(filter(shape.is_full, above), None)
    faulty = (i for i, row in enumerate(above) if _is_faulty_data(row, row is first, shape, data))
    top = start = next(faulty, len(above))
    # Between a header and the data, a row with a number where one belongs is not a title.
    while top and shape.is_full(row := above[top - 1]) and ("n", "n") in shape.pairs(row):
        top -= 1
    if top and shape.is_full(above[top - 1]) and not _heads_outcomes(above[start - 1], shape):
        return top
    return start


def _heads_outcomes(row: Row, shape: Shape) -> bool:
    return shape.types.strip("n") != "" and shape.names_outcomes(row)


def _is_faulty_data(row: Row, is_first: bool, shape: Shape, data: list[Row]) -> bool:
    """Return whether a row above the data is more like faulty data than a title or a header."""
    pairs, labels = shape.pairs(row), shape.types.count("l")
    if shape.names_labels(row) or (row.cells[0] == "-" and shape.is_full(row) and are_units(row)):
        return False
    if not shape.is_full(row) and shape.names_labels(Row(0, ["", *row.cells])):
        return False
    if _heads_outcomes(row, shape):
        return ("l", "l") in pairs
    values = shape.above_numbers(row)
    if len(values) > 1 and all(MISSING.fullmatch(x) or SHEET_ERROR.match(x) for x in values):
        return True
    if 0 < pairs.count(("l", "l")) == labels and (
        labels == 1 or not _is_lettered_header(row, is_first, shape, data)
    ):
        return True
    counted = ("n", "n") in pairs and len(row.cells) >= len(shape.types)
    # "Power, 12" is a title, but "HQ, 12" has a mistyped label: a title has four letters or more.
    words = [cell for cell, (_, found) in zip(row.cells, pairs, strict=False) if found != "n"]
    titled = any(len(word) > 3 and not SHEET_ERROR.match(word) for word in words)
    return counted and (not titled or ("l", "l") in pairs)


def _is_lettered_header(row: Row, is_first: bool, shape: Shape, data: list[Row]) -> bool:
    """Return whether letters name the columns of labels, as in "L,R,counts", and are no labels."""
    cells = list(zip_longest(shape.types, row.cells, fillvalue=""))
    names = [cell for usual, cell in cells if usual == "n"]
    if any(has_whole_name(name, "count") for name in names):
        return True
    letters = {i: cell for i, (usual, cell) in enumerate(cells) if usual == "l"}
    # If each letter occurs in its column but never with the others, this row is the missing one.
    held = [
        {j for j, x in enumerate(data) if x.cells[i : i + 1] == [c]} for i, c in letters.items()
    ]
    if all(held) and not set.intersection(*held):
        return False
    return is_first and len({*letters.values()}) == len(letters) and all(map(_NAME.match, names))
