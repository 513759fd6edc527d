"""Batches of small fits by Newton's method, one in each vector lane."""

include "derivatives.pxi"
include "steps.pxi"
include "guided.pxi"
include "batch.pxi"
