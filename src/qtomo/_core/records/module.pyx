"""Work on users' arrays that NumPy would take longer over than a small fit does."""

include "checks.pxi"
include "kets.pxi"
include "rounds.pxi"
include "changes.pxi"
include "tally.pxi"
