"""The concurrence of two qubits, with one state in each vector lane.

For rho = T^H T, it is the largest singular value of T (Y x Y) T^T less the other three (Wootters,
Phys. Rev. Lett. 80, 2245, 1998). A state's result does not depend on those in the other lanes.
"""

from libc.math cimport NAN

from qtomo._core.algebra cimport Spectra, trace
from qtomo._core.vectors.columns cimport orthogonalise
from qtomo._core.vectors.simd cimport LANES, get, put, splat, vec, vmax, vsqrt, vsum

cdef enum:
    MAX_SWEEPS = 30  # they converge quadratically, and need about five

# Columns count as orthogonal below this cosine, which is some tens of times their rounding.
cdef const double ORTHOGONAL = 1e-14


cdef void concurrences(
    Spectra spectra, int count, const double complex* states, double* values
) noexcept nogil:
    """Set the concurrences of at most LANES states, or NaN for those that are not positive."""
    cdef vec m[4][8]
    cdef vec moved, square, total = splat(0), largest = splat(0)
    cdef double complex t[16]
    cdef double complex x
    cdef const double complex* u
    cdef const double complex* v
    cdef int ranks[LANES]
    cdef int _, i, j, lane
    for i in range(4):
        for j in range(8):
            m[i][j] = splat(0)
    for lane in range(count):
        ranks[lane] = spectra.factorise(states + 16 * lane, t)
        for i in range(ranks[lane]):
            for j in range(i + 1):
                u, v = t + 4 * i, t + 4 * j
                x = u[1] * v[2] + u[2] * v[1] - u[0] * v[3] - u[3] * v[0]
                put(&m[i][2 * j], lane, x.real)
                put(&m[i][2 * j + 1], lane, x.imag)
    for i in range(4):  # the matrix is symmetric
        for j in range(i):
            m[j][2 * i], m[j][2 * i + 1] = m[i][2 * j], m[i][2 * j + 1]
    for _ in range(MAX_SWEEPS):
        moved = splat(0)
        for j in range(1, 4):  # the pairs of each turn are disjoint, so their work overlaps
            moved += orthogonalise(4, 4, m[0], m[j], ORTHOGONAL, False)
            i = 2 if j == 1 else 1
            moved += orthogonalise(4, 4, m[i], m[6 - i - j], ORTHOGONAL, False)
        if vsum(moved) == 0:
            break
    for i in range(4):
        square = splat(0)
        for j in range(8):
            square += m[i][j] * m[i][j]
        total, largest = total + vsqrt(square), vmax(vsqrt(square), largest)
    total = 2 * largest - total
    for lane in range(count):
        values[lane] = min(max(get(&total, lane) / trace(4, states + 16 * lane), 0.0), 1.0)
        if ranks[lane] < 1:
            values[lane] = NAN
