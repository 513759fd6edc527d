"""Random draws of counts and quadratures, and posteriors."""

include "streams.pxi"
include "counts.pxi"
include "quadratures.pxi"
include "chain.pxi"
include "ball.pxi"
