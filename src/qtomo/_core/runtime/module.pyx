"""What every kernel stands on: memory, statuses, threads, and what ends a fit early."""

include "workspace.pxi"
include "team.pxi"
include "watch.pxi"
