include "interface.pxd"
include "dense.pxd"
include "sites.pxd"
