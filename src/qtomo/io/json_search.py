"""Finding the data sets in a JSON document, among any notes."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

from .._experiment.outcomes import bit_strings, outcome_indices
from .._util import InputError
from .._util.display import quoted
from .alphabet import Alphabet
from .json_text import Pairs
from .tables.names import has_whole_name, is_probe, meaning, names_population, names_shots

Notes: TypeAlias = list[tuple[str, Any]]

# The meanings of objects that stand beside the data and belong to them, label by label.
_COMPANIONS = ("error", "duration", "time", "background", "shots")
_MOST_NOTES = 1000  # an object with more entries holds data sets, which are no notes of each other


class Found(NamedTuple):
    """One data set in a document."""

    path: tuple[str, ...]
    content: Pairs | list[Pairs]  # an object whose keys are labels, or the rows of a table
    notes: Notes  # the other entries of the objects that hold it


def data_sets(
    node: Any, path: tuple[str, ...], notes: Notes, alphabet: Alphabet
) -> Iterator[Found]:
    """Yield every data set in this part of a document."""
    if type(node) is list and node:
        if all(type(x) is list and len(x) == 2 and isinstance(x[0], str) for x in node):
            node = Pairs(map(tuple, node))  # (label, counts), as Python's items() gives them
        elif records := _records(node, alphabet):
            yield Found(path, records, notes + [*node[0]] * (len(records) < len(node)))
        else:
            for i, item in enumerate(node):
                yield from (
                    data_sets(item, (*path, str(i)), notes, alphabet)
                    if isinstance(item, Pairs)
                    else ()
                )
    if not isinstance(node, Pairs):
        return
    node = _with_settings_outside(node, alphabet)
    keys = _label_keys(node, alphabet)
    labelled, rest = Pairs(x for x in node if x[0] in keys), [x for x in node if x[0] not in keys]
    numbered = all(key.isdecimal() for key, _ in node)  # as pandas writes with orient="index"
    if labelled and not (is_like_a_note(labelled) and any(isinstance(x, list) for _, x in rest)):
        _refuse_mistyped(labelled, rest)
        if all(_names_its_data(x, len(alphabet.translated(key)), alphabet) for key, x in labelled):
            yield Found(
                path, [_flat(Pairs([("setting", key), *x])) for key, x in labelled], notes + rest
            )
        else:
            yield Found(path, labelled, notes + rest)
    elif numbered and len(records := _records([x for _, x in node], alphabet)) == len(node) > 0:
        yield Found(path, records, notes)
    elif columns := _columns(node, alphabet):
        yield Found(path, columns[0], notes + [x for x in node if x[0] not in columns[1]])
    else:
        for i, (key, value) in enumerate(node):
            if isinstance(value, list):
                others = notes + node[:i] + node[i + 1 :] if len(node) < _MOST_NOTES else notes
                yield from data_sets(value, (*path, key), others, alphabet)


def is_like_a_note(content: Pairs | list[Pairs]) -> bool:
    """Return whether this is too little for a data set, as a position {"x": 1, "y": 2} is."""
    if not isinstance(content, Pairs) or any(isinstance(x, list) for _, x in content):
        return False
    return len(content) < 3 or all(key.islower() for key, _ in content)


def names_data(key: str) -> bool:
    """Return whether a key names counts, shots or values, and not one outcome or a note."""
    counted = meaning(key) in ("count", "rate", "probability", "value", "outcome")
    return counted or has_whole_name(key, "value") or names_shots(key) or names_population(key)


def _names_its_data(value: Any, n: int, alphabet: Alphabet) -> bool:
    """Return whether a label's entry is like {"counts": ...}, and not a tally of n qubits."""
    keys = [key for key, _ in value] if isinstance(value, Pairs) else []
    named = any(
        key[:1].isalpha() and names_data(key) and not alphabet.is_label(key) for key in keys
    )
    return named and len(bit_strings(keys, n)) < len({*keys})


def _with_settings_outside(node: Pairs, alphabet: Alphabet) -> Pairs:
    """Turn {outcome: {setting: count}}, as pandas writes a wide table, into the usual nesting."""
    entries = [(*entry, key) for key, x in node if isinstance(x, Pairs) for entry in x]
    if not entries or not all(isinstance(x, Pairs) for _, x in node):
        return node
    n, keys = len(alphabet.setting(entries[0][0])), {key for key, _ in node}
    if not n or len(outcome_indices(keys, n)) < len(keys):
        return node
    tallies: dict[str, Pairs] = {}
    for setting, count, outcome in entries:
        if not (alphabet.setting(setting) and type(count) is int and count >= 0):
            return node
        tallies.setdefault(setting, Pairs()).append((outcome, count))
    return Pairs(tallies.items()) if max(x for _, x, _ in entries) > 1 else node


def _label_keys(node: Pairs, alphabet: Alphabet) -> set[str]:
    """Return the keys that are labels. Among notes, a word such as "alpha" only looks like one."""
    found = [key for key, x in node if _is_labelled(key, x, alphabet)]
    if len(found) == len(node) and len({isinstance(x, list) for _, x in node}) == 1:
        return {*found}
    if any(key.isupper() for key in found):
        return {key for key in found if key == key.upper() or key[0] in "+-01"}
    sizes = Counter(map(len, found))
    return {
        key
        for key in found
        if (count := sizes[len(key)]) > 2 or 2 * count > len(node) or not key[0].isalpha()
    }


