"""One mode of light."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import homodyne
from .._kinds.heterodyne.record import HeterodyneData
from .._kinds.light import LightFit
from .._kinds.parity.points import Points
from .._kinds.parity.record import ParityData
from .._quantum.light.fock_basis import mode_state
from .._quantum.traits import traits_of
from .._uncertainty.ensemble import Ensemble, centre_of
from .._util import ArrayLike, InputError
from .._util.checks import real_array, wrong
from . import common

_MOST_POINTS = 20_000


def wigner(
    state: object,
    x: ArrayLike | None = None,
    p: ArrayLike | None = None,
    *,
    vacuum_variance: float | None = None,
    ax: Any = None,
) -> Any:
    """The Wigner function of a state (d,) or (d, d), on a colour scale centred on zero.

    ``state`` may also be real values (len(p), len(x)), as ``inverse_radon`` gives them.
    A fit is drawn in the units of its data, and anything else with a vacuum variance of 1/2.

    >>> qt.plot.wigner(qt.homodyne.cat(2)).get_title()
    'Wigner function'
    """
    if vacuum_variance is None:
        vacuum_variance = traits_of(centre_of(state)).vacuum_variance or 0.5
    p = x if p is None else p
    if x is not None and p is not None and _is_grid(state, x, p):
        values = real_array("state", state)
    else:
        rho = mode_state(centre_of(state))
        if x is None:
            below = np.searchsorted(np.diagonal(rho).real.cumsum(), 0.99)
            x = np.linspace(-1, 1, 161) * (math.sqrt(2 * below + 1) + 2)
            x = x * math.sqrt(2 * vacuum_variance)
        p = x if p is None else p
        values = homodyne.wigner(rho, x, p, vacuum_variance=vacuum_variance)
    if min(values.shape) < 2:
        raise InputError(f"x and p must each have two points at least, got {values.shape[::-1]}")
    ax, top = common.axes(ax), abs(values).max()
    mesh = ax.pcolormesh(x, p, values, cmap=common.DIVERGING, vmin=-top, vmax=top, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, shrink=0.8)
    ax.set(xlabel="x", ylabel="p", aspect="equal", title="Wigner function")
    return ax


def _is_grid(value: object, x: ArrayLike, p: ArrayLike) -> bool:
    if not isinstance(value, np.ndarray) or value.dtype.kind != "f":
        return False
    symmetric = value.shape == value.shape[::-1] and np.allclose(value, value.T)
    a_state = value.ndim == 2 and symmetric and abs(np.trace(value) - 1) < 1e-6
    return value.shape == (np.size(p), np.size(x)) and not a_state


def samples(data: object, *, ax: Any = None) -> Any:
    """What was measured of a mode, from a record or its fit.

    Homodyne samples (N,) are drawn against their phase; of a long record, an even selection.
    Heterodyne samples are drawn as a histogram, and parities at their points.

    >>> qt.plot.samples(qt.simulate_homodyne([0, 1], 50_000, seed=1)).get_title()
    '20000 of 50000 samples'
    """
    record = data.data if isinstance(data, LightFit) else data
    if isinstance(record, HeterodyneData | ParityData):
        return _in_the_plane(record, common.axes(ax))
    if not isinstance(record, homodyne.HomodyneData):
        raise wrong("data", "a HomodyneData, HeterodyneData or ParityData, or a fit of one", data)
    shown = np.linspace(0, len(record) - 1, min(len(record), _MOST_POINTS)).astype(int)
    ax, style = common.axes(ax), {"ms": 2, "mew": 0, "alpha": 0.4, "rasterized": True}
    phases = record.phases[shown] % (2 * np.pi)
    ax.plot(phases, record.quadratures[shown], "o", color=common.BLUE, **style)
    ax.set_xticks(np.pi * np.arange(5) / 2, ["0", "π/2", "π", "3π/2", "2π"])
    ax.set(xlabel="phase", ylabel="quadrature", title=f"{len(shown)} of {len(record)} samples")
    return ax


def _in_the_plane(record: HeterodyneData | ParityData, ax: Any) -> Any:
    if isinstance(record, HeterodyneData):
        counts, edges = record.counts, record.edges
        if counts is None or edges is None:
            bins = min(max(round(2 * record.samples**0.3), 8), 150)
            counts, across, up = np.histogram2d(record.alphas.real, record.alphas.imag, bins)
            edges = across, up
        shown = ax.pcolormesh(*edges, counts.T, cmap="Blues", vmin=0, rasterized=True)
        label, title = "samples in a bin", f"{record.samples:.10g} samples"
    else:
        points, top = Points(record), abs(record.parities).max()
        style = {"cmap": common.DIVERGING, "vmin": -top, "vmax": top, "rasterized": True}
        if points.axes and min(map(len, points.axes)) > 1:
            values = points.values.reshape(len(points.axes[0]), -1).T
            shown = ax.pcolormesh(*points.axes, values, **style)
        else:
            style |= {"s": min(max(2e4 / len(record), 2), 80), "edgecolors": common.GREY}
            style |= {"c": points.values, "linewidths": 0.4 * (len(record) < 500)}
            shown = ax.scatter(points.alphas.real, points.alphas.imag, **style)
        label, title = "parity", f"{len(record)} points"
    ax.figure.colorbar(shown, ax=ax, label=label, shrink=0.8)
    ax.set(xlabel="Re α", ylabel="Im α", aspect="equal", title=title)
    return ax


def photons(state: object, *, ax: Any = None) -> Any:
    """The photon distribution of a state (d,) or (d, d). An ensemble gives error bars.

    >>> qt.plot.photons(qt.homodyne.coherent(2)).get_title()
    'mean 4.000 photons'
    """
    statistics, ax = homodyne.photon_statistics(common.one_matrix(state)), common.axes(ax)
    errors = np.diagonal(state.std).real if isinstance(state, Ensemble) else None
    chances = statistics.probabilities
    ax.bar(range(len(chances)), chances, yerr=errors, color=common.BLUE)
    ax.locator_params("x", integer=True)
    ax.set(xlabel="photons", ylabel="probability", title=f"mean {statistics.mean:.3f} photons")
    return ax
