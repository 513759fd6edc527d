cdef void factorise_symmetric(Py_ssize_t n, double* matrix) noexcept nogil
cdef void solve_factorised(Py_ssize_t n, const double* factor, double* x) noexcept nogil
