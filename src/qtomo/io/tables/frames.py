"""The sheets of tables in memory: those of pandas, xarray and polars."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._util import InputError
from ..._util.sdks import is_a
from .cells import MAX_ROWS, Body, Row, Sheet, cell_text, tidy


def is_frame(source: object) -> bool:
    """Return whether this is a table of pandas, xarray or polars."""
    return (
        is_a(source, "pandas", "DataFrame", "Series")
        or is_a(source, "xarray", "DataArray", "Dataset")
        or is_a(source, "polars", "DataFrame", "Series")
    )


def frame_sheet(source: Any, may_be_grid: bool, skip_missing: bool) -> Sheet:
    """Return the sheet of a table, with the lines numbered as by ``to_csv``.

    ``may_be_grid`` says that its kind can be a matrix over phase space. With ``skip_missing``, the
    points of xarray's grid that have no value are left out.
    """
    if is_a(source, "xarray", "DataArray", "Dataset"):
        if not len(source.sizes) > 0 or math.prod(source.sizes.values()) > MAX_ROWS:
            raise InputError(f"it must have an axis, and at most {MAX_ROWS} entries")
        name = [source.name or "counts"] if is_a(source, "xarray", "DataArray") else []
        if name and name[0] in source.coords:
            raise InputError(f"its values and a coordinate are both named {name[0]!r}; rename one")
        frame = source.to_dataframe(*name)
        sheet = _of_pandas(frame.dropna(how="all") if skip_missing else frame)
        sheet.comments += [(0, f"# {key}: {value}") for key, value in source.attrs.items()]
        return sheet
    if len(source) > MAX_ROWS:
        raise InputError(f"the DataFrame has more than the limit of {MAX_ROWS} rows")
    if may_be_grid and is_a(source, "pandas", "DataFrame") and source.columns.dtype.kind == "f":
        return _of_grid(source)
    if is_a(source, "pandas", "DataFrame", "Series"):
        return _of_pandas(source if source.ndim == 2 else source.to_frame(source.name or "counts"))
    frame = source.to_frame() if is_a(source, "polars", "Series") else source
    rows = (Row(line, [*map(_polars_text, x)]) for line, x in enumerate(frame.iter_rows(), 2))
    return Sheet(rows, [], ".", [*map(tidy, frame.columns)])


def _polars_text(value: Any) -> str:
    """Return a cell's text. polars gives each dictionary the keys of the others too, with None."""
    is_dictionary = isinstance(value, dict)
    return cell_text(
        {key: x for key, x in value.items() if x is not None} if is_dictionary else value
    )


def _of_grid(frame: Any) -> Sheet:
    """Return the sheet of a DataFrame whose index and columns are the axes of phase space."""
    names = frame.index.name, frame.columns.name
    top = ["\\".join(map(str, names)) if all(names) else "", *map(cell_text, frame.columns)]
    rows = (Row(line, [*map(cell_text, x)]) for line, x in enumerate(frame.itertuples(), 2))
    return Sheet([Row(1, top), *rows], [], ".")


def _of_pandas(frame: Any) -> Sheet:
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    names = [*frame.index.names, *frame.columns]
    header = [
        tidy(" ".join(map(cell_text, x)) if isinstance(x, tuple) else cell_text(x)) for x in names
    ]
    if frame.columns.name and levels[-1].dtype.kind != "i":  # as in the corner of a matrix
        header[len(levels) - 1] += f"\\{frame.columns.name}"
    # Positions count from the first column, so the index goes last. It is dropped if it only
    # numbers the rows. Beside columns that are settings, its numbers are the outcomes.
    first, outcomes = len(levels), all(x and not x.strip("XYZxyz") for x in header[1:])
    kept = first if header[0] or first > 1 or outcomes or levels[0].dtype.kind != "i" else 0
    columns = [*(frame.iloc[:, i] for i in range(frame.shape[1])), *levels[:kept]]
    unnamed = list(frame.columns) == list(range(frame.shape[1])) and not kept

    def text(i: int) -> Iterator[str]:
        pairs = zip(columns[i].tolist(), columns[i].isna(), strict=True)
        return ("" if missing else cell_text(x) for x, missing in pairs)

    def numbers(line: int, types: str) -> Body | None:
        wanted = {i: columns[i] for i, x in enumerate(types) if x == "n"}
        plain = all(column.dtype.kind in "fiu" for column in wanted.values())
        if line > 2 or len(types) != len(columns) or not plain:
            return None
        values = {i: x.to_numpy(float, na_value=np.nan) for i, x in wanted.items()}
        return Body(range(2, 2 + len(frame)), lambda i: map(tidy, text(i)), values, ".")

    texts = zip(*map(text, range(len(columns))), strict=True)
    rows = (Row(line, [*cells]) for line, cells in enumerate(texts, 2))
    return Sheet(rows, [], ".", [] if unnamed else header[first:] + header[:kept], numbers=numbers)
