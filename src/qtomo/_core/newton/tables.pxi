"""A small measurement as tables for Newton's method."""

from libc.string cimport memset

from qtomo._core.born cimport Born
from qtomo._core.newton.constants cimport MAX_OUTCOMES
from qtomo._core.runtime cimport Team, Workspace
from qtomo._core.vectors.lane_algebra cimport MAX_DIM, PACKED
from qtomo._core.vectors.simd cimport LANES, convert, fvec, splat, vec

LARGEST = MAX_DIM, MAX_OUTCOMES

cdef enum:
    WIDE = PACKED // LANES  # the vectors in a row of a scratch matrix, which has PACKED columns

# The operators count as complete if the trace of the inverse of A^T A, times its mean eigenvalue,
# is below the first number. If not, the second times that eigenvalue is added to it, so that what
# they leave open comes out as nearly zero. Both are rules of thumb, far from a double's rounding.
cdef const double MAX_CONDITION = 1e9, RIDGE = 1e-10


cdef inline void rows_times(
    int count, int depth, const double* a, int down, int along, const vec* b, vec* out
) noexcept nogil:
    """Set `count` rows of out = a b, where entry (i, k) of a is a[i down + k along]."""
    cdef vec total[WIDE]
    cdef int i, j, k
    for i in range(count):
        for j in range(WIDE):
            total[j] = splat(0)
        for k in range(depth):
            for j in range(WIDE):
                total[j] += a[i * down + k * along] * b[k * WIDE + j]
        for j in range(WIDE):
            out[i * WIDE + j] = total[j]


cdef double invert_gram(int n, vec* a) noexcept nogil:
    """Invert a positive matrix by Gauss-Jordan elimination. Return the inverse's trace, or -1."""
    cdef double* entries = <double*> a
    cdef vec row[WIDE]
    cdef double column[PACKED]
    cdef double inverse, total = 0
    cdef int i, j, k
    for k in range(n):
        if not entries[k * (PACKED + 1)] > 0:
            return -1
        inverse = 1 / entries[k * (PACKED + 1)]
        for j in range(WIDE):
            row[j] = inverse * a[k * WIDE + j]
        for i in range(n):
            column[i] = entries[i * PACKED + k]
            for j in range(WIDE):
                a[i * WIDE + j] -= column[i] * row[j]
        for j in range(WIDE):
            a[k * WIDE + j] = row[j]
        for i in range(n):
            entries[i * PACKED + k] = inverse if i == k else -inverse * column[i]
    for k in range(n):
        total += entries[k * (PACKED + 1)]
    return total


cdef class Tables(Workspace):
    """The tables of a Born map, whose operators, times their exposures, sum to a multiple of I.

    The dual frame is that of the outcomes with a positive `exposure`, or of all if that is None.
    """

    def __init__(self, Born born not None, exposure, Team team not None):
        self.size, self.dim = born.size, born.dim
        if not (2 <= born.dim <= MAX_DIM and born.size <= MAX_OUTCOMES):
            raise ValueError(f"the dimension and the outcomes may be at most {LARGEST}")
        cdef int i, count = padded(self.size) * padded(self.dim * self.dim)
        for i in range(2):
            self.precisions[i].rows = self.take(count * sizeof(double) >> i)
            self.precisions[i].columns = self.take(count * sizeof(double) >> i)
            self.precisions[i].dual = self.take(count * sizeof(double) >> i)
        self.fill(born, <double*> self.optional(exposure, float, born.size), team)

    cdef void fill(self, Born born, const double* exposure, Team team) noexcept nogil:
        """Tabulate a map of the same sizes anew. That leaves out the products."""
        cdef int d = self.dim, n = d * d, stride = padded(n), height = padded(self.size), i, j, k
        cdef double* columns = <double*> self.precisions[0].columns
        cdef double* rows = <double*> self.precisions[0].rows
        cdef double units[PACKED][2 * PACKED]  # the matrices that have one packed entry of 1
        memset(units, 0, sizeof(units))
        for i in range(d):
            for j in range(d):
                units[i * d + j][2 * (i * d + j) + (i > j)] = -1 if i > j else 1
                units[i * d + j][2 * (j * d + i) + (i > j)] = 1
        for i in range(n):
            born.forward(<double complex*> units[i], columns + i * height, team)
        for k in range(self.size):
            for i in range(n):
                rows[k * stride + i] = columns[i * height + k]
        self.fill_dual(exposure)
        convert(height * stride, 1, rows, <fvec*> self.precisions[1].rows)
        convert(height * stride, 1, columns, <fvec*> self.precisions[1].columns)
        convert(height * stride, 1, self.precisions[0].dual, <fvec*> self.precisions[1].dual)

    cdef void fill_dual(self, const double* exposure) noexcept nogil:
        """Set the dual frame A (A^T A)^-1, where A holds the rows that were measured."""
        cdef int d = self.dim, n = d * d, size = self.size, stride = padded(n), i, k, attempt
        cdef const double* rows = <const double*> self.precisions[0].rows
        cdef vec measured[MAX_OUTCOMES * WIDE]
        cdef vec dual[MAX_OUTCOMES * WIDE]
        cdef vec square[PACKED * WIDE]
        cdef double* a = <double*> measured
        cdef double* gram = <double*> square
        cdef double* out = <double*> self.precisions[0].dual
        cdef double mean
        memset(a, 0, size * PACKED * sizeof(double))
        for k in range(size):
            for i in range(n if exposure == NULL or exposure[k] > 0 else 0):
                a[k * PACKED + i] = rows[k * stride + i]
        self.is_complete = False
        for attempt in range(2):
            rows_times(n, size, a, 1, PACKED, measured, square)
            mean = 0
            for i in range(n):
                mean += gram[i * (PACKED + 1)] / n
            for i in range(n if attempt else 0):  # an off-diagonal entry counts twice in the norm
                gram[i * (PACKED + 1)] += RIDGE * mean * (2 if i % (d + 1) else 1)
            if 0 < mean * invert_gram(n, square) < MAX_CONDITION and not attempt:
                self.is_complete = True
                break
        rows_times(size, n, a, PACKED, 1, square, dual)
        for k in range(size):
            for i in range(n):
                out[k * stride + i] = (<double*> dual)[k * PACKED + i]

    cdef int fill_products(self) except -1:
        """Add the table of products, which only batches need."""
        cdef int i, j, k, n = self.dim * self.dim, stride = padded(n * (n + 1) // 2)
        cdef int count = padded(self.size) * stride
        cdef const double* row
        cdef double* out
        self.precisions[0].products = self.reals(count)
        self.precisions[1].products = self.take(count * sizeof(float))
        for k in range(self.size):
            row = <const double*> self.precisions[0].rows + k * padded(n)
            out = <double*> self.precisions[0].products + k * stride
            for i in range(n):
                for j in range(i, n):
                    out[j - i] = row[i] * row[j]
                out += n - i
        convert(count, 1, self.precisions[0].products, <fvec*> self.precisions[1].products)
        return 0
