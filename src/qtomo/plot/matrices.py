"""Density matrices and channels, element by element."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from .._quantum.channels.channel import as_channel
from .._uncertainty.ensemble import centre_of
from .._util import Complexes, InputError
from .._util.checks import choice
from . import common

_MOST_BARS = 32
_POSITIVE, _NEGATIVE = "#8fc1ff", "#ffb273"  # pale, since the shading darkens them


def bars(
    state: object, part: str = "real", *, labels: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """The "real" or "imag" part of a state (d,) or (d, d) as bars. Both get the same scale.

    ``labels`` names the basis, or is a pair of letters such as "HV". ``ax`` is three-dimensional.

    >>> qt.plot.bars(qt.states.bell(), "real", labels="HV").get_title()
    'Re ρ'
    """
    rho = common.one_matrix(state)
    return _bars(rho, part, common.basis_labels(len(rho), labels), "ρ", ax)


def _bars(matrix: Complexes, part: str, names: list[str], symbol: str, ax: Any) -> Any:
    real = choice("part", part, ("real", "imag")) == "real"
    if len(matrix) > _MOST_BARS:
        raise InputError(
            f"bars show up to dimension {_MOST_BARS}, got {len(matrix)}; use phase_matrix"
        )
    ax, heights = common.axes(ax, solid=True), (matrix.real if real else matrix.imag).ravel()
    top = abs(matrix).max()
    row, column = np.divmod(np.arange(matrix.size), len(matrix))
    colours = np.where(heights < 0, _NEGATIVE, _POSITIVE)
    corners = (row - 0.35, column - 0.35, heights.clip(None, 0))
    ax.bar3d(*corners, 0.7, 0.7, abs(heights), color=colours, edgecolor="0.3", linewidth=0.25)
    for axis in (ax.xaxis, ax.yaxis):
        common.label_ticks(axis, names, 8 if len(names[-1]) < 3 else 4, fontsize="small")
    lowest = min(matrix.real.min(), matrix.imag.min(), 0)
    ax.set(zlim=(lowest, top), xlabel="row", ylabel="column")
    ax.set_title(f"{'Re' if real else 'Im'} {symbol}")
    ax.view_init(28, 25)
    ax.set_box_aspect(None, zoom=0.9)
    return ax


def phase_matrix(state: object, *, labels: Sequence[str] | None = None, ax: Any = None) -> Any:
    """Each element of a state (d,) or (d, d), with its phase as a hue and its size as strength.

    >>> qt.plot.phase_matrix(qt.states.ket("R")).get_title()
    'ρ (full colour: 0.5)'
    """
    rho = common.one_matrix(state)
    return _phases(rho, common.basis_labels(len(rho), labels), "ρ", ax)


def _phases(matrix: Complexes, names: list[str], symbol: str, ax: Any) -> Any:
    ax, top = common.axes(ax), abs(matrix).max()
    hues = ScalarMappable(Normalize(-np.pi, np.pi), "hsv")
    colours = 0.85 * hues.to_rgba(np.angle(matrix))[..., :3]
    ax.imshow(1 + (abs(matrix) / top)[..., None] * (colours - 1), interpolation="nearest")
    if len(matrix) <= 4:
        for (i, j), value in np.ndenumerate(matrix):
            ax.text(j, i, f"{abs(value):.3f}", ha="center", va="center", fontsize="small")
    bar = ax.figure.colorbar(hues, ax=ax, label="phase", shrink=0.8)
    bar.set_ticks(np.pi * np.arange(-2, 3) / 2, labels=["−π", "−π/2", "0", "π/2", "π"])
    _name_cells(ax, names)
    ax.set_title(f"{symbol} (full colour: {top:.3g})")
    return ax


def _name_cells(ax: Any, names: list[str]) -> None:
    common.label_ticks(ax.xaxis, names, **common.upright_if_crowded(names))
    common.label_ticks(ax.yaxis, names)


def chi(channel: object, part: str = "phase", *, basis: str = "pauli", ax: Any = None) -> Any:
    """χ (d², d²) in the basis "pauli" or "real", as "phase" colours, or "real" or "imag" bars.

    >>> qt.plot.chi(qt.channels.dephasing(0.1)).get_title()  # or a process fit
    'χ (full colour: 0.9)'
    """
    letters = "IXYZ" if choice("basis", basis, ("pauli", "real")) == "pauli" else "IXỸZ"
    matrix = as_channel("channel", centre_of(channel)).chi(basis)
    names = common.words(letters, len(matrix))
    if choice("part", part, ("phase", "real", "imag")) == "phase":
        return _phases(matrix, names, "χ", ax)
    return _bars(matrix, part, names, "χ", ax)


def transfer_matrix(channel: object, *, ax: Any = None) -> Any:
    """The Pauli transfer matrix (d², d²) of a channel or a process fit, on a scale from −1 to 1.

    >>> qt.plot.transfer_matrix(qt.channels.dephasing(0.1)).images[0].get_clim()
    (-1.0, 1.0)
    """
    matrix, ax = as_channel("channel", centre_of(channel)).ptm, common.axes(ax)
    image = ax.imshow(matrix, cmap=common.DIVERGING, vmin=-1, vmax=1, interpolation="nearest")
    if len(matrix) == 4:
        for (i, j), value in np.ndenumerate(matrix.round(3) + 0):
            colour = "white" if abs(value) > 0.6 else "black"
            ax.text(j, i, f"{value:.3f}", ha="center", va="center", color=colour)
    ax.figure.colorbar(image, ax=ax, shrink=0.8)
    _name_cells(ax, common.words("IXYZ", len(matrix)))
    ax.set(xlabel="input", ylabel="output", title="Pauli transfer matrix")
    return ax
