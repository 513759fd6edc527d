"""Recognising the objects of other packages without importing any of them."""

import sys
from typing import Any

from .errors import InputError


def is_a(value: object, module: str, *classes: str) -> bool:
    """Return whether ``value`` is of one of a module's classes, such as pandas' DataFrame.

    Nobody can hold such an object unless its module is loaded already.
    """
    if (loaded := sys.modules.get(module)) is None:
        return False
    return isinstance(value, tuple(getattr(loaded, x) for x in classes if hasattr(loaded, x)))


def series_as_dict(name: str, value: Any) -> Any:
    """Return a pandas Series as a dictionary by its index, and anything else as it is."""
    if not is_a(value, "pandas", "Series"):
        return value
    if not value.index.is_unique:
        raise InputError(f"the index of {name} repeats an entry; combine such entries first")
    return dict(value.items())
