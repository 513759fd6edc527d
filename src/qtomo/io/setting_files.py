"""One file for each setting. Their rows are joined into one table, or into one JSON object."""

import dataclasses
import os
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._experiment.outcomes import outcome_indices
from .._experiment.spellings import without_hyphens
from .._util import DataWarning, InputError, warn
from .._util.checks import wrong
from .._util.display import listed, quoted
from . import npy
from .alphabet import Alphabet
from .json_layouts import read_json
from .json_search import names_data
from .json_text import JSON_START, Pairs, parse_json
from .options import Options
from .tables.cells import MAX_ROWS, Line, Row, Sheet
from .tables.delimited import text_sheet
from .tables.heading import are_units
from .tables.names import meaning, names_population, outcome_spellings
from .tables.numbers import is_number
from .tables.totals import has_totals
from .text import naming, path_name


def _in_name(between: str) -> re.Pattern[str]:
    """Return the pattern of a label in a file's name: capitals, or a word in small letters."""
    sign = "(?:(?<![A-Za-z0-9])-)?"  # a hyphen reverses an axis only where it cannot be a separator
    axes, states = (f"{x}(?:{between}{x})*" for x in (f"{sign}[XYZ]", "[HVDARL]"))
    small = f"(?<![A-Za-z])(?:{axes.replace('[XYZ]', '[xyz]')}|[hvdarl]+)"
    return re.compile(
        f"(?:(?<![A-Z])(?<![^A-Za-z]m)(?<!minus)(?:{axes}|{states})|{small})(?![A-Za-z])"
    )


_IN_NAME = _in_name(""), _in_name("[_ -]?")


def read_files(
    source: Any,
    options: Options,
    content_of: Callable[[Any, Options], str | dict[str, Sheet]],
    read_sheet: Callable[[Sheet, Options], Any],
) -> Any:
    """Return the record in a dictionary of files by setting, or in a list of files named so."""
    files = [*(source.values() if isinstance(source, Mapping) else source)]
    for file in files or [source]:
        if not isinstance(file, str | os.PathLike):
            advice = "a file for each setting; counts in memory go to qt.Data.from_dict"
            raise wrong("each entry of path", advice, file)
    if len({os.path.realpath(path_name(file)) for file in files}) < len(files):
        raise InputError(f"a file is listed twice among {listed([*map(_short_name, files)])}")
    keys = source if isinstance(source, Mapping) else _settings_in_names(files)
    labels = without_hyphens(
        [",".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in keys]
    )
    contents = []
    for file in files:
        with naming(file):
            contents.append(_content(file, options, content_of))
    if all(isinstance(x, Sheet) for x in contents):
        return read_sheet(_joined(labels, files, contents, options), _shifted(options))
    if any(isinstance(x, Sheet) for x in contents):
        raise InputError("the files must all be tables, or all be JSON and .npy files")
    if any(map(_is_record, contents)):
        contents = [x if _is_record(x) else Pairs([("counts", x)]) for x in contents]
    alphabet = Alphabet(options.aliases)
    for label in (x for x in labels if not (alphabet.is_label(x) or alphabet.setting(x))):
        raise InputError(f"each setting must be a label such as XZ or HV, got {quoted(label)}")
    document = Pairs(zip(labels, contents, strict=True))
    return read_json(document, dataclasses.replace(options, key=None), read_sheet)


def _is_record(content: Any) -> bool:
    """Return whether a file's JSON names its counts, and so may hold notes too."""
    keys = [key for key, _ in content] if isinstance(content, Pairs) else []
    return any(names_data(key) and not names_population(key) for key in keys)


def _short_name(file: Any) -> str:
    folder, name = os.path.split(path_name(file))
    both = os.path.join(os.path.basename(folder), name)
    return quoted(both if len(both) < 30 else name[-36:])


def _settings_in_names(files: list[Any]) -> list[str]:
    """Return the label in each name. Apart from it and from digits, the names must be alike."""
    paths = [os.path.splitext(os.path.abspath(path_name(file)))[0] for file in files]
    folder = os.path.commonpath([*map(os.path.dirname, paths)])
    found: list[dict[tuple[str, str], str]] = []
    for name in (path[len(folder) :] for path in paths):
        parts = (
            (name[: x.start()], name[x.end() :], x[0])
            for pattern in _IN_NAME
            for x in pattern.finditer(name)
        )
        found.append({(re.sub(r"\d+", "", a), re.sub(r"\d+", "", b)): x for a, b, x in parts})
    choices = [[x[rest] for x in found] for rest in found[0] if all(rest in x for x in found)]
    # In A_H, A_V and so on, the A that never changes names a sample and is no qubit.
    varied = [
        x
        for x in choices
        if all(
            len({*y}) > 1
            for y in zip(*(re.split("(?<=[A-Za-z])[_ -]", z) for z in x), strict=False)
        )
    ]
    if len(choices := varied or choices) != 1:
        raise InputError(
            f"the names {listed([*map(_short_name, files)], 3)} must differ in a setting such "
            "as XZ, and else only in digits. Give a dictionary {setting: path} or, if each file is "
            "a whole experiment, use load_series"
        )
    return choices[0]


