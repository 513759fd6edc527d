"""Fitting from C, Cython or Numba. The struct and the status codes are in qtomo.h."""

from ._kinds.counts.c_interface import Interface, get_include

__all__ = ["Interface", "get_include"]
