"""A sheet: the rows of cells that a text file, a workbook or a DataFrame holds."""

import datetime
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from ..._util import InputError, Reals
from ..._util.immutable import cached_property

MAX_ROWS = 2**22
MAX_COLUMNS = 4096
MAX_CELLS = 2**26  # with the empty ones that fill up short rows
# The header of a table of numbers is guessed from this many rows. If the data begin further down,
# the table is still read, but cell by cell.
SAMPLE_ROWS = 200

# What a spreadsheet writes for a failed formula. It begins like a comment, but is a faulty cell.
SHEET_ERROR = re.compile(r"#(N/A|NV|[A-ZÄÖÜ¡¿/0]+[!?])")
# A dictionary or a list, perhaps inside a name as in Counter({...}).
CONTAINER = re.compile(r"(?:[A-Za-z]\w*+\((?:<[^<>]*+>, )?)?(\{.*\}|\[.*\])\)?", re.DOTALL)
MISSING = re.compile(r"[+-]?(?:nan|inf|infinity)|n/?a|none|null", re.IGNORECASE)
_TO_ASCII = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None}
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # the full-width forms
)


class Line(int):
    """The number of a row that has no plain line of its own, with the text that messages show."""

    text: str
    file: int  # the number of its file, among several

    def __new__(cls, number: int, text: str, file: int = 0) -> Self:
        self = super().__new__(cls, number)
        self.text, self.file = text, file
        return self

    def __format__(self, specification: str) -> str:
        return self.text


class Row(NamedTuple):
    line: int
    cells: list[str]


class Body(NamedTuple):
    """The rows of data, by column."""

    lines: Sequence[int]  # of each row
    text: Callable[[int], Iterable[str]]  # gives the cells of a column
    numbers: Mapping[int, Reals] = {}  # the columns of plain numbers that were converted at once
    decimal: str = ""  # the marks that those numbers may have


class Sheet:
    """Rows of cells, without blank rows and trailing empty cells.

    Only the first rows, the ``sample``, are split into cells until ``rows`` is asked for.

    Args:
        comments: Each comment, with its line.
        decimal: The decimal mark that the type of file suggests, for a number such as 1.234.
        header: The names of the columns, if they are known and are not among the rows.
        delimiter: That of a text file.
        numbers: Given a line and the type of each column, converts the columns of type n from that
            line on. It returns None unless they hold plain numbers, in rows of equal length.

    Attributes:
        merged: For each (line, column) of a workbook that is merged with a cell above, that cell.
        remarks: What has been left out so far, and why, as a record's ``columns`` will list it.
    """

    def __init__(
        self,
        rows: Iterable[Row],
        comments: list[tuple[int, str]],
        decimal: str | None,
        header: list[str] | None = None,
        delimiter: str | None = None,
        numbers: Callable[[int, str], Body | None] = lambda line, types: None,
    ) -> None:
        self.comments, self.decimal, self.header = comments, decimal, header
        self.delimiter, self.numbers, self._rest = delimiter, numbers, _tidy_rows(rows)
        self.merged: Mapping[tuple[int, int], str] = {}
        self.remarks: list[tuple[str, str]] = []
        self.sample = list(itertools.islice(self._rest, SAMPLE_ROWS))

    @cached_property
    def rows(self) -> list[Row]:
        return [*self.sample, *self._rest]


def cell_text(value: object) -> str:
    """Return a value of a workbook or of a table in memory as the text of a cell."""
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r} s"
    if isinstance(value, np.ndarray | Mapping):  # they print shortened, or under their own name
        value = value.tolist() if isinstance(value, np.ndarray) else dict(value)
    return "" if value is None else str(value)


def tidy(cell: str) -> str:
    """Return the cell without spaces around it, or guards against conversion as in ="007"."""
    cell = (cell if cell.isascii() else cell.translate(_TO_ASCII)).strip()
    if cell[:1] in "='\"" and (bare := cell.lstrip("=").strip("'\"").strip()).isalnum():
        return bare
    return cell


def is_comment(text: str, marks: str) -> bool:
    return text.startswith(tuple(marks)) and not SHEET_ERROR.match(text)


def _tidy_rows(rows: Iterable[Row]) -> Iterator[Row]:
    for line, given in rows:
        if len(given) > MAX_COLUMNS:
            raise InputError(f"line {line}: more than the limit of {MAX_COLUMNS} columns")
        cells = [*map(tidy, given)]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)
