"""Labels as people write them: with hyphens between the letters, and with reversed axes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .._util.marks import without_marks

SIGNED = re.compile("(?:[+-]?[IXYZ])++")
_HYPHENATED = re.compile("[A-Z](?:(?:-| - )[A-Z])++", re.IGNORECASE | re.ASCII)
_SLASHED = re.compile("[A-Z](?:/[A-Z])++", re.IGNORECASE | re.ASCII)
_AXIS = re.compile("([+-]?)([IXYZ])")


class Setting(NamedTuple):
    """A Pauli setting such as "X,-Z", which has the letters "XZ" and the flips "01"."""

    letters: str
    flips: str  # "1" for each qubit whose axis is reversed, so that its outcomes are exchanged


def without_hyphens(labels: Sequence[str]) -> list[str]:
    """Return the labels, without their hyphens if every one is like "X-Z-Y" or "H-V".

    In any other set of labels a hyphen is a minus sign: a reversed axis, or the state A. Slashes
    are dropped too, unless there are so few labels that they could be the bases H/V, D/A and R/L.
    """
    given = {label.strip() for label in labels} - {""}
    slashed = len(given) > 3 and all(map(_SLASHED.fullmatch, given))
    if slashed or all(map(_HYPHENATED.fullmatch, given)):
        return [re.sub("[-/ ]", "", label) for label in labels]
    return list(labels)


def pauli_setting(label: str) -> Setting | None:
    """Return the setting of a label, or None if it is none. A sign belongs to the next letter."""
    if not SIGNED.fullmatch(text := without_marks(label)):
        return None
    if text.isalpha():
        return Setting(text, "0" * len(text))
    signs, letters = zip(*_AXIS.findall(text), strict=True)
    return Setting("".join(letters), "".join("01"[sign == "-"] for sign in signs))
