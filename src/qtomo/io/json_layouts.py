"""Finding the data in a JSON document, among any notes.

Counts by label go to ``json_counts``. Every other layout is a table, and is read as one.
"""

import dataclasses
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .._util import DataWarning, InputError, warn
from .._util.display import listed, quoted
from .alphabet import Alphabet
from .json_counts import read_counts
from .json_text import Pairs, plain
from .options import STATED, Options
from .tables.cells import MAX_CELLS, Line, Row, Sheet, cell_text
from .tables.names import has_whole_name, is_probe, meaning, words

# The meanings of objects that stand beside the data and belong to them, label by label.
_COMPANIONS = ("error", "duration", "time", "background", "shots")
# Notes by these names say something that the fit should know.
_BEARING = re.compile(
    "readout|calibrat|confusion|efficien|endian|order|revers|mitigat", re.IGNORECASE
)
_MOST_NOTES = 1000  # an object with more entries holds data sets, which are no notes of each other
_LARGEST_VALUE = 1.5  # a larger number under a Pauli string is no expectation value


class Found(NamedTuple):
    """One data set in a document."""

    path: tuple[str, ...]
    content: Pairs | Sheet
    notes: list[tuple[str, Any]]  # the other entries of the objects that hold it


def read_json(document: Any, options: Options, read_sheet: Callable[[Sheet, Options], Any]) -> Any:
    """Return the record in a document, with its notes listed among its ``columns``."""
    found, options = _chosen(document, options)
    if isinstance(found.content, Sheet):
        record = read_sheet(found.content, options)
    elif _are_expectations(found.content, Alphabet(options.aliases)):
        record = read_sheet(_expectations(found.content, found), options)
    else:
        record = read_counts(found.content, dataclasses.replace(options, ignore_column=None))
    vars(record)["columns"] = (
        *record.columns,
        *((quoted(x), "left out, a note") for x, _ in found.notes),
    )
    return record


def json_sheet(document: Any, options: Options) -> Sheet:
    """Return the table in a document, for a sweep."""
    found, stated = _chosen(document, options)
    if not isinstance(found.content, Sheet):
        raise InputError("this is no table, and holds one data set; list it with the other files")
    found.content.comments += [
        (0, f"# {x}: {y}") for x in STATED.split("|") if (y := getattr(stated, x))
    ]
    return found.content


def _chosen(document: Any, options: Options) -> tuple[Found, Options]:
    """Return the one data set that is meant, and the options with those that its notes state."""
    every = [*_data_sets(document, (), [], Alphabet(options.aliases, options.circular_sign))]
    if not every:
        keys = (
            listed([quoted(key) for key, _ in document], 4) if isinstance(document, Pairs) else ""
        )
        raise InputError(
            "the JSON must map labels such as HV or XZ to counts, or be a list of records"
            + f"; its keys are {keys}, and aliases= names other letters" * bool(keys)
        )
    paths = {".".join(x.path) for x in every}
    chosen = [x for x in every if options.key in (None, ".".join(x.path))]
    if len(chosen := chosen or [x for x in every if options.key in x.path]) != 1:
        raise InputError(
            f"{len(chosen)} data sets are here{f' under {options.key!r:.40}' * bool(options.key)}; "
            f"choose one of {listed([*map(quoted, sorted(paths))])} with key="
        )
    found, ignored = chosen[0], options.ignore_column
    ignored = (
        [*ignored] if isinstance(ignored, list | tuple) else [] if ignored is None else [ignored]
    )
    stated = [(0, f"# {key}: {x}") for key, x in found.notes if re.fullmatch(STATED, key)]
    bearing = [key for key, x in found.notes if _may_matter(key, x) and key not in ignored]
    if bearing:
        warn(
            f"the note {listed([*map(quoted, bearing)])} may bear on the result, but is left out; "
            "confirm with ignore_column=",
            DataWarning,
        )
    ignored = [x for x in ignored if all(x != key for key, _ in found.notes)]
    options = dataclasses.replace(options, key=None, ignore_column=ignored or None)
    notes = [(key, x) for key, x in found.notes if not re.fullmatch(STATED, key)]
    return found._replace(notes=notes), options.with_comments(stated)


