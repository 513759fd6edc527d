include "arrays.pxd"
