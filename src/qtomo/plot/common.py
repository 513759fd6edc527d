"""Axes, colours and tick labels that the pictures share."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._quantum.inputs import matrices
from .._uncertainty.ensemble import centre_of
from .._util import Complexes, InputError
from .._util.checks import wrong

BLUE, ORANGE, GREY = "#2f6db3", "#d9772b", "#8a8a8a"
DIVERGING = "RdBu_r"


def axes(ax: Any, *, solid: bool = False) -> Any:
    """``ax`` checked, or new axes. ``solid`` ones are three-dimensional."""
    if ax is None:
        from matplotlib import pyplot  # deferred: given axes need no window system

        return pyplot.figure(layout="constrained").add_subplot(projection="3d" if solid else None)
    if not isinstance(ax, Axes) or (ax.name == "3d") != solid:
        kind = "with projection='3d'" if solid else "in two dimensions"
        raise wrong("ax", f"matplotlib axes {kind}", ax)
    return ax


def one_matrix(state: object) -> Complexes:
    rho = matrices("state", centre_of(state))
    if rho.ndim != 2:
        raise InputError(f"state must be one state, got a stack of shape {rho.shape}")
    return rho


def words(letters: Sequence[str], size: int) -> list[str]:
    """The ``size`` words of one length in these letters or, if there are none, the numbers."""
    length = round(np.log(size) / np.log(len(letters)))
    if len(letters) ** length != size:
        return [str(i) for i in range(size)]
    return ["".join(word) for word in itertools.product(letters, repeat=length)]


def basis_labels(dim: int, labels: Sequence[str] | None) -> list[str]:
    """Names for the basis: those given, or from a pair of letters such as "HV"."""
    if labels is None or (isinstance(labels, str) and len(labels) == 2):
        return words(labels or "01", dim)
    if len(labels) != dim:
        raise wrong("labels", f"two letters or {dim} names", labels)
    return [str(label) for label in labels]


def label_ticks(axis: Any, names: Sequence[str], most: int = 16, **style: Any) -> None:
    """At most ``most`` evenly spaced names. They stay text, and are never read as formulas."""
    step = -(-len(names) // most)
    axis.set_ticks(range(0, len(names), step), names[::step], parse_math=False, **style)


def upright_if_crowded(names: Sequence[str], most: int = 16) -> dict[str, Any]:
    crowded = min(len(names), most) * (1 + max(map(len, names))) > 40
    return {"rotation": 90, "fontsize": "small"} if crowded else {}
