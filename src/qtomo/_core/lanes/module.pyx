"""Batches of small fits by Newton's method or the chord method, one in each vector lane."""

include "derivatives.pxi"
include "pauli_pair.pxi"
include "steps.pxi"
include "chord.pxi"
include "batch.pxi"
