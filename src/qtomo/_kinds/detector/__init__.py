"""Detectors, from what they count for known probes."""

NAMES = {
    "figures": "readout_fidelity",
    "fitting": "fit_detector",
    "record": "DetectorData simulate_detector",
    "result": "DetectorFit",
}
