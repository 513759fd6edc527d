include "streams.pxd"
