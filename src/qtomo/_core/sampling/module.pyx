"""Random draws. They have no vector code, so a seed gives the same bits in each set of kernels."""

include "streams.pxi"
include "counts.pxi"
include "quadratures.pxi"
