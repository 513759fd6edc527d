"""The marks that people put between the letters of a label."""

import re

# A slash is not among these, since "H/V" usually names one qubit's basis and not two qubits.
_MARKS = re.compile(r"""[\s_,;:|*⊗>⟩()\[\]'"]""")


def without_marks(label: str) -> str:
    """Return a label in upper case, without the marks in "H,V", "x_z" or "(X ⊗ Z)"."""
    text = label.upper()
    return text if text.isalpha() else _MARKS.sub("", text).replace("−", "-")
