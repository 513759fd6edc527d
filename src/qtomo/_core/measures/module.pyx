"""Measures of states, and the Wigner function."""

include "states.pxi"
include "moments.pxi"
include "wigner.pxi"
