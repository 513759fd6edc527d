"""Gates, wave plates and random states. The random ones draw on NumPy's global generator."""

# ruff: noqa: NPY002
import math
from typing import Any

import numpy as np

from ... import states
from ..._experiment.apparatus import wave_plate
from ..._util import ArrayLike, Complexes
from ..._util.checks import MAX_DIMENSION, MAX_QUBITS, integer


def ketOperation(psi: ArrayLike, gate: ArrayLike) -> Any:
    return np.asarray(gate) @ np.asarray(psi)


def densityOperation(psi: ArrayLike, gate: ArrayLike) -> Any:
    return ketOperation(psi, gate) @ np.asarray(gate).conj().T


def performOperation(psi: ArrayLike, g: ArrayLike) -> Any:
    """Apply a gate, or a stack of gates in order, to a ket or a density matrix."""
    apply, gates = ketOperation if np.ndim(psi) == 1 else densityOperation, np.asarray(g)
    for gate in gates if gates.ndim == 3 else [gates]:
        psi = apply(psi, gate)
    return psi


def quarterWavePlate(theta: float) -> Complexes:
    return wave_plate(theta, math.pi / 2)


def halfWavePlate(theta: float) -> Complexes:
    return wave_plate(theta, math.pi)


def getWavePlateBasis(theta_qwp: float, theta_hwp: float, flipPBS: bool = False) -> Complexes:
    """The transmitted and reflected kets, as rows. Light meets the quarter-wave plate first."""
    kets = (halfWavePlate(theta_hwp) @ quarterWavePlate(theta_qwp)).conj()
    return kets[::-1].copy() if flipPBS else kets


def _normals(*shape: int) -> Complexes:
    return np.random.normal(size=(*shape, 2)).view(complex)[..., 0]


def _dimension(qubits: int) -> int:
    return int(2 ** integer("N", qubits, 1, MAX_QUBITS))


def random_ginibre(D: int = 2) -> Complexes:
    return _normals(*[integer("D", D, 1, MAX_DIMENSION)] * 2)


def random_pure_state(N: int = 1) -> Complexes:
    ket = _normals(_dimension(N))
    return np.asarray(ket / np.linalg.norm(ket))


def random_density_state(N: int = 1) -> Complexes:
    factor = random_ginibre(_dimension(N))
    return np.asarray(factor @ factor.conj().T / np.vdot(factor, factor).real)


def random_bell_state(N: int = 2) -> Complexes:
    """One of H, V, D, A, R, L for one qubit; a Bell state for two; the GHZ state for more."""
    if N == 1:
        return states.ket("HVDARL"[np.random.randint(6)]).copy()
    if N == 2:
        return states.bell(("phi+", "phi-", "psi+", "psi-")[np.random.randint(4)])
    return states.ghz(N)
