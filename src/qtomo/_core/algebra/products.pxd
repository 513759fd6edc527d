from qtomo._core.runtime cimport Team

cdef enum:
    # Above this dimension BLAS and LAPACK beat the register kernels.
    SMALL = 64

# c (m x n) = scale op(a) b, or c += that, where op(a) is m x k. Steps are row strides.
cdef struct Product:
    int m, n, k
    const void* a
    const void* b
    void* c
    int a_step, b_step, c_step
    double scale
    bint adjoint, accumulate
    bint hermitian  # c is known to be, so half of it is mirrored
    bint single     # the precision of all three


cdef inline Product product_of(
    bint single, int m, int n, int k, const void* a, const void* b, void* c, bint adjoint
) noexcept nogil:
    """For matrices without gaps between their rows."""
    return Product(m, n, k, a, b, c, m if adjoint else k, n, n, 1, adjoint, False, False, single)


cdef void gemm(const Product* job, Team team=*) noexcept nogil
cdef void multiply(
    int m, int n, int k, const double complex* a, const double complex* b, double complex* c,
    Team team=*,
) noexcept nogil
cdef void gram(
    int rows, int d, const double complex* t, double complex* s, Team team=*
) noexcept nogil
cdef void flip(
    bint single, int m, int n, const void* a, int a_step, void* out, int out_step
) noexcept nogil
