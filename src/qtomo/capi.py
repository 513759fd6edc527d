"""Fitting from C, Cython or Numba. The struct and the status codes are in qtomo.h."""

import ctypes
import os
import reprlib

from ._core.solving import Handle
from .errors import InputError
from .fitter import Fitter

__all__ = ["Interface", "get_include"]

_POINTER = ctypes.c_void_p
_FIT = ctypes.CFUNCTYPE(ctypes.c_int, _POINTER, _POINTER, _POINTER, ctypes.c_int, _POINTER)


def get_include() -> str:
    """The folder that holds qtomo.h."""
    return os.path.join(os.path.dirname(__file__), "include")


class Interface:
    """A fitter as a C struct, which is valid while this object or its capsule lives.

    Attributes:
        version: That of the struct.
        address: Of the ``qtomo_fitter``.
        capsule: The same pointer, in a capsule named "qtomo.fitter".
        fit: The ctypes function ``fit(address, counts, rho, warm, gap) -> status``. All but
            ``warm`` are addresses, of C-ordered float64 or complex128. It cannot check them.
    """

    def __init__(self, fitter: Fitter) -> None:
        if not isinstance(fitter, Fitter):
            raise InputError(f"fitter must be a Fitter, got {reprlib.repr(fitter)}")
        handle = Handle(fitter._solver)
        self.version, self.address, self.capsule = handle.version, handle.address, handle.capsule()
        self.fit = _FIT(handle.function_address)
