"""The outcomes of a setting, as programs and spreadsheets spell them."""

import re
from collections.abc import Collection, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np

from .._util.checks import numeric_array, wrong

_Key = TypeVar("_Key", bound=Hashable)

# Names of the eigenvalues +1 and −1, which are the bits 0 and 1.
_SIDES = (
    "plus zeros zero up ground false ↑ + p u g h",
    "minus ones one down excited true ↓ - m d e v",
)
_BITS = {word: str(bit) for bit, words in enumerate(_SIDES) for word in words.split()}
_WORD = re.compile("|".join(map(re.escape, sorted(_BITS, key=len, reverse=True))))
_WHOLE = re.compile(r"[+-]?\d+([.,]0+)?|\d(\.\d+)?e\+?0?[0-4]", re.ASCII)


def _text(key: object) -> str:
    if isinstance(key, tuple):
        return f"({' '.join(map(_text, key))})"
    return str(int(key) if isinstance(key, bool | np.bool_) else key).strip().lower()[:80]


def _number(text: str) -> str:
    """What a spreadsheet made of a bit string, as that string without its leading zeros."""
    return f"{float(text):g}" if "e" in text else re.split("[.,]", text)[0]


def outcome_indices(keys: Collection[_Key], n: int, step: int = 1) -> dict[_Key, int]:
    """The index of each key that is an outcome of n qubits. A ``step`` of −1 reverses its bits.

    The keys are judged together, since "10" is two among bit strings but ten among 0, 1, 2, ...,
    and "1" is bit 0 beside "-1".
    """
    if all(isinstance(key, str) and len(key) == n and not key.strip("01") for key in keys):
        return {key: int(str(key)[::step], 2) for key in keys}
    texts = {key: _text(key).replace("−", "-") for key in keys}
    if not any(re.search("[.,][1-9]", x) and not _WHOLE.fullmatch(x) for x in texts.values()):
        texts = {key: _number(x) if _WHOLE.fullmatch(x) else x for key, x in texts.items()}
    texts = {key: re.sub(r"^0b|[\s_,;|>⟩()\[\]']", "", x) for key, x in texts.items()}
    plain = [x for x in texts.values() if re.fullmatch("0|[1-9][0-9]{0,3}", x)]
    numbered = (
        len(plain) == sum(map(str.isdecimal, texts.values()))
        and all(int(x) < 2**n for x in plain)
        and (any(x.strip("01") for x in plain) or all(map(_is_integer, keys)))
    )
    signed = any(re.search("[+-]1", x) for x in texts.values())
    found = {key: _index(text, n, numbered, signed) for key, text in texts.items()}
    return {key: int(f"{i:0{n}b}"[::step], 2) for key, i in found.items() if 0 <= i < 2**n}


def _is_integer(key: object) -> bool:
    return isinstance(key, int | np.integer)


def _index(text: str, n: int, numbered: bool, signed: bool) -> int:
    if re.fullmatch("0x[0-9a-f]{1,10}", text):
        return int(text, 16)
    if re.fullmatch("[0-9]+", text) and not signed:
        if numbered:
            return int(text)
        return int(text, 2) if len(text) <= n and not text.strip("01") else -1
    if re.fullmatch("([+-]?1)+", text):
        bits = "".join("1" if sign == "-" else "0" for sign in re.findall("([+-]?)1", text))
    else:
        bits = "" if _WORD.sub("", text) else _WORD.sub(lambda word: _BITS[word[0]], text)
    return int(bits, 2) if len(bits) == n else -1


def by_outcome(label: object, entry: Any, n: int) -> Mapping[Any, Any]:
    """The counts of one setting, which may also be listed in order."""
    if isinstance(entry, Mapping):
        return entry
    if isinstance(entry, list | tuple | np.ndarray) and numeric_array("a row", entry).size == 2**n:
        return {hex(i): count for i, count in enumerate(np.ravel(entry))}
    size = 2**n if n < 30 else f"2^{n}"
    raise wrong(f"mapping[{label!r}]", f"a dictionary of outcomes or {size} counts", entry)
