include "batch.pxd"
