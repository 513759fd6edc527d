"""Polarisation analysers and photon counters, as operators, exposure and background.

Port 0 of an analyser transmits its ket and port 1 reflects the orthogonal one. With two detectors a
photon, coincidence channels count in binary, the first photon most significant.
"""

from ._experiment.apparatus import analyser, analyser_measurement, wave_plate
from ._kinds.counts.photons import photon_data

__all__ = ["analyser", "analyser_measurement", "photon_data", "wave_plate"]
