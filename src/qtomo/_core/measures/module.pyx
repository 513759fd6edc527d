"""Measures of states, and the Wigner function."""

include "states.pxi"
include "wigner.pxi"
