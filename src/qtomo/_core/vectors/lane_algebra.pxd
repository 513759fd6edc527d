# Small complex matrices, a different one in each vector lane, with no branch on the data.
#
# A d x d matrix is 2 d^2 vectors: entry (i, j) has its real part at 2 (i d + j) and its imaginary
# part next. Every function is inlined with a constant d, and so is fully unrolled.

from qtomo._core.vectors.simd cimport reciprocal, splat, vec, vmax, vmin, vsqrt, where_greater

cdef enum:
    MAX_DIM = 4
    MATRIX = 2 * MAX_DIM * MAX_DIM


cdef inline vec inner(int n, const vec* a, const vec* b) noexcept nogil:
    cdef vec even = splat(0), odd = splat(0)
    cdef int i
    for i in range(n // 2):
        even += a[2 * i] * b[2 * i]
        odd += a[2 * i + 1] * b[2 * i + 1]
    return even + odd


cdef inline void matmul(int d, const vec* a, const vec* b, vec* c) noexcept nogil:
    cdef vec row[2 * MAX_DIM]
    cdef vec re, im
    cdef int i, j, k
    for i in range(d):
        for j in range(2 * d):
            row[j] = splat(0)
        for k in range(d):
            re, im = a[2 * (i * d + k)], a[2 * (i * d + k) + 1]
            for j in range(d):
                row[2 * j] = row[2 * j] + re * b[2 * (k * d + j)] - im * b[2 * (k * d + j) + 1]
                row[2 * j + 1] = (
                    row[2 * j + 1] + re * b[2 * (k * d + j) + 1] + im * b[2 * (k * d + j)]
                )
        for j in range(2 * d):
            c[2 * i * d + j] = row[j]


cdef inline void gram_of(int d, bint of_rows, const vec* t, vec* s) noexcept nogil:
    """s = t t^H if `of_rows`, and else t^H t."""
    cdef int i, j, k, step = 2 * d if of_rows else 2, along = 2 if of_rows else 2 * d
    cdef const vec* u
    cdef const vec* v
    cdef vec re, im
    for i in range(d):
        for j in range(i, d):
            re, im = splat(0), splat(0)
            for k in range(d):
                u, v = t + i * step + k * along, t + j * step + k * along
                re = re + u[0] * v[0] + u[1] * v[1]
                if i != j:
                    im = im + u[0] * v[1] - u[1] * v[0]
            s[2 * (j * d + i)], s[2 * (j * d + i) + 1] = re, im if of_rows else -im
            s[2 * (i * d + j)], s[2 * (i * d + j) + 1] = re, -im if of_rows else im


cdef inline vec sweep(int d, bint invert, const vec* h, vec shift, vec* out) noexcept nogil:
    """The least pivot of h + shift, which is positive if that is. If `invert`, out is its inverse.

    This is Gauss-Jordan elimination in its Hermitian form, on the upper triangle alone.
    """
    cdef vec a[MATRIX]
    cdef vec re[MAX_DIM]
    cdef vec im[MAX_DIM]
    cdef vec inverse, x, y, least = splat(1)
    cdef int i, j, k, at
    for i in range(2 * d * d):
        a[i] = h[i]
    for k in range(d):
        a[2 * k * (d + 1)] += shift
    for k in range(d):
        least = vmin(least, a[2 * k * (d + 1)])
        inverse = reciprocal(vmax(a[2 * k * (d + 1)], splat(1e-30)))
        for i in range(d):  # column k
            at = 2 * (i * d + k) if i < k else 2 * (k * d + i)
            re[i], im[i] = a[at], a[at + 1] if i < k else -a[at + 1]
        for i in range(d):
            if i != k and (invert or i > k):
                x, y = re[i] * inverse, im[i] * inverse
                for j in range(i, d):
                    if j != k:
                        a[2 * (i * d + j)] -= x * re[j] + y * im[j]
                        if j != i:
                            a[2 * (i * d + j) + 1] -= y * re[j] - x * im[j]
                at = 2 * (i * d + k) if i < k else 2 * (k * d + i)
                a[at], a[at + 1] = x, y if i < k else -y
        a[2 * k * (d + 1)] = -inverse
    if invert:
        for i in range(d):
            out[2 * i * (d + 1)], out[2 * i * (d + 1) + 1] = -a[2 * i * (d + 1)], splat(0)
            for j in range(i + 1, d):
                x, y = a[2 * (i * d + j)], a[2 * (i * d + j) + 1]
                out[2 * (i * d + j)], out[2 * (i * d + j) + 1] = -x, -y
                out[2 * (j * d + i)], out[2 * (j * d + i) + 1] = -x, y
    return least


cdef inline void turn(vec c, vec re, vec im, vec* u, vec* v) noexcept nogil:
    """(u, v) <- (c u - s v, conj(s) u + c v), for s = re + i im."""
    cdef vec ur = u[0], ui = u[1], vr = v[0], vi = v[1]
    u[0], u[1] = c * ur - re * vr + im * vi, c * ui - re * vi - im * vr
    v[0], v[1] = c * vr + re * ur + im * ui, c * vi + re * ui - im * ur


cdef inline void jacobi(int d, int sweeps, vec* a, vec* v) noexcept nogil:
    """Rotate a toward diagonal, leaving the original as v^H a v. v is always unitary."""
    cdef int _, p, q, k
    cdef vec re, im, half, size, root, tangent, c
    for k in range(2 * d * d):
        v[k] = splat(1) if k % (2 * d + 2) == 0 else splat(0)
    for _ in range(sweeps):
        for p in range(d):
            for q in range(p + 1, d):
                re, im = a[2 * (p * d + q)], a[2 * (p * d + q) + 1]
                half = 0.5 * (a[2 * q * (d + 1)] - a[2 * p * (d + 1)])
                size = re * re + im * im
                root = vsqrt(half * half + size + 1e-60)
                tangent = reciprocal(half + where_greater(half, splat(0), root, -root))
                c = reciprocal(vsqrt(1 + tangent * tangent * size))
                re, im = c * tangent * re, c * tangent * im
                a[2 * p * (d + 1)] -= tangent * size
                a[2 * q * (d + 1)] += tangent * size
                for k in range(d):
                    turn(c, re, im, v + 2 * (p * d + k), v + 2 * (q * d + k))
                    if k != p and k != q:
                        turn(c, re, im, a + 2 * (p * d + k), a + 2 * (q * d + k))
                        a[2 * (k * d + p)], a[2 * (k * d + q)] = (
                            a[2 * (p * d + k)], a[2 * (q * d + k)]
                        )
                        a[2 * (k * d + p) + 1], a[2 * (k * d + q) + 1] = (
                            -a[2 * (p * d + k) + 1], -a[2 * (q * d + k) + 1]
                        )
                for k in range(2):
                    a[2 * (p * d + q) + k], a[2 * (q * d + p) + k] = splat(0), splat(0)


cdef inline vec lowest_bound(int d, const vec* z, vec shift) noexcept nogil:
    """Given z + shift > 0, lower the shift toward -lowest_eigenvalue(z), never passing it.

    Laguerre's iteration on the characteristic polynomial converges cubically from that side.
    """
    cdef vec inverse[MATRIX]
    cdef vec pivot, first, second, proven = shift
    cdef int _, i
    for _ in range(4):
        pivot = sweep(d, True, z, shift, inverse)
        proven = where_greater(pivot, splat(0), shift, proven)
        first, second = splat(0), inner(2 * d * d, inverse, inverse)
        for i in range(d):
            first += inverse[2 * i * (d + 1)]
        second = vsqrt(vmax((d - 1.0) * (<double> d * second - first * first), splat(0)))
        shift = where_greater(pivot, splat(0), shift - splat(0.999 * d) / (first + second), proven)
    return proven
