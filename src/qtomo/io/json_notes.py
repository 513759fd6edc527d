"""The notes beside the data in JSON. Some state an option, and some may bear on the result."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from .._util import DataWarning, warn
from .._util.display import listed, quoted
from .json_search import Found
from .json_text import Pairs
from .options import STATED
from .tables.names import meaning

# Notes with these in their names say something that the fit should know.
_BEARING = re.compile(
    r"readout|calibrat|confusion|efficien|endian|convention|revers|mitigat|(?<![a-z])order", re.I
)


def without(node: Any, keys: Sequence[object], removed: set[str]) -> Any:
    """Return a document without these keys, at any depth, and add those found to ``removed``."""
    if not isinstance(node, Pairs):
        return [without(x, keys, removed) for x in node] if isinstance(node, list) else node
    removed.update(key for key, _ in node if key in keys)
    return Pairs((key, without(x, keys, removed)) for key, x in node if key not in keys)


def stated_options(found: Found, others: set[str]) -> list[tuple[int, str]]:
    """Return the options that a data set's notes state, as a table's comments would.

    It warns of notes that may bear on the result. Those under the keys ``others`` belong to other
    data sets. The fields of records count too, unless they could be columns with a role.
    """
    notes = [*_entries(Pairs(x for x in found.notes if x[0] not in others))]
    fields = [] if isinstance(found.content, Pairs) else [*_entries(found.content)]
    stated: dict[str, None] = {}
    bearing = {key: None for key, x in notes if _may_be_a_column(key, x)}
    for key, value in notes + fields:
        name = key.rpartition(" ")[2]  # a record's inner fields bear the names of their objects too
        if re.fullmatch(STATED, name) and not isinstance(value, list):
            stated[f"# {name}: {value}"] = None
        elif _BEARING.search(name) and value not in (None, False, "", []):
            bearing[name] = None
    if bearing:
        warn(
            f"the note {listed([*map(quoted, bearing)])} may bear on the result, but is left out; "
            "confirm with ignore_column=",
            DataWarning,
        )
    return [(0, text) for text in stated]


def _entries(node: Any) -> Iterator[tuple[str, Any]]:
    """Yield the entries of all objects in a part of a document, whose keys are words."""
    for item in node if isinstance(node, list) else ():
        if isinstance(node, Pairs):
            yield from [item] if item[0][:1].isalpha() else ()
            item = item[1]
        if isinstance(item, list):
            yield from _entries(item)


def _may_be_a_column(key: str, value: Any) -> bool:
    """Return whether a note gives a background, several durations, or an order of the outcomes."""
    if meaning(key) in ("background", "dark"):
        return value not in (None, False, "", [])
    return (
        meaning(key) in ("duration", "time", "outcome") and isinstance(value, list) and bool(value)
    )
