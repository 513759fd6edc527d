"""The Wigner function, with a point of phase space in each vector lane.

With t = 2 (x^2 + p^2), the element |n><n + k| contributes (-1)^n l(n, k, t) exp(i k phi) / pi,
where l is the Laguerre function of unit norm. Its recurrence in n is stable upward. Half of the
factor exp(-t / 2) is applied first and half last, so that neither underflows where W does not.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport M_PI, exp, hypot

from qtomo._core.vectors.simd cimport LANES, splat, vec, vsqrt

import numpy as np

cdef enum:
    GROUP = 2  # vectors of points, whose recurrences the processor overlaps; a rule of thumb
    STRETCH_WORK = 1 << 27  # points times d^2 between two looks at Ctrl-C: under 0.1 s

# Beyond this radius the recurrence's start, exp(-radius^2 / 2) = 5e-298, is close to underflow, and
# W is zero for every allowed cut-off.
cdef const double MAX_RADIUS = 37
cdef const double MAX_T = 1e4  # above 2 MAX_RADIUS^2; it keeps the recurrence finite out there


cdef inline void sum_bands(
    Py_ssize_t d, const double* terms, const vec* t, const vec* x, const vec* y, vec* w
) noexcept nogil:
    """Set w to the sum over all diagonals of rho, for one group of points.

    On entry, w holds the start of the recurrence. x + i y is exp(i phi).
    """
    cdef vec now[GROUP]
    cdef vec before[GROUP]
    cdef vec re[GROUP]
    cdef vec im[GROUP]
    cdef vec cos[GROUP]
    cdef vec sin[GROUP]
    cdef vec first[GROUP]
    cdef Py_ssize_t k, _, g
    for g in range(GROUP):
        first[g], cos[g], sin[g], w[g] = w[g], splat(1), splat(0), splat(0)
    for k in range(d):
        for g in range(GROUP):
            now[g], before[g], re[g], im[g] = first[g], splat(0), splat(0), splat(0)
        for _ in range(d - k):
            for g in range(GROUP):
                re[g] += terms[0] * now[g]
                im[g] += terms[1] * now[g]
                now[g], before[g] = (
                    (terms[2] * t[g] - terms[3]) * now[g] - terms[4] * before[g], now[g]
                )
            terms += 5
        for g in range(GROUP):
            w[g] += re[g] * cos[g] - im[g] * sin[g]
            cos[g], sin[g] = cos[g] * x[g] - sin[g] * y[g], sin[g] * x[g] + cos[g] * y[g]
            first[g] *= vsqrt(t[g] * (1.0 / (k + 1)))


def wigner_grid(
    const double complex[:, :, :] rho, const double[::1] x, const double[::1] p, bint negative_sum,
    progress,
):
    """Return W for each state of a stack, with shape (stack, len(p) len(x)).

    The vacuum variance is 1/2. With `negative_sum`, return instead the sum of max(-W, 0) over the
    grid, with shape (stack, 1). `progress` is called with the number of points so far.
    """
    cdef Py_ssize_t d = rho.shape[1], width = x.shape[0], size = width * p.shape[0]
    cdef Py_ssize_t member, at, i, j, band, stop
    cdef Py_ssize_t stretch = 1 + STRETCH_WORK // (d * d + 64)
    k, n = np.nonzero(np.add.outer(np.arange(d), np.arange(d)) < d)
    norm = np.sqrt((n + 1.0) * (n + k + 1))
    cdef double[:, ::1] terms = np.column_stack(
        [norm, norm, 1 / norm, (2 * n + k + 1) / norm, np.sqrt(n * (n + k)) / norm]
    )
    cdef double[:, ::1] values = np.zeros((rho.shape[0], 1 if negative_sum else size))
    cdef vec t[GROUP]
    cdef vec cos[GROUP]
    cdef vec sin[GROUP]
    cdef vec w[GROUP]
    cdef double halves[GROUP * LANES]
    cdef double radius, value
    for member in range(rho.shape[0]):
        with nogil:
            at = 0
            for band in range(d):
                for i in range(d - band):
                    terms[at, 0] = (2 if band else 1) * rho[member, i, i + band].real
                    terms[at, 1] = (2 if band else 1) * rho[member, i, i + band].imag
                    at += 1
        at = 0
        while at < size:
            PyErr_CheckSignals()
            progress(member * size + at)
            stop = min(at + stretch, size)
            with nogil:
                while at < stop:
                    for i in range(GROUP * LANES):
                        j = min(at + i, size - 1)
                        radius = hypot(x[j % width], p[j // width])
                        (<double*> cos)[i] = x[j % width] / radius if radius > 0 else 1
                        (<double*> sin)[i] = p[j // width] / radius if radius > 0 else 0
                        (<double*> t)[i] = min(2 * radius * radius, MAX_T)
                        halves[i] = exp(-0.5 * radius * radius) if radius < MAX_RADIUS else 0
                        (<double*> w)[i] = halves[i]
                    sum_bands(d, &terms[0, 0], t, cos, sin, w)
                    for i in range(min(<Py_ssize_t> GROUP * LANES, size - at)):
                        value = halves[i] * ((<double*> w)[i] / M_PI)
                        if negative_sum:
                            values[member, 0] -= min(value, 0.0)
                        else:
                            values[member, at + i] = value
                    at += GROUP * LANES
    return values.base