def _is_labelled(key: str, value: Any, alphabet: Alphabet) -> bool:
    """Return whether this is the entry of a label, or of a process's input, and not a note."""
    if alphabet.is_label(key) or alphabet.setting(key):
        return True
    inner = value if isinstance(value, Pairs) and alphabet.is_input(key) else ()
    if names_population(key) and all(
        alphabet.setting(x) and not isinstance(y, list) for x, y in inner
    ):
        return False  # P1 is then no input, but the population of outcome 1
    return any(alphabet.is_label(label) for label, _ in inner)


def _refuse_mistyped(labelled: Pairs, rest: Notes) -> None:
    """Refuse a key that is no label and no word, but whose entry looks like those of the labels."""
    label, example = labelled[0]
    for key, value in rest:
        if isinstance(example, Pairs):
            alike = isinstance(value, Pairs) and not dict(value).keys().isdisjoint(dict(example))
        else:
            is_word = sum(map(str.islower, key)) > 2 or key in ("n", "id") or meaning(key)
            alike = type(value) in (type(example), int, float) and not is_word
        if alike:
            raise InputError(
                f"the key {quoted(key)} is no label, but its entry looks like that of "
                f"{quoted(label)}; aliases= names other letters, and ignore_column= leaves it out"
            )


def _records(items: list[Any], alphabet: Alphabet) -> list[Pairs]:
    """Return these objects as the rows of a table, if they are. The first may hold notes."""
    if items and all(isinstance(x, Pairs) for x in items):
        for start in range(min(len(items), 2)):
            if _is_record(items[start], alphabet):
                return [*map(_flat, items[start:])]
    return []


def _is_record(node: Pairs, alphabet: Alphabet) -> bool:
    """Return whether an object is a row of a table: it has a label or a probe, or named numbers."""
    inner = [x for _, x in node if isinstance(x, Pairs) and x and _is_labelled(*x[0], alphabet)]
    if not all(map(is_like_a_note, inner)) or all(
        _is_labelled(*x, alphabet) and x[0].isupper() and isinstance(x[1], list) for x in node
    ):
        return False
    fields = _flat(node)
    named = any(meaning(key) == "label" or is_probe(key) for key, _ in fields)
    numbers = len(node) > 1 and all(
        type(x) in (int, float) and key[:1].isalpha() for key, x in node
    )
    return named or numbers or any(alphabet.is_label(x) for _, x in fields if isinstance(x, str))


def _flat(record: Pairs, above: str = "") -> Pairs:
    """Return a record with the fields of its inner objects as its own, apart from any tally."""
    fields = Pairs()
    for key, value in record:
        is_tally = isinstance(value, Pairs) and all(not isinstance(x, list | str) for _, x in value)
        if (
            isinstance(value, Pairs)
            and not is_tally
            and not (names_data(key) and not any(isinstance(x, list) for _, x in value))
        ):
            fields += _flat(value, f"{above}{key} ")
        else:
            fields.append((above + key, value))
    return fields


def _columns(node: Pairs, alphabet: Alphabet) -> tuple[list[Pairs], list[str]] | None:
    """Return the records and the keys of a table that is given by its columns, if this is one.

    The columns are lists of one length, or objects with the same keys, as pandas writes both.
    """
    fields = dict(node)
    if type(fields.get("columns")) is type(rows := fields.get("data")) is list:  # orient="split"
        names, index = [*map(str, fields["columns"])], fields.get("index")
        if rows and all(type(row) is list and len(row) == len(names) for row in rows):
            if type(index) is list and len(index) == len(rows) and isinstance(index[0], str):
                names, rows = ["", *names], [[x, *row] for x, row in zip(index, rows, strict=True)]
            return [Pairs(zip(names, x, strict=True)) for x in rows], ["columns", "index", "data"]
    lists = {key: x for key, x in node if type(x) is list and len(x) > 1}
    longest = max(map(len, lists.values()), default=0)
    if len(lists := {key: x for key, x in lists.items() if len(x) == longest}) > 1:
        records = [Pairs(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        if _is_record(records[0], alphabet):
            return records, [*lists]
    objects = {key: dict(x) for key, x in node if isinstance(x, Pairs) and x}
    main = [key for key in objects if meaning(key) not in _COMPANIONS]
    labelled = [key for key in main if all(map(alphabet.is_label, objects[key]))]
    keys = objects[(labelled or main)[0]].keys() if main else {}.keys()
    same = {key: x for key, x in objects.items() if x.keys() == keys}
    records = [Pairs((key, x[row]) for key, x in same.items()) for row in keys]
    if len(same) > 1 and len(labelled) == 1:
        return [Pairs([("setting", x), *y]) for x, y in zip(keys, records, strict=True)], [*same]
    if len(same) > 1 and all(map(str.isdecimal, keys)) and _is_record(records[0], alphabet):
        return records, [*same]
    return None
