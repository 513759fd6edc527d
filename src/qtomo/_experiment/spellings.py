"""Pauli settings as people write them: with marks between the letters, and reversed axes."""

import re
from collections.abc import Collection
from typing import NamedTuple

from .._util.marks import without_marks

_SIGNED = re.compile("(?:[+-]?[XYZ])+")
_HYPHENATED = re.compile("[XYZ](?:-[XYZ])+")
_AXIS = re.compile("([+-]?)([XYZ])")


class Setting(NamedTuple):
    """A Pauli setting such as "X,-Z", which has the letters "XZ" and the flips "01"."""

    letters: str
    flips: str  # "1" for each qubit whose axis is reversed, so that its outcomes are exchanged


def pauli_settings(labels: Collection[str]) -> dict[str, Setting]:
    """Return the setting of each label that is one. Other labels are left out.

    A sign belongs to the letter after it. The labels are interpreted together: if every one is
    like "X-Z-Y", with no other mark, then the hyphens only separate the letters.
    """
    texts = {label: without_marks(label) for label in labels}
    texts = {label: text for label, text in texts.items() if _SIGNED.fullmatch(text)}
    if all(_HYPHENATED.fullmatch(label.strip().upper()) for label in texts):
        texts = {label: text.replace("-", "") for label, text in texts.items()}
    return {label: _setting(text) for label, text in texts.items()}


def _setting(text: str) -> Setting:
    if text.isalpha():
        return Setting(text, "0" * len(text))
    signs, letters = zip(*_AXIS.findall(text), strict=True)
    return Setting("".join(letters), "".join("01"[sign == "-"] for sign in signs))
