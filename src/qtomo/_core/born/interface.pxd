from qtomo._core.runtime cimport Team, Workspace


cdef class Born(Workspace):
    cdef readonly int dim
    cdef readonly Py_ssize_t size
    cdef readonly bint uses_blas, has_nearby
    cdef readonly bint costly  # whether a pass costs many products of matrices of its dimension
    cdef double* frequencies
    cdef double* buffer  # at least `size` numbers, if not NULL
    cdef bint anchoring
    cdef double complex* anchor_s
    cdef double complex* anchor_g
    cdef float* change

    cdef int reserve(self, int dim, Py_ssize_t size) except -1
    cdef void forward(self, const double complex* s, double* p, Team team) noexcept nogil
    cdef void adjoint(self, const double* weights, double complex* g, Team team) noexcept nogil
    cdef void load(self, const double* counts, double scale) noexcept nogil
    cdef double likelihood(
        self, const double complex* s, double complex* g, bint with_cost, Team team
    ) noexcept nogil
    cdef void borrow(self, double* memory) noexcept
    cdef int allow_nearby(self) except -1
    cdef double anchor(self, const double complex* s, double complex* g, Team team) noexcept nogil
    cdef void respond(self, Team team) noexcept nogil
    cdef void nearby(self, const double complex* s, double complex* g, Team team) noexcept nogil


cdef class TransformedBorn(Born):
    cdef Born inner
    cdef const double complex* left
    cdef double complex* right
    cdef double complex* half
    cdef double complex* moved

    cdef void push(self, const double complex* s, Team team) noexcept nogil
    cdef void pull(self, double complex* g, Team team) noexcept nogil
