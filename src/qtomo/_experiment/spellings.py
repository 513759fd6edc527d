"""Labels as people write them: with marks between their letters, and with reversed axes."""

import re
from collections.abc import Collection
from typing import NamedTuple

# A slash is not among these, since "H/V" usually names one qubit's basis and not two qubits.
_MARKS = re.compile(r"""[\s_,;:|*⊗>⟩()\[\]'"]""")
_SIGNED = re.compile("(?:[+-]?[XYZ])+")
_HYPHENATED = re.compile("[XYZ](?:-[XYZ])+")
_AXIS = re.compile("([+-]?)([XYZ])")


class Setting(NamedTuple):
    """A Pauli setting such as "X,-Z", which has the letters "XZ" and the flips "01"."""

    letters: str
    flips: str  # "1" for each qubit whose axis is reversed, so that its outcomes are exchanged


def without_marks(label: str) -> str:
    """Return a label in upper case, without the marks in "H,V", "x_z" or "(X ⊗ Z)"."""
    text = label.upper()
    return text if text.isalpha() else _MARKS.sub("", text).replace("−", "-")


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
