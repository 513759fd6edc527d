"""From text or a workbook to rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from typing import NamedTuple

from .._util import InputError
from .numbers import is_number
from .text import MAX_TEXT_BYTES

MAX_ROWS = 2**22
MAX_COLUMNS = 4096

LABEL = re.compile(r"[HVDARL]{1,10}|[IXYZ]{1,10}", re.IGNORECASE | re.ASCII)
# What a spreadsheet writes for a failed formula. It begins like a comment, but is a faulty cell.
SHEET_ERROR = re.compile(r"#(N/A|NV|[A-ZÄÖÜ¡¿/0]+[!?])")
_DELIMITERS = ("\t", ";", ",", "|", " ")
_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None}
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # the full-width forms
)


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """Rows without the blank ones and without trailing empty cells, and the comments apart."""

    rows: list[Row]
    comments: list[tuple[int, str]]
    decimal: str | None  # the decimal mark, if the kind of file suggests one


def tidy(cell: str) -> str:
    """Without spaces around it, or the guards that keep a spreadsheet from converting it."""
    cell = (cell if cell.isascii() else cell.translate(_PLAIN)).strip()
    if cell[:1] in "='\"" and (bare := cell.lstrip("=").strip("'\"").strip()).isalnum():
        return bare
    return cell


def _is_comment(text: str, marks: str) -> bool:
    return text.startswith(tuple(marks)) and not SHEET_ERROR.match(text)


def _sheet(raw: list[Row], comments: list[tuple[int, str]], decimal: str | None) -> Sheet:
    rows = []
    for line, given in raw:
        if len(given) > MAX_COLUMNS:
            raise InputError(f"line {line}: more than the limit of {MAX_COLUMNS} columns")
        cells = [tidy(cell) for cell in given]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
    return Sheet(rows, comments, decimal)


def _split(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    rows, waiting = [], iter(lines)
    for number, line in waiting:
        if '"' not in line:
            rows.append(Row(number, line.split(None if delimiter == " " else delimiter)))
            continue
        for _ in range(8):  # a quoted cell may hold line breaks
            if line.count('"') % 2 == 0 or not re.search(r'(^|[\t;,| ])"[^"]*$', line):
                break
            line += " " + next(waiting, (0, ""))[1]
        else:
            raise InputError(f"line {number}: a quotation mark is never closed")
        line = " ".join(line.split()) if delimiter == " " else line
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
        rows.append(Row(number, cells))
    return rows


def _plausibility(lines: list[tuple[int, str]], delimiter: str) -> float:
    """How much of these lines splits into labels and numbers."""
    score = 0.0
    for line in lines:
        try:
            cells = [cell for cell in map(tidy, _split([line], delimiter)[0].cells[:64]) if cell]
        except InputError:
            continue
        if len(cells) > 1:
            score += sum(is_number(c) or bool(LABEL.fullmatch(c)) for c in cells) / len(cells)
    return score


def text_sheet(text: str, delimiter: str | None) -> Sheet:
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"the file has more than the limit of {MAX_ROWS} lines")
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > 64 * MAX_COLUMNS:
            raise InputError(
                f"line {number}: longer than the limit of {64 * MAX_COLUMNS} characters"
            )
        if number == 1 and (hint := re.fullmatch(r'"?sep=(.)"?', line, re.IGNORECASE)):
            delimiter = delimiter or hint[1]
        elif _is_comment(line.lstrip(" \t\xa0\"'"), "#%"):
            comments.append((number, line))
        elif line.strip():
            lines.append((number, line))
    if delimiter is None:
        sample = lines[:: max(1, len(lines) // 40)]
        delimiter = max(_DELIMITERS, key=lambda mark: round(_plausibility(sample, mark), 6))
    elif not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"delimiter must be one character, got {delimiter!r}")
    # A header is often written as the last comment before the data, as numpy.savetxt does.
    if (
        lines
        and (above := [c for c in comments if c[0] == lines[0][0] - 1])
        and ('"' not in (header := above[0][1].lstrip(" \t#%")) and ":" not in header)
    ):
        first, names = _split([lines[0], (0, header)], delimiter)
        if (
            len(first.cells) == len(names.cells)
            and all(is_number(c) or LABEL.fullmatch(c) for c in map(tidy, first.cells))
            and not is_number(tidy(names.cells[-1]))
        ):
            lines.insert(0, (above[0][0], header))
    return _sheet(_split(lines, delimiter), comments, "." if delimiter == "," else None)


def workbook_sheet(raw: bytes, name: str | None) -> Sheet:
    """The values that the workbook holds. Formulas are not computed."""
    try:
        import openpyxl
    except ImportError:
        raise InputError("a workbook needs openpyxl: install qtomo with its extra 'xlsx'") from None
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(item.file_size for item in archive.infolist()) > MAX_TEXT_BYTES:
                raise InputError(f"the workbook unpacks to more than {MAX_TEXT_BYTES // 2**20} MiB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # on styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = {}
            for page in book.worksheets:
                if name in (None, page.title):
                    page.reset_dimensions()
                    sheets[page.title] = _values(page.iter_rows(values_only=True))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise InputError(f"the workbook is damaged: {error!r}") from None
    filled = [
        s for s in sheets.values() if any(map(is_number, (c for r in s.rows for c in r.cells)))
    ]
    if len(filled) != 1:
        raise InputError(
            f"{len(filled)} sheets hold numbers; choose one of {book.sheetnames} with sheet="
        )
    return filled[0]


def _values(rows: Iterable[tuple[object, ...]]) -> Sheet:
    raw, comments, total = [], [], 0
    for number, values in enumerate(rows, 1):
        if (total := total + 1 + len(values)) > 4 * MAX_ROWS:
            raise InputError(f"the sheet has more than the limit of {4 * MAX_ROWS} cells")
        cells = ["" if value is None else str(value) for value in values]
        if cells and _is_comment(cells[0].lstrip(), "#"):
            comments.append((number, " ".join(cells)))
        else:
            raw.append(Row(number, cells))
    return _sheet(raw, comments, ".")
