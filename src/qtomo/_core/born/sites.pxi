"""A chain of sites applied to vectors, each lane on its own.

The recursion is depth first: one site's outputs are made, and each is followed to the end of the
chain before the next, so all but the first levels stay in the first-level cache.
"""

from libc.math cimport fabs

from qtomo._core.vectors.ratio cimport ratio
from qtomo._core.vectors.simd cimport splat, vec

# X+, X-, Y+, Y-, Z+, Z- on a qubit's coordinates (00, 01 + 10, 01 - 10, 11).
cdef double[24] PAULI = [
    .5, .5, 0, .5, .5, -.5, 0, .5, .5, 0, -.5, .5, .5, 0, .5, .5, 1, 0, 0, 0, 0, 0, 0, 1
]


cdef bint is_pauli(const Site* site) noexcept nogil:
    cdef int i
    if site.inputs != 4 or site.outputs != 6:
        return False
    for i in range(24):
        if fabs(site.table[i] - PAULI[i]) > 4e-16:
            return False
    return True


cdef Py_ssize_t link_sites(Site* sites, int count) noexcept nogil:
    """Set each site's block and span. Returns the vectors of scratch that the chain needs."""
    cdef Py_ssize_t block = 1, span = 1, scratch = 0
    cdef int i
    for i in range(count - 1, -1, -1):
        sites[i].block, sites[i].span = block, span
        scratch += sites[i].outputs * block
        block *= sites[i].inputs
        span *= sites[i].outputs
    return scratch


cdef inline void pauli_out(const vec* x, Py_ssize_t step, vec* p, Py_ssize_t gap) noexcept nogil:
    cdef vec up = x[0], real = x[step], imag = x[2 * step], down = x[3 * step]
    cdef vec half = 0.5 * (up + down)
    p[0], p[gap] = half + 0.5 * real, half - 0.5 * real
    p[2 * gap], p[3 * gap] = half - 0.5 * imag, half + 0.5 * imag
    p[4 * gap], p[5 * gap] = up, down


cdef inline void pauli_back(const vec* w, Py_ssize_t gap, vec* x, Py_ssize_t step) noexcept nogil:
    cdef vec a = w[0], b = w[gap], c = w[2 * gap], d = w[3 * gap], up = w[4 * gap]
    cdef vec down = w[5 * gap], both = (a + b) + (c + d)
    x[0], x[3 * step] = up + 0.5 * both, down + 0.5 * both
    x[step], x[2 * step] = 0.5 * (a - b), 0.5 * (d - c)


cdef inline void mode_product(
    int m, int n, const double* table, Py_ssize_t down, Py_ssize_t along, Py_ssize_t block,
    const vec* x, vec* y,
) noexcept nogil:
    """y (m x block) = table (m x n, with these strides) times x (n x block)."""
    cdef Py_ssize_t b
    cdef int i, j
    cdef vec total
    for b in range(block):
        for i in range(m):
            total = splat(0)
            for j in range(n):
                total += table[i * down + j * along] * x[j * block + b]
            y[i * block + b] = total


cdef inline void table_product(
    int outputs, int inputs, const double* table, Py_ssize_t block, const vec* x, vec* y, bint back
) noexcept nogil:
    if back:
        mode_product(inputs, outputs, table, 1, inputs, block, x, y)
    else:
        mode_product(outputs, inputs, table, inputs, 1, block, x, y)


cdef inline void apply_site(
    const Site* site, Py_ssize_t block, const vec* x, vec* y, bint back
) noexcept nogil:
    """y = the site's map applied to x or, `back`, its transpose. The usual sizes are unrolled."""
    cdef Py_ssize_t b
    if site.pauli:
        for b in range(block):
            if back:
                pauli_back(x + b, block, y + b, block)
            else:
                pauli_out(x + b, block, y + b, block)
    elif site.inputs == 4 and site.outputs == 6:
        table_product(6, 4, site.table, block, x, y, back)
    elif site.inputs == 4:
        table_product(site.outputs, 4, site.table, block, x, y, back)
    else:
        table_product(site.outputs, site.inputs, site.table, block, x, y, back)


cdef void expand(const Site* site, int count, const vec* x, vec* p, vec* scratch) noexcept nogil:
    """p = the chain of `count` sites applied to x."""
    cdef vec* rest = scratch + site.outputs * site.block
    cdef Py_ssize_t i
    if count == 1:
        apply_site(site, 1, x, p, False)
        return
    apply_site(site, site.block, x, scratch, False)
    for i in range(site.outputs):
        if count == 2:
            apply_site(site + 1, 1, scratch + i * site.block, p + i * site.span, False)
        else:
            expand(site + 1, count - 1, scratch + i * site.block, p + i * site.span, rest)


cdef void contract(const Site* site, int count, const vec* w, vec* x, vec* scratch) noexcept nogil:
    """x = the transposed chain applied to w."""
    cdef vec* rest = scratch + site.outputs * site.block
    cdef Py_ssize_t i
    if count == 1:
        apply_site(site, 1, w, x, True)
        return
    for i in range(site.outputs):
        if count == 2:
            apply_site(site + 1, 1, w + i * site.span, scratch + i * site.block, True)
        else:
            contract(site + 1, count - 1, w + i * site.span, scratch + i * site.block, rest)
    apply_site(site, site.block, scratch, x, True)


cdef inline void reweigh_last(
    const Site* site, int groups, vec* x, const vec* f, vec* scratch, Tally* total, bint with_cost
) noexcept nogil:
    cdef vec p[6]
    cdef Tally tally = total[0]
    cdef int _, k
    for _ in range(groups):
        if site.pauli:
            pauli_out(x, 1, p, 1)
            for k in range(6):
                p[k] = ratio(f[k], p[k], &tally, with_cost)
            pauli_back(p, 1, x, 1)
        else:
            apply_site(site, 1, x, scratch, False)
            for k in range(site.outputs):
                scratch[k] = ratio(f[k], scratch[k], &tally, with_cost)
            apply_site(site, 1, scratch, x, True)
        x += site.inputs
        f += site.outputs
    total[0] = tally


cdef void reweigh(
    const Site* site, int count, vec* x, const vec* f, vec* scratch, Tally* tally, bint with_cost
) noexcept nogil:
    """Replace x by the transposed chain of -f / p, where p is the chain of x. p is never stored."""
    cdef vec* rest = scratch + site.outputs * site.block
    cdef Py_ssize_t i
    if count == 1:
        reweigh_last(site, 1, x, f, scratch, tally, with_cost)
        return
    apply_site(site, site.block, x, scratch, False)
    if count > 2:
        for i in range(site.outputs):
            reweigh(
                site + 1, count - 1, scratch + i * site.block, f + i * site.span, rest, tally,
                with_cost,
            )
    elif with_cost:
        reweigh_last(site + 1, site.outputs, scratch, f, rest, tally, True)
    else:
        reweigh_last(site + 1, site.outputs, scratch, f, rest, tally, False)
    apply_site(site, site.block, scratch, x, True)
