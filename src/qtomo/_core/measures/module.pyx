"""Measures of states, and the Wigner function."""

include "concurrence.pxi"
include "states.pxi"
include "local_unitaries.pxi"
include "wigner.pxi"
