"""Products and factorisations of row-major complex matrices.

Small ones use register kernels, since a BLAS call would cost more than the arithmetic. This module
and `eigen` alone know that BLAS is column-major: it sees the transpose of each matrix.
"""

from libc.math cimport log, sqrt

from qtomo._core.vectors.simd cimport (
    LANES,
    add_multiple,
    alternate,
    load_first,
    rescale,
    splat,
    store_first,
    swap_pairs,
    vec,
)

cdef enum:
    PANEL = 64  # columns in one thread's piece of a large product


cdef inline void tile(
    const Product* job, int rows, int width, int rest, int top, int left
) noexcept nogil:
    """`rows` rows by `width` vectors of the product, in registers; `rest` doubles if not whole."""
    cdef vec by_real[4][2]
    cdef vec by_imag[4][2]
    cdef vec column[2]
    cdef Py_ssize_t down = 2 if job.adjoint else 2 * job.a_step
    cdef Py_ssize_t along = 2 * job.a_step if job.adjoint else 2
    cdef const double* a = <const double*> job.a + top * down
    cdef const double* b = <const double*> job.b + left
    cdef double* c
    cdef vec total, turn = alternate(1, -1) if job.adjoint else alternate(-1, 1)
    cdef int i, j, _
    for i in range(rows):
        for j in range(width):
            by_real[i][j] = splat(0)
            by_imag[i][j] = splat(0)
    for _ in range(job.k):
        for j in range(width):
            column[j] = load_first(b, rest) if rest else (<const vec*> b)[j]
        for i in range(rows):
            for j in range(width):
                by_real[i][j] += a[i * down] * column[j]
                by_imag[i][j] += a[i * down + 1] * column[j]
        a += along
        b += 2 * job.b_step
    for i in range(rows):
        c = <double*> (job.c + <Py_ssize_t> (top + i) * job.c_step) + left
        for j in range(width):
            total = by_real[i][j] + turn * swap_pairs(by_imag[i][j])
            if rest:
                store_first(c, total + load_first(c, rest) if job.accumulate else total, rest)
            else:
                (<vec*> c)[j] = total + (<vec*> c)[j] if job.accumulate else total


cdef inline void strip(const Product* job, int width, int rest, int left) noexcept nogil:
    cdef int top = 0
    # Only AVX-512 has the registers for four rows of two vectors.
    if LANES == 8 or width == 1:
        while top + 4 <= job.m:
            tile(job, 4, width, rest, top, left)
            top += 4
    while top + 2 <= job.m:
        tile(job, 2, width, rest, top, left)
        top += 2
    if top < job.m:
        tile(job, 1, width, rest, top, left)


cdef inline void in_registers(const Product* job) noexcept nogil:
    cdef int left = 0, doubles = 2 * job.n
    while left + 2 * LANES <= doubles:
        strip(job, 2, 0, left)
        left += 2 * LANES
    if left + LANES <= doubles:
        strip(job, 1, 0, left)
        left += LANES
    if left < doubles:
        strip(job, 1, doubles - left, left)


cdef void gemm(const Product* job) noexcept nogil:
    cdef Product own = job[0]
    cdef double complex one = 1, keep = job.accumulate
    if LANES > 1 and own.n <= SMALL and min(own.m, own.k) <= SMALL // 2:
        in_registers(&own)
    else:
        zgemm(
            "N", "C" if own.adjoint else "N", &own.n, &own.m, &own.k, &one,
            <double complex*> own.b, &own.b_step, <double complex*> own.a, &own.a_step,
            &keep, own.c, &own.c_step,
        )


cdef inline void describe(
    Product* job, int m, int n, int k, const double complex* a, const double complex* b,
    double complex* c, bint adjoint,
) noexcept nogil:
    job.m, job.n, job.k = m, n, k
    job.a, job.b, job.c = a, b, c
    job.a_step, job.b_step, job.c_step = m if adjoint else k, n, n
    job.adjoint, job.accumulate = adjoint, False


cdef inline bint fixed_size(
    int m, int n, int k, const double complex* a, const double complex* b, double complex* c,
    bint adjoint,
) noexcept nogil:
    """Do the product if it is of one or two qubits, fully unrolled."""
    cdef Product job
    if LANES == 1 or m != n or n != k:
        return False
    if n == 2:
        describe(&job, 2, 2, 2, a, b, c, adjoint)
        in_registers(&job)
    elif n == 4:
        describe(&job, 4, 4, 4, a, b, c, adjoint)
        in_registers(&job)
    return n == 2 or n == 4


cdef void panel(void* context, Py_ssize_t piece) noexcept nogil:
    cdef Product job = (<Product*> context)[0]
    cdef int left = <int> piece * PANEL
    job.b += left
    job.c += left
    job.n = min(<int> PANEL, job.n - left)
    if job.adjoint:  # a Gram matrix: the rows below this panel follow by symmetry
        job.m = left + job.n
    gemm(&job)


