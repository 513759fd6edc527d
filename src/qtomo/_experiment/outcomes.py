"""The parser of outcomes, for any number of qubits.

Programs and spreadsheets spell the outcome 011 in many ways: "011", "0 11", "|011>", "0b11", "0x3",
3, "3", "11", (0, 1, 1), (1, -1, -1), "+--", "gee" or "up down down". ``Data``, ``Shots`` and the
file readers all convert these to bit strings here.
"""

import functools
import operator
import re
from collections.abc import Collection, Hashable, Sequence
from typing import TypeVar

import numpy as np

from .._util import InputError
from .._util.checks import MAX_QUBITS, distinct_indices

_Key = TypeVar("_Key", bound=Hashable)

# The names of the eigenvalues +1 and −1, which are the bits 0 and 1. Words are replaced by signs
# first, and then each sign or letter by its bit. A digit among letters becomes "?" and is refused.
_SIGN_OF_WORD = dict.fromkeys(["plus", "zeros", "zero", "up", "ground", "false"], "+")
_SIGN_OF_WORD |= dict.fromkeys(["minus", "ones", "one", "down", "excited", "true"], "-")
_WORD = re.compile("|".join(_SIGN_OF_WORD))
_BIT_OF_LETTER = str.maketrans("+↑pugh-↓mdev01", "000000111111??")

_SEPARATORS = re.compile(r"^0b(?=0)|[\s_,;|>⟩()\[\]']")
_PREFIXED = re.compile("0x[0-9a-f]+|0b1[01]*")
_EIGENVALUES = re.compile("(?:[+-]?1)+")
# A whole number as a spreadsheet writes it: 101, 101.0, 101,00 or 1.01e+02. Larger exponents are
# refused, because that format shows too few digits for them.
_WHOLE = re.compile(r"[+-]?\d+([.,]0+)?|\d(\.\d+)?e\+?0?[0-4]", re.ASCII)
_FRACTION = re.compile("[.,][1-9]")
# A number that is exact in a spreadsheet, which keeps 15 digits. It has no leading zeros.
_EXACT_NUMBER = re.compile("0|[1-9][0-9]{0,14}")
# Decimal indices are recognised even if this fraction of them is too large, so that the error
# names one of those and not a valid one. It is a rule of thumb, and only selects the error.
_MOST_TOO_LARGE = 0.1
_WIDEST_REGISTER = 2**16  # a higher place is taken for a mistake
_BOOLEANS, _INTEGERS = (bool, np.bool_), (int, np.integer)


def bit_strings(
    keys: Collection[_Key], n: int, places: Sequence[int] | None = None
) -> dict[_Key, str]:
    """Return the bit string of each key that is an outcome of n qubits. Other keys are left out.

    The keys are interpreted together. "10" is two among bit strings but ten among "0", "1", "2",
    and so on, and "1" is the bit 0 if another key is "-1".

    The meaning of a key does not depend on n. But beyond ten qubits, where records are written by
    programs, two mixtures are refused as signs of damage: a short bit string among others that have
    their leading zeros, and a few keys with digits above 1 among what otherwise are bit strings.

    Of a wider register, the bits at ``places`` are taken, or else those that are not always 0.
    """
    if places is not None:
        texts = {key: _SEPARATORS.sub("", _text(key)) for key in keys}
        return _of_register(
            _from_the_right(texts, -min(places)) if places[0] < 0 else texts, n, places
        )
    if all(isinstance(key, str) and len(key) == n and not key.strip("01") for key in keys):
        return {key: str(key) for key in keys}
    indices, binary = _integer_indices(keys, n), f"0{n}b"
    others = [key for key in keys if not (indices and isinstance(key, _INTEGERS))]
    texts = _without_separators({key: _text(key) for key in others}, n)
    several = any(" " in key.strip() for key in keys if isinstance(key, str))  # registers
    if not indices and (narrowed := _of_register(texts, n, adjacent=several)):
        return narrowed
    digits = [text for text in texts.values() if text.isascii() and text.isdecimal()]
    signed = any("-1" in text or "+1" in text for text in texts.values())
    numbers = all(map(_EXACT_NUMBER.fullmatch, digits))
    decimal = numbers and _are_decimal(digits, indices.values(), n)

    def bits(text: str) -> str:
        if not signed and text.isascii() and text.isdecimal():
            if decimal:
                return format(int(text), binary)
            return text.zfill(n) if numbers or n <= MAX_QUBITS else text
        if _PREFIXED.fullmatch(text):
            return format(int(text, 0), binary)
        if signed and _EIGENVALUES.fullmatch(text):
            return text.replace("+", "").replace("1", "0").replace("-0", "1")
        return _WORD.sub(lambda word: _SIGN_OF_WORD[word[0]], text).translate(_BIT_OF_LETTER)

    found = {key: x for key, text in texts.items() if _is_bit_string(x := bits(text), n)}
    return found | {key: format(index, binary) for key, index in indices.items()}


def outcome_indices(
    keys: Collection[_Key], n: int, step: int = 1, places: Sequence[int] | None = None
) -> dict[_Key, int]:
    """Return ``bit_strings`` as indices from 0 to 2ⁿ − 1. A ``step`` of −1 reverses the bits."""
    return {key: int(bits[::step], 2) for key, bits in bit_strings(keys, n, places).items()}


