"""A table: the header and the columns of data that were found in a sheet."""

import copy
import dataclasses
import functools
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ..._experiment.spellings import without_hyphens
from ..._util import DataWarning, InputError, Reals, warn
from ..._util.display import listed, quoted, simple
from ..alphabet import MARKED_LABEL, Alphabet
from ..options import Column, Options
from .cells import MAX_CELLS, SAMPLE_ROWS, Body, Row, Sheet
from .grids import as_rows
from .heading import Heading, find_heading
from .names import STAMP, meaning, words
from .numbers import decimal_mark, in_range, is_real, parse_column
from .schema import Field
from .totals import has_totals

_OUTCOME = re.compile(r"[01+\- ]+|\d\d?|0x\w+")


def _labels_without_hyphens(header: list[str]) -> list[str]:
    """Return a header, without the hyphens of any labels across that are all like X-Z."""
    labels = [name for name in header if MARKED_LABEL.fullmatch(name[:80])]
    plain = dict(zip(labels, without_hyphens(labels), strict=True))
    return [plain.get(name, name) for name in header]


def _spellings(name: str) -> list[str]:
    """Return the ways to ask for a column: by its whole name, without its unit, or by its words."""
    whole = " ".join(name.lower().split())
    return [whole, re.split(r"[(\[]", whole)[0].strip(), simple(name)]


