"""The Born map of binned homodyne samples.

The operator of bin (b, j) has the entries overlaps[j, m, m + k] conj(turns[b, k]), so the map is
one sum over m for each quadrature bin, and then one over k for each phase bin.
"""

from libc.string cimport memset

from qtomo._core.runtime cimport Team
from qtomo._core.vectors.simd cimport combine, dot

import numpy as np


cdef class HistogramBorn(Born):
    """`overlaps` (J, d, d) integrates psi_m psi_n, and `turns` (B, d) averages exp(i k theta)."""

    cdef Py_ssize_t phases, places
    cdef const double* overlaps     # [m][n][j]
    cdef const double* turns        # [b][k], as (cos, -sin)
    cdef double* harmonics          # [k][real or imaginary][j]

    def __init__(self, overlaps, turns):
        cdef Py_ssize_t d = overlaps.shape[1]
        self.phases, self.places = len(turns), len(overlaps)
        self.reserve(<int> d, self.phases * self.places)
        self.uses_blas = True  # not BLAS itself, but as slow as those that do
        self.overlaps = <double*> self.require(
            np.moveaxis(overlaps, 0, 2), float, self.places * d * d
        )
        self.turns = <double*> self.require(turns.conj(), complex, self.phases * d)
        self.harmonics = self.reals(2 * d * self.places)

    cdef void forward(self, const double complex* s, double* p, Team team) noexcept nogil:
        cdef Py_ssize_t k, m, b, d = self.dim, n = self.places
        cdef const double* overlap
        cdef double* h
        memset(self.harmonics, 0, 2 * d * n * sizeof(double))
        memset(p, 0, self.size * sizeof(double))
        for k in range(d):
            h = self.harmonics + 2 * k * n
            for m in range(d - k):
                overlap = self.overlaps + (m * d + m + k) * n
                combine(n, 1, h, (2 if k else 1) * s[m * d + m + k].real, overlap, h)
                combine(n, 1, h + n, (2 if k else 1) * s[m * d + m + k].imag, overlap, h + n)
        for b in range(self.phases):
            for k in range(2 * d):
                combine(n, 1, p, self.turns[2 * b * d + k], self.harmonics + k * n, p)
            p += n

    cdef void adjoint(self, const double* weights, double complex* g, Team team) noexcept nogil:
        cdef Py_ssize_t k, m, b, d = self.dim, n = self.places
        cdef const double* overlap
        cdef double* h
        memset(self.harmonics, 0, 2 * d * n * sizeof(double))
        for b in range(self.phases):
            for k in range(2 * d):
                h = self.harmonics + k * n
                combine(n, 1, h, self.turns[2 * b * d + k], weights + b * n, h)
        for k in range(d):
            h = self.harmonics + 2 * k * n
            for m in range(d - k):
                overlap = self.overlaps + (m * d + m + k) * n
                g[m * d + m + k].real = dot(n, overlap, h)
                g[m * d + m + k].imag = dot(n, overlap, h + n)
                g[(m + k) * d + m] = g[m * d + m + k].conjugate()