def register_places(use_bits: object, step: int) -> list[int] | None:
    """Return the option ``use_bits`` as indices into a bit string, in its own direction."""
    if use_bits is None:
        return None
    places = distinct_indices("use_bits", use_bits, _WIDEST_REGISTER)
    return places if step == 1 else [-1 - place for place in reversed(places)]


def width_advice(key: object, n: int) -> str:
    """Return the end of the error for an outcome that is refused, if it has more than n bits."""
    text = _SEPARATORS.sub("", _text(key))
    if len(text) <= n or text.strip("01"):
        return ""
    return (
        "; in a wider register, use_bits= names the bit of each qubit, and the rest are summed out"
    )


def _from_the_right(texts: dict[_Key, str], least: int) -> dict[_Key, str]:
    """Return hexadecimal outcomes as bit strings. From the right, any width will do."""
    if not all(map(_PREFIXED.fullmatch, texts.values())):
        return texts
    width = max(least, *(int(text, 0).bit_length() for text in texts.values()), 0)
    return {key: format(int(text, 0), f"0{width}b") for key, text in texts.items()}


def _of_register(
    texts: dict[_Key, str], n: int, places: Sequence[int] | None = None, adjacent: bool = False
) -> dict[_Key, str]:
    """Return n bits of each bit string, if all are of one greater width. See ``bit_strings``.

    If they join several registers, bits that are not named by ``places`` must be ``adjacent``.
    """
    strings = {key: text for key, text in texts.items() if text and not text.strip("01")}
    if len(widths := {*map(len, strings.values())}) != 1:
        return {}
    width = widths.pop()
    if places is None:
        places = _places_in_use(strings.values(), n, width) if width > n else ()
        places = () if adjacent and places and places[-1] - places[0] >= n else places
    elif len(places) != n or max(places) >= width or min(places) < -width:
        raise InputError(f"use_bits must name {n} bits, one for each qubit, from 0 to {width - 1}")
    return {key: "".join(text[i] for i in places) for key, text in strings.items() if places}


def _places_in_use(strings: Collection[str], n: int, width: int) -> Sequence[int]:
    """Return the n places outside which all bits are 0, or () if they are not clear.

    If fewer than n bits are ever 1, they must lie among the last n, and not also among the first.
    """
    if all(text[0] == "1" for text in strings):  # numbers such as 1000 are no register
        return ()
    ones = functools.reduce(operator.or_, (int(text, 2) for text in strings))
    used = [i for i, bit in enumerate(format(ones, f"0{width}b")) if bit == "1"]
    if len(used) == n or not used:
        return used or range(n)
    return range(width - n, width) if used[0] >= width - n and used[-1] >= n else ()


def _is_bit_string(text: str, n: int) -> bool:
    return len(text) == n and not text.strip("01")


def _integer_indices(keys: Collection[_Key], n: int) -> dict[_Key, int]:
    """Return the integer keys that are indices of outcomes, as integers usually are.

    The exceptions are read as text: bit strings that became integers, such as 0, 1, 10 and 11 for
    two qubits, and the keys of one qubit, where 1 may be the eigenvalue.
    """
    integers: dict[_Key, int] = {key: int(key) for key in keys if isinstance(key, _INTEGERS)}
    indices = {key: i for key, i in integers.items() if i >= 0 and i.bit_length() <= n}
    are_bits = len(indices) < len(integers) and not any(str(i).strip("01") for i in indices)
    return {} if are_bits or n == 1 else indices


def _are_decimal(digits: list[str], integers: Collection[int], n: int) -> bool:
    """Return whether these numbers are decimal indices, and not bit strings without leading zeros.

    ``integers`` are the indices among the other keys, which count as evidence too.
    """
    clear = sum(1 for text in digits if text.strip("01"))
    ambiguous = sum(1 for text in digits if len(text) > 1 and not text.strip("01"))
    if n > MAX_QUBITS and 0 < clear <= ambiguous:
        return False
    too_large = sum(int(text).bit_length() > n for text in digits)
    evidence = clear > 0 or any(str(index).strip("01") for index in integers)
    return evidence and too_large <= _MOST_TOO_LARGE * len(digits)


def _text(key: object) -> str:
    """Return the key as text in lower case. A tuple gives its entries, in parentheses."""
    if isinstance(key, tuple):
        parts = (_text(x) if type(x) is tuple or type(x) in _BOOLEANS else str(x) for x in key)
        key = f"({''.join(parts)})"
    return str(int(key) if isinstance(key, _BOOLEANS) else key).strip().lower().replace("−", "-")


def _without_separators(texts: dict[_Key, str], n: int) -> dict[_Key, str]:
    """Remove spaces, brackets and commas, and write numbers such as "101,0" as plain digits.

    A comma separates registers, and is no decimal mark, if every key then has n bits or if some key
    has other digits than zeros after it.
    """
    bare = {key: _SEPARATORS.sub("", text) for key, text in texts.items()}
    if all(_is_bit_string(text, n) for text in bare.values()):
        return bare
    if not any(_FRACTION.search(text) and not _WHOLE.fullmatch(text) for text in texts.values()):
        for key, text in texts.items():
            if whole := _WHOLE.fullmatch(text):
                bare[key] = f"{float(text):g}" if "e" in text else text.removesuffix(whole[1] or "")
    return bare
