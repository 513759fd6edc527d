"""From text to a sheet: comments, the delimiter, and the cells of each line."""

import csv
import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..._util import InputError
from ..alphabet import LABEL, LONG_SETTING, MARKED_LABEL
from .cells import CONTAINER, MAX_COLUMNS, MAX_ROWS, SAMPLE_ROWS, Body, Row, Sheet, is_comment, tidy
from .numbers import is_number

_MAX_LINE = 64 * MAX_COLUMNS  # characters
_BLOCK = 2**15  # characters, a quarter of the csv module's own limit on a cell
_MAX_QUOTED_LINES = 8  # a quoted cell that goes on for longer has lost its closing mark
# The delimiter is guessed from about this many lines, spread over the file, and from this many
# cells of each. Both are rules of thumb that bound the time of the guess.
_SAMPLE_LINES, _SAMPLE_CELLS = 40, 64
_DELIMITERS = ("\t", ";", ",", "|", " ")  # the first wins a tie, and " " stands for any blanks
_SPACED_BITS = re.compile(r"(?:[+-]?[01] ){10,}+[+-]?[01]")  # the outcome of a long setting


def text_sheet(text: str, delimiter: str | None) -> Sheet:
    """Return the sheet that this text holds. Without a ``delimiter``, that is guessed."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"the file has more than the limit of {MAX_ROWS} lines")
    lines = text.split("\n")
    if (longest := _longest_line(text, lines)) < csv.field_size_limit():
        return _sheet(text, lines, delimiter)
    # The csv module has one limit for the whole process, so all rows are split while it is raised.
    usual = csv.field_size_limit(longest + 1)
    try:
        sheet = _sheet(text, lines, delimiter)
        _ = sheet.rows
        return sheet
    finally:
        csv.field_size_limit(usual)


def _sheet(text: str, lines: list[str], delimiter: str | None) -> Sheet:
    """Return the text's sheet. A line that holds no cells is emptied, so that numbering stays."""
    if hint := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE):  # as Excel reads it
        delimiter, lines[0] = delimiter or hint[1], ""
    marked = {i: x for m in "#%" if m in text for i, x in enumerate(lines, 1) if m in x}
    comments = sorted(x for x in marked.items() if is_comment(x[1].lstrip(" \t\xa0\"'"), "#%"))
    for line, _ in comments:
        lines[line - 1] = ""
    if delimiter is None:
        delimiter = _guess_delimiter([*filter(str.strip, lines)])
    elif not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"delimiter must be one character, got {delimiter!r}")
    rest = _split(lines, delimiter)
    first = list(itertools.islice(rest, SAMPLE_ROWS))
    if first and delimiter in "\t ":
        _rejoin_names(first, lines)
    header = _commented_header(first[0], comments, delimiter) if first else []
    rows, decimal = itertools.chain(header, first, rest), "." if delimiter == "," else None
    numbers = functools.partial(_numbers, lines, delimiter)
    return Sheet(rows, comments, decimal, delimiter=delimiter, numbers=numbers)


