"""Homodyne tomography and phase-space functions of one mode, in the Fock basis."""

from ._kinds.homodyne.fitting import fit_homodyne
from ._kinds.homodyne.radon import inverse_radon
from ._kinds.homodyne.record import HomodyneData, calibrate
from ._kinds.homodyne.result import HomodyneFit
from ._kinds.homodyne.simulation import simulate_homodyne
from ._quantum.light.phase_space import husimi, quadrature_density, wigner, wigner_negativity
from ._quantum.light.photons import PhotonStatistics, attenuate, photon_statistics
from ._quantum.light.states import cat, coherent, fock, squeezed, thermal

__all__ = [
    "HomodyneData", "HomodyneFit", "PhotonStatistics", "attenuate", "calibrate", "cat", "coherent",
    "fit_homodyne", "fock", "husimi", "inverse_radon", "photon_statistics", "quadrature_density",
    "simulate_homodyne", "squeezed", "thermal", "wigner", "wigner_negativity",
]  # fmt: skip
