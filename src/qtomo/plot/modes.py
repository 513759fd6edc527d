"""One mode of light."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import homodyne
from .._quantum.light.fock_basis import mode_state
from .._quantum.traits import traits_of
from .._uncertainty.ensemble import Ensemble, centre_of
from .._util import ArrayLike, InputError
from .._util.checks import instance, real_array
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
    """Homodyne samples (N,) against their phase; of a long record, an even selection.

    >>> qt.plot.samples(qt.simulate_homodyne([0, 1], 50_000, seed=1)).get_title()
    '20000 of 50000 samples'
    """
    given = data.data if isinstance(data, homodyne.HomodyneFit) else data
    record = instance("data", given, homodyne.HomodyneData)
    shown = np.linspace(0, len(record) - 1, min(len(record), _MOST_POINTS)).astype(int)
    ax, style = common.axes(ax), {"ms": 2, "mew": 0, "alpha": 0.4, "rasterized": True}
    phases = record.phases[shown] % (2 * np.pi)
    ax.plot(phases, record.quadratures[shown], "o", color=common.BLUE, **style)
    ax.set_xticks(np.pi * np.arange(5) / 2, ["0", "π/2", "π", "3π/2", "2π"])
    ax.set(xlabel="phase", ylabel="quadrature", title=f"{len(shown)} of {len(record)} samples")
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
