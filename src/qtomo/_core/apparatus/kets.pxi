"""The coefficients of projectors, as expansion.pxi defines them."""

from libc.math cimport sqrt

import numpy as np


def ket_coefficients(const double[:, :, ::1] kets):
    """Return (points, kets, 2 d + 1) for kets (points, kets, 2 d), given as pairs of real numbers.

    A ket's phase is arbitrary, so each is given that of its ket at the first point.
    """
    cdef Py_ssize_t point, k, i, numbers = kets.shape[2]
    cdef double[:, :, ::1] out = np.empty((kets.shape[0], kets.shape[1], numbers + 1))
    cdef const double* ket
    cdef const double* first
    cdef double norm, real, imag, scale
    for point in range(kets.shape[0]):
        for k in range(kets.shape[1]):
            ket, first, norm, real, imag = &kets[point, k, 0], &kets[0, k, 0], 0, 0, 0
            for i in range(0, numbers - 1, 2):
                norm += ket[i] * ket[i] + ket[i + 1] * ket[i + 1]
                real += ket[i] * first[i] + ket[i + 1] * first[i + 1]
                imag += ket[i] * first[i + 1] - ket[i + 1] * first[i]
            if real == 0 and imag == 0:
                real = 1
            scale = 1 / sqrt(norm * (real * real + imag * imag)) if norm > 0 else 0
            for i in range(0, numbers - 1, 2):
                out[point, k, i] = scale * (real * ket[i] - imag * ket[i + 1])
                out[point, k, i + 1] = scale * (real * ket[i + 1] + imag * ket[i])
            out[point, k, numbers] = norm
    return out.base
