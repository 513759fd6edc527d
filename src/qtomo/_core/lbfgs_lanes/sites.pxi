"""The Born map and its adjoint, for a different state in each vector lane.

The coordinates of S become probabilities by applying one site's table at a time. Each application
takes that site's index from the front of the list, and puts its outcome at the back. The adjoint
undoes that order. tables.pxi describes the tables.
"""

from qtomo._core.lanes.pauli cimport divide_pair, pauli_adjoint, pauli_forward
from qtomo._core.lbfgs_lanes cimport MAX_SITES, BornMap, Site, Sparse
from qtomo._core.vectors.simd cimport V, after, fvec, like, pick


cdef inline void apply_sparse(const Sparse* sparse, const V* x, V* out) noexcept nogil:
    """Set the entries of `out` for which the sparse matrix has rows, from its product with x."""
    cdef const int* indices = sparse.indices
    cdef const V* weights = <const V*> sparse.weights[V is fvec]
    cdef V total
    cdef int _, i, k
    for i in range(MAX_SITES):
        for _ in range(sparse.rows[i]):
            total = pick(weights, 0) * x[indices[1]]
            for k in range(1, 1 << i):
                total += pick(weights, k) * x[indices[k + 1]]
            out[indices[0]] = total
            indices, weights = indices + (1 << i) + 1, after(weights, 1 << i)


cdef inline void set_ratios(const V* f, const V* offsets, int k, V* p) noexcept nogil:
    """Replace two probabilities by f / (p + offset), for outcomes k and k + 1."""
    if offsets != NULL:
        p[0], p[1] = p[0] + offsets[k], p[1] + offsets[k + 1]
    divide_pair(f[k], f[k + 1], p)


cdef inline void apply_pauli(
    bint forward, bint adjoint, const Site* site, int rest, const V* x, const V* f,
    const V* offsets, V* out,
) noexcept nogil:
    """Do as apply_table() does. With both directions, the ratios between them stay in registers."""
    cdef V b[6]
    cdef V p[6]
    cdef int j, r
    for j in range(6):
        b[j] = pick(<const V*> site.forward[V is fvec], j)
    for r in range(rest):
        if forward and adjoint:
            pauli_forward(b, x + r, rest, p)
            for j in range(0, 6, 2):
                set_ratios(f, offsets, 6 * r + j, p + j)
            pauli_adjoint(b, p, rest, out + r)
        elif forward:
            pauli_forward(b, x + r, rest, out + 6 * r)
        else:
            pauli_adjoint(b, x + 6 * r, rest, out + r)


cdef inline void table_tile(
    int rows, int columns, bint adjoint, int depth, int width, int rest, int r, int j,
    const V* table, const V* x, V* out,
) noexcept nogil:
    """Compute the entries of apply_table() for `rows` values of r and `columns` values of j."""
    cdef V total[2][8]
    cdef int _, a, b
    table = after(table, j)
    x += r * depth if adjoint else r
    for a in range(rows):
        for b in range(columns):
            total[a][b] = like(x, 0)
    for _ in range(depth):
        for b in range(columns):
            for a in range(rows):
                total[a][b] += pick(table, b) * x[a * depth if adjoint else a]
        table = after(table, width)
        x += 1 if adjoint else rest
    for a in range(rows):
        for b in range(columns):
            out[(j + b) * rest + r + a if adjoint else (r + a) * width + j + b] = total[a][b]


cdef inline void apply_table(
    bint adjoint, const Site* site, int rest, const V* x, V* out
) noexcept nogil:
    """Set out[r][j] to the sum over k of x[k][r] table[k][j], for each r < rest.

    The `adjoint` sums x[r][k] table[j][k] into out[j][r].
    """
    cdef const V* table = <const V*> (
        site.adjoint[V is fvec] if adjoint else site.forward[V is fvec]
    )
    cdef int r, j, depth = site.outcomes if adjoint else site.coordinates
    cdef int width = site.coordinates if adjoint else site.outcomes
    if site.pauli:
        apply_pauli(not adjoint, adjoint, site, rest, x, x, x, out)
    elif rest == 1:
        for j in range(0, width, 8):
            table_tile(1, 8, adjoint, depth, width, 1, 0, j, table, x, out)
    else:
        for j in range(0, width, 4):
            for r in range(0, rest, 2):
                table_tile(2, 4, adjoint, depth, width, rest, r, j, table, x, out)


cdef void sum_of_ratios(
    const BornMap* born, const V* s, const V* frequencies, const V* offsets, V* x, V* y
) noexcept nogil:
    """Set the upper triangle of y to that of the sum of E f / (Tr(E S) + offset) over all outcomes.

    `offsets` may be NULL. x is scratch. Both it and y must hold the map's longest list.
    """
    cdef const Site* last = &born.sites[0] + born.site_count - 1
    cdef int i, rest, length = born.coordinates, separate = born.site_count - last.pauli
    apply_sparse(&born.to_coordinates, s, x)
    for i in range(separate):
        rest = length // born.sites[i].coordinates
        apply_table(False, &born.sites[i], rest, x, y)
        x, y, length = y, x, rest * born.sites[i].outcomes
    if last.pauli:
        apply_pauli(True, True, last, length // 4, x, frequencies, offsets, x)
    else:
        for i in range(0, length, 2):
            set_ratios(frequencies, offsets, i, x + i)
    for i in range(separate - 1, -1, -1):
        rest = length // born.sites[i].outcomes
        apply_table(True, &born.sites[i], rest, x, y)
        x, y, length = y, x, rest * born.sites[i].coordinates
    apply_sparse(&born.from_coordinates, x, y)
