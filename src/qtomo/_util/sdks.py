"""Recognising the objects of other packages without importing any of them."""

import sys


def is_a(value: object, module: str, *classes: str) -> bool:
    """Return whether ``value`` is of one of a module's classes, such as pandas' DataFrame.

    Nobody can hold such an object unless its module is loaded already.
    """
    if (loaded := sys.modules.get(module)) is None:
        return False
    return isinstance(value, tuple(getattr(loaded, x) for x in classes if hasattr(loaded, x)))
