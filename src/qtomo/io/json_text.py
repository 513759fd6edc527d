"""Parsing JSON safely, with repeated keys kept."""

import json
import re
from typing import Any

from .._util import InputError
from .._util.display import quoted
from .text import MAX_NESTING

JSON_START = re.compile(r'\s*(\{|\[\s*[\[{\]"\d])')
_BLANKS = re.compile(r"\s*")


class Pairs(list[tuple[str, Any]]):
    """A JSON object as its (key, value) pairs, so that repeated keys are kept."""

    def unique(self) -> dict[str, Any]:
        """Return a dictionary with keys in lower case, and refuse a repeated key."""
        fields = {}
        for key, value in self:
            if (name := key.strip().lower()) in fields:
                raise InputError(f"the key {quoted(key)} appears twice")
            fields[name] = value
        return fields


def parse_json(text: str) -> Any:
    """Return the document, with Pairs for its objects. Deep nesting is refused first.

    Several objects in a row, as in a file of JSON Lines, give a list.
    """
    depth = 0
    for bracket in re.finditer(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]', text):
        depth += {"[": 1, "{": 1, "]": -1, "}": -1}.get(bracket[0], 0)
        if depth > MAX_NESTING:
            raise InputError(f"the file is nested deeper than the limit of {MAX_NESTING}")
    try:
        documents: list[Any] = []
        decoder, end = json.JSONDecoder(object_pairs_hook=Pairs), 0
        while (start := _BLANKS.match(text, end).end()) < len(text) or not documents:  # type: ignore[union-attr]
            document, end = decoder.raw_decode(text, start)
            documents.append(document)
        return documents[0] if len(documents) == 1 else documents
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: this is not valid JSON: {error.msg}") from None
    except ValueError as error:  # an integer of thousands of digits
        raise InputError(f"this is not valid JSON: {error}") from None


def plain(value: Any) -> Any:
    """Return a part of a document with dictionaries for its objects, for printing."""
    if isinstance(value, Pairs):
        return {key: plain(x) for key, x in value}
    return [*map(plain, value)] if isinstance(value, list) else value
