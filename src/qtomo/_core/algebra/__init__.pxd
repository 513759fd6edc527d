include "lapack.pxd"
include "matrix.pxd"
include "eigen.pxd"
include "spectra.pxd"
