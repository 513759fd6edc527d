"""The tensor product of a chain of sites, applied to a different array in each vector lane.

A site is one subsystem of a product measurement. The recursion is depth first: it computes one
site's outputs, and follows each to the end of the chain before it starts the next. So all but the
first levels stay in the first-level cache.
"""

from libc.math cimport fabs

from qtomo._core.vectors.ratio cimport CostSum, anchored_ratio, ratio_change
from qtomo._core.vectors.simd cimport FLANES, V, fvec, like, pick, prefetch, vec

cdef enum:
    # Anchors are prefetched so many bytes ahead, since memory limits the speed of a large grid. The
    # distance is a rule of thumb.
    AHEAD = 4096

cdef const double PAULI_TOLERANCE = 4e-16  # a few rounding errors in a site's table

# The table of the outcomes X+, X-, Y+, Y-, Z+, Z-, on the coordinates (00, 01 + 10, 01 - 10, 11).
cdef double[24] PAULI = [
    .5, .5, 0, .5, .5, -.5, 0, .5, .5, 0, -.5, .5, .5, 0, .5, .5, 1, 0, 0, 0, 0, 0, 0, 1
]


cdef bint is_pauli(const Site* site) noexcept nogil:
    cdef int i
    if site.inputs != 4 or site.outputs != 6:
        return False
    for i in range(24):
        if fabs((<const double*> site.tables[0])[i] - PAULI[i]) > PAULI_TOLERANCE:
            return False
    return True


cdef Py_ssize_t link_sites(Site* sites, int count) noexcept nogil:
    """Set each site's block and span. Return the vectors of scratch that the chain needs."""
    cdef Py_ssize_t block = 1, span = 1, scratch = 0
    cdef int i
    for i in range(count - 1, -1, -1):
        sites[i].block, sites[i].span = block, span
        scratch += sites[i].outputs * block
        block *= sites[i].inputs
        span *= sites[i].outputs
    return scratch


cdef inline void pauli_forward(const V* x, Py_ssize_t step, V* p, Py_ssize_t gap) noexcept nogil:
    cdef V up = x[0], real = x[step], imag = x[2 * step], down = x[3 * step]
    cdef V half = 0.5 * (up + down)
    p[0], p[gap] = half + 0.5 * real, half - 0.5 * real
    p[2 * gap], p[3 * gap] = half - 0.5 * imag, half + 0.5 * imag
    p[4 * gap], p[5 * gap] = up, down


cdef inline void pauli_adjoint(const V* w, Py_ssize_t gap, V* x, Py_ssize_t step) noexcept nogil:
    cdef V a = w[0], b = w[gap], c = w[2 * gap], d = w[3 * gap], up = w[4 * gap]
    cdef V down = w[5 * gap], both = (a + b) + (c + d)
    x[0], x[3 * step] = up + 0.5 * both, down + 0.5 * both
    x[step], x[2 * step] = 0.5 * (a - b), 0.5 * (d - c)


cdef inline void mode_product(
    int m, int n, const V* table, Py_ssize_t down, Py_ssize_t along, Py_ssize_t block,
    const V* x, V* y,
) noexcept nogil:
    """y (m x block) = table (m x n, with these strides) times x (n x block)."""
    cdef Py_ssize_t b
    cdef int i, j
    cdef V total
    for b in range(block):
        for i in range(m):
            total = like(x, 0)
            for j in range(n):
                total += pick(table, i * down + j * along) * x[j * block + b]
            y[i * block + b] = total


cdef inline void table_product(
    int outputs, int inputs, const V* table, Py_ssize_t block, const V* x, V* y, bint adjoint
) noexcept nogil:
    if adjoint:
        mode_product(inputs, outputs, table, 1, inputs, block, x, y)
    else:
        mode_product(outputs, inputs, table, inputs, 1, block, x, y)


cdef inline void apply_site(
    const Site* site, Py_ssize_t block, const V* x, V* y, bint adjoint
) noexcept nogil:
    """Set y to the site's map, or its adjoint, applied to x. The usual sizes are unrolled."""
    cdef const V* table = <const V*> site.tables[V is fvec]
    cdef Py_ssize_t b
    if site.pauli:
        for b in range(block):
            if adjoint:
                pauli_adjoint(x + b, block, y + b, block)
            else:
                pauli_forward(x + b, block, y + b, block)
    elif site.inputs == 4 and site.outputs == 6:
        table_product(6, 4, table, block, x, y, adjoint)
    elif site.inputs == 4 and site.outputs == 4:
        table_product(4, 4, table, block, x, y, adjoint)
    elif site.inputs == 4:
        table_product(site.outputs, 4, table, block, x, y, adjoint)
    else:
        table_product(site.outputs, site.inputs, table, block, x, y, adjoint)


cdef void expand(const Site* site, int count, const V* x, V* p, V* scratch) noexcept nogil:
    """Set p to the chain of `count` sites applied to x."""
    cdef V* rest = scratch + site.outputs * site.block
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


cdef void contract(const Site* site, int count, const V* w, V* x, V* scratch) noexcept nogil:
    """Set x to the adjoint of the chain applied to w."""
    cdef V* rest = scratch + site.outputs * site.block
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


cdef inline void site_butterflies(
    int levels, Py_ssize_t block, Py_ssize_t size, V* x
) noexcept nogil:
    cdef Py_ssize_t top, i
    cdef int a, b
    cdef V* upper
    cdef V* lower
    for a in range(levels):
        for b in range(a + 1, levels):
            upper, lower, top = x + (a * levels + b) * block, x + (b * levels + a) * block, 0
            while top < size:
                for i in range(top, top + block):
                    upper[i], lower[i] = upper[i] + lower[i], upper[i] - lower[i]
                top += levels * levels * block


