include "eigenvalues.pxd"
