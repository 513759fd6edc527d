"""Batches of states or one-qubit channels by L-BFGS, with one fit in each vector lane."""

include "matrices.pxi"
include "tables.pxi"
include "sites.pxi"
include "layout.pxi"
include "gradient.pxi"
include "steps.pxi"
include "batch.pxi"
