"""A fitter behind the struct of qtomo.h."""

from __future__ import annotations

import ctypes
from pathlib import Path
from typing import cast

from ..._core.solving import Handle, Solver
from ..._util.checks import instance
from .fitting import Fitter, engine_of

_POINTER = ctypes.c_void_p
_FIT = ctypes.CFUNCTYPE(ctypes.c_int, _POINTER, _POINTER, _POINTER, ctypes.c_int, _POINTER)


def get_include() -> str:
    """The folder that holds qtomo.h.

    >>> import os
    >>> os.listdir(qt.capi.get_include())
    ['qtomo.h']
    """
    return str(Path(__file__).parents[2] / "include")


class Interface:
    """A fitter as a C struct, which is valid while this object or its capsule lives.

    Attributes:
        version: That of the struct.
        address: Of the ``qtomo_fitter``.
        capsule: The same pointer, in a capsule named "qtomo.fitter".
        fit: The ctypes function ``fit(address, counts, rho, warm, gap) -> status``. All but
            ``warm`` are addresses, which it cannot check: of C-ordered float64 counts in the
            measurement's shape, of complex128 (d, d), and of one float64.

    >>> c = qt.capi.Interface(qt.Fitter(qt.Measurement.pauli(1)))
    >>> counts, rho, gap = np.ones((3, 2)), np.empty((2, 2), complex), np.empty(1)
    >>> c.fit(c.address, counts.ctypes.data, rho.ctypes.data, 0, gap.ctypes.data), rho.diagonal()
    (0, array([0.5+0.j, 0.5+0.j]))
    """

    def __init__(self, fitter: Fitter) -> None:
        handle = Handle(cast(Solver, engine_of(instance("fitter", fitter, Fitter)).solver))
        self.version, self.address, self.capsule = handle.version, handle.address, handle.capsule()
        self.fit = _FIT(handle.function_address)
