"""Newton's method for one small fit, and the tables that batches share with it."""

include "tables.pxi"
include "rows.pxi"
include "frame.pxi"
include "warm.pxi"
include "single.pxi"