class Table:
    """The columns of a sheet below its header.

    Attributes:
        given: The options that the caller gave.
        options: Those, with the ones that the sheet states in comments.
        header: The name of each column, or an empty list.
        types: A letter for the usual cell of each column: n for a number, l for a label, t for
            other text, and - for none.
        lines: The line of each row.
        continued: The lines that take a label from the row above.
        excluded: The columns that are not to be read, each with the reason.
        origins: If cells held whole tallies, the line that each row came from.
        values: What the typed reader has read so far.
    """

    def __init__(self, sheet: Sheet, given: Options) -> None:
        self.given, self.options = given, given.with_comments(sheet.comments)
        self.sheet = sheet = as_rows(sheet, given.asked)
        self.alphabet = Alphabet(given.aliases, self.options.circular_sign)
        if given.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', got {given.decimal!r}")
        heading, self._whole = self._whole_columns() or self._any_cells()
        if heading.warning:
            warn(heading.warning, DataWarning)
        self.width, self.header_line, self.units = heading.width, heading.line, heading.units
        self.types = heading.shape.types.ljust(self.width, "-")
        self.header = heading.names and heading.names + [""] * (self.width - len(heading.names))
        self.header = _labels_without_hyphens(self.header)
        self._written = list(self.header)
        self.across = self._split_corner()
        self._marks: dict[tuple[int, ...], str] = {}
        self.continued: set[int] = set()
        self._use(self._whole)
        self.excluded: dict[int, str] = {}
        self.origins: Sequence[int] = []
        if given.ignore_column not in (None, [], ()):
            ignored = self.find("ignore_column", given.ignore_column or 0)
            self.excluded = dict.fromkeys(ignored, "left out, as asked")
        self._fill_labels(heading)

    def _use(self, body: Body) -> None:
        self.lines, self._numbers = body.lines, body.numbers
        self.cells = functools.cache(lambda column: list(body.text(column)))
        self.values: dict[Field, Any] = {}

    def _whole_columns(self) -> tuple[Heading, Body] | None:
        """Guess the header from the first rows, if all below it are plain numbers and notes."""
        sample = self.sheet.sample
        last = sample[-1].cells if sample else []
        if sum(map(is_real, last)) < 2 or any(map(self.alphabet.is_label, last)):
            return None
        heading = find_heading(sample, self.sheet.header, self.alphabet)
        types, first = heading.shape.types.ljust(heading.width, "-"), sample[heading.start].line
        if types.count("n") < 2 or "l" in types:
            return None
        body = self.sheet.numbers(first, types)
        if body is None or not all(map(in_range, body.numbers.values())):
            return None
        # The other columns must keep their types all the way down. Beside them, a header of numbers
        # that is repeated would pass for a row.
        notes = {i: [*body.text(i)] for i in range(heading.width) if i not in body.numbers}
        step, type_of = max(1, len(body.lines) // SAMPLE_ROWS), heading.shape.cell_type
        changed = (type_of(i, x) != types[i] for i in notes for x in notes[i][::step])
        if notes and (any(changed) or any(map(is_real, heading.names))):
            return None
        return heading, body._replace(text=lambda i: notes.get(i) or body.text(i))

    def _any_cells(self) -> tuple[Heading, Body]:
        """Guess the header from all rows, and fill up those below it to the same width."""
        heading = find_heading(self.sheet.rows, self.sheet.header, self.alphabet)
        rows = [x for x in self.sheet.rows[heading.start :] if not heading.is_repeated_by(x.cells)]
        if not rows:
            raise InputError(f"line {heading.line}: every row below this header only repeats it")
        if len(rows) * (width := heading.width) > MAX_CELLS:
            raise InputError(
                f"{len(rows)} rows of {width} columns are more than the limit of {MAX_CELLS} cells"
            )
        for line, cells in rows:
            if len(cells) > width:
                raise InputError(f"line {line}: {len(cells)} cells, where other rows have {width}")
            cells += [""] * (width - len(cells))
        if has_totals(rows, heading.shape.types, self.given.decimal or self.sheet.decimal):
            self.sheet.remarks.append((f"line {rows.pop().line}", "left out, the totals"))
        kept = []
        # The label of a block of rows may stand on a line of its own, and moves to the next.
        for row, below in pairwise([*rows, Row(0, ["."] * width)]):
            if (column := heading.shape.subheading(row)) is not None and not below.cells[column]:
                below.cells[column] = row.cells[column]
            else:
                kept.append(row)
        return heading, Body([row.line for row in kept], lambda i: [x.cells[i] for x in kept])

    def _split_corner(self) -> str:
        """Split a matrix's corner "rows\\columns": keep the first name, and return the second."""
        marks = r"[\\/]" if sum(map(self.alphabet.is_label, self.header)) > 2 else r"\\"
        for i, name in sorted(enumerate(self.header), key=lambda x: self.types[x[0]] != "l"):
            if len(axes := re.split(marks, name)) == 2 and self.types[i] != "n":
                self.header[i] = axes[0].strip()
                return axes[1].strip()
        return ""

    def spread(self, column: int, rows: list[int], counts: list[str], outcomes: list[str]) -> None:
        """Repeat these rows, with the counts in this column and the outcomes in a new last one."""
        old, last = self.cells, self.width
        self.origins, new = [self.lines[i] for i in rows], {column: counts, last: outcomes}
        self._whole = Body(self.origins, lambda i: new.get(i) or map(old(i).__getitem__, rows))
        self.options = dataclasses.replace(self.options, count_column=column, outcome_column=last)
        self.header = [*(self.header or [""] * last), f"{self.title(column)} keys".strip()]
        self.types, self.width = f"{self.types[:column]}n{self.types[column + 1 :]}t", last + 1
        self._use(self._whole)

    def _fill_labels(self, heading: Heading) -> None:
        """Repeat each label that is written once for a block of rows in all rows of its block."""
        for column in (i for i, usual in enumerate(self.types) if usual in "l-"):
            cells = self.cells(column)
            cells[:] = without_hyphens(cells) if "-" in cells[0] or "/" in cells[0] else cells
            written = [heading.shape.cell_type(column, cell) for cell in {*cells} - {""}]
            if self.types[column] == "l" or written.count("l") > max(1, len(written) / 2):
                self.types = f"{self.types[:column]}l{self.types[column + 1 :]}"
                rows = zip(self.lines, cells, filled := self.filled(column), strict=True)
                self.continued.update(line for line, old, new in rows if old != new)
                cells[:] = filled

    def filled(self, column: int) -> list[str]:
        """Return the cells, with one that is written once for a block of rows carried down it.

        Blocks must be of one length, or mostly longer than a row and with labels or outcomes
        inside. Any other empty cell may be an accident, and stays empty.
        """
        cells = list(self.cells(column))
        if merged := self.sheet.merged:
            cells = [
                x or merged.get((i, column), "") for i, x in zip(self.lines, cells, strict=True)
            ]
        if not cells[0] or all(cells) or not any(cells[1:]):
            return cells
        starts = [i for i, cell in enumerate(cells) if cell]
        lengths = [b - a for a, b in pairwise([*starts, len(cells)])]
        regular = len(set(lengths)) == 1
        if regular or 2 * lengths.count(1) < len(lengths):
            for i, cell in enumerate(cells):
                if not cell and (regular or any(map(self._is_label_or_outcome, self.row(i)))):
                    cells[i] = cells[i - 1]
        return cells

    def _is_label_or_outcome(self, cell: str) -> bool:
        return bool(_OUTCOME.fullmatch(cell)) or self.alphabet.is_label(cell)

    def row(self, index: int) -> list[str]:
        return [self.cells(column)[index] for column in range(self.width)]

    def part(self, rows: list[int]) -> Self:
        """Return a table of these rows alone. The decimal mark stays that of all rows."""
        part, numbers = copy.copy(self), {i: x[rows] for i, x in self._numbers.items()}
        lines = [self.lines[i] for i in rows]
        part.excluded = dict(self.excluded)
        part.origins = self.origins and lines
        part._use(Body(lines, lambda i: map(self.cells(i).__getitem__, rows), numbers))
        return part

    def columns(self, cell_type: str) -> list[int]:
        """Return the columns of this type, apart from excluded ones and an index of the rows."""
        indexed = cell_type == "n" and self.header and simple(self.header[0]) in ("", "index")
        found = (i for i, usual in enumerate(self.types) if usual == cell_type)
        return [i for i in found if i not in self.excluded and not (indexed and i == 0)]

    def title(self, column: int) -> str:
        """Return the column's name as it is written, or ""."""
        return self.header[column] if self.header else ""

    def heading(self, column: int) -> str:
        """Return the column's name, with its unit from any row of units."""
        unit = "".join(self.units[column : column + 1])
        return f"{self.title(column)} ({unit})" if unit else self.title(column)

    def meaning(self, column: int) -> str:
        """Return what the column's name says that it holds, as ``names.meaning`` does."""
        return meaning(self.heading(column))

    def name(self, column: int) -> str:
        """Return the column's name for a message."""
        return quoted(self.title(column)) if self.title(column) else f"column {column}"

    def names(self, columns: Iterable[int]) -> str:
        return listed([*map(self.name, columns)])

    def key(self, column: int) -> str:
        """Return the column as the caller would write it in an option."""
        return self.name(column).removeprefix("column ")

    def find(self, option: str, given: Column | Sequence[Column]) -> list[int]:
        """Return the columns that an option names, by header or by position from 0."""
        found = []
        for key in given if isinstance(given, list | tuple) and given else [given]:
            if type(key) is int and -self.width <= key < self.width:
                found.append(key % self.width)
                continue
            wanted = " ".join(str(key).lower().split())
            for i, whole in enumerate(self._written):
                if whole != self.header[i] and wanted in _spellings(whole)[:2]:
                    self.header[i], self.across = whole, ""  # it is one name, and no corner
            spelled = [*enumerate(map(_spellings, self.header))]
            matches = [i for i, x in spelled if x[0] == wanted]
            matches = matches or [i for i, x in spelled if wanted and wanted in x]
            if len(matches) != 1:
                header = self.names(range(self.width))
                choices = f"the header is {header}" if self.header else "there is no header"
                shown = quoted(key) if isinstance(key, str) else repr(key)[:40]
                raise InputError(f"{option}={shown} matches {len(matches)} columns; {choices}")
            found += matches
        return found

    def counts_up(self, column: int) -> bool:
        """Return whether the column's cells rise in steps of 1, perhaps starting again."""
        cells = self.cells(column)
        if len(cells) < 3 or not all(x.isascii() and x.isdecimal() and len(x) < 12 for x in cells):
            return False
        values = [*map(int, cells)]
        steps = [b - a for a, b in pairwise(values) if b != values[0]]
        return len(steps) > 1 and set(steps) == {1} and max(values) > values[0] + 1

    def numbers_rows(self, column: int) -> bool:
        """Return whether the column holds the number or the date of a row, a shot or a run."""
        title, meant = self.title(column), self.meaning(column)
        if meant in ("repeat", "stamp"):
            return True
        cells = self.cells(column)
        if meant not in ("parameter", "duration") and all(map(STAMP.match, cells)):
            return True
        if self.header and not title and column == 0 and all(map(str.isdecimal, cells)):
            return len(set(cells)) == len(cells) or self.counts_up(column)
        placed = column < min(self.columns("l"), default=0) and title.lower() in ("", "n", "i")
        named = not {"id", "number", "num"}.isdisjoint(words(title)) and not meant
        return (placed or named) and len(self.columns("n")) > 1 and self.counts_up(column)

    def mark(self, columns: Sequence[int]) -> str:
        """Return the decimal mark of these columns or, if they leave it open, of all numbers."""
        if (key := tuple(columns)) not in self._marks:
            self._marks[key] = self.given.decimal or self._guess_mark(columns)
        return self._marks[key]

    def _guess_mark(self, columns: Sequence[int]) -> str:
        body, agree = self._whole, {*columns} <= {*self._whole.numbers}

        def among(places: Sequence[int], default: str | None) -> str:
            rows = zip(body.lines, *map(body.text, places), strict=True)
            return decimal_mark(((row[0], x) for row in rows for x in row[1:]), default, agree)

        if agree and body.decimal in ("", self.sheet.decimal):
            return "."
        try:
            return among(columns, None)
        except InputError:
            return among(sorted({*columns, *self.columns("n")}), self.sheet.decimal)

    def mark_among(self, columns: Iterable[list[str]]) -> str:
        """Return the decimal mark of these cells alone, whatever the other columns use."""
        cells = (x for column in columns for x in zip(self.lines, column, strict=True))
        return self.given.decimal or decimal_mark(cells, self.sheet.decimal)

    def reals(self, column: int, mark: str, noun: str, minimum: float = -np.inf) -> Reals:
        """Return the column as real numbers, or raise InputError with the line of a bad cell."""
        numbers = self._numbers.get(column) if self._whole.decimal in ("", mark) else None
        if numbers is not None and in_range(numbers, minimum):
            return numbers
        return parse_column(self.lines, self.cells(column), mark, noun, minimum)

    def require(self, good: Iterable[object], fault: Callable[[int], str]) -> None:
        """Raise InputError at the first row that is not ``good``, with ``fault(row)`` as cause."""
        for row in (i for i, is_good in enumerate(good) if not is_good):
            raise InputError(f"line {self.lines[row]}: {fault(row)}")
