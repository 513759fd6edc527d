"""A user of qtomo's C interface: once through plain C, and once from Cython."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from qtomo.capi cimport QTOMO_API_VERSION, QTOMO_CAPSULE_NAME, QTOMO_CONVERGED, qtomo_fitter

import numpy as np


cdef extern from "acquire.h" nogil:
    int purities_in_c(const qtomo_fitter*, const double*, int, double*, double*)


cdef const qtomo_fitter* opened(capsule, Py_ssize_t outcomes) except NULL:
    cdef const qtomo_fitter* fitter = <qtomo_fitter*> PyCapsule_GetPointer(
        capsule, QTOMO_CAPSULE_NAME
    )
    if fitter.version < QTOMO_API_VERSION or fitter.outcomes != outcomes:
        raise ValueError("this qtomo is too old, or the counts do not suit the fitter")
    return fitter


def through_c(capsule, const double[:, ::1] counts):
    cdef const qtomo_fitter* fitter = opened(capsule, counts.shape[1])
    cdef double[::1] rho = np.empty(2 * fitter.dim * fitter.dim), purities = np.empty(len(counts))
    if purities_in_c(fitter, &counts[0, 0], <int> len(counts), &rho[0], &purities[0]):
        raise RuntimeError("a fit failed")
    return purities.base


def through_cython(capsule, const double[:, ::1] counts):
    cdef const qtomo_fitter* fitter = opened(capsule, counts.shape[1])
    cdef double[:, ::1] rho = np.empty((len(counts), 2 * fitter.dim * fitter.dim))
    cdef double gap
    cdef Py_ssize_t i
    with nogil:
        for i in range(counts.shape[0]):
            if fitter.fit(fitter, &counts[i, 0], &rho[i, 0], False, &gap) != QTOMO_CONVERGED:
                raise RuntimeError("a fit failed")
    return (rho.base**2).sum(1)
