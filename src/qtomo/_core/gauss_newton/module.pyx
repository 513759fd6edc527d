"""Gauss-Newton steps, for any model that is not linear in its parameters."""

include "cholesky.pxi"
include "steps.pxi"
