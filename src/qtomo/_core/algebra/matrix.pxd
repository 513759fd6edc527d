from qtomo._core.runtime cimport Team

cdef enum:
    # Above this dimension BLAS and LAPACK beat the register kernels.
    SMALL = 64

# c (m x n) = op(a) b, or c += op(a) b, where op(a) is m x k. Steps are row strides.
cdef struct Product:
    int m, n, k
    const double complex* a
    const double complex* b
    double complex* c
    int a_step, b_step, c_step
    bint adjoint
    bint accumulate

cdef void gemm(const Product* job) noexcept nogil
cdef void multiply(
    int m, int n, int k, const double complex* a, const double complex* b, double complex* c,
    Team team=*,
) noexcept nogil
cdef void gram(
    int rows, int d, const double complex* t, double complex* s, Team team=*
) noexcept nogil
cdef void adjoint_of(int m, int n, const double complex* a, double complex* out) noexcept nogil
cdef void make_hermitian(int d, double complex* a) noexcept nogil
cdef bint cholesky(int d, double complex* a) noexcept nogil
cdef bint invert_positive(int d, double complex* a, double* log_det) noexcept nogil


cdef inline double trace(int d, const double complex* a) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(d):
        total += (<const double*> a)[2 * i * (d + 1)]
    return total


cdef inline void shift_diagonal(int d, double complex* a, double amount) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(d):
        (<double*> a)[2 * i * (d + 1)] += amount
