"""Measures of two probability distributions, which bound those of the measured states."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.algebra import TOLERANCE
from .._util import ArrayLike, DataWarning, InputError, Reals, warn
from .._util.checks import real_array, require_all
from .._util.sdks import is_a, series_as_dict
from .measures import float_or_array


def _distributions(p: Any, q: Any) -> list[Reals]:
    """Return both distributions, checked and normalised exactly."""
    if is_a(p, "pandas", "Series") and is_a(q, "pandas", "Series") and not p.index.equals(q.index):
        if {*p.index} == {*q.index}:
            q = [*map(series_as_dict("q", q).get, series_as_dict("p", p))]
        else:
            warn("p and q have different indexes, and are compared by position", DataWarning)
    arrays = [real_array(name, x, nonnegative=True) for name, x in (("p", p), ("q", q))]
    for name, array in zip("pq", arrays, strict=True):
        totals = np.asarray(np.atleast_1d(array).sum(-1))
        require_all(f"{name}.sum(-1)", totals, abs(totals - 1) <= TOLERANCE, "1")
    first, second = (array.shape for array in arrays)
    clash = any(a != b and 1 not in (a, b) for a, b in zip(first[::-1], second[::-1], strict=False))
    if clash or not first or first[-1:] != second[-1:]:
        raise InputError(f"p and q must be over the same outcomes, got shapes {first} and {second}")
    return [array / array.sum(-1, keepdims=True) for array in arrays]


def classical_trace_distance(p: ArrayLike, q: ArrayLike) -> Any:
    """Return Σ |p − q| / 2: a float for distributions (K,), and (...) for stacks (..., K).

    >>> qt.classical_trace_distance([0.75, 0.25], [0.25, 0.75])
    0.5
    """
    first, second = _distributions(p, q)
    return float_or_array(abs(first - second).sum(-1) / 2)


def classical_fidelity(p: ArrayLike, q: ArrayLike, *, squared: bool = False) -> Any:
    """Return Σ √(p q) or its square: a float for distributions (K,), (...) for stacks (..., K).

    >>> qt.classical_fidelity([1, 0], [0.25, 0.75])
    0.5
    """
    first, second = _distributions(p, q)
    return float_or_array(np.minimum(np.sqrt(first * second).sum(-1), 1) ** (2 if squared else 1))