def _may_matter(key: str, value: Any) -> bool:
    if re.fullmatch(STATED, key) or value in (None, False, "", []):
        return False
    timed = meaning(key) in ("duration", "time") and isinstance(value, list)
    return timed or meaning(key) in ("background", "dark") or bool(_BEARING.search(key))


def _data_sets(
    node: Any, path: tuple[str, ...], notes: list[Any], alphabet: Alphabet
) -> Iterator[Found]:
    """Yield every data set in this part of a document."""
    if type(node) is list and node:
        if all(type(x) is list and len(x) == 2 and isinstance(x[0], str) for x in node):
            node = Pairs(map(tuple, node))  # (label, counts), as Python's items() gives them
        elif all(isinstance(x, Pairs) for x in node) and _is_record(node[0], alphabet):
            yield Found(path, _sheet(node), notes)
            return
        else:
            node = Pairs((str(i), x) for i, x in enumerate(node) if isinstance(x, Pairs))
    if not isinstance(node, Pairs):
        return
    if labelled := Pairs(x for x in node if _is_labelled(*x, alphabet)):
        rest = [x for x in node if not _is_labelled(*x, alphabet)]
        _refuse_mistyped(labelled, rest)
        if all(isinstance(x, Pairs) and any(_names_data(key) for key, _ in x) for _, x in labelled):
            yield Found(
                path, _sheet([Pairs([("setting", key), *x]) for key, x in labelled]), notes + rest
            )
        else:
            yield Found(path, labelled, notes + rest)
    elif columns := _columns(node, alphabet):
        yield Found(path, _sheet(columns[0]), notes + [x for x in node if x[0] not in columns[1]])
    else:
        for i, (key, value) in enumerate(node):
            if isinstance(value, list):
                others = notes + node[:i] + node[i + 1 :] if len(node) < _MOST_NOTES else notes
                yield from _data_sets(value, (*path, key), others, alphabet)


def _is_labelled(key: str, value: Any, alphabet: Alphabet) -> bool:
    """Return whether this is the entry of a label, or of a process's input, and not a note."""
    if alphabet.is_label(key) or alphabet.setting(key):
        return True
    inner = value if isinstance(value, Pairs) and alphabet.is_input(key) else ()
    return any(alphabet.is_label(label) for label, _ in inner)


def _refuse_mistyped(labelled: Pairs, rest: list[tuple[str, Any]]) -> None:
    """Refuse a key that is no label, but whose entry looks like those of the labels."""
    label, example = labelled[0]
    for key, value in rest:
        if isinstance(example, Pairs):
            alike = isinstance(value, Pairs) and not dict(value).keys().isdisjoint(dict(example))
        else:
            alike = type(value) in (type(example), int, float) and not meaning(key)
        short = len(key) <= len(label) + 1 and key not in ("n", "id")
        if (isinstance(example, Pairs) and alike) or (short and (alike or isinstance(value, list))):
            raise InputError(
                f"the key {quoted(key)} is no label, but its entry looks like that of "
                f"{quoted(label)}; aliases= names other letters"
            )


def _names_data(key: str) -> bool:
    counted = meaning(key) in ("count", "rate", "probability", "value", "outcome")
    return counted or has_whole_name(key, "value") or words(key) in (["memory"], ["samples"])


def _is_record(node: Pairs, alphabet: Alphabet) -> bool:
    """Return whether an object is a row of a table: it has a label or a probe, or only numbers."""
    if any(isinstance(x, Pairs) and x and _is_labelled(*x[0], alphabet) for _, x in node):
        return False
    texts = [x for _, x in node if isinstance(x, str)]
    named = any(meaning(key) == "label" or is_probe(key) for key, _ in node)
    numbers = len(node) > 1 and all(type(x) in (int, float) for _, x in node)
    return named or numbers or any(map(alphabet.is_label, texts))


