"""Registers of many qubits."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from .._kinds.shots.record import Shots
from .._quantum.measures import concurrence
from .._quantum.stacks import OF_STATES
from .._util import InputError
from .._util.checks import instance, real_array, wrong
from . import common

_MOST_QUBITS = 1024


def pairs(
    shots: Shots,
    measure: Callable[[Any], Any] = concurrence,
    *,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """A map (n, n) of a measure of each pair's fitted state, with readout errors undone.

    The measure takes a matrix (4, 4), whose first qubit is the lower one, and gives a number.

    >>> qt.plot.pairs(qt.simulate_shots(qt.states.w(4), 5000, seed=1), qt.negativity).get_xlabel()
    'qubit'
    """
    n = instance("shots", shots, Shots).n_qubits
    if not 2 <= n <= _MOST_QUBITS:
        raise InputError(f"pairs draws 2 to {_MOST_QUBITS} qubits, got {n}; select takes some")
    if not callable(measure):
        raise wrong("measure", "a function of a state, such as qt.negativity", measure)
    chosen = np.array([*itertools.combinations(range(n), 2)])
    rho = shots.fit_marginals(chosen).rho
    values = real_array("measure", measure(rho) if measure in OF_STATES else [*map(measure, rho)])
    if values.shape != (len(rho),):
        raise InputError(f"measure must give one number for a state, got shape {values.shape[1:]}")
    table, ax, top = np.full((n, n), np.nan), common.axes(ax), abs(values).max() or 1
    table[chosen[:, 0], chosen[:, 1]] = table[chosen[:, 1], chosen[:, 0]] = values
    signed = values.min() < -1e-9
    image = ax.imshow(
        table, common.DIVERGING if signed else "viridis", vmin=-top * signed, vmax=top,
        interpolation="nearest",
    )  # fmt: skip
    name = getattr(measure, "__name__", "").replace("_", " ").replace("<lambda>", "")
    ax.figure.colorbar(image, ax=ax, shrink=0.8).set_label(
        label or name or "value", parse_math=False
    )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="qubit", ylabel="qubit")
    return ax
