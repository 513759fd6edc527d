"""Products and factorisations of complex matrices, with a different matrix in each vector lane.

The dimension d need not be a constant. A matrix is stored with the even side n = even(d), so that
products can work on 2 x 2 tiles, and any extra row and column are zero. Entry (i, j) has its real
part at 2 (i n + j), and its imaginary part next. An upper triangular matrix with a real diagonal is
held as its n^2 real `parameters`, as in newton/triangle.pxd. No branch depends on the data.
"""

from qtomo._core.newton.triangle cimport parameter
from qtomo._core.vectors.simd cimport V, like, reciprocal, vabs, vmax, vsqrt, where_greater

# A smaller coupling is raised to this, so that a rotation is defined. Its square fits in a float.
cdef const double LEAST_COUPLING = 1e-15

# A product a b may take the adjoint of one factor.
cdef enum:
    PLAIN
    ADJOINT_A
    ADJOINT_B


cdef inline int even(int d) noexcept nogil:
    return d + d % 2


cdef inline void add_to_tile(
    int kind, bint diagonal, int n, int depth, const V* upper, const V* lower, const V* b, V* tile
) noexcept nogil:
    """Add `depth` terms of a product to a 2 x 2 tile, which the compiler keeps in registers.

    `upper` and `lower` point to the first terms in two rows of a, and b to that of the left column.
    On the `diagonal`, only the real diagonal and the entry above it are computed.
    """
    cdef V ar, ai, br, bi
    cdef int _, r, c, e, a_step = 2 * n if kind == ADJOINT_A else 2
    cdef int b_column = 2 * n if kind == ADJOINT_B else 2
    cdef int b_step = 2 if kind == ADJOINT_B else 2 * n
    for _ in range(depth):
        for r in range(2):
            ar, ai = lower[0] if r else upper[0], lower[1] if r else upper[1]
            if kind == ADJOINT_A:
                ai = -ai
            for c in range(2):
                e, br, bi = 4 * r + 2 * c, b[c * b_column], b[c * b_column + 1]
                if kind == ADJOINT_B:
                    bi = -bi
                if not diagonal or c >= r:
                    tile[e] = tile[e] + ar * br - ai * bi
                if not diagonal or c > r:
                    tile[e + 1] = tile[e + 1] + ar * bi + ai * br
        upper, lower, b = upper + a_step, lower + a_step, b + b_step


cdef inline void set_tile(
    int kind, bint diagonal, int n, const V* a, int i, const V* b, int j, V* tile
) noexcept nogil:
    """Compute the tile of a product whose first entry is (i, j)."""
    cdef int e, row = 2 if kind == ADJOINT_A else 2 * n
    for e in range(8):
        tile[e] = like(a, 0)
    b += 2 * j * n if kind == ADJOINT_B else 2 * j
    add_to_tile(kind, diagonal, n, n, a + i * row, a + (i + 1) * row, b, tile)


cdef inline void store_tile(int n, const V* tile, V* out) noexcept nogil:
    cdef int e
    for e in range(4):
        out[e], out[2 * n + e] = tile[e], tile[4 + e]


