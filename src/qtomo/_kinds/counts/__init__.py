"""States from counts, or from expectation values."""

NAMES = {
    "amplitudes": "Amplitudes estimate_amplitudes",
    "bayesian": "bayes bayes_qubit",
    "fitting": "Fitter fit",
    "form_check": "FormCheck check_forms",
    "interval": "fidelity_interval",
    "photons": "photon_data",
    "record": "Data simulate",
    "result": "Fit",
    "source": "SimulatedSource",
    "streaming": "StreamingFitter",
}
