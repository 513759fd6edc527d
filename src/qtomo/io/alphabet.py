"""Translating the labels in a file into qtomo's letters."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from .._experiment.labels import ALIASES, DIAGONALS
from .._experiment.spellings import SIGNED, pauli_setting
from .._util import InputError
from .._util.checks import MAX_QUBITS, wrong
from .._util.display import quoted

LABEL = re.compile(r"[HVDARL]{1,10}|[IXYZ]{1,10}", re.IGNORECASE | re.ASCII)
# A setting of more than ten qubits, which only single shots have.
LONG_SETTING = re.compile(r"[XYZ](?: ?[XYZ]){10,}+", re.IGNORECASE | re.ASCII)
# A label with marks between its letters or with reversed axes, such as H_V, X,-Z or ('X', 'Z').
_BETWEEN = """[-/'" ,_;:*⊗]*+"""
MARKED_LABEL = re.compile(
    rf"""(?:[(\[]['"]?(?=.*,))?(?:[HVDARL](?:{_BETWEEN}[HVDARL]){{1,9}}"""
    rf"""|[+-]?[IXYZ](?:{_BETWEEN}\+?[IXYZ])*+)(?:(?<=..)['"]?[)\]])?""",
    re.IGNORECASE,
)
# A prime or a star at the end of a letter names another setting, so those are not dropped.
_SEPARATORS = re.compile(r"[\s,_|>⟩⊗]|[;:*](?=\s*[-+A-Za-z])")
_SEQUENCE = re.compile(r"[(\[].*,.*[)\]]")


class Alphabet:
    """The words that a file uses for qtomo's letters. It is true if there are any ``aliases``.

    P, M, + and − stand for D and A without an alias.
    """

    def __init__(self, aliases: Mapping[Any, str] | None = None, r_sign: int = 1) -> None:
        self._circular = "RL"[::r_sign]
        if not isinstance(aliases, Mapping | None):
            raise wrong("aliases", "a dictionary such as {'P45': 'D'}", aliases)
        self._exact = {str(word).strip(): letters for word, letters in (aliases or {}).items()}
        for word, letters in self._exact.items():
            if not (word and isinstance(letters, str) and LABEL.fullmatch(letters)):
                raise wrong(f"aliases[{quoted(word)}]", "letters of HVDARL or of IXYZ", letters)
        self._any_case = {word.lower(): letters for word, letters in self._exact.items()}
        words = sorted(self._exact, key=len, reverse=True)
        self._words = re.compile("|".join(map(re.escape, words)) or "$^", re.IGNORECASE)

    def __bool__(self) -> bool:
        return bool(self._exact)

    def translated(self, text: str) -> str:
        """Return the text in upper case, with aliases replaced and separators removed.

        A setting also loses the signs of its axes, which ``flips`` gives.
        """
        text = self._with_signs(text[:200])
        if not text.isalpha() and SIGNED.fullmatch(text) and text.strip("+-I"):  # −i is an input
            return text.replace("+", "").replace("-", "")
        return text.translate(DIAGONALS)

    def flips(self, parts: Sequence[str]) -> str:
        """Return a "1" for each reversed axis of a setting and a "0" for each other, or ""."""
        signed = any("-" in x or "−" in x for x in parts)
        setting = pauli_setting("".join(map(self._with_signs, parts))) if signed else None
        return setting.flips if setting and "1" in setting.flips else ""

    def _with_signs(self, text: str) -> str:
        text = text.replace("−", "-")
        if self._exact:
            text = self._words.sub(self._letters, text.removesuffix(".0"))
        if text[:1] in "([" and _SEQUENCE.fullmatch(text):
            text = re.sub("""['"]""", "", text[1:-1])
        return _SEPARATORS.sub("", text).upper()

    def _letters(self, word: re.Match[str]) -> str:
        return self._exact.get(word[0]) or self._any_case.get(word[0].lower(), word[0])

    def is_label(self, text: str) -> bool:
        return LABEL.fullmatch(self.translated(text)) is not None

    def setting(self, text: str) -> str:
        """Return the text as any number of the letters X, Y and Z, or "" if it has others."""
        found = pauli_setting(self._with_signs(text))
        return found.letters if found and "I" not in found.letters else ""

    def _as_input(self, label: str) -> str:
        """Replace the inputs 0, 1, +i and −i. ``translated`` has made the last two DI and AI."""
        plus, minus = self._circular[0], self._circular[1]
        return label.replace("DI", plus).replace("AI", minus).translate(ALIASES)

    def is_input(self, text: str) -> bool:
        label = self._as_input(self.translated(text))
        return bool(label) and not label.strip("HVDARL")

    def label(self, parts: Sequence[str], alphabets: Sequence[str], what: str = "label") -> str:
        """Return the label in one cell, or in a cell for each qubit, or raise InputError."""
        label = "".join(map(self.translated, parts))
        label = self._as_input(label) if what == "input" else label
        if (
            all(parts)
            and 0 < len(label) <= MAX_QUBITS
            and any(not label.strip(a) for a in alphabets)
        ):
            return label
        found = f"{quoted(' '.join(parts))}; aliases= names other letters"
        raise InputError(
            f"the {what} must be 1 to {MAX_QUBITS} letters of {' or of '.join(alphabets)}, "
            f"got {found if all(parts) else 'an empty cell'}"
        )
