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

    Keys that are all numbers make the axis, and any others are its names. Tuples that end in a
    number give a colour to each of their beginnings. A doubtful estimate has an open marker.

    >>> qt.plot.sweep({0: 0.98, 2.5: 0.81}, parameter="delay (ps)", label="purity").get_xlabel()
    'delay (ps)'
    """
    if not isinstance(values, Mapping) or not values:
        raise wrong("values", "a dictionary of estimates or numbers", values)
    parts = ("low", "value", "high")
    rows = [[number("each value", getattr(x, p, x)) for p in parts] for x in values.values()]
    (low, value, high), ax = np.array(rows, float).T, common.axes(ax)
    keys = [key if isinstance(key, tuple) else (key,) for key in values]
    if all(isinstance(key[-1], Real) for key in keys):
        places, curves = np.array([key[-1] for key in keys], float), [_name(x[:-1]) for x in keys]
    else:
        names, places, curves = (
            [*map(_name, keys)],
            np.arange(len(keys), dtype=float),
            [""] * len(keys),
        )
        common.label_ticks(ax.xaxis, names, 36, **common.upright_if_crowded(names, 36))
    solid, points = np.array([getattr(x, "reliable", True) for x in values.values()]), {}
    for i, curve in enumerate(dict.fromkeys(curves)):
        own, colour = np.equal(curves, curve), f"C{i % 10}" if i else common.BLUE
        ax.vlines(places[own], low[own], high[own], color=colour)
        faces = [colour if reliable else "white" for reliable in solid[own]]
        points[curve] = ax.scatter(
            places[own], value[own], facecolors=faces, edgecolors=colour, zorder=3
        )
    if any(points):
        for text in ax.legend([*points.values()], [*points], fontsize="small").get_texts():
            text.set_parse_math(False)
    ax.set_xlabel(parameter, parse_math=False)
    ax.set_ylabel(label, parse_math=False)
    return ax


def _name(key: tuple[Any, ...]) -> str:
    return ", ".join(map(str, key))[-30:]
