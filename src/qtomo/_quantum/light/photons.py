"""Photon numbers, and losing photons."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._util import Complexes, Reals
from ..._util.checks import number
from ..traits import MODE
from .fock_basis import loss_amplitudes, mode_state


class PhotonStatistics(NamedTuple):
    """``probabilities`` is (d,). ``g2``, g⁽²⁾(0), and Mandel's Q are NaN for the vacuum.

    >>> statistics = qt.photon_statistics([0, 0, 1])
    >>> statistics.g2, statistics.mandel_q, statistics.parity
    (0.5, -1.0, 1.0)
    """

    probabilities: Reals
    mean: float
    variance: float
    g2: float
    mandel_q: float
    parity: float


def photon_statistics(state: object) -> PhotonStatistics:
    """The distribution of the photon number in a ket (d,) or a matrix (d, d), and its moments.

    >>> round(qt.photon_statistics(qt.homodyne.coherent(2)).mean, 9)
    4.0
    """
    p = np.diagonal(mode_state(state)).real.copy()
    n = np.arange(len(p))
    mean, pairs = float(p @ n), float(p @ (n * (n - 1)))
    g2 = pairs / mean**2 if mean > 1e-100 else math.nan
    return PhotonStatistics(
        p, mean, float(p @ (n - mean) ** 2), g2, mean * (g2 - 1), float(p @ (-1.0) ** n)
    )


def attenuate(state: object, efficiency: float) -> Complexes:
    """The state (d, d) after each photon has survived with this probability.

    >>> qt.homodyne.attenuate([0, 1], 0.8).diagonal().real
    array([0.2, 0.8])
    """
    rho = mode_state(state)
    d, after = len(rho), np.zeros_like(rho)
    for k, row in enumerate(loss_amplitudes(d, number("efficiency", efficiency, 1e-6, 1))):
        after[: d - k, : d - k] += np.outer(row[: d - k], row[: d - k]) * rho[k:, k:]
    return MODE(after)
