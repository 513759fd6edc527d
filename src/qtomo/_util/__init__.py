"""Argument checks, errors, display, progress and threads. What most modules need is named here."""

from numpy.typing import ArrayLike

from .errors import ConvergenceWarning, DataWarning, IncompleteWarning, InputError, warn
from .immutable import Immutable, Record, frozen
from .types import Complexes, Flags, Indices, Reals, Seed

__all__ = [
    "ArrayLike", "Complexes", "ConvergenceWarning", "DataWarning", "Flags", "Immutable",
    "IncompleteWarning", "Indices", "InputError", "Reals", "Record", "Seed", "frozen", "warn",
]  # fmt: skip
