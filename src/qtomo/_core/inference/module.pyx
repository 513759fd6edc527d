"""The statistics around a fit: its test, the bias of its replicates, and their intervals."""

include "arrays.pxi"
include "counts.pxi"
include "constraints.pxi"
include "freedom.pxi"
include "spectra.pxi"
include "white_noise.pxi"
include "intervals.pxi"
