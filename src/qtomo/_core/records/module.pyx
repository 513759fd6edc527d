"""Work on users' arrays that NumPy would take longer over than a small fit does.

That includes the running sums of a stream, and its test for a change of the source.
"""

include "checks.pxi"
include "kets.pxi"
include "rounds.pxi"
include "changes.pxi"
include "tally.pxi"
