from qtomo._core.born cimport Born
from qtomo._core.runtime cimport Team, Workspace
from qtomo._core.vectors.simd cimport PAD, V, fvec

# The measurement as real matrices, in one precision. An `entry` is an index into a packed S.
cdef struct Table:
    const void* rows        # [outcome][entry]: p = rows S, for a packed S
    const void* columns     # [entry][outcome]: the transpose of `rows`
    const void* dual        # [outcome][entry]: the linear estimate of S from the rates
    const void* products    # [outcome][pair of entries, i <= j]: rows[i] rows[j], for the Hessian


cdef inline int padded(int count) noexcept nogil:
    """Return the count rounded up to a multiple of PAD. Tables are filled to that with zeros."""
    return (count + PAD - 1) // PAD * PAD


cdef class Tables(Workspace):
    cdef readonly int dim, size
    cdef Table precisions[2]  # double, then single
    cdef readonly bint is_complete  # whether the measured outcomes clearly determine S

    cdef void fill(self, Born born, const double* exposure, Team team) noexcept nogil
    cdef void fill_dual(self, const double* exposure) noexcept nogil
    cdef int fill_products(self) except -1


cdef inline const Table* table_for(Tables tables, const V* kind) noexcept nogil:
    return &tables.precisions[V is fvec]
