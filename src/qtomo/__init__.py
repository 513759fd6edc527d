"""Quantum state, process and homodyne tomography that proves each fit."""

from . import forms, states
from ._core import SIMD as simd
from ._version import __version__
from .data import Data
from .errors import (
    ConvergenceWarning,
    DataWarning,
    IncompleteWarning,
    InputError,
    TomographyWarning,
)
from .fitter import Fitter, fit
from .form_check import FormCheck, check_forms
from .goodness import deviance, pearson_chi2
from .measurement import Measurement
from .measures import (
    concurrence,
    entropy,
    fidelity,
    max_chsh,
    negativity,
    purity,
    sqrtm,
    trace_distance,
)
from .options import FitOptions
from .paulis import bloch, correlators, from_bloch, from_correlators, from_stokes, stokes
from .results import Fit, Fits
from .simulation import simulate
from .states import nearest_state

__all__ = [
    "ConvergenceWarning",
    "Data",
    "DataWarning",
    "Fit",
    "FitOptions",
    "Fits",
    "Fitter",
    "FormCheck",
    "IncompleteWarning",
    "InputError",
    "Measurement",
    "TomographyWarning",
    "__version__",
    "bloch",
    "check_forms",
    "concurrence",
    "correlators",
    "deviance",
    "entropy",
    "fidelity",
    "fit",
    "forms",
    "from_bloch",
    "from_correlators",
    "from_stokes",
    "max_chsh",
    "nearest_state",
    "negativity",
    "pearson_chi2",
    "purity",
    "simd",
    "simulate",
    "sqrtm",
    "states",
    "stokes",
    "trace_distance",
]


def __getattr__(name: str) -> object:
    import importlib
    import importlib.util

    for package in ("ensembles", "io", "apparatus", "bayesian", "kets", "process", "homodyne"):
        if not name.startswith("_") and importlib.util.find_spec(f"{__name__}.{package}"):
            module = importlib.import_module(f"{__name__}.{package}")
            if name in getattr(module, "__all__", ()):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
