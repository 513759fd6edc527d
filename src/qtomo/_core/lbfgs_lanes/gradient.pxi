"""The state S, the cost's gradient Z and the test of the gap, for a different fit in each lane.

The cost per count is Tr G S - sum f log(Tr E S + offset), where G is the sum of the operators E
times their exposures. For multinomial counts G is the identity. As in newton/method.pxd, S = T^H T
with T = L V, where L is upper triangular and the rows of V are nearly the eigenvectors of S.

A channel from one qubit must have a partial trace Y that is a multiple of the identity. So V is
multiplied by Y^-1/2 on the input, and the Lagrange multiplier is subtracted from Z, as in
solving/preserving.pxi.

At the optimum Tr G S is at most 1. So if Z + shift G is positive definite for a positive shift, the
gap per count is at most that shift plus |Tr Z S|.
"""

from qtomo._core.lbfgs_lanes cimport (
    Layout,
    eliminate,
    even,
    mirror,
    product,
    sum_of_ratios,
    trace_of_product,
    triangle_product,
    upper_gram,
    upper_product,
)
from qtomo._core.vectors.simd cimport V, like, reciprocal, vabs, vsqrt, where_greater

# Below this det Y / (Tr Y)^2, the inverse root of Y would lose digits, so the lane is made to fail.
cdef const double LEAST_DETERMINANT = 1e-2


cdef inline void times_input(int d, const V* k, const V* a, V* out) noexcept nogil:
    """Set out = a (K x I), for the Hermitian K = [[k[0], k[2] + i k[3]], [k[2] - i k[3], k[1]]]."""
    cdef V ur, ui, wr, wi, first = k[0], second = k[1], re = k[2], im = k[3]
    cdef int i, j
    for i in range(d):
        for j in range(2 * i * d, 2 * i * d + d, 2):
            ur, ui, wr, wi = a[j], a[j + 1], a[j + d], a[j + d + 1]
            out[j], out[j + 1] = first * ur + re * wr + im * wi, first * ui + re * wi - im * wr
            out[j + d] = second * wr + re * ur - im * ui
            out[j + d + 1] = second * wi + re * ui + im * ur


cdef inline void preserve_trace(int d, V* t, const V* v, V* rescaled) noexcept nogil:
    """Multiply T by Y^-1/2 on the input, keeping Tr S. Set `rescaled` to V times the same."""
    cdef V k[4]
    cdef V first = like(t, 0), second = like(t, 0), re = like(t, 0), im = like(t, 0)
    cdef int i, j
    for i in range(d):
        for j in range(2 * i * d, 2 * i * d + d, 2):
            first += t[j] * t[j] + t[j + 1] * t[j + 1]
            second += t[j + d] * t[j + d] + t[j + d + 1] * t[j + d + 1]
            re += t[j] * t[j + d] + t[j + 1] * t[j + d + 1]
            im += t[j] * t[j + d + 1] - t[j + 1] * t[j + d]
    cdef V trace = first + second, determinant = first * second - re * re - im * im
    cdef V least = like(t, LEAST_DETERMINANT) * trace * trace
    cdef V root = vsqrt(where_greater(determinant, least, determinant, like(t, -1)))
    # By the Cayley-Hamilton theorem, Y^1/2 = (Y + root I) / sqrt(trace + 2 root).
    cdef V scale = vsqrt(trace * reciprocal(determinant * (2 * trace + 4 * root)))
    k[0], k[1] = (second + root) * scale, (first + root) * scale
    k[2], k[3] = -re * scale, -im * scale
    times_input(d, k, t, t)
    times_input(d, k, v, rescaled)