cdef inline void product(int n, const V* a, const V* b, V* out) noexcept nogil:
    """Set out = a b."""
    cdef V tile[8]
    cdef int i, j
    for i in range(n // 2):
        for j in range(n // 2):
            set_tile(PLAIN, False, n, a, 2 * i, b, 2 * j, tile)
            store_tile(n, tile, out + 4 * (i * n + j))


cdef inline void triangle_product(int n, const V* parameters, const V* b, V* out) noexcept nogil:
    """Set out = L b, for the triangular L that has these parameters."""
    cdef V tile[8]
    cdef const V* upper
    cdef const V* lower
    cdef const V* x
    cdef int i, j, e
    for i in range(0, n, 2):
        upper, lower = parameters + parameter(n, i, i), parameters + parameter(n, i + 1, i + 1)
        for j in range(0, n, 2):
            x = b + 2 * (i * n + j)
            for e in range(0, 4, 2):
                tile[e] = upper[0] * x[e] + upper[1] * x[2 * n + e] - upper[2] * x[2 * n + e + 1]
                tile[e + 1] = (
                    upper[0] * x[e + 1] + upper[1] * x[2 * n + e + 1] + upper[2] * x[2 * n + e]
                )
                tile[e + 4], tile[e + 5] = lower[0] * x[2 * n + e], lower[0] * x[2 * n + e + 1]
            add_to_tile(PLAIN, False, n, n - i - 2, upper + 3, lower + 1, x + 4 * n, tile)
            store_tile(n, tile, out + 2 * (i * n + j))


cdef inline void upper_gram(int n, const V* t, V* s) noexcept nogil:
    """Set the upper triangle of s = t^H t."""
    cdef V tile[8]
    cdef int i, j
    for i in range(0, n, 2):
        set_tile(ADJOINT_A, True, n, t, i, t, i, tile)
        store_tile(n, tile, s + 2 * i * (n + 1))
        for j in range(i + 2, n, 2):
            set_tile(ADJOINT_A, False, n, t, i, t, j, tile)
            store_tile(n, tile, s + 2 * (i * n + j))


cdef inline void upper_product(
    int n, V scale, const V* a, const V* b, V* parameters
) noexcept nogil:
    """Set the parameters of the triangular part of scale a b^H."""
    cdef V tile[8]
    cdef V* upper
    cdef V* lower
    cdef int i, j, e
    for i in range(0, n, 2):
        upper, lower = parameters + parameter(n, i, i), parameters + parameter(n, i + 1, i + 1)
        set_tile(ADJOINT_B, True, n, a, i, b, i, tile)
        upper[0], upper[1], upper[2] = scale * tile[0], scale * tile[2], scale * tile[3]
        lower[0] = scale * tile[6]
        upper, lower = upper + 3, lower + 1
        for j in range(i + 2, n, 2):
            set_tile(ADJOINT_B, False, n, a, i, b, j, tile)
            for e in range(4):
                upper[e], lower[e] = scale * tile[e], scale * tile[4 + e]
            upper, lower = upper + 4, lower + 4


cdef inline void mirror(int n, V* h) noexcept nogil:
    """Fill in the lower triangle of a Hermitian matrix."""
    cdef int i, j
    for i in range(n):
        for j in range(i + 1, n):
            h[2 * (j * n + i)], h[2 * (j * n + i) + 1] = h[2 * (i * n + j)], -h[2 * (i * n + j) + 1]


cdef inline V trace_of_product(int d, const V* a, const V* b) noexcept nogil:
    """Return Tr(a b), from the upper triangles of two Hermitian matrices."""
    cdef V diagonal = like(a, 0), re = like(a, 0), im = like(a, 0)
    cdef int i, k, n = even(d)
    for i in range(d):
        diagonal += a[2 * i * (n + 1)] * b[2 * i * (n + 1)]
        for k in range(i * (n + 1) + 1, i * n + d):
            re += a[2 * k] * b[2 * k]
            im += a[2 * k + 1] * b[2 * k + 1]
    return diagonal + 2 * (re + im)


cdef inline V eliminate(int d, V floor, V* a) noexcept nogil:
    """Do Gaussian elimination on the upper triangle of a Hermitian matrix, in place.

    Row i becomes that of the Cholesky factor, times that factor's diagonal entry. A row whose pivot
    is not above `floor` eliminates nothing. The result is 1 if there is no such row, and else 0.
    """
    cdef V inverse, re, im, zero = like(a, 0), definite = like(a, 1)
    cdef V* row
    cdef V* later
    cdef int i, j, k, n = even(d)
    for k in range(d):
        row = a + 2 * k * n
        definite = where_greater(row[2 * k], floor, definite, zero)
        inverse = where_greater(row[2 * k], floor, reciprocal(row[2 * k]), zero)
        for i in range(k + 1, d):
            re, im, later = row[2 * i] * inverse, row[2 * i + 1] * inverse, a + 2 * i * n
            later[2 * i] = later[2 * i] - re * row[2 * i] - im * row[2 * i + 1]
            for j in range(i + 1, d):
                later[2 * j] = later[2 * j] - re * row[2 * j] - im * row[2 * j + 1]
                later[2 * j + 1] = later[2 * j + 1] - re * row[2 * j + 1] + im * row[2 * j]
    return definite


cdef inline void rotate_pair(V c, V re, V im, V* u, V* w) noexcept nogil:
    """Replace two complex numbers by c u + s w and c w - conj(s) u, where s = re + i im."""
    cdef V ur = u[0], ui = u[1], wr = w[0], wi = w[1]
    u[0], u[1] = c * ur + re * wr - im * wi, c * ui + re * wi + im * wr
    w[0], w[1] = c * wr - re * ur - im * ui, c * wi - re * ui + im * ur


cdef inline void rotate(int d, V* a, V* v, int p, int q) noexcept nogil:
    """Zero entry (p, q) of a Hermitian matrix by a Jacobi rotation, and rotate v's rows alike.

    Of the two rotations that do so, it takes the one that puts the greater eigenvalue at p.
    """
    cdef int k, n = even(d)
    cdef V* u = a + 2 * p * n
    cdef V* w = a + 2 * q * n
    cdef V re = u[2 * q], im = u[2 * q + 1], zero = like(a, 0), least = like(a, LEAST_COUPLING)
    cdef V first = u[2 * p], second = w[2 * q], half_difference = 0.5 * (first - second)
    re = where_greater(vmax(vabs(re), vabs(im)), least, re, least)
    cdef V coupling2 = re * re + im * im
    cdef V root = vsqrt(half_difference * half_difference + coupling2)
    cdef V both = root + vabs(half_difference), level_shift = coupling2 * reciprocal(both)
    cdef V c = where_greater(second, first, level_shift, both)
    cdef V scale = reciprocal(vsqrt(2 * root * c))
    c, re, im = c * scale, re * scale, im * scale
    u[2 * p] = where_greater(second, first, second, first) + level_shift
    w[2 * q] = where_greater(second, first, first, second) - level_shift
    u[2 * q], u[2 * q + 1], w[2 * p], w[2 * p + 1] = zero, zero, zero, zero
    for k in range(d):
        if k != p and k != q:
            rotate_pair(c, re, im, u + 2 * k, w + 2 * k)
            a[2 * (k * n + p)], a[2 * (k * n + p) + 1] = u[2 * k], -u[2 * k + 1]
            a[2 * (k * n + q)], a[2 * (k * n + q) + 1] = w[2 * k], -w[2 * k + 1]
    for k in range(d):
        rotate_pair(c, re, im, v + 2 * (p * n + k), v + 2 * (q * n + k))


cdef inline void sorting_sweep(int d, V* a, V* v) noexcept nogil:
    """Rotate each pair of indices once. That also brings the diagonal into descending order.

    See Golub and Van Loan, Matrix Computations, chapter 8.
    """
    cdef int p, total
    for total in range(1, 2 * d - 2):  # pairs of one sum are disjoint, so their work overlaps
        for p in range(max(total - d + 1, 0), (total + 1) // 2):
            rotate(d, a, v, p, total - p)
