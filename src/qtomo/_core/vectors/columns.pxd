# The one-sided Jacobi rotation (Hestenes, J. Soc. Ind. Appl. Math. 6, 51, 1958), with a different
# matrix in each vector lane. Once all its columns are orthogonal, their lengths are its singular
# values. A complex number is two vectors: its real part, and then its imaginary part.

from qtomo._core.vectors.simd cimport splat, vabs, vec, vsqrt, where_greater

# A .pxd file cannot define a real constant, so this is a name for a C literal.
cdef extern from *:
    const double NO_OVERLAP "1e-60"  # a smaller product of two columns is taken for 0


cdef inline vec orthogonalise(
    int rows, int length, vec* u, vec* v, double cosine, bint always
) noexcept nogil:
    """Rotate two complex columns so that their first `rows` entries become orthogonal.

    The result is positive in the lanes where the cosine between those was above `cosine`. Unless
    it is to rotate `always`, the other lanes stay exactly as they are.
    """
    cdef vec zero = splat(0), uu = zero, vv = zero, re = zero, im = zero, ur, ui, vr, vi
    cdef int k
    for k in range(rows):
        ur, ui, vr, vi = u[2 * k], u[2 * k + 1], v[2 * k], v[2 * k + 1]
        uu, vv = uu + (ur * ur + ui * ui), vv + (vr * vr + vi * vi)
        re, im = re + (ur * vr + ui * vi), im + (ur * vi - ui * vr)
    cdef vec half = 0.5 * (vv - uu), separation = vabs(half) + NO_OVERLAP
    cdef vec overlap2 = re * re + im * im, root = vsqrt(separation * separation + overlap2)
    cdef vec scale = 1 / vsqrt(2 * root * (separation + root)), c = (separation + root) * scale
    scale = where_greater(half, zero, scale, -scale)
    cdef vec limit = cosine * cosine * uu * vv + NO_OVERLAP * NO_OVERLAP
    if not always:
        c = where_greater(overlap2, limit, c, splat(1))
        scale = where_greater(overlap2, limit, scale, zero)
    re, im = scale * re, scale * im
    for k in range(length):
        ur, ui, vr, vi = u[2 * k], u[2 * k + 1], v[2 * k], v[2 * k + 1]
        u[2 * k], u[2 * k + 1] = c * ur - re * vr - im * vi, c * ui - re * vi + im * vr
        v[2 * k], v[2 * k + 1] = c * vr + re * ur - im * ui, c * vi + re * ui + im * ur
    return where_greater(overlap2, limit, splat(1), zero)
