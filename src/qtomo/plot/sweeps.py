"""A measure against the parameter of a sweep."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._uncertainty.estimate import Estimate
from .._util.checks import number, wrong
from .._util.display import encodable
from . import colours, common, ticks


def sweep(
    values: Mapping[Any, Estimate | float], *, parameter: str = "", label: str = "", ax: Any = None
) -> Any:
    """Draw one number for each key of a series, with its interval if it is an Estimate.

    Keys that are all numbers are positions on the x axis, and other keys are its tick labels. If
    keys are tuples that end in a number, those that agree in the rest form a curve, with its own
    colour and marker. An estimate that is not reliable gets an open marker.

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
        positions = np.array([key[-1] for key in keys], float)
        curves = [_name(key[:-1]) for key in keys]
    else:
        positions, curves = np.arange(len(keys), dtype=float), [""] * len(keys)
        ticks.name(ax.xaxis, [*map(_name, keys)], common.room(ax)[0] - 55)
        ax.set_xlim(-0.6, len(keys) - 0.4)
    is_reliable, points = np.array([getattr(x, "reliable", True) for x in values.values()]), {}
    for i, curve in enumerate(dict.fromkeys(curves)):
        own, colour = np.equal(curves, curve), colours.SERIES[i % len(colours.SERIES)]
        ax.vlines(positions[own], low[own], high[own], color=colour, linewidth=0.9)
        faces = [colour if reliable else "white" for reliable in is_reliable[own]]
        style = {"marker": colours.MARKERS[i % len(colours.MARKERS)], "s": 12, "linewidths": 0.8}
        points[curve] = ax.scatter(
            positions[own], value[own], facecolors=faces, edgecolors=colour, zorder=3, **style
        )
    if any(points):
        entry = (ticks.widest([*points]) + 3) * common.small(ax)
        columns = max(int((common.room(ax)[0] - 45) / entry), 1)
        common.legend(ax, [*points.values()], [*points], ncols=columns)
    return common.finish(ax, x=encodable(parameter) or "parameter", y=encodable(label) or "value")


def _name(key: tuple[Any, ...]) -> str:
    """Return a key as a label of at most 20 characters."""
    name = " ".join(encodable(", ".join(map(str, key))).split())
    return name if len(name) <= 20 else f"…{name[-19:]}"
