"""The Kwiat lab's Quantum-Tomography, on qtomo's core: ``import qtomo.compat.kwiat as qKLib``.

docs/compatibility.md lists where it differs on purpose.
"""

from .conversions import (
    complexToPhaser,
    density2t,
    density2tm,
    generalized_pauli_basis,
    get_stokes_parameters,
    isStateVector,
    make_positive,
    phaserToComplex,
    psd_cholesky,
    removeGlobalPhase,
    t_matrix,
    t_to_density,
    toDensity,
)
from .display import (
    floatToString,
    makeRhoImages,
    matrixToHTML,
    printLastOutput,
    propertiesToHTML,
    saveRhoImages,
    stateToString,
)
from .measures import (
    concurrence,
    entropy,
    fidelity,
    linear_entropy,
    log_likelyhood,
    negativity,
    partial_transpose,
    purity,
    tangle,
)
from .operations import (
    densityOperation,
    getWavePlateBasis,
    halfWavePlate,
    ketOperation,
    performOperation,
    quarterWavePlate,
    random_bell_state,
    random_density_state,
    random_ginibre,
    random_pure_state,
)
from .tomography import Tomography

__all__ = [
    "Tomography", "complexToPhaser", "concurrence", "density2t", "density2tm", "densityOperation",
    "entropy", "fidelity", "floatToString", "generalized_pauli_basis", "getWavePlateBasis",
    "get_stokes_parameters", "halfWavePlate", "isStateVector", "ketOperation", "linear_entropy",
    "log_likelyhood", "makeRhoImages", "make_positive", "matrixToHTML", "negativity",
    "partial_transpose", "performOperation", "phaserToComplex", "printLastOutput",
    "propertiesToHTML", "psd_cholesky", "purity", "quarterWavePlate", "random_bell_state",
    "random_density_state", "random_ginibre", "random_pure_state", "removeGlobalPhase",
    "saveRhoImages", "stateToString", "t_matrix", "t_to_density", "tangle", "toDensity",
]  # fmt: skip
