"""Quantum state, process and homodyne tomography that proves each fit."""

from ._version import __version__
from .errors import (
    ConvergenceWarning,
    DataWarning,
    IncompleteWarning,
    InputError,
    TomographyWarning,
)

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "IncompleteWarning",
    "InputError",
    "TomographyWarning",
    "__version__",
]
