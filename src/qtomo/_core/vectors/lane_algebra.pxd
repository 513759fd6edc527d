# Small complex matrices, a different one in each vector lane, with no branch on the data.
#
# A d x d matrix is 2 d^2 vectors: entry (i, j) has its real part at 2 (i d + j) and its imaginary
# part next. A Hermitian one is packed in d^2: entry (i, j) of its upper triangle has its real part
# at i d + j and its imaginary part at j d + i. Every function is inlined with a constant d.

from qtomo._core.vectors.simd cimport V, like, reciprocal, vabs, vmax, vmin, vsqrt, where_greater

cdef enum:
    MAX_DIM = 4
    PACKED = MAX_DIM * MAX_DIM
    MATRIX = 2 * PACKED


cdef inline V inner(int n, const V* a, const V* b) noexcept nogil:
    cdef V even = a[0] * b[0], odd = a[n - 1] * b[n - 1]
    cdef int i
    for i in range(1, n // 2):
        even += a[2 * i - 1] * b[2 * i - 1]
        odd += a[2 * i] * b[2 * i]
    return even + odd + a[n - 2] * b[n - 2] if n % 2 else even + odd


cdef inline V packed_trace(int d, const V* h) noexcept nogil:
    cdef V total = h[0]
    cdef int i
    for i in range(1, d):
        total += h[i * (d + 1)]
    return total


cdef inline (V, V) entry(int d, const V* h, int i, int j) noexcept nogil:
    """The real and the imaginary part of any entry of a packed matrix."""
    if i == j:
        return h[i * d + i], like(h, 0)
    if i < j:
        return h[i * d + j], h[j * d + i]
    return h[j * d + i], -h[i * d + j]


cdef inline void set_entry(int d, V* h, int i, int j, V re, V im) noexcept nogil:
    if i == j:
        h[i * d + i] = re
    elif i < j:
        h[i * d + j], h[j * d + i] = re, im
    else:
        h[j * d + i], h[i * d + j] = re, -im


cdef inline void row_times(int d, const V* row, const V* b, V* out) noexcept nogil:
    """out = row b, for a row of d complex numbers."""
    cdef V total[2 * MAX_DIM]
    cdef V re, im
    cdef int j, k
    for j in range(2 * d):
        total[j] = like(b, 0)
    for k in range(d):
        re, im = row[2 * k], row[2 * k + 1]
        for j in range(d):
            total[2 * j] = total[2 * j] + re * b[2 * (k * d + j)] - im * b[2 * (k * d + j) + 1]
            total[2 * j + 1] = (
                total[2 * j + 1] + re * b[2 * (k * d + j) + 1] + im * b[2 * (k * d + j)]
            )
    for j in range(2 * d):
        out[j] = total[j]


cdef inline void unpack(int d, const V* h, V* out) noexcept nogil:
    cdef int i, j
    for i in range(d):
        for j in range(d):
            out[2 * (i * d + j)], out[2 * (i * d + j) + 1] = entry(d, h, i, j)


cdef inline void overlaps_with(int d, int rows, int i, const V* t, V* s) noexcept nogil:
    """Row i of t^H t, if there is one, from its diagonal on."""
    cdef V re[MAX_DIM]
    cdef V im[MAX_DIM]
    cdef const V* row
    cdef int j, k
    for j in range(i, d):
        re[j], im[j] = like(t, 0), like(t, 0)
    for k in range(rows):
        row = t + 2 * k * d
        for j in range(i, d):
            re[j] = re[j] + row[2 * i] * row[2 * j] + row[2 * i + 1] * row[2 * j + 1]
            im[j] = im[j] + row[2 * i] * row[2 * j + 1] - row[2 * i + 1] * row[2 * j]
    for j in range(i, d):
        set_entry(d, s, i, j, re[j], im[j])


cdef inline void gram_of(int d, int rows, const V* t, V* s) noexcept nogil:
    """s = t^H t, packed, for a t of so many rows."""
    overlaps_with(d, rows, 0, t, s)
    overlaps_with(d, rows, 1, t, s)
    overlaps_with(d, rows, 2, t, s)
    overlaps_with(d, rows, 3, t, s)


cdef inline V eliminate(int d, bint invert, V* a, int k) noexcept nogil:
    """One step of Gauss-Jordan elimination in its Hermitian form. Returns the pivot."""
    cdef V re[MAX_DIM]
    cdef V im[MAX_DIM]
    cdef V x, y, pivot = a[k * (d + 1)], inverse = reciprocal(vmax(pivot, like(a, 1e-30)))
    cdef int i, j
    for i in range(d):
        re[i], im[i] = entry(d, a, i, k)
    for i in range(d):
        if i != k and (invert or i > k):
            x, y = re[i] * inverse, im[i] * inverse
            for j in range(d):
                if j >= i and j != k:
                    a[i * d + j] = a[i * d + j] - x * re[j] - y * im[j]
                    if j != i:
                        a[j * d + i] = a[j * d + i] - y * re[j] + x * im[j]
            set_entry(d, a, i, k, x, y)
    a[k * (d + 1)] = -inverse
    return pivot


cdef inline V sweep(int d, bint invert, const V* h, V shift, V* a) noexcept nogil:
    """The least pivot of the packed h + shift, which is positive if that matrix is.

    `a` is overwritten and, if `invert`, becomes minus the inverse.
    """
    cdef int i
    for i in range(d * d):
        a[i] = h[i] + shift if i % (d + 1) == 0 else h[i]
    cdef V least = eliminate(d, invert, a, 0)
    least = vmin(eliminate(d, invert, a, 1), least)
    if d > 2:
        least = vmin(eliminate(d, invert, a, 2), least)
    if d > 3:
        least = vmin(eliminate(d, invert, a, 3), least)
    return least


cdef inline V lowest_bound(int d, const V* z, V shift) noexcept nogil:
    """Given z + shift > 0, lower the shift toward -lowest_eigenvalue(z), never passing it.

    Laguerre's iteration on the characteristic polynomial converges cubically from that side.
    """
    cdef V a[PACKED]
    cdef V pivot, first, second, diagonal, proven = shift, zero = like(z, 0)
    cdef int _, i
    for _ in range(2):
        pivot = sweep(d, True, z, shift, a)
        proven = where_greater(pivot, zero, shift, proven)
        first, diagonal = -packed_trace(d, a), zero
        for i in range(d):
            diagonal += a[i * (d + 1)] * a[i * (d + 1)]
        second = like(z, d) * (2 * inner(d * d, a, a) - diagonal) - first * first
        second = vsqrt(vmax(like(z, d - 1) * second, zero))
        shift = where_greater(pivot, zero, shift - like(z, 0.999 * d) / (first + second), proven)
    return where_greater(sweep(d, False, z, shift, a), zero, shift, proven)


cdef inline (V, V, V, V) turned(V c, V re, V im, V ur, V ui, V vr, V vi) noexcept nogil:
    """(c u - s v, conj(s) u + c v), for s = re + i im."""
    return (
        c * ur - re * vr + im * vi, c * ui - re * vi - im * vr,
        c * vr + re * ur + im * ui, c * vi + re * ui - im * ur,
    )


cdef inline void rotate(int d, int n, V* a, V* v, int p, int q) noexcept nogil:
    """Jacobi's rotation, which zeroes entry (p, q) of the packed a, and turns the rows of v."""
    if q >= d:
        return
    cdef V re = a[p * d + q], im = a[q * d + p], zero = like(a, 0)
    cdef V half = 0.5 * (a[q * (d + 1)] - a[p * (d + 1)]), apart = vabs(half) + like(a, 1e-15)
    cdef V size = re * re + im * im, root = vsqrt(apart * apart + size), both = apart + root
    cdef V scale = reciprocal(vsqrt(2 * root * both)), c = both * scale, ur, ui, vr, vi
    cdef V move = where_greater(half, zero, root - apart, apart - root)
    cdef int k
    scale = where_greater(half, zero, scale, -scale)
    re, im = scale * re, scale * im
    a[p * (d + 1)] -= move
    a[q * (d + 1)] += move
    a[p * d + q], a[q * d + p] = zero, zero
    for k in range(d):
        if k != p and k != q:
            ur, ui = entry(d, a, p, k)
            vr, vi = entry(d, a, q, k)
            ur, ui, vr, vi = turned(c, re, im, ur, ui, vr, vi)
            set_entry(d, a, p, k, ur, ui)
            set_entry(d, a, q, k, vr, vi)
    cdef V* u = v + 2 * p * n
    cdef V* w = v + 2 * q * n
    for k in range(0, 2 * n, 2):
        u[k], u[k + 1], w[k], w[k + 1] = turned(c, re, im, u[k], u[k + 1], w[k], w[k + 1])


cdef inline void order(int d, int n, V* values, V* v, int p, int q) noexcept nogil:
    """Exchange rows p and q where the later has the larger value."""
    if q >= d:
        return
    cdef V first = values[p], second = values[q], x, y
    cdef int k
    values[p], values[q] = vmax(second, first), vmin(second, first)
    for k in range(2 * n):
        x, y = v[2 * p * n + k], v[2 * q * n + k]
        v[2 * p * n + k] = where_greater(second, first, y, x)
        v[2 * q * n + k] = where_greater(second, first, x, y)


cdef inline void rotate_all(int d, int n, V* a, V* v) noexcept nogil:
    """One of Jacobi's sweeps, in pairs of rotations that do not wait for each other."""
    rotate(d, n, a, v, 0, 3)
    rotate(d, n, a, v, 1, 2)
    rotate(d, n, a, v, 0, 1)
    rotate(d, n, a, v, 2, 3)
    rotate(d, n, a, v, 0, 2)
    rotate(d, n, a, v, 1, 3)


cdef inline void order_all(int d, int n, V* values, V* v) noexcept nogil:
    order(d, n, values, v, 0, 1)
    order(d, n, values, v, 2, 3)
    order(d, n, values, v, 0, 2)
    order(d, n, values, v, 1, 3)
    order(d, n, values, v, 1, 2)


cdef inline void jacobi(int d, int n, int sweeps, V* a, V* values, V* v) noexcept nogil:
    """Falling values and a unitary v with a near v^H diag(values) v. The packed a is destroyed.

    v comes as the identity, with n pairs of vectors in a row: d, or fewer if rows lie across lanes.
    """
    cdef int _, i
    for _ in range(sweeps):
        rotate_all(d, n, a, v)
    for i in range(d):
        values[i] = a[i * (d + 1)]
    order_all(d, n, values, v)
