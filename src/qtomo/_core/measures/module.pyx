"""Measures of states, and the Wigner function."""

include "concurrence.pxi"
include "states.pxi"
include "wigner.pxi"
