"""Pauli strings on many qubits, held by the letters that are not I."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._util import Flags, InputError
from ..._util.checks import wrong
from ..._util.display import listed, quoted
from .inputs import AXES, places_in
from .planes import PART_BYTES

_PLACES = places_in(f"{AXES}I")
_SHORT = re.compile(r"(?:[IXYZ]\d{1,4}[\s*]*)+", re.ASCII | re.IGNORECASE)


class Strings(NamedTuple):
    firsts: NDArray[np.int64]  # where the letters of each begin, and those of the last end
    letters: NDArray[np.int32]  # 4 · qubit + axis

    @classmethod
    def parsed(cls, texts: Sequence[Any], n: int) -> Strings:
        """From "XIZ", with a letter for each qubit, or "X0 Z2"."""
        sizes, letters = [np.zeros(1, np.int64)], [np.zeros(0, np.int64)]
        for start in range(0, len(texts), step := max(1, PART_BYTES // n)):
            part = texts[start : start + step]
            whole = (
                x if type(x) is str and len(x) == n and x.isalpha() else _spelt(x, n) for x in part
            )
            axes = _PLACES.take(np.frombuffer("".join(whole).encode("ascii", "replace"), np.uint8))
            if axes.max() > 3:
                raise _not_a_string(part[int(axes.argmax()) // n], n)
            places = np.flatnonzero(axes != 3)
            sizes.append(np.bincount(places // n, minlength=len(part)))
            letters.append(places % n * 4 + axes[places])
        return cls(np.cumsum(np.concatenate(sizes)), np.concatenate(letters).astype(np.int32))

    @property
    def weights(self) -> NDArray[np.int64]:
        return np.diff(self.firsts)

    def between(self, start: int, stop: int) -> Strings:
        return Strings(self.firsts[start : stop + 1], self.letters)

    def name(self, index: int) -> str:
        own = self.letters[self.firsts[index] : self.firsts[index + 1]]
        return " ".join(f"{AXES[letter % 4]}{letter // 4}" for letter in own) or "I"


def _spelt(given: object, n: int) -> str:
    """With a letter for each qubit."""
    text = given.strip() if isinstance(given, str) else ""
    if text.upper() == "I" or (len(text) == n and text.isalpha()):
        return text.ljust(n, "I")
    if not _SHORT.fullmatch(text):
        raise _not_a_string(given, n)
    named = [(int(qubit), letter) for letter, qubit in re.findall(r"([A-Za-z])(\d+)", text)]
    if len(dict(named)) < len(named) or max(named)[0] >= n:
        raise InputError(f"{quoted(text)} must name different qubits, from 0 to {n - 1}")
    letters = bytearray(b"I" * n)
    for qubit, letter in named:
        letters[qubit] = ord(letter)
    return letters.decode()


def _not_a_string(given: object, n: int) -> InputError:
    return wrong("a Pauli string", f"{n} letters of IXYZ, or numbered ones such as 'X0 Z2'", given)


def require_measured(texts: Sequence[str], strings: Strings, measured: Flags) -> None:
    if not measured.all():
        missing = np.flatnonzero(~measured)
        names = [
            quoted(str(texts[i]) if len(texts[i]) <= 40 else strings.name(i)) for i in missing[:5]
        ]
        raise InputError(
            f"no shot measured {listed(names, count=len(missing))}; "
            "matches() gives the number of shots of each string"
        )
