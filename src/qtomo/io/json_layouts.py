"""Reading a JSON document. Counts by label go to ``json_counts``, and all else becomes a table."""

import dataclasses
import re
from collections.abc import Callable
from typing import Any

from .._util import DataWarning, InputError, warn
from .._util.display import listed, quoted
from .alphabet import Alphabet
from .json_counts import read_counts
from .json_notes import stated_options, without
from .json_search import Found, data_sets, is_like_a_note
from .json_text import Pairs, plain
from .options import STATED, Options
from .tables.cells import MAX_CELLS, Line, Row, Sheet, cell_text
from .tables.names import meaning, names_population, population_outcome

_LARGEST_VALUE = 1.5  # a larger number under a Pauli string is no expectation value


def read_json(document: Any, options: Options, read_sheet: Callable[[Sheet, Options], Any]) -> Any:
    """Return the record in a document, with its notes listed among its ``columns``."""
    found, options, stated = _chosen(document, options)
    content = _with_shots_or_errors(found, Alphabet(options.aliases))
    if isinstance(content, Pairs):
        orders = [x for x in stated if re.match("# (r_sign|bit_order|label_order)", x[1])]
        options = dataclasses.replace(options, ignore_column=None).with_comments(orders)
        record = read_counts(content, options)
    else:
        record = read_sheet(_sheet(content, stated), options)
    notes = ((quoted(x), "left out, a note") for x, _ in found.notes if not re.fullmatch(STATED, x))
    vars(record)["columns"] = (*record.columns, *notes)
    return record


def json_sheet(document: Any, options: Options) -> Sheet:
    """Return the table in a document, for a sweep."""
    found, _, stated = _chosen(document, dataclasses.replace(options, ignore_column=None))
    if isinstance(found.content, Pairs):
        raise InputError("this is no table, and holds one data set; list it with the other files")
    return _sheet(found.content, stated)


def _chosen(document: Any, options: Options) -> tuple[Found, Options, list[tuple[int, str]]]:
    """Return the one data set that is meant, the options that remain, and those that it states."""
    ignored: Any = options.ignore_column
    ignored, removed = ignored if isinstance(ignored, list | tuple) else [ignored], set[str]()
    document = document if options.ignore_column is None else without(document, ignored, removed)
    every = [*data_sets(document, (), [], Alphabet(options.aliases, options.circular_sign))]
    if not every:
        keys = [quoted(key) for key, _ in document] if isinstance(document, Pairs) else []
        raise InputError(
            "the JSON must map labels such as HV or XZ to counts, or be a list of records"
            + f"; its keys are {listed(keys, 4)}, and aliases= names other letters" * bool(keys)
        )
    if options.key is None:
        chosen = every = [x for x in every if not is_like_a_note(x.content)] or every
    elif not every[0].path:
        raise InputError("key has no meaning for a file that is one data set")
    else:
        chosen = [x for x in every if options.key == ".".join(x.path)]
        chosen = chosen or [x for x in every if options.key in x.path]
    if len(chosen) != 1:
        under = "" if options.key is None else f" under {options.key!r:.40}"
        paths = listed(sorted({quoted(".".join(x.path)) for x in every}))
        raise InputError(
            f"{len(chosen)} data sets are here{under}; choose one of {paths} with key="
        )
    found, others = chosen[0], {key for x in every if x is not chosen[0] for key in x.path}
    stated = stated_options(found, others)
    rest = [x for x in ignored if x is not None and not (isinstance(x, str) and x in removed)]
    found = found._replace(notes=found.notes + [(key, None) for key in sorted(removed)])
    return found, dataclasses.replace(options, key=None, ignore_column=rest or None), stated


def _with_shots_or_errors(found: Found, alphabet: Alphabet) -> Pairs | list[Pairs]:
    """Return probabilities or expectation values as records, with the shots or error of a note.

    That note is then no longer among those of ``found``. Other content is returned as it is.
    """
    content, name = found.content, "".join(found.path[-1:])
    if not isinstance(content, Pairs):
        return content
    numbers = [x for x in found.notes if type(x[1]) in (int, float)]
    shots, errors = ([x for x in numbers if meaning(x[0]) == y][:1] for y in ("shots", "error"))
    if _are_expectations(content, alphabet):
        if population_outcome(name) is None:
            if names_population(name) or meaning(name) in ("probability", "count"):
                raise InputError(
                    f"{quoted(name)} has one number for each setting; give each outcome's, or name "
                    "a qubit's populations P0 or P1"
                )
            name = "expectation"
        if not (used := errors or shots):
            warn(
                "the numbers are taken as expectation values. They have no errors, so error bars "
                'and the test of the fit mean nothing; add a note such as "shots": 1000',
                DataWarning,
            )
    elif shots and _are_probabilities(content):
        name, used = "probability", shots
    else:
        return content
    found.notes[:] = [x for x in found.notes if x not in used]
    return [Pairs([("setting", key), (name, x), *(used or [("error", 0)])]) for key, x in content]


def _are_expectations(content: Pairs, alphabet: Alphabet) -> bool:
    """Return whether each key is a Pauli string with one value, and those are too small for counts.

    Numbers under both +X and −X that are never negative are the probabilities of outcomes.
    """
    if any(isinstance(x, list) or alphabet.translated(key).strip("IXYZ") for key, x in content):
        return False
    numbers = [x for _, x in content if type(x) in (int, float)]
    signed = any(alphabet.flips([key]) for key, _ in content) and min(numbers, default=0) >= 0
    return not signed and not any(abs(x) > _LARGEST_VALUE for x in numbers)


def _are_probabilities(content: Pairs) -> bool:
    """Return whether each label has fractions for its outcomes, or one as a projection."""
    rows = [
        [y for _, y in x] if isinstance(x, Pairs) else x if isinstance(x, list) else [x]
        for _, x in content
    ]
    numbers = [x for row in rows for x in row]
    return all(type(x) in (int, float) and 0 <= x <= 1 for x in numbers) and any(
        x % 1 for x in numbers
    )


def _sheet(records: list[Pairs], comments: list[tuple[int, str]]) -> Sheet:
    """Return the table that has a row for each record, and a column for each key."""
    header = [*dict.fromkeys(key for record in records for key, _ in record)]
    if len(header) * len(records) > MAX_CELLS:
        raise InputError(f"the records have more than the limit of {MAX_CELLS} cells")

    def row(number: int, record: Pairs) -> Row:
        record.unique()
        fields = {key: cell_text(plain(x)) for key, x in record}
        return Row(Line(number, f"{number} of the records"), [fields.get(x, "") for x in header])

    return Sheet([row(*x) for x in enumerate(records, 1)], comments, ".", header)
