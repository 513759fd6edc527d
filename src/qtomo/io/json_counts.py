"""A JSON object whose keys are labels: the counts of a state or a process, or single shots."""

import re
from collections.abc import Mapping
from typing import Any

from .._experiment.dictionaries import tallies
from .._experiment.spellings import without_hyphens
from .._kinds.counts.record import Data
from .._kinds.process.record import ProcessData
from .._kinds.reading import LABEL_OPTIONS
from .._kinds.shots.record import Shots
from .._util import InputError
from .._util.checks import MAX_QUBITS, MITIGATED, ROUNDING, number
from .._util.display import quoted
from .alphabet import Alphabet
from .entries import Entry, assemble
from .json_text import Pairs
from .options import Options
from .tables.names import meaning

_WHOLE = re.compile(r" *[0-9]{1,18} *")


def read_counts(document: Pairs, options: Options) -> Data | ProcessData | Shots:
    """Return the record in {"HV": 324}, {"XZ": {"01": 12}}, {"XZ": [0, 12, 0, 0]} or the like.

    A setting may also list its single shots. A process has one such object for each input.
    """
    alphabet = Alphabet(options.aliases, options.circular_sign)
    long = document and len(alphabet.setting(document[0][0])) > MAX_QUBITS
    if long or options.layout == "shots":
        return _shots(document, options)
    options.allow("JSON counts", "r_sign", "use_bits", *LABEL_OPTIONS)
    entries, direct = [], Pairs()
    for key, value in document:
        if isinstance(value, Pairs) and alphabet.translated(key)[:1] not in "XYZ":
            entries += _entries(alphabet, value, alphabet.label([key], ["HVDARL"], "input"))
        else:
            direct.append((key, value))
    return assemble(entries + _entries(alphabet, direct, None), options, keep_times=False)


def _shots(document: Pairs, options: Options) -> Shots:
    options.allow("JSON shots", "bit_order", "label_order", "use_bits")
    rows = [
        (key, {bits: _count(f"key {quoted(key)}", count) for bits, count in x.unique().items()})
        if isinstance(x, Pairs)
        else (key, x)
        for key, x in document
    ]
    bit_order, label_order = options.bit_order or "big", options.label_order or "big"
    return Shots.from_dict(
        rows, bit_order=bit_order, label_order=label_order, use_bits=options.use_bits
    )


def _entries(alphabet: Alphabet, document: Pairs, source: str | None) -> list[Entry]:
    """Return the counts of one state, or of one input of a process."""
    keys = without_hyphens([key for key, _ in document])
    labels = [alphabet.label([key], ["HVDARL", "XYZ"], "key") for key in keys]
    names, values = [f"key {quoted(key)}" for key, _ in document], [x for _, x in document]
    lists = [i for i, x in enumerate(values) if type(x) is list]
    n = len(labels[lists[0]]) if lists else 0
    rows = _without_quoted_counts([values[i] for i in lists], n)
    tallied = dict(zip(lists, tallies([names[i] for i in lists], rows, n, 1), strict=True))
    entries = []
    for i, (where, label, value) in enumerate(zip(names, labels, values, strict=True)):
        outcomes: Any = [(None, value)]
        if isinstance(found := tallied.get(i, value), Pairs | Mapping):
            outcomes = [*(found if isinstance(found, Pairs) else found.items())] or [("0x0", 0)]
            outcomes = _without_total(outcomes)
        flips = alphabet.flips([keys[i]])
        entries += [
            Entry(where, _count(where, x), None, 0, label, bits, source, flips)
            for bits, x in outcomes
        ]
    return entries


def _without_quoted_counts(rows: list[list[Any]], n: int) -> list[list[Any]]:
    """Return lists of 2ⁿ counts such as ["70", "30"] as numbers, unless all hold bit strings."""
    texts = (isinstance(x, str) and len(x) == n and not x.strip("01") for row in rows for x in row)
    if all(texts):
        return rows
    return [
        [int(x) if isinstance(x, str) and _WHOLE.fullmatch(x) else x for x in row]
        if len(row) == 2**n
        else row
        for row in rows
    ]


def _without_total(outcomes: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """Return a tally without an entry such as "shots", if that is the sum of the others."""
    rest = [x for x in outcomes if not (x[0].isalpha() and meaning(x[0]) in ("shots", "total"))]
    if len(rest) == len(outcomes) - 1 and all(type(x) is int for _, x in outcomes):
        return rest if sum(x for _, x in outcomes) == 2 * sum(x for _, x in rest) else outcomes
    return outcomes


def _count(where: str, given: Any) -> float:
    whole = isinstance(given, str) and _WHOLE.fullmatch(given)
    if (count := number(f"the count of {where}", int(given) if whole else given)) < -ROUNDING:
        raise InputError(f"the count of {where} must be non-negative, got {count:g}; {MITIGATED}")
    return max(count, 0)
