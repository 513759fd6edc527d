"""Random draws. No product is fused with a sum, so a seed gives the same bits in every set."""

include "streams.pxi"
include "rejection.pxi"
include "counts.pxi"
include "quadratures.pxi"
