from qtomo._core.runtime cimport Workspace
from qtomo._core.vectors.simd cimport PAD, V, fvec

# Each of these is kept in double precision, and then in single.
cdef struct Table:
    const void* rows        # [outcome][entry]: p = rows S, for a packed S
    const void* columns     # [entry][outcome]
    const void* dual        # [outcome][entry]: S from rates
    const void* products    # [outcome][pair of entries, i <= j]


cdef inline int padded(int count) noexcept nogil:
    """The rows of tables are filled up to this with zeros."""
    return (count + PAD - 1) // PAD * PAD


cdef class Tables(Workspace):
    cdef readonly int dim, size
    cdef Table precisions[2]


cdef inline const Table* table_for(Tables tables, const V* kind) noexcept nogil:
    return &tables.precisions[V is fvec]
