"""Homodyne tomography and phase-space functions of one mode, in the Fock basis."""

from .data import HomodyneData, calibrate
from .fitting import fit_homodyne
from .phase_space import husimi, quadrature_density, wigner, wigner_negativity
from .photons import PhotonStatistics, attenuate, photon_statistics
from .radon import inverse_radon
from .results import HomodyneFit
from .simulation import simulate_homodyne
from .states import cat, coherent, fock, squeezed, thermal

__all__ = [
    "HomodyneData",
    "HomodyneFit",
    "PhotonStatistics",
    "attenuate",
    "calibrate",
    "cat",
    "coherent",
    "fit_homodyne",
    "fock",
    "husimi",
    "inverse_radon",
    "photon_statistics",
    "quadrature_density",
    "simulate_homodyne",
    "squeezed",
    "thermal",
    "wigner",
    "wigner_negativity",
]