cdef void by_panels(Product* job, Team team) noexcept nogil:
    cdef Py_ssize_t piece, pieces = (job.n + PANEL - 1) // PANEL
    if team is None:
        for piece in range(pieces):
            panel(job, piece)
    else:
        team.run(panel, job, pieces)


cdef void multiply(
    int m, int n, int k, const double complex* a, const double complex* b, double complex* c,
    Team team=None,
) noexcept nogil:
    """c (m x n) = a (m x k) b (k x n). c must not overlap a or b."""
    cdef Product job
    if fixed_size(m, n, k, a, b, c, False):
        return
    describe(&job, m, n, k, a, b, c, False)
    if n <= PANEL:
        gemm(&job)
    else:
        by_panels(&job, team)


cdef void gram(
    int rows, int d, const double complex* t, double complex* s, Team team=None
) noexcept nogil:
    """s (d x d) = t^H t, for t of `rows` x d."""
    cdef Product job
    cdef Py_ssize_t i, j, left = 0
    if fixed_size(d, d, rows, t, t, s, True):
        return
    describe(&job, d, d, rows, t, t, s, True)
    if d <= PANEL:
        gemm(&job)
        return
    by_panels(&job, team)
    while left < d:  # four columns at a time, so that each cache line is written once
        for i in range((left // PANEL + 1) * PANEL, d):
            for j in range(left, left + 4):
                s[i * d + j] = s[j * d + i].conjugate()
        left += 4


cdef void adjoint_of(int m, int n, const double complex* a, double complex* out) noexcept nogil:
    """out (n x m) = a^H."""
    cdef Py_ssize_t i, j
    for j in range(n):
        for i in range(m):
            out[j * m + i] = a[i * n + j].conjugate()


cdef void make_hermitian(int d, double complex* a) noexcept nogil:
    """Overwrite the lower triangle from the upper, and make the diagonal real."""
    cdef Py_ssize_t i, j
    for i in range(d):
        a[i * d + i] = a[i * d + i].real
        for j in range(i):
            a[i * d + j] = a[j * d + i].conjugate()


cdef inline bint small_cholesky(int d, double complex* a) noexcept nogil:
    cdef int i, j, left
    cdef double inverse
    cdef double complex x
    for j in range(d):
        if not a[j * d + j].real > 0:
            return False
        inverse = 1 / a[j * d + j].real
        for i in range(j + 1, d):
            # Whole vectors from an aligned column: what lands below the diagonal is never read.
            left = i & ~3
            x = a[j * d + i]
            add_multiple(
                d - left, -inverse * x.real, inverse * x.imag, a + j * d + left, a + i * d + left
            )
        left = j & ~3
        rescale(2 * (d - left), sqrt(inverse), a + j * d + left, a + j * d + left)
    return True


cdef bint cholesky(int d, double complex* a) noexcept nogil:
    """Whether a is positive definite. If so its upper triangle becomes u, with a = u^H u."""
    cdef int info = 0
    if d == 2:
        return small_cholesky(2, a)
    if d == 4:
        return small_cholesky(4, a)
    if d <= SMALL:
        return small_cholesky(d, a)
    zpotrf("L", &d, a, &d, &info)
    return info == 0


cdef inline bint gauss_jordan(int d, double complex* a, double* log_det) noexcept nogil:
    """Positive definite matrices need no pivoting."""
    cdef int i, j
    cdef double pivot
    cdef double complex x
    for j in range(d):
        pivot = a[j * d + j].real
        if not pivot > 0:
            return False
        if log_det != NULL:
            log_det[0] += log(pivot)
        a[j * d + j] = 1
        rescale(2 * d, 1 / pivot, a + j * d, a + j * d)
        for i in range(d):
            if i != j:
                x = a[i * d + j]
                add_multiple(d, -x.real, -x.imag, a + j * d, a + i * d)
                a[i * d + j].real = -x.real / pivot
                a[i * d + j].imag = -x.imag / pivot
    return True


cdef bint invert_positive(int d, double complex* a, double* log_det) noexcept nogil:
    """Invert a in place if it is positive definite. log_det, unless NULL, gets log det a."""
    cdef int i, info = 0
    if log_det != NULL:
        log_det[0] = 0
    if d == 2:
        return gauss_jordan(2, a, log_det)
    if d == 4:
        return gauss_jordan(4, a, log_det)
    if d <= SMALL:
        return gauss_jordan(d, a, log_det)
    if not cholesky(d, a):
        return False
    if log_det != NULL:
        for i in range(d):
            log_det[0] += 2 * log(a[i * d + i].real)
    zpotri("L", &d, a, &d, &info)
    make_hermitian(d, a)
    return info == 0
