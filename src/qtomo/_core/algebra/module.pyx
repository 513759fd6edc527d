"""Linear algebra: register kernels for small sizes, BLAS and LAPACK for large ones."""

include "lapack.pxi"
include "products.pxi"
include "matrix.pxi"
include "eigen.pxi"
include "spectra.pxi"
