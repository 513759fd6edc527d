"""Products and factorisations of complex matrices, with a different matrix in each vector lane.

The dimension d need not be a constant. A matrix is stored with the even side n = even(d), so that
products can work on 2 x 2 tiles, and any extra row and column are zero. Entry (i, j) has its real
part at 2 (i n + j), and its imaginary part next. No branch depends on the data.
"""

from qtomo._core.vectors.simd cimport V, like, reciprocal, vabs, vmax, vsqrt, where_greater

# A smaller coupling is raised to this, so that a rotation is defined. Its square fits in a float.
cdef const double LEAST_COUPLING = 1e-15

# These flags are added to describe a product a b.
cdef enum:
    ADJOINT_A = 1     # it is a^H b
    ADJOINT_B = 2     # it is a b^H
    TRIANGULAR_A = 4  # a is upper triangular
    UPPER = 8         # the tiles below the diagonal are left out
    MIRRORED = 16     # those tiles are then filled in, since the product is Hermitian


cdef inline int even(int d) noexcept nogil:
    return d + d % 2


cdef inline void product_tile(
    int kind, int n, int i, int j, const V* a, const V* b, V* out
) noexcept nogil:
    """Compute the 2 x 2 tile of a product whose first entry is (i, j), in registers."""
    cdef V re[2][2]
    cdef V im[2][2]
    cdef V ar, ai, br, bi
    cdef int r, c, k, first = i if kind & TRIANGULAR_A else 0
    cdef int a_row = 2 if kind & ADJOINT_A else 2 * n, a_step = 2 * n if kind & ADJOINT_A else 2
    cdef int b_column = 2 * n if kind & ADJOINT_B else 2, b_step = 2 if kind & ADJOINT_B else 2 * n
    a, b = a + i * a_row + first * a_step, b + j * b_column + first * b_step
    for r in range(2):
        for c in range(2):
            re[r][c], im[r][c] = like(a, 0), like(a, 0)
    for k in range(first, n):
        for r in range(2):
            ar, ai = a[r * a_row], a[r * a_row + 1]
            if kind & ADJOINT_A:
                ai = -ai
            for c in range(2):
                br, bi = b[c * b_column], b[c * b_column + 1]
                if kind & ADJOINT_B:
                    bi = -bi
                re[r][c] = re[r][c] + ar * br - ai * bi
                im[r][c] = im[r][c] + ar * bi + ai * br
        a, b = a + a_step, b + b_step
    for r in range(2):
        for c in range(2):
            k = 2 * ((i + r) * n + j + c)
            out[k], out[k + 1] = re[r][c], im[r][c]
            if kind & MIRRORED and i != j:
                k = 2 * ((j + c) * n + i + r)
                out[k], out[k + 1] = re[r][c], -im[r][c]


cdef inline void product(int kind, int n, const V* a, const V* b, V* out) noexcept nogil:
    """Set `out` to the product of a and b that the flags in `kind` describe."""
    cdef int i, j
    for i in range(0, n, 2):
        for j in range(i if kind & UPPER else 0, n, 2):
            product_tile(kind, n, i, j, a, b, out)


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
    cdef int p, q
    for p in range(d - 1):
        for q in range(p + 1, d):
            rotate(d, a, v, p, q)
