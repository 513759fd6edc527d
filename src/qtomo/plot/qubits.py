"""States of qubits in the Pauli basis."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._quantum.paulis import bloch, correlators
from .._uncertainty.ensemble import Ensemble
from .._util import InputError
from .._util.checks import integer
from . import common

_MOST_POINTS = 2000


def bloch_sphere(state: object, ensemble: Ensemble | None = None, *, ax: Any = None) -> Any:
    """The Bloch vector of a state (2,) or (2, 2), in the cloud of an ensemble, which it may be.

    >>> qt.plot.bloch_sphere(qt.states.ket("R")).get_title()
    '(0.000, 1.000, 0.000)'
    """
    vector = bloch(common.one_matrix(state))
    cloud = state if isinstance(state, Ensemble) else ensemble
    ax = common.axes(ax, solid=True)
    turn = np.linspace(0, 2 * np.pi, 97)
    circle = np.array([np.cos(turn), np.sin(turn), 0 * turn])
    ax.plot_surface(
        *np.einsum("ia,ib->iab", circle[[0, 1, 0]] ** [[1], [1], [0]], circle[[1, 1, 0], :49]),
        color="0.85",
        alpha=0.12,
        linewidth=0,
        shade=False,
    )
    for axis, name in zip(np.eye(3), "xyz", strict=True):
        ax.plot(*np.roll(circle, "xyz".index(name), 0), color="0.75", linewidth=0.7)
        ax.plot(*np.outer(axis, [-1, 1]), color=common.GREY, linewidth=0.7)
        ax.text(*1.2 * axis, "z, |0⟩" if name == "z" else name, ha="center", va="center")
    if cloud is not None:
        points = bloch(cloud.rho[:: -(-len(cloud) // _MOST_POINTS)])
        ax.scatter(*points.T, s=3, color=common.ORANGE, alpha=0.3, linewidths=0, depthshade=False)
    ax.plot(*np.outer(vector, [0, 1]), color=common.BLUE, marker="o", markevery=[1], zorder=9)
    ax.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
    ax.set_title("({:.3f}, {:.3f}, {:.3f})".format(*vector.round(3) + 0))
    ax.set_box_aspect((1, 1, 1), zoom=1.3)
    ax.view_init(20, 30)
    ax.set_axis_off()
    return ax


def paulis(state: object, *, target: object = None, most: int = 31, ax: Any = None) -> Any:
    """The expectation of each Pauli string in a state (2ⁿ,) or (2ⁿ, 2ⁿ), or the ``most`` largest.

    An ensemble gives error bars of one standard deviation, and a target its own values in outline.

    >>> [tick.get_text() for tick in qt.plot.paulis(qt.states.bell(), most=3).get_xticklabels()]
    ['XX', 'YY', 'ZZ']
    """
    values = correlators(common.one_matrix(state)).ravel()
    ideal = None if target is None else correlators(common.one_matrix(target)).ravel()
    if ideal is not None and len(ideal) != len(values):
        raise InputError("target must have the dimension of state")
    sizes = abs(values) if ideal is None else np.maximum(abs(values), abs(ideal))
    shown = 1 + np.sort(np.argsort(-sizes[1:], kind="stable")[: integer("most", most)])
    errors = None
    if isinstance(state, Ensemble):
        members = state.rho[:: -(-len(state) // _MOST_POINTS)]
        errors = correlators(members).reshape(len(members), -1)[:, shown].std(0, ddof=1)
    ax, places = common.axes(ax), np.arange(len(shown))
    ax.bar(places, values[shown], yerr=errors, color=common.BLUE, label="estimate")
    if ideal is not None:
        ax.bar(places, ideal[shown], fill=False, edgecolor=common.ORANGE, label="target")
        ax.legend(fontsize="small")
    every = common.words("IXYZ", len(values))
    names = [every[i] for i in shown]
    common.label_ticks(ax.xaxis, names, len(names), **common.upright_if_crowded(names))
    if len(names) > 24:
        ax.tick_params("x", labelsize=7)
    ax.axhline(0, color=common.GREY, linewidth=0.7)
    ax.set(ylim=(-1.08, 1.08), ylabel="expectation", title="Pauli expectations")
    return ax