def _content(file: Any, options: Options, content_of: Callable[[Any, Options], Any]) -> Any:
    """Return the sheet of a table, or the counts or shots in a JSON or .npy file."""
    if os.path.isfile(file):
        with open(file, "rb") as stream:
            if stream.peek(len(npy.MAGIC)).startswith(npy.MAGIC):
                return npy.read_array(stream, os.path.getsize(file)).tolist()
    if not isinstance(content := content_of(file, options), str):
        if len(content) > 1:
            raise InputError(
                f"choose among the sheets {listed([*map(quoted, content)])} with sheet="
            )
        return content.popitem()[1]
    if not JSON_START.match(content):
        return text_sheet(content, options.delimiter)
    document = parse_json(content)
    while isinstance(document, Pairs):
        inner = {key: x for key, x in document if isinstance(x, Pairs)}
        keys = [key for key in inner if key == options.key]
        if not keys and not any(names_data(key) for key, x in document if isinstance(x, list)):
            keys = [key for key, x in inner.items() if _is_record(x)]
        if len(keys) != 1:
            break
        chosen, notes = inner[keys[0]], [x for x in document if x[0] != keys[0]]
        notes = [x for x in notes if not (_is_record(x[1]) or names_data(x[0]))]
        if not _is_record(chosen):
            return Pairs([("counts", chosen), *notes])
        document = Pairs([*chosen, *notes])
    return document


def _joined(labels: list[str], files: list[Any], sheets: list[Sheet], options: Options) -> Sheet:
    """Return the rows of all sheets below their common header, each after its setting."""
    rows: list[Row] = []
    comments: list[tuple[int, str]] = []
    tops, alphabet = [], Alphabet(options.aliases)
    for i, (label, file, sheet) in enumerate(zip(labels, files, sheets, strict=True)):
        name, first = _short_name(file), i * (MAX_ROWS + 1)
        with naming(file):
            top, body = _parts(sheet, len(alphabet.setting(label)) or 1, options)
            tops.append(top)
            if (top.header, top.options) != (tops[0].header, tops[0].options):
                raise InputError("its header, or an option that it states, is not the first file's")
        rows += [Row(Line(first + x, f"{x} of {name}", i), [label, *y]) for x, y in body]
        comments += [(Line(first + x, f"{x} of {name}"), y) for x, y in sheet.comments]
    if len(remarks := {top.exposure for top in tops}) > 1:
        warn(
            f"the files differ in a remark, {quoted(max(remarks))}, which is left out; give "
            "durations and backgrounds a column",
            DataWarning,
        )
    header = tops[0].header and ["setting", *tops[0].header]
    return Sheet(rows, comments, sheets[0].decimal, header)


class _Top(NamedTuple):
    """What stands above the data of one file."""

    header: list[str]
    options: Options  # with those that it states
    exposure: str  # its titles and comments on a duration or a background


def _parts(sheet: Sheet, n: int, options: Options) -> tuple[_Top, list[Row]]:
    """Return the top of the file of a setting of n qubits, and its rows without any totals."""
    start = _first_data_row(sheet.rows, n)
    above, body = (
        [row.cells for row in sheet.rows[:start] if not _are_units(row)],
        sheet.rows[start:],
    )
    if not body:
        raise InputError("no row holds numbers or outcomes")
    header = above.pop() if above else []
    if any(meaning(name) == "label" for name in header):
        raise InputError("it has a column of settings already; join the files, or use load_series")
    if len(header) == 1 and re.search("[,;]", header[0]):
        raise InputError(f"the rows below {quoted(header[0])} lack a cell")
    remarks = [*map(" ".join, above), *(text for _, text in sheet.comments)]
    remarks = [
        x
        for x in remarks
        if meaning(re.split("[:=0-9]", x.strip("#% "))[0]) in ("duration", "background")
    ]
    body = body[:-1] if has_totals(body, "", options.decimal or sheet.decimal) else body
    return _Top(header, Options().with_comments(sheet.comments), "; ".join(remarks)), body


def _first_data_row(rows: list[Row], n: int) -> int:
    """Return the index of the row below any titles and header, in the file of n qubits' setting."""
    for i, (_, cells) in enumerate(rows):
        names = [outcome_spellings(cell)[-1] for cell in cells]
        below = rows[i + 1].cells[:1] if i + 1 < len(rows) else None
        if i and _are_units(rows[i]):
            continue
        heads = below and len({*outcome_indices(names, n).values()}) == len(cells) == 2**n
        if heads and (n > 1 or not outcome_indices(below or (), n)):
            return i + 1
        if outcome_indices(cells[:1], n) or (
            is_number(cells[-1]) and len(cells) >= len(rows[-1].cells) and not _is_title(cells)
        ):
            return i
    return len(rows)


def _are_units(row: Row) -> bool:
    return len(row.cells) > 1 and are_units(row) and not any(map(is_number, row.cells))


def _is_title(cells: list[str]) -> bool:
    """Return whether these cells are a name and its value, such as "shots, 1000"."""
    return len(cells) == 2 and len(cells[0]) > 3 and cells[0][0].isalpha()


def _shifted(options: Options) -> Options:
    """Return the options, with the positions of columns moved past the added one of settings."""

    def shifted(key: Any) -> Any:
        if isinstance(key, list | tuple):
            return [*map(shifted, key)]
        return key + 1 if type(key) is int and key >= 0 else key

    columns = {x: shifted(key) for x, key in vars(options).items() if x.endswith("_column")}
    return dataclasses.replace(options, **columns)
