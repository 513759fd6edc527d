"""Analysers, photon counters and readout, and how well they are known.

Port 0 of an analyser transmits its ket and port 1 reflects the orthogonal one. With two detectors a
photon, coincidence channels count in binary, the first photon most significant.
"""

from ._experiment.apparatus import analyser, analyser_measurement, wave_plate
from ._experiment.calibration import CalibratedReadout, WavePlates
from ._experiment.plates import plate_angles
from ._experiment.uncertain import Uncertain
from ._kinds.counts.photons import photon_data
from ._kinds.detector.result import CalibratedDetector
from ._uncertainty.fitted_apparatus import FittedApparatus

__all__ = [
    "CalibratedDetector",
    "CalibratedReadout",
    "FittedApparatus",
    "Uncertain",
    "WavePlates",
    "analyser",
    "analyser_measurement",
    "photon_data",
    "plate_angles",
    "wave_plate",
]
