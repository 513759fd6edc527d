"""Quantum state, process and homodyne tomography that proves each fit."""

import importlib
from typing import TYPE_CHECKING

from ._core import SIMD as simd
from ._version import __version__

if TYPE_CHECKING:
    from . import apparatus as apparatus
    from . import capi as capi
    from . import channels as channels
    from . import compat as compat
    from . import forms, states
    from . import homodyne as homodyne
    from . import plot as plot
    from . import process as process
    from .apparatus import analyser, photon_data
    from .bayesian import QubitPosterior, QubitTracker, bayes, bayes_qubit
    from .data import Data
    from .ensembles import Ensemble, Estimate, bootstrap, fidelity_interval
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
    from .homodyne import (
        HomodyneData,
        HomodyneFit,
        fit_homodyne,
        husimi,
        inverse_radon,
        photon_statistics,
        quadrature_density,
        simulate_homodyne,
        wigner,
        wigner_negativity,
    )
    from .io import load, save
    from .kets import Amplitudes, SimulatedSource, estimate_amplitudes, measure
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
    from .process import (
        Channel,
        ProcessData,
        ProcessFit,
        ProcessFits,
        ProcessFitter,
        average_gate_fidelity,
        fit_process,
        min_fidelity,
        nearest_channel,
        process_fidelity,
        simulate_process,
        unitarity,
    )
    from .results import Fit, Fits
    from .simulation import simulate
    from .states import nearest_state
    from .streaming import StreamingFitter

__all__ = [
    "Amplitudes",
    "Channel",
    "ConvergenceWarning",
    "Data",
    "DataWarning",
    "Ensemble",
    "Estimate",
    "Fit",
    "FitOptions",
    "Fits",
    "Fitter",
    "FormCheck",
    "HomodyneData",
    "HomodyneFit",
    "IncompleteWarning",
    "InputError",
    "Measurement",
    "ProcessData",
    "ProcessFit",
    "ProcessFits",
    "ProcessFitter",
    "QubitPosterior",
    "QubitTracker",
    "SimulatedSource",
    "StreamingFitter",
    "TomographyWarning",
    "__version__",
    "analyser",
    "average_gate_fidelity",
    "bayes",
    "bayes_qubit",
    "bloch",
    "bootstrap",
    "check_forms",
    "concurrence",
    "correlators",
    "deviance",
    "entropy",
    "estimate_amplitudes",
    "fidelity",
    "fidelity_interval",
    "fit",
    "fit_homodyne",
    "fit_process",
    "forms",
    "from_bloch",
    "from_correlators",
    "from_stokes",
    "husimi",
    "inverse_radon",
    "load",
    "max_chsh",
    "measure",
    "min_fidelity",
    "nearest_channel",
    "nearest_state",
    "negativity",
    "pearson_chi2",
    "photon_data",
    "photon_statistics",
    "process_fidelity",
    "purity",
    "quadrature_density",
    "save",
    "simd",
    "simulate",
    "simulate_homodyne",
    "simulate_process",
    "sqrtm",
    "states",
    "stokes",
    "trace_distance",
    "unitarity",
    "wigner",
    "wigner_negativity",
]

# Everything is imported at first use, which keeps `import qtomo` quick.
_MODULES = (
    "apparatus", "capi", "channels", "compat", "forms", "homodyne", "plot", "process", "states",
)  # fmt: skip
_HOMES = {
    "apparatus": "analyser photon_data",
    "bayesian": "QubitPosterior QubitTracker bayes bayes_qubit",
    "ensembles": "Ensemble Estimate bootstrap fidelity_interval",
    "homodyne": "HomodyneData HomodyneFit fit_homodyne husimi inverse_radon "
    "photon_statistics quadrature_density simulate_homodyne wigner wigner_negativity",
    "io": "load save",
    "kets": "Amplitudes SimulatedSource estimate_amplitudes measure",
    "process": "Channel ProcessData ProcessFit ProcessFits ProcessFitter "
    "average_gate_fidelity fit_process min_fidelity nearest_channel process_fidelity "
    "simulate_process unitarity",
    "streaming": "StreamingFitter",
    "data": "Data",
    "errors": "ConvergenceWarning DataWarning IncompleteWarning InputError TomographyWarning",
    "fitter": "Fitter fit",
    "form_check": "FormCheck check_forms",
    "goodness": "deviance pearson_chi2",
    "measurement": "Measurement",
    "measures": "concurrence entropy fidelity max_chsh negativity purity sqrtm trace_distance",
    "options": "FitOptions",
    "paulis": "bloch correlators from_bloch from_correlators from_stokes stokes",
    "results": "Fit Fits",
    "simulation": "simulate",
    "states": "nearest_state",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return importlib.import_module(f"{__name__}.{name}")
        for module, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_MODULES})
