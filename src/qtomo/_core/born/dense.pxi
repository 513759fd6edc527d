"""The Born map of general operators, which is one real matrix with a row for each operator."""

from libc.string cimport memcpy

from qtomo._core.algebra cimport dgemv
from qtomo._core.born cimport Born
from qtomo._core.runtime cimport Team
from qtomo._core.vectors.coordinates cimport from_real, to_real
from qtomo._core.vectors.ratio cimport CostSum, clear_cost, ratio, total_cost
from qtomo._core.vectors.simd cimport LANES, load_first, splat, store_first, vec, vectors_for

cdef enum:
    # Up to so many entries (256 KiB), the matrix and its transpose fit in a second-level cache.
    CACHED = 1 << 15


cdef inline void accumulate(
    int width, int rest, Py_ssize_t m, Py_ssize_t n, const double* x, const double* a, double* y
) noexcept nogil:
    """Compute `width` vectors of x^T a, or only `rest` doubles if that is not 0.

    Odd and even rows have separate sums, so that the processor can overlap the additions.
    """
    cdef vec even[4]
    cdef vec odd[4]
    cdef Py_ssize_t i = 0
    cdef int j
    for j in range(width):
        even[j], odd[j] = splat(0), splat(0)
    while i + 2 <= m:
        for j in range(width):
            even[j] += x[i] * (load_first(a, rest) if rest else (<const vec*> a)[j])
            odd[j] += x[i + 1] * (load_first(a + n, rest) if rest else (<const vec*> (a + n))[j])
        a += 2 * n
        i += 2
    for j in range(width):
        if i < m:
            even[j] += x[i] * (load_first(a, rest) if rest else (<const vec*> a)[j])
        if rest:
            store_first(y, even[j] + odd[j], rest)
        else:
            (<vec*> y)[j] = even[j] + odd[j]


cdef inline void mix_rows(
    Py_ssize_t m, Py_ssize_t n, const double* x, const double* a, double* y
) noexcept nogil:
    """y (n) = x^T a, for a of m x n."""
    cdef Py_ssize_t j = 0
    while j + 4 * LANES <= n:
        accumulate(4, 0, m, n, x, a + j, y + j)
        j += 4 * LANES
    if j + 2 * LANES <= n:
        accumulate(2, 0, m, n, x, a + j, y + j)
        j += 2 * LANES
    if j + LANES <= n:
        accumulate(1, 0, m, n, x, a + j, y + j)
        j += LANES
    if j < n:
        accumulate(1, <int> (n - j), m, n, x, a + j, y + j)


cdef void blas_product(
    char* op, int m, int n, const double* a, const double* x, double* y, double keep=0
) noexcept nogil:
    """Set y = a x + keep y for op "T", or y = a^T x + keep y for "N". a is m x n."""
    cdef double one = 1
    cdef int step = 1
    dgemv(op, &n, &m, &one, <double*> a, &n, <double*> x, &step, &keep, y, &step)


cdef class DenseBorn(Born):
    """The map of any operators. `rows` (size, dim, dim) holds Re E + Im E for each."""

    def __init__(self, rows):
        self.reserve(rows.shape[1], len(rows))
        cdef Py_ssize_t entries = self.size * self.dim ** 2
        cdef const double* given = <double*> self.require(rows, float, entries)
        self.rows = given
        self.coordinates = self.reals(self.dim ** 2)
        self.uses_blas = self.costly = entries > CACHED
        self.total = self.reals(self.dim ** 2)
        if not self.uses_blas:
            self.rows, self.columns = self.reals(entries), self.reals(entries)
            self.set_rows(given)

    cdef void set_rows(self, const double* rows) noexcept nogil:
        """Copy other operators, as many as before, into a map that does not use BLAS."""
        cdef Py_ssize_t i, k, n = self.dim * self.dim
        memcpy(<double*> self.rows, rows, self.size * n * sizeof(double))
        for k in range(self.size):
            for i in range(n):
                (<double*> self.columns)[i * self.size + k] = rows[k * n + i]

    cdef void forward(self, const double complex* s, double* p, Team team) noexcept nogil:
        cdef int d = self.dim
        if d == 2 and not self.uses_blas:
            to_real(2, s, self.coordinates)
            mix_rows(4, self.size, self.coordinates, self.columns, p)
        elif d == 4 and not self.uses_blas:
            to_real(4, s, self.coordinates)
            mix_rows(16, self.size, self.coordinates, self.columns, p)
        else:
            to_real(d, s, self.coordinates)
            if self.uses_blas:
                blas_product("T", <int> self.size, d * d, self.rows, self.coordinates, p)
            else:
                mix_rows(d * d, self.size, self.coordinates, self.columns, p)

    cdef void adjoint(self, const double* weights, double complex* g, Team team) noexcept nogil:
        cdef int d = self.dim
        if d == 2 and not self.uses_blas:
            mix_rows(self.size, 4, weights, self.rows, self.coordinates)
            from_real(2, self.coordinates, g)
        elif d == 4 and not self.uses_blas:
            mix_rows(self.size, 16, weights, self.rows, self.coordinates)
            from_real(4, self.coordinates, g)
        else:
            if self.uses_blas:
                blas_product("N", <int> self.size, d * d, self.rows, weights, self.coordinates)
            else:
                mix_rows(self.size, d * d, weights, self.rows, self.coordinates)
            from_real(d, self.coordinates, g)

    cdef double likelihood(
        self, const double complex* s, double complex* g, bint with_cost, Team team
    ) noexcept nogil:
        """Do Born.likelihood(), reading a large matrix from memory only once.

        Each block of rows serves the forward map and the adjoint while it is in the cache.
        """
        if not self.uses_blas:
            return Born.likelihood(self, s, g, with_cost, team)
        cdef int count, n = self.dim * self.dim, block = max(CACHED // (8 * n), 1) * 8
        cdef Py_ssize_t first = 0, i
        cdef const vec* f
        cdef vec* p
        cdef CostSum cost_sum
        clear_cost(&cost_sum)
        to_real(self.dim, s, self.coordinates)
        while first < self.size:
            count = <int> min(<Py_ssize_t> block, self.size - first)
            f, p = <const vec*> (self.frequencies + first), <vec*> (self.buffer + first)
            blas_product("T", count, n, self.rows + first * n, self.coordinates, <double*> p)
            for i in range(vectors_for(count)):
                p[i] = ratio(f[i], p[i], &cost_sum, with_cost)
            blas_product("N", count, n, self.rows + first * n, <double*> p, self.total, first > 0)
            first += block
        from_real(self.dim, self.total, g)
        return total_cost(&cost_sum)
