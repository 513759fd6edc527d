"""Pictures, with matplotlib. Each function draws on ``ax``, or on a new figure, and returns it."""

import importlib.util

if importlib.util.find_spec("matplotlib") is None:
    raise ImportError("qtomo.plot needs matplotlib: install qtomo with its extra 'plot'")

from .detectors import effects, response
from .matrices import bars, chi, phase_matrix, transfer_matrix
from .modes import photons, samples, wigner
from .qubits import bloch_sphere, paulis
from .registers import pairs
from .scatter import histogram, residuals
from .sweeps import sweep

__all__ = [
    "bars", "bloch_sphere", "chi", "effects", "histogram", "pairs", "paulis", "phase_matrix",
    "photons", "residuals", "response", "samples", "sweep", "transfer_matrix", "wigner",
]  # fmt: skip
