"""Simulated homodyne records."""

from __future__ import annotations

import math

import numpy as np

from ..._core.sampling import draw_quadratures
from ..._quantum.inputs import density_matrix
from ..._quantum.light.fock_basis import harmonics, reach, require_one_mode, unit_of
from ..._quantum.light.photons import attenuate
from ..._util import ArrayLike, Complexes, Reals, Seed
from ..._util.checks import generator, integer, real_array, stream_key
from .record import HomodyneData


class QuadratureSampler:
    """Holds a state's distribution function at every phase, on a grid of 8192 steps or more."""

    def __init__(self, rho: Complexes, efficiency: float) -> None:
        steps, self._edge = max(8192, 64 * len(rho)), reach(len(rho))
        self._step = 2 * self._edge / steps
        middles = (np.arange(steps) + 0.5) * self._step - self._edge
        masses = harmonics(attenuate(rho, efficiency), middles) * self._step
        self._table = np.concatenate([np.zeros((1, len(rho))), masses.cumsum(0)])

    def draw(self, phases: Reals, key: int, index: int) -> Reals:
        return draw_quadratures(self._table, -self._edge, self._step, phases, key, index)


def simulate_homodyne(
    state: object,
    phases: int | ArrayLike,
    *,
    efficiency: float = 1,
    vacuum_variance: float = 0.5,
    seed: Seed = None,
) -> HomodyneData:
    """Samples (N,) of a state (d,) or (d, d), at these phases or at N random ones in [0, 2π).

    >>> round(float(qt.simulate_homodyne([0, 1], 10**5, seed=1).quadratures.var()), 1)
    1.5
    """
    require_one_mode(state)
    rho, rng = density_matrix("state", state), generator(seed)
    if np.isscalar(phases):
        angles = rng.uniform(0, 2 * math.pi, integer("the number of samples", phases, 1, 2**27))
    else:
        angles = real_array("phases", phases).ravel()
    x = QuadratureSampler(rho, efficiency).draw(angles, stream_key(rng), 0)
    return HomodyneData(
        angles, x * unit_of(vacuum_variance), efficiency=efficiency, vacuum_variance=vacuum_variance
    )
