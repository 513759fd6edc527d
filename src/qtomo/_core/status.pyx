"""How a fit ended: the enumeration of status.pxd, for Python."""
