include "tables.pxd"
include "single.pxd"