def _columns(node: Pairs, alphabet: Alphabet) -> tuple[list[Pairs], list[str]] | None:
    """Return the records and the keys of a table that is given by its columns, if this is one.

    The columns are lists of one length, or objects with the same keys, as pandas writes both.
    """
    fields = dict(node)
    if type(fields.get("columns")) is type(fields.get("data")) is list:  # pandas' orient="split"
        names = [*map(str, fields["columns"])]
        if all(type(row) is list and len(row) == len(names) for row in fields["data"]):
            return [Pairs(zip(names, x, strict=True)) for x in fields["data"]], ["columns", "data"]
    lists = {key: x for key, x in node if type(x) is list and len(x) > 1}
    longest = max(map(len, lists.values()), default=0)
    if len(lists := {key: x for key, x in lists.items() if len(x) == longest}) > 1:
        records = [Pairs(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        if _is_record(records[0], alphabet):
            return records, [*lists]
    objects = {key: dict(x) for key, x in node if isinstance(x, Pairs) and x}
    main = [key for key in objects if meaning(key) not in _COMPANIONS]
    labelled = [key for key in main if all(map(alphabet.is_label, objects[key]))]
    index = objects[(labelled or main)[0]].keys() if main else {}.keys()
    same = {key: x for key, x in objects.items() if x.keys() == index}
    records = [Pairs((key, x[row]) for key, x in same.items()) for row in index]
    if len(same) > 1 and len(labelled) == 1:
        return [Pairs([("setting", x), *y]) for x, y in zip(index, records, strict=True)], [*same]
    if len(same) > 1 and all(map(str.isdecimal, index)) and _is_record(records[0], alphabet):
        return records, [*same]
    return None


def _sheet(records: list[Pairs]) -> Sheet:
    """Return the table that has a row for each record, and a column for each key."""
    header = [*dict.fromkeys(key for record in records for key, _ in record)]
    if len(header) * len(records) > MAX_CELLS:
        raise InputError(f"the records have more than the limit of {MAX_CELLS} cells")

    def row(number: int, record: Pairs) -> Row:
        record.unique()
        fields = {key: cell_text(plain(x)) for key, x in record}
        return Row(Line(number, f"{number} of the records"), [fields.get(x, "") for x in header])

    return Sheet([row(*x) for x in enumerate(records, 1)], [], ".", header)


def _are_expectations(content: Pairs, alphabet: Alphabet) -> bool:
    """Return whether each key is a Pauli string, with one number that is too small for a count."""
    return all(
        type(x) in (int, float)
        and abs(x) <= _LARGEST_VALUE
        and not alphabet.translated(key).strip("IXYZ")
        for key, x in content
    )


def _expectations(values: Pairs, found: Found) -> Sheet:
    """Return the table of bare expectation values, with the error or the shots of any note."""
    name = "".join(found.path[-1:])
    if meaning(name) in ("probability", "count"):
        raise InputError(
            f"{quoted(name)} has one number for each setting; give each outcome's, or call them "
            "expectation values"
        )
    spread = [
        (key, x)
        for key, x in found.notes
        if meaning(key) in ("error", "shots") and type(x) in (int, float)
    ]
    if not spread:
        warn(
            "the numbers are taken as expectation values. They have no errors, so error bars and "
            'the test of the fit mean nothing; add a note such as "shots": 1000 or "error": 0.02',
            DataWarning,
        )
    for used in spread[:1]:
        found.notes.remove(used)
    errors = spread[:1] or [("error", 0)]
    return _sheet([Pairs([("observable", key), ("expectation", x), *errors]) for key, x in values])
