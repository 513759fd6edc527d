"""A measure against the parameter of a sweep."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._uncertainty.estimate import Estimate
from .._util.checks import number, wrong
from . import common


def sweep(
    values: Mapping[Any, Estimate | float], *, parameter: str = "", label: str = "", ax: Any = None
) -> Any:
    """One number for each key of a series, with its interval if it is an Estimate.

    Keys that are all numbers make the axis, and any others are its names. A doubtful estimate has
    an open marker.

    >>> qt.plot.sweep({0: 0.98, 2.5: 0.81}, parameter="delay (ps)", label="purity").get_xlabel()
    'delay (ps)'
    """
    if not isinstance(values, Mapping) or not values:
        raise wrong("values", "a dictionary of estimates or numbers", values)
    parts = ("low", "value", "high")
    rows = [[number("each value", getattr(x, p, x)) for p in parts] for x in values.values()]
    (low, value, high), ax = np.array(rows, float).T, common.axes(ax)
    if all(isinstance(key, Real) for key in values):
        places = np.array(list(values), float)
    else:
        names = [", ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in values]
        names, places = [name[-30:] for name in names], np.arange(len(names), dtype=float)
        common.label_ticks(ax.xaxis, names, 36, **common.upright_if_crowded(names, 36))
    ax.vlines(places, low, high, color=common.BLUE)
    faces = [common.BLUE if getattr(x, "reliable", True) else "white" for x in values.values()]
    ax.scatter(places, value, facecolors=faces, edgecolors=common.BLUE, zorder=3)
    ax.set_xlabel(parameter, parse_math=False)
    ax.set_ylabel(label, parse_math=False)
    return ax
