"""The sheets of an .xlsx workbook."""

import bisect
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from ..._util import InputError
from ..._util.display import listed, quoted
from ..text import MAX_TEXT_BYTES
from .cells import MAX_ROWS, Row, Sheet, cell_text, is_comment
from .names import SECONDS
from .numbers import UNCALCULATED, is_number

_NUMBER_WITH_UNIT = re.compile(r"(?:General|[#0][#0.,]*(?:E[+-]0+)?) ?([^\W\d_][\w/.]*)")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')


def workbook_sheets(raw: bytes, name: str | None) -> dict[str, Sheet]:
    """Return the sheets that hold numbers, or the one of this name. No formula is computed."""
    try:
        import openpyxl
    except ImportError:
        raise InputError("a workbook needs openpyxl: install qtomo with its extra 'xlsx'") from None
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(item.file_size for item in archive.infolist()) > MAX_TEXT_BYTES:
                raise InputError(f"the workbook unpacks to more than {MAX_TEXT_BYTES // 2**20} MiB")
            xml = {x: archive.read(x) for x in archive.namelist() if x.endswith(".xml")}
        parts = b"".join(xml.values())
        # Programs that cannot calculate leave a formula's value out, or write 0 and ask for it.
        blanks = (None, 0) if re.search(b'fullCalcOnLoad="(1|true)"', parts) else (None,)
        passes = (True, False) if re.search(rb"<(\w+:)?f[ >]", parts) else (True,)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # on styles and extensions
            books = [
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
                for values in passes
            ]
            titles = [page.title for page in books[0].worksheets]
            choices = listed([*map(quoted, titles)])
            if name is not None and name not in titles:
                raise InputError(f"there is no sheet {quoted(str(name))}; sheet= takes {choices}")
            sheets, units = {}, _undo_false_dates(books[0])
            for title in titles if name is None else [name]:
                pages: list[Any] = [book[title] for book in books]
                sheets[title] = sheet = _sheet(_values(pages, blanks, units))
                sheet.merged = _merged(xml.get(pages[0]._worksheet_path, b""), sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise InputError(f"the workbook is damaged: {repr(error)[:200]}") from None
    filled = {
        title: sheet
        for title, sheet in sheets.items()
        if any(is_number(c) or c == UNCALCULATED for row in sheet.rows for c in row.cells)
    }
    if not filled:
        which = (
            f"none of the sheets {choices} holds"
            if name is None
            else f"the sheet {quoted(name)} holds no"
        )
        raise InputError(f"{which} numbers")
    return filled


def _undo_false_dates(book: Any) -> dict[str, str]:
    """Keep openpyxl from taking a number in a format such as "0.0 s" for a date.

    Return the unit of time of each such format, unless they are all seconds, which need no unit.
    """
    from openpyxl.cell.read_only import ReadOnlyCell

    units: dict[str, str] = {}
    for style in range(len(book._cell_styles) if book.worksheets else 0):
        text = ReadOnlyCell(book.worksheets[0], 1, 1, None, style_id=style).number_format or ""
        if match := _NUMBER_WITH_UNIT.fullmatch(re.sub(r'["\\]', "", text)):
            book._date_formats = {*book._date_formats} - {style}
            units |= {text: match[1]} if match[1].lower() in SECONDS else {}
    return units if any(SECONDS[x.lower()] != 1 for x in units.values()) else {}


def _merged(xml: bytes, sheet: Sheet) -> dict[tuple[int, int], str]:
    """Return the text of each cell that is merged with one above it, by its line and column."""
    from openpyxl.utils import column_index_from_string

    merged: dict[tuple[int, int], str] = {}
    rows, lines, seen = dict(sheet.rows), [row.line for row in sheet.rows], 0
    for letters, top, bottom in _MERGED.findall(xml):
        column = column_index_from_string(letters.decode()) - 1
        text = "".join(rows.get(int(top), [])[column : column + 1])
        below = lines[bisect.bisect(lines, int(top)) : bisect.bisect(lines, int(bottom))]
        merged |= {(line, column): text for line in below if text}
        if (seen := seen + len(below)) > 4 * MAX_ROWS:
            raise InputError(f"the sheet has more than the limit of {4 * MAX_ROWS} merged cells")
    return merged


def _values(
    pages: list[Any], blanks: tuple[object, ...], units: dict[str, str]
) -> Iterator[list[object]]:
    """Yield the rows of a sheet, given its page of values and any page of formulas.

    ``units`` gives the unit to write beside a number of each format. A formula whose stored value
    is among the ``blanks`` was never calculated.
    """
    for page in pages:
        page.reset_dimensions()
    if len(pages) == 1 and not units:
        yield from pages[0].iter_rows(values_only=True)
        return

    def value(cell: Any, formula: Any = None) -> object:
        is_formula = formula is not None and formula.data_type == "f"
        if is_formula and cell.data_type == "n" and cell.value in blanks:
            return UNCALCULATED
        if cell.data_type == "n" and cell.value is not None and cell.number_format in units:
            return f"{cell.value} {units[cell.number_format]}"
        return cell.value

    for rows in zip(*(page.iter_rows() for page in pages), strict=True):
        yield [*map(value, *rows)]


def _sheet(rows: Iterable[list[object]]) -> Sheet:
    raw, comments, total = [], [], 0
    for number, values in enumerate(rows, 1):
        if (total := total + 1 + len(values)) > 4 * MAX_ROWS:
            raise InputError(f"the sheet has more than the limit of {4 * MAX_ROWS} cells")
        if number > MAX_ROWS:
            raise InputError(f"the sheet has more than the limit of {MAX_ROWS} rows")
        if not values:  # a single cell far down the sheet makes millions of empty rows
            continue
        cells = [*map(cell_text, values)]
        if is_comment(cells[0].lstrip(), "#"):
            comments.append((number, " ".join(cells)))
        else:
            raw.append(Row(number, cells))
    return Sheet(raw, comments, ".")
