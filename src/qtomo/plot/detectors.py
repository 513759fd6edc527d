"""Detectors."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps

from .._kinds.detector.figures import checked_effects
from .._uncertainty.ensemble import Ensemble, centre_of
from .._util import InputError
from . import common

_MOST_NAMED, _MOST_SHOWN = 10, 16


def response(detector: object, *, ax: Any = None) -> Any:
    """The chance of each outcome, for a fit, effects (outcomes, d, d) or a response (d, outcomes).

    A photon counter gets a curve for each outcome, with a band of ±σ if it is an ensemble. Any
    other detector gets a table of colours, with a column for each basis state.

    >>> qt.plot.response([[1, 0], [0.5, 0.5], [0.25, 0.75]]).get_xlabel()
    'photons'
    """
    chances, ax = checked_effects(centre_of(detector)), common.axes(ax)
    if chances.ndim == 3:
        return _table(chances.diagonal(0, 1, 2).real, ax)
    levels, colours = np.arange(len(chances)), colormaps["viridis"]
    for k, curve in enumerate(chances.T):
        colour = colours(0.9 * k / (chances.shape[1] - 1))
        ax.plot(levels, curve, ".-", color=colour, ms=3, lw=1, label=str(k))
        if isinstance(detector, Ensemble):
            std = detector.std[:, k].real
            ax.fill_between(levels, curve - std, curve + std, color=colour, alpha=0.25, lw=0)
    if chances.shape[1] <= _MOST_NAMED:
        ax.legend(title="outcome", fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    if len(levels) > 40:
        ax.set_xscale("function", functions=(lambda n: np.sqrt(abs(n)), np.square))
        ticks = [x for x in (0, 1, 5, 10, 20, 50, 100, 200, 500, 1000) if x < len(levels)]
        ax.set_xticks(ticks, map(str, ticks))
    ax.set(xlabel="photons", ylabel="probability", xlim=(0, levels[-1]), ylim=(0, 1.02))
    return ax


def _table(chances: Any, ax: Any) -> Any:
    image = ax.imshow(chances, cmap="Blues", vmin=0, vmax=1, interpolation="nearest", aspect="auto")
    if max(chances.shape) <= 8:
        size = "x-small" if chances.shape[1] > 4 else "medium"
        for (i, j), value in np.ndenumerate(chances.round(3) + 0):
            colour = "white" if value > 0.6 else "black"
            ax.text(j, i, f"{value:.3f}", ha="center", va="center", color=colour, fontsize=size)
    ax.figure.colorbar(image, ax=ax, label="probability", shrink=0.8)
    states = common.words("01", chances.shape[1])
    common.label_ticks(ax.xaxis, states, **common.upright_if_crowded(states))
    common.label_ticks(ax.yaxis, _outcomes(*chances.shape))
    ax.set(xlabel="basis state", ylabel="outcome")
    return ax


def _outcomes(count: int, dim: int) -> list[str]:
    return common.words("01", count) if count == dim else [*map(str, range(count))]


def effects(detector: object, *, ax: Any = None) -> Any:
    """The sizes of the entries of each of the effects (outcomes, d, d), on a logarithmic scale.

    Off the diagonals are the coherences, which a readout matrix leaves out.

    >>> qt.plot.effects([np.diag([0.98, 0.08]), np.diag([0.02, 0.92])]).get_title()
    'Effects'
    """
    matrices, ax = checked_effects(centre_of(detector)), common.axes(ax)
    if matrices.ndim != 3:
        raise InputError("a photon counter's effects are diagonal; draw them with response")
    (count, d, _), names = matrices[:_MOST_SHOWN].shape, _outcomes(*matrices.shape[:2])
    across, step = int(np.ceil(count**0.5)), d * 1.35
    for k, matrix in enumerate(matrices[:count]):
        x, y = k % across * step, k // across * step
        image = ax.imshow(
            abs(matrix).clip(1e-4), cmap="Blues", norm="log", vmin=1e-4, vmax=1,
            extent=(x, x + d, y + d, y), interpolation="nearest",
        )  # fmt: skip
        ax.text(x + d / 2, y - 0.02 * d, names[k], ha="center", va="bottom", fontsize="small")
    ax.set(xlim=(0, (across - 1) * step + d), ylim=((count - 1) // across * step + d, -0.3 * d))
    ax.figure.colorbar(image, ax=ax, label="size of the entry", shrink=0.8)
    ax.set_axis_off()
    ax.set_title("Effects" if count == len(matrices) else f"{count} of {len(matrices)} effects")
    return ax
