"""The lowest value of <psi|E(psi)|psi> / Tr E(psi) for a map E on one qubit, found exactly.

In terms of psi's Bloch vector r, the numerator is a quadratic q(r) and the denominator is a linear
t(r). If f is the value at some ket, the minimum of q - f t has a lower value unless f is already
the lowest, and repeating that converges superlinearly (Dinkelbach, Management Science 13, 492,
1967). For a map that preserves the trace, t is constant and one step is enough.

A quadratic's global minimum on the unit sphere is a trust-region subproblem (More and Sorensen,
SIAM J. Sci. Stat. Comput. 4, 553, 1983). For r.A r + 2 b.r it is r = -(A + m)^-1 b, where the
number m makes A + m positive and |r| = 1.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, sqrt

from qtomo._core.algebra cimport Eigensolver
from qtomo._core.channels cimport overlap

cdef enum:
    MAX_RATIO_STEPS = 100   # of Dinkelbach's method, which needs far fewer
    MAX_LENGTH_STEPS = 100  # of Newton's method for m, which rises to it and also needs far fewer

# The ratio errs by about 1e-16 times the mean survival over that of its ket. So a map is left to
# the general search if any input survives less than this share of the mean.
cdef const double LEAST_SURVIVAL = 1e-9
cdef const double LENGTH_ROUNDING = 4e-16  # the error of |r|, when it is 1
cdef const double NO_SLOPE = 1e-100  # a smaller component of b is taken as this one


cdef void lowest_on_sphere(const double* gaps, double* b, double* r) noexcept nogil:
    """Set the unit r that minimises sum gaps r^2 + 2 b.r, where the gaps rise from 0."""
    cdef int _, i
    cdef double length, slope, shift = 0
    # With b[0] not quite 0, the minimum never lies exactly at the pole m = 0.
    b[0] = copysign(max(fabs(b[0]), NO_SLOPE), b[0])
    for i in range(3):
        shift = max(shift, fabs(b[i]) - gaps[i])
    for _ in range(MAX_LENGTH_STEPS):  # 1 / |r| is concave in m, and nearly linear
        slope = 0
        for i in range(3):
            r[i] = -b[i] / (gaps[i] + shift)
            slope += r[i] * r[i] / (gaps[i] + shift)
        length = sqrt(overlap(3, r, r))
        if not length > 1 + LENGTH_ROUNDING:
            break
        shift += (length - 1) * length * length / slope
    for i in range(3):
        r[i] /= length


@cython.final
cdef class QubitWorstCase:
    """The exact minimum for maps on one qubit."""

    cdef Eigensolver eigen

    def __init__(self):
        self.eigen = Eigensolver(3)

    cdef bint solve(
        self, const double complex* choi, double* value, double complex* ket
    ) noexcept nogil:
        """Set the lowest value and its unit ket. Return False if some input is all but lost."""
        cdef double ptm[16]  # Tr P_i E(P_j) / 2, for P = I, X, Y, Z
        cdef double complex quadratic[9]
        cdef double axes[9]
        cdef double gaps[3]
        cdef double linear[3]
        cdef double survival[3]
        cdef double b[3]
        cdef double r[3]
        cdef double best[3]
        cdef double found, lowest = INFINITY
        cdef int _, i, j
        pauli_transfer(choi, ptm)
        if not sqrt(overlap(3, ptm + 1, ptm + 1)) < (1 - LEAST_SURVIVAL) * ptm[0]:
            return False
        for i in range(3):
            for j in range(3):
                quadratic[3 * i + j] = (ptm[4 * i + j + 5] + ptm[4 * j + i + 5]) / 2
        if not self.eigen.decompose(quadratic, True):
            return False
        for i in range(3):  # from here on, vectors are written along the axes of the quadratic
            gaps[i], linear[i], survival[i] = self.eigen.values[i] - self.eigen.values[0], 0, 0
            for j in range(3):
                axes[3 * i + j] = self.eigen.vectors[3 * i + j].real
                linear[i] += axes[3 * i + j] * (ptm[j + 1] + ptm[4 * j + 4])
                survival[i] += axes[3 * i + j] * ptm[j + 1]
            best[i] = 0
        for _ in range(MAX_RATIO_STEPS):
            for i in range(3):
                b[i] = linear[i] / 2 - min(lowest, 1.0) * survival[i]
            lowest_on_sphere(gaps, b, r)
            found = ptm[0]
            for i in range(3):
                found += (linear[i] + self.eigen.values[i] * r[i]) * r[i]
            found /= 2 * (ptm[0] + overlap(3, survival, r))
            if not found < lowest:
                break
            lowest, best[0], best[1], best[2] = found, r[0], r[1], r[2]
        for j in range(3):
            r[j] = best[0] * axes[j] + best[1] * axes[3 + j] + best[2] * axes[6 + j]
        value[0] = lowest
        ket_of_bloch(r, ket)
        return lowest < INFINITY


cdef void pauli_transfer(const double complex* choi, double* ptm) noexcept nogil:
    """Set the Pauli transfer matrix from the Choi matrix, whose block (a, b) is E(|a><b|)."""
    cdef double complex images[16]  # E(P_j), for each j
    cdef const double complex* entry
    cdef const double complex* image
    cdef double complex difference
    cdef int j, k
    for k in range(4):
        entry = choi + 4 * (k // 2) + k % 2
        images[k], images[12 + k] = entry[0] + entry[10], entry[0] - entry[10]
        images[4 + k], difference = entry[2] + entry[8], entry[8] - entry[2]
        images[8 + k].real, images[8 + k].imag = -difference.imag, difference.real
    for j in range(4):
        image = images + 4 * j
        ptm[j] = (image[0].real + image[3].real) / 2
        ptm[4 + j] = (image[1].real + image[2].real) / 2
        ptm[8 + j] = (image[2].imag - image[1].imag) / 2
        ptm[12 + j] = (image[0].real - image[3].real) / 2


cdef void ket_of_bloch(const double* r, double complex* ket) noexcept nogil:
    """Set the ket of a unit Bloch vector. Its larger entry is real."""
    cdef int larger = r[2] < 0
    cdef double size = sqrt((1 + fabs(r[2])) / 2)
    ket[larger] = size
    ket[1 - larger].real = r[0] / (2 * size)
    ket[1 - larger].imag = (-r[1] if larger else r[1]) / (2 * size)
