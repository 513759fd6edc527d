from qtomo._core.runtime cimport Team, Workspace


cdef class Born(Workspace):
    cdef readonly int dim
    cdef readonly Py_ssize_t size
    cdef readonly bint uses_blas
    cdef readonly bint has_single_precision  # whether it can evaluate changes in single precision
    cdef readonly bint costly  # whether one evaluation costs as much as many dim x dim products
    cdef double* frequencies
    cdef double* buffer  # at least `size` numbers, if not NULL
    cdef bint anchoring  # whether likelihood() must store each outcome's anchor values
    cdef double complex* anchor_s  # the anchor's state
    cdef double complex* anchor_g  # the anchor's gradient
    cdef float* change  # a dim x dim matrix of complex floats, for gradient_change()

    cdef int reserve(self, int dim, Py_ssize_t size) except -1
    cdef void forward(self, const double complex* s, double* p, Team team) noexcept nogil
    cdef void adjoint(self, const double* weights, double complex* g, Team team) noexcept nogil
    cdef void load(self, const double* counts, double scale) noexcept nogil
    cdef double likelihood(
        self, const double complex* s, double complex* g, bint with_cost, Team team
    ) noexcept nogil
    cdef void borrow(self, double* memory) noexcept
    cdef int allow_single_precision(self) except -1
    cdef double set_anchor(
        self, const double complex* s, double complex* g, Team team
    ) noexcept nogil
    cdef void gradient_change(self, Team team) noexcept nogil
    cdef void gradient_from_anchor(
        self, const double complex* s, double complex* g, Team team
    ) noexcept nogil


cdef class TransformedBorn(Born):
    cdef Born inner
    cdef const double complex* left
    cdef double complex* right
    cdef double complex* half
    cdef double complex* transformed
    cdef bint is_identity

    cdef void set_matrix(self, const double complex* k) noexcept nogil
    cdef void transform(self, const double complex* s, Team team) noexcept nogil
    cdef void transform_adjoint(self, double complex* g, Team team) noexcept nogil
