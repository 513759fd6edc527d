include "streams.pxd"
include "counts.pxd"