cdef inline void butterflies(const Site* sites, int count, V* x) noexcept nogil:
    """At each site of a chain, replace each off-diagonal pair by its sum and difference."""
    cdef Py_ssize_t size = sites.inputs * sites.block
    cdef int i
    for i in range(count):
        if sites[i].levels == 2 and sites[i].block == 1:
            site_butterflies(2, 1, size, x)
        elif sites[i].levels == 2 and sites[i].block == 4:
            site_butterflies(2, 4, size, x)
        else:
            site_butterflies(sites[i].levels, sites[i].block, size, x)


# The position of chain_gradient() among the outcomes. Single precision uses only the anchors.
cdef struct Cursor:
    const vec* frequencies
    float* anchors      # or NULL
    bint with_cost
    CostSum cost_sum


cdef inline V outcome_weight(Cursor* cursor, bint ratio_only, int k, V p) noexcept nogil:
    """Return -f / p for the outcome k places after the cursor, or in floats its change.

    With `ratio_only`, it adds nothing to the cost and stores no anchor.
    """
    cdef float* anchor = NULL
    if V is fvec:
        prefetch(<const fvec*> cursor.anchors + 2 * k, AHEAD)
        if sizeof(fvec) == 64:  # a whole cache line
            prefetch(<const fvec*> cursor.anchors + 2 * k + 1, AHEAD)
        return ratio_change(<const fvec*> cursor.anchors + 2 * k, p)
    else:
        if not ratio_only and cursor.anchors != NULL:
            anchor = cursor.anchors + 2 * k * FLANES
        return anchored_ratio(
            cursor.frequencies[k], p, &cursor.cost_sum, not ratio_only and cursor.with_cost, anchor
        )


cdef inline void last_site_gradient(
    const Site* site, int outputs, bint pauli, bint ratio_only, int groups, V* x, V* scratch,
    Cursor* position,
) noexcept nogil:
    """Do chain_gradient() for the last site, on `groups` consecutive inputs.

    For a qubit, `outputs` is the site's number of outcomes as a constant. Otherwise it is 0.
    """
    cdef const V* table = <const V*> site.tables[V is fvec]
    cdef V p[6]
    cdef Cursor cursor = position[0]
    cdef int _, k, count = outputs or site.outputs
    for _ in range(groups):
        if pauli:
            pauli_forward(x, 1, p, 1)
        elif outputs:
            table_product(outputs, 4, table, 1, x, p, False)
        else:
            apply_site(site, 1, x, scratch, False)
        for k in range(count):
            if outputs:
                p[k] = outcome_weight(&cursor, ratio_only, k, p[k])
            else:
                scratch[k] = outcome_weight(&cursor, ratio_only, k, scratch[k])
        if pauli:
            pauli_adjoint(p, 1, x, 1)
        elif outputs:
            table_product(outputs, 4, table, 1, p, x, True)
        else:
            apply_site(site, 1, scratch, x, True)
        x += site.inputs
        if V is vec:
            cursor.frequencies += count
        if V is fvec or not ratio_only and cursor.anchors != NULL:
            cursor.anchors += 2 * count * FLANES
    position[0] = cursor


cdef inline void dispatch_last_site(
    const Site* site, bint ratio_only, int groups, V* x, V* scratch, Cursor* cursor
) noexcept nogil:
    if site.pauli:
        last_site_gradient(site, 6, True, ratio_only, groups, x, scratch, cursor)
    elif site.inputs == 4 and site.outputs == 6:
        last_site_gradient(site, 6, False, ratio_only, groups, x, scratch, cursor)
    elif site.inputs == 4 and site.outputs == 4:
        last_site_gradient(site, 4, False, ratio_only, groups, x, scratch, cursor)
    else:
        last_site_gradient(site, 0, False, ratio_only, groups, x, scratch, cursor)


cdef inline void outcomes_gradient(int count, V* p, Cursor* position) noexcept nogil:
    """Do chain_gradient() for a chain without sites, on `count` consecutive outcomes."""
    cdef Cursor cursor = position[0]
    cdef int k
    for k in range(count):
        p[k] = outcome_weight(&cursor, False, k, p[k])
    position.cost_sum = cursor.cost_sum


cdef void chain_gradient(
    const Site* site, int count, int groups, V* x, V* scratch, Cursor* cursor
) noexcept nogil:
    """Replace x by the chain's adjoint applied to -f / p, where p is the chain applied to x.

    The whole of p is never stored. A chain of fewer than two sites takes `groups` consecutive
    inputs.
    """
    cdef const Site* last = site
    cdef V* inputs = x
    cdef V* rest = scratch
    cdef Py_ssize_t i
    if count == 0:
        outcomes_gradient(groups, x, cursor)
        return
    if count > 1:
        apply_site(site, site.block, x, scratch, False)
        last, groups, inputs = site + 1, site.outputs, scratch
        rest += site.outputs * site.block
    if count > 2:
        for i in range(site.outputs):
            chain_gradient(site + 1, count - 1, 1, scratch + i * site.block, rest, cursor)
    elif V is vec and (cursor.with_cost or cursor.anchors != NULL):
        dispatch_last_site(last, False, groups, inputs, rest, cursor)
    else:
        dispatch_last_site(last, True, groups, inputs, rest, cursor)
    if count > 1:
        apply_site(site, site.block, scratch, x, True)
