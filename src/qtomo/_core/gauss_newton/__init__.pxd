include "cholesky.pxd"
include "steps.pxd"
