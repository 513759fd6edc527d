"""Values over phase space that are written as a matrix, with one axis across and the other down."""

import re

from ..._kinds.kind import Kind
from ..._kinds.phase_space import axes_among
from ..._util import DataWarning, InputError, warn
from ..._util.display import quoted, simple
from .cells import MAX_ROWS, MISSING, Row, Sheet
from .numbers import is_real

# The fewest rows and columns of a matrix, with its axes. A narrower table may list points instead.
_MIN_SIZE = 5


def as_rows(sheet: Sheet, kind: Kind | None) -> Sheet:
    """Return a sheet with a row for each cell of a matrix, if the kind may be written as one."""
    values = kind.reading.matrix_values if kind else None
    if not values or all(len(row.cells) < _MIN_SIZE for row in sheet.sample):
        return sheet
    rows = sheet.rows if sheet.header is None else [Row(1, sheet.header), *sheet.rows]
    optional = bool(kind and kind.reading.has_optional_points)
    # Rows that end in empty cells are shorter than the axis above them.
    numeric = [len(cells) for _, cells in rows if optional and all(map(is_real, cells[1:]))]
    width = max([len(rows[-1].cells), *numeric])
    top = next(i for i, row in enumerate(rows) if len(row.cells) == width)
    (first, (corner, *across)), body = rows[top], rows[top + 1 :]
    for line, (name, *axis) in (row for row in rows[: top + 1] if "\\" in row.cells[0]):
        for bad in (
            x for x in axis if len(axis) >= _MIN_SIZE - 1 and not is_real(x) and _names_axes(name)
        ):
            raise InputError(f"line {line}: the axis must hold numbers, got {quoted(bad)}")
    if min(width, len(rows) - top) < _MIN_SIZE or not all(map(is_real, across)):
        return sheet
    if is_real(corner):
        if not _is_axis(across):
            return sheet
        warn(f"line {first} is taken as an axis, and its first cell is left out", DataWarning)
    if len(body) * len(across) > MAX_ROWS:
        raise InputError(f"the matrix has more than the limit of {MAX_ROWS} cells")
    names = [x.strip() for x in re.split(r"[\\/]", corner)]
    if not _names_axes(corner):
        names = ["im", "re"]
        warn(
            "the matrix is taken to have Im α down and Re α across; settle it in its corner, as "
            "im\\re or re\\im, or p\\x for quadratures",
            DataWarning,
        )
    # A single short row among full ones is cut short, and is no corner. Blanks between the cells
    # do not show which end of a short row is empty.
    ragged = optional and sum(len(_measured(cells)) < width - 1 for _, cells in body) > 1
    for line, cells in body:
        if len(cells) > width or (len(cells) < width and (not ragged or sheet.delimiter == " ")):
            raise InputError(f"line {line}: {len(cells)} cells, where other rows have {width}")
    points = [
        Row(line, [cells[0], across[i - 1], cells[i]])
        for line, cells in body
        for i in (_measured(cells) if ragged else range(1, width))
    ]
    listed = Sheet(points, sheet.comments, sheet.decimal, [*names, values], sheet.delimiter)
    if missing := len(body) * len(across) - len(points):
        listed.remarks.append((f"{missing} cells at the edges", "left out, not measured"))
    return listed


def _names_axes(corner: str) -> bool:
    names = [*map(simple, re.split(r"[\\/]", corner))]
    return len(names) == 2 and all(axes_among(names, "x/y").values())


def _is_empty(cell: str) -> bool:
    return cell in ("", "-", "--", "#N/A") or (
        MISSING.fullmatch(cell) is not None and "inf" not in cell.lower()
    )


def _measured(cells: list[str]) -> range:
    """Return the columns of a row's values, without the empty ones at both ends."""
    filled = [i for i, cell in enumerate(cells) if i and not _is_empty(cell)]
    return range(filled[0], filled[-1] + 1) if filled else range(0)


def _is_axis(cells: list[str]) -> bool:
    """Return whether these numbers only rise or only fall, and pass through zero."""
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    return sorted({*values}) in (values, values[::-1]) and values[0] * values[-1] < 0
