"""Fitting the parameters of an apparatus together with the state."""

include "expansion.pxi"
include "kets.pxi"
include "response.pxi"
include "profile.pxi"
include "solver.pxi"
