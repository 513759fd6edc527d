"""Measures that need an optimisation: two of channels, and a fidelity up to local phases."""

include "diamond.pxi"
include "qubit_worst_case.pxi"
include "worst_case.pxi"
include "phase_terms.pxi"
include "local_phases.pxi"
