from qtomo._core.vectors.ratio cimport Tally
from qtomo._core.vectors.simd cimport vec

# One factor of a product measurement: a real map from `inputs` coordinates to `outputs` numbers.
cdef struct Site:
    int inputs, outputs
    bint pauli
    const double* table       # outputs x inputs
    Py_ssize_t block          # the product of `inputs` over the later sites
    Py_ssize_t span           # the product of `outputs` over the later sites

cdef Py_ssize_t link_sites(Site* sites, int count) noexcept nogil
cdef bint is_pauli(const Site* site) noexcept nogil
cdef void expand(const Site* site, int count, const vec* x, vec* p, vec* scratch) noexcept nogil
cdef void contract(const Site* site, int count, const vec* w, vec* x, vec* scratch) noexcept nogil
cdef void reweigh(
    const Site* site, int count, vec* x, const vec* f, vec* scratch, Tally* tally, bint with_cost
) noexcept nogil