cdef inline void subtract_multiplier(int d, const V* s, V* z) noexcept nogil:
    """Subtract M x I from Z. M is the traceless Hermitian part of 2 Tr_out(Z S) / Tr S."""
    cdef V difference = like(s, 0), re = like(s, 0), im = like(s, 0), trace = like(s, 0)
    cdef int i, j, u, w, m = d // 2
    for i in range(m):
        trace += s[2 * i * (d + 1)] + s[2 * (i + m) * (d + 1)]
        for j in range(d):
            u, w = 2 * (i * d + j), 2 * ((i + m) * d + j)
            difference += z[u] * s[u] + z[u + 1] * s[u + 1] - z[w] * s[w] - z[w + 1] * s[w + 1]
            re += z[u] * s[w] + z[u + 1] * s[w + 1] + s[u] * z[w] + s[u + 1] * z[w + 1]
            im += z[u + 1] * s[w] - z[u] * s[w + 1] + s[u + 1] * z[w] - s[u] * z[w + 1]
    cdef V scale = reciprocal(trace)
    difference, re, im = difference * scale, re * scale, im * scale
    for i in range(m):
        z[2 * i * (d + 1)] -= difference
        z[2 * (i + m) * (d + 1)] += difference
        u, w = 2 * (i * d + i + m), 2 * ((i + m) * d + i)
        z[u], z[u + 1], z[w], z[w + 1] = z[u] - re, z[u + 1] - im, z[w] - re, z[w + 1] + im


cdef inline V evaluate(int d, const Layout* at, const V* parameters, V* work) noexcept nogil:
    """Set T, S's upper triangle and Z. Return the factor that gives S a `unit_trace`, or 1."""
    cdef const V* g = work + at.operator_sum
    cdef const V* offsets = work + at.offsets
    cdef V* t = work + at.factor
    cdef V* s = work + at.s
    cdef V* z = work + at.z
    cdef V re, im, trace = like(s, 1)
    cdef int i, j, k, n = even(d)
    triangle_product(n, parameters, work + at.basis, t)
    if at.inputs == 2:
        preserve_trace(n, t, work + at.basis, work + at.rescaled)
    upper_gram(n, t, s)
    if at.unit_trace:
        trace = trace_of_product(d, g, s)
        offsets = NULL
    sum_of_ratios(at.born, s, work + at.frequencies, offsets, work + at.scratch, z)
    for i in range(n):
        k = 2 * i * (n + 1)
        z[k], z[k + 1] = g[k] - trace * z[k], like(s, 0)
        for j in range(i + 1, n):
            k = 2 * (i * n + j)
            re, im = g[k] - trace * z[k], g[k + 1] - trace * z[k + 1]
            z[k], z[k + 1], z[2 * (j * n + i)], z[2 * (j * n + i) + 1] = re, im, re, -im
    if at.inputs == 2:
        mirror(n, s)
        subtract_multiplier(n, s, z)
    return reciprocal(trace)


cdef inline V slackness(int d, const Layout* at, V scale, const V* work) noexcept nogil:
    """Return |Tr Z S|, after evaluate() has returned `scale`."""
    return vabs(scale * trace_of_product(d, work + at.z, work + at.s))


cdef inline V shift_suffices(int d, const Layout* at, V shift, V* work) noexcept nogil:
    """Return 1 where the shift is positive and Z + shift G is positive definite, and else 0."""
    cdef const V* g = work + at.operator_sum
    cdef const V* z = work + at.z
    cdef V* shifted = work + at.scratch
    cdef V zero = like(z, 0)
    cdef int i, k, n = even(d)
    for i in range(d):
        for k in range(2 * i * (n + 1), 2 * (i * n + d)):
            shifted[k] = z[k] + shift * g[k]
    return where_greater(shift, zero, eliminate(d, zero, shifted), zero)


cdef inline void differentiate(int d, const Layout* at, V scale, V* work) noexcept nogil:
    """Set the trial point's gradient in L, 2 T Z V^H, after evaluate() has returned `scale`."""
    cdef const V* v = work + (at.rescaled if at.inputs == 2 else at.basis)
    product(even(d), work + at.factor, work + at.z, work + at.scratch)
    upper_product(even(d), 2 * scale, work + at.scratch, v, work + at.trial_gradient)