def _longest_line(text: str, lines: list[str]) -> int:
    """Return a bound on the length of the lines, and refuse one that is beyond the limit."""
    # A line that is longer than two blocks covers one, and looking for such a block is quicker.
    if all("\n" in text[i - _BLOCK : i] for i in range(_BLOCK, len(text), _BLOCK)):
        return 2 * _BLOCK
    if (longest := max(lengths := [*map(len, lines)])) > _MAX_LINE:
        line = 1 + lengths.index(longest)
        raise InputError(f"line {line}: longer than the limit of {_MAX_LINE} characters")
    return longest


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Yield the rows that are not blank, with the lines numbered from 1."""
    texts = (f"{' '.join(x.split()) if delimiter == ' ' else x}\n" for x in lines)
    padded = itertools.chain(texts, [""] * _MAX_QUOTED_LINES)  # so an open quote runs too long
    reader, line = csv.reader(padded, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num - line >= _MAX_QUOTED_LINES:
                raise csv.Error
            if reader.line_num > line:  # a quoted cell holds line breaks
                cells = [cell.replace("\n", " ") for cell in cells]
            if "".join(cells).strip():
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:  # the module itself raises it for a cell that is longer than any line
        raise InputError(f"line {line}: a quotation mark is never closed") from None


def _numbers(lines: list[str], delimiter: str, first: int, types: str) -> Body | None:
    """Convert the columns of numbers from the ``first`` line on, as ``Sheet`` describes."""
    text, separator = "\n".join(lines := lines[first - 1 :]), delimiter.strip(" ") or None
    if '"' in text:  # then a delimiter or a line end may be part of a cell
        return None
    decimal = "".join(x for x in ".," if x != delimiter and x in text)
    pointed = text.replace(",", ".").split("\n") if decimal == "," else lines
    row = np.dtype([("", float if x == "n" else "U1") for x in types], align=True)
    try:
        values = np.loadtxt(pointed, row, comments=None, delimiter=separator, ndmin=1)
    except ValueError:
        return None
    numbered: Sequence[int] = range(first, first + len(values))
    if any(map(str.strip, lines[len(values) :])):  # there are blank lines among the rows
        numbered = [i for i, line in enumerate(lines, first) if line.strip()]

    def column(i: int) -> Iterator[str]:
        return (tidy(lines[line - first].split(separator)[i]) for line in numbered)

    numbers = {i: values[f"f{i}"] for i, x in enumerate(types) if x == "n"}
    return Body(numbered, column, numbers, decimal)


def _guess_delimiter(lines: list[str]) -> str:
    """Return the delimiter that splits the most of these lines into labels and numbers."""
    sample = lines[:: max(1, len(lines) // _SAMPLE_LINES)]
    candidates = _DELIMITERS[: -1 if _tabs_suffice(sample) else None]

    def score(delimiter: str) -> float:
        split = (x for x in sample if delimiter in x or delimiter == " ")
        return round(sum(_share_of_values(line, delimiter) for line in split), 6)

    return max(candidates, key=score)


def _share_of_values(line: str, delimiter: str) -> float:
    """Return the share of labels and numbers among the line's cells, or 0 if it does not split."""
    try:
        cells = [tidy(x) for row in _split([line], delimiter) for x in row.cells[:_SAMPLE_CELLS]]
    except InputError:
        return 0
    others = _SPACED_BITS, CONTAINER, MARKED_LABEL
    values = [_is_value(x) or any(y.fullmatch(x) for y in others) for x in cells if x]
    return sum(values) / len(values) if len(values) > 1 else 0


def _tabs_suffice(lines: list[str]) -> bool:
    """Return whether most lines have tabs, and no cell between those holds several values."""

    def holds_several(cell: str) -> bool:
        parts = cell.split()
        return len(parts) > 1 and not is_number(cell) and all(map(_is_value, parts))

    good = ("\t" in x.strip() and not any(map(holds_several, x.split("\t"))) for x in lines)
    return 2 * sum(good) > len(lines)


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(LABEL.fullmatch(cell) or LONG_SETTING.fullmatch(cell))


def _aligned_names(line: str, width: int) -> list[str] | None:
    """Return ``width`` names from a header that is aligned by blanks, as in "t (s)   counts"."""
    # Each run of blanks is tried once, from its start, or a long one would take quadratic time.
    for blanks in (r"(?<!\s)\s*\t\s*", r"\s{2,}|\t", r"(?<!\s)\s++(?![(\[])"):
        if len(names := re.split(blanks, line.strip())) == width:
            return names
    return None


def _rejoin_names(rows: list[Row], lines: list[str]) -> None:
    """Mend the rows above the data that blanks have split into the wrong number of names."""
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for i, (line, cells) in enumerate(rows):
        if sum(map(_is_value, cells)) > len(cells) / 2:
            break
        if len(cells) != width and not any(map(is_number, lines[line - 1].split()[-1:])):
            rows[i] = Row(line, _aligned_names(lines[line - 1], width) or cells)


def _commented_header(first: Row, comments: list[tuple[int, str]], delimiter: str) -> list[Row]:
    """Return the comment just above the ``first`` row if it is the header, as in numpy.savetxt."""
    text, width = dict(comments).get(first.line - 1, "").lstrip(" \t#%"), len(first.cells)
    if '"' in text or ":" in text or not all(_is_value(tidy(x)) for x in first.cells):
        return []
    names = [name for row in _split([text], delimiter) for name in row.cells]
    if len(names) != width and delimiter in "\t ":
        names = _aligned_names(text, width) or names
    is_header = len(names) == width and not is_number(tidy(names[-1]))
    return [Row(first.line - 1, names)] if is_header else []
