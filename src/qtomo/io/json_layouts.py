"""Finding the data in a JSON document, among any notes.

Counts by label go to ``json_counts``. Every other layout is a table, and is read as one.
"""

import dataclasses
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, cast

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
    ignored: Any = options.ignore_column
    ignored, removed = ignored if isinstance(ignored, list | tuple) else [ignored], set[str]()
    document = document if options.ignore_column is None else _without(document, ignored, removed)
    every = [*_data_sets(document, (), [], Alphabet(options.aliases, options.circular_sign))]
    if not every:
        keys = [quoted(key) for key, _ in document] if isinstance(document, Pairs) else []
        raise InputError(
            "the JSON must map labels such as HV or XZ to counts, or be a list of records"
            + f"; its keys are {listed(keys, 4)}, and aliases= names other letters" * bool(keys)
        )
    if options.key is None:
        chosen = every = [x for x in every if not _is_like_a_note(x.content)] or every
    else:
        chosen = [x for x in every if options.key == ".".join(x.path)]
        chosen = chosen or [x for x in every if options.key in x.path]
    if len(chosen) != 1:
        under = "" if options.key is None else f" under {options.key!r:.40}"
        paths = listed(sorted({quoted(".".join(x.path)) for x in every}))
        raise InputError(
            f"{len(chosen)} data sets are here{under}; choose one of {paths} with key="
        )
    stated = [(0, f"# {key}: {x}") for key, x in chosen[0].notes if re.fullmatch(STATED, key)]
    notes = [(key, x) for key, x in chosen[0].notes if not re.fullmatch(STATED, key)]
    if bearing := [quoted(key) for key, x in notes if _may_matter(key, x)]:
        warn(
            f"the note {listed(bearing)} may bear on the result, but is left out; confirm with "
            "ignore_column=",
            DataWarning,
        )
    rest = [x for x in ignored if x is not None and not (isinstance(x, str) and x in removed)]
    options = dataclasses.replace(options, key=None, ignore_column=rest or None)
    notes += [(key, None) for key in sorted(removed)]
    return chosen[0]._replace(notes=notes), options.with_comments(stated)


def _without(node: Any, keys: Sequence[object], removed: set[str]) -> Any:
    """Return a document without these keys, at any depth, and add those found to ``removed``."""
    if not isinstance(node, Pairs):
        return [_without(x, keys, removed) for x in node] if isinstance(node, list) else node
    removed.update(key for key, _ in node if key in keys)
    return Pairs((key, _without(x, keys, removed)) for key, x in node if key not in keys)


def _is_like_a_note(content: Pairs | Sheet) -> bool:
    """Return whether this is too little for a data set, as a position {"x": 1, "y": 2} is."""
    few = isinstance(content, Pairs) and len(content) < 3
    return few and not any(isinstance(x, list) for _, x in cast(Pairs, content))


def _may_matter(key: str, value: Any) -> bool:
    if value in (None, False, "", []):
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
    keys = _label_keys(node, alphabet)
    labelled, rest = (
        Pairs(x for x in node if (x[0] in keys) == wanted) for wanted in (True, False)
    )
    if labelled and not (_is_like_a_note(labelled) and any(isinstance(x, list) for _, x in rest)):
        _refuse_mistyped(labelled, rest)
        if all(isinstance(x, Pairs) and any(_names_data(key) for key, _ in x) for _, x in labelled):
            yield Found(
                path, _sheet([Pairs([("setting", key), *x]) for key, x in labelled]), notes + rest
            )
        else:
            yield Found(path, labelled, notes + rest)
    elif (
        node
        and all(key.isdecimal() and isinstance(x, Pairs) for key, x in node)
        and _is_record(node[0][1], alphabet)
    ):
        yield Found(path, _sheet([x for _, x in node]), notes)  # pandas' orient="index"
    elif columns := _columns(node, alphabet):
        yield Found(path, _sheet(columns[0]), notes + [x for x in node if x[0] not in columns[1]])
    else:
        for i, (key, value) in enumerate(node):
            if isinstance(value, list):
                others = notes + node[:i] + node[i + 1 :] if len(node) < _MOST_NOTES else notes
                yield from _data_sets(value, (*path, key), others, alphabet)


def _label_keys(node: Pairs, alphabet: Alphabet) -> set[str]:
    """Return the keys that are labels. Among notes, a word such as "alpha" only looks like one."""
    found = {key: alphabet.translated(key) for key, x in node if _is_labelled(key, x, alphabet)}
    if all(key in found for key, _ in node) and len({isinstance(x, list) for _, x in node}) == 1:
        return {*found}
    # The I of an input such as +i is no qubit.
    kinds = {key: (len(re.sub("(?<=[DA])I", "", x)), x[:1] in "IXYZ") for key, x in found.items()}
    tally = Counter(kinds.values())
    capitals = {kind for key, kind in kinds.items() if key == key.upper()}
    usual = capitals or {x for x, count in tally.items() if count > 2 or 2 * count > len(node)}
    return {key for key, kind in kinds.items() if kind in usual}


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
            alike = alike and len(key) <= len(label) + 1 and key not in ("n", "id")
        if alike:
            raise InputError(
                f"the key {quoted(key)} is no label, but its entry looks like that of "
                f"{quoted(label)}; aliases= names other letters, and ignore_column= leaves it out"
            )


def _names_data(key: str) -> bool:
    counted = meaning(key) in ("count", "rate", "probability", "value", "outcome")
    return counted or has_whole_name(key, "value") or words(key) in (["memory"], ["samples"])


def _is_record(node: Pairs, alphabet: Alphabet) -> bool:
    """Return whether an object is a row of a table: it has a label or a probe, or only numbers."""
    texts = [x for _, x in node if isinstance(x, str)]
    labelled = (x for _, x in node if isinstance(x, Pairs) and x and _is_labelled(*x[0], alphabet))
    if not all(map(_is_like_a_note, labelled)):
        return False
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
