"""The Born map of a product measurement, for a different state in each vector lane.

Each site's operators are real combinations of a basis of Hermitian matrices, and a real table holds
the coefficients. The `coordinates` of S are its traces with all Kronecker products of those bases.
Each is a short sum of S's entries. Applying the tables, one site at a time, then gives the
probabilities. A measurement without product structure has a single site.
"""

import numpy as np

from qtomo._core.lbfgs_lanes cimport even
from qtomo._core.runtime cimport Workspace
from qtomo._core.vectors.simd cimport V, after, fvec, like, pick, reciprocal, vmax

cdef enum:
    MAX_SITES = 4

# It prevents division by zero, and its inverse fits in a float.
cdef const double LEAST_PROBABILITY = 1e-30

# Of each pair of tables, the first is in double precision and the second in single.
cdef struct Site:
    int coordinates, outcomes  # both are padded to fill whole tiles
    const void* forward[2]     # [coordinate][outcome]
    const void* adjoint[2]     # [outcome][coordinate]

# One term of the sum that gives a coordinate.
cdef struct Term:
    int coordinate
    int place  # in a matrix, of a real or an imaginary part in its upper triangle

cdef struct BornMap:
    int site_count, term_count
    int coordinates, outcomes  # of all sites together
    int longest                # the length of the longest list between those two
    Site sites[MAX_SITES]
    const Term* terms
    const void* weights[2]     # of the terms


cdef int whole_tiles(int count, int site_count) noexcept:
    """Return the count rounded up to a width that apply_table() can divide into tiles."""
    cdef int tile = 8 if site_count == 1 else 6 if count % 6 == 0 else 4
    return (count + tile - 1) // tile * tile


cdef object hermitian_basis(int d, int count):
    """Return `count` matrices. A Hermitian h is their sum with the weights in basis_weights(h)."""
    basis = np.zeros((count, d, d), complex)
    for i in range(d):
        for j in range(d):
            basis[i * d + j, i, j] = 1 if i <= j else 1j
            basis[i * d + j, j, i] = 1 if i <= j else -1j
    return basis


cdef object basis_weights(operators):
    """Return the real parts of the upper triangles, and the imaginary parts of the rest."""
    lower = np.tri(operators.shape[1], k=-1, dtype=bool)
    return np.where(lower, operators.imag, operators.real).reshape(len(operators), -1)


cdef class SiteTables(Workspace):
    """The tables of a measurement. They are only read, so threads share them.

    Each of the `sites` holds operators (m, d, d). `entries` gives each outcome's index among all
    their Kronecker products, in which the first site is the slowest. No index may occur twice.
    """

    cdef readonly int dim
    cdef readonly Py_ssize_t size
    cdef BornMap born
    cdef const int* places  # of each outcome, in the padded list that the map gives

    def __init__(self, sites, entries):
        cdef BornMap* born = &self.born
        cdef Site* site
        cdef int i, d, length
        if not 1 <= len(sites) <= MAX_SITES:
            raise ValueError(f"lanes take from 1 to {MAX_SITES} sites")
        born.site_count, born.outcomes, self.dim, self.size = len(sites), 1, 1, len(entries)
        basis = np.ones((1, 1, 1))
        for i, operators in enumerate(sites):
            site, d = &born.sites[i], operators.shape[1]
            site.coordinates = whole_tiles(d * d, born.site_count)
            site.outcomes = whole_tiles(len(operators), born.site_count)
            table = np.zeros((site.outcomes, site.coordinates))
            table[:len(operators), :d * d] = basis_weights(operators)
            self.store(table, site.adjoint)
            self.store(table.T, site.forward)
            born.outcomes, self.dim = born.outcomes * site.outcomes, self.dim * d
            basis = np.einsum("aij,bkl->abikjl", basis, hermitian_basis(d, site.coordinates))
            basis = basis.reshape(-1, self.dim, self.dim)
        born.coordinates = born.longest = length = len(basis)
        for i in range(born.site_count):
            length = length // born.sites[i].coordinates * born.sites[i].outcomes
            born.longest = max(born.longest, length)
        self.list_terms(basis)
        picks = np.unravel_index(entries, [len(operators) for operators in sites])
        padded_shape = [born.sites[i].outcomes for i in range(born.site_count)]
        self.places = <int*> self.aligned(np.ravel_multi_index(picks, padded_shape).astype(np.intc))

    cdef int store(self, table, const void** precisions) except -1:
        precisions[0], precisions[1] = self.aligned(table), self.aligned(table.astype(np.float32))
        return 0

    cdef int list_terms(self, basis) except -1:
        """List the terms of Tr(S b) for each matrix b. An entry above the diagonal counts twice."""
        cdef int d = self.dim, n = even(d)
        doubled = np.zeros((len(basis), n, n), complex)
        doubled[:, :d, :d] = basis * (np.eye(d) + 2 * np.tri(d, k=-1).T)
        weights = doubled.view(float).reshape(len(basis), -1)
        terms = np.argwhere(weights)
        self.born.term_count, self.born.terms = len(terms), <Term*> self.aligned(terms.astype(np.intc))
        return self.store(weights[terms[:, 0], terms[:, 1]], self.born.weights)


cdef inline void table_tile(
    int rows, int columns, bint adjoint, int depth, int width, int rest, int r, int j,
    const V* table, const V* x, const V* frequencies, const V* offsets, V* out,
) noexcept nogil:
    """Compute the entries of apply_table() for `rows` values of r and `columns` values of j."""
    cdef V total[2][8]
    cdef V p
    cdef int a, b, k
    table = after(table, j)
    x += r * depth if adjoint else r
    for a in range(rows):
        for b in range(columns):
            total[a][b] = like(x, 0)
    for k in range(depth):
        for b in range(columns):
            for a in range(rows):
                total[a][b] += pick(table, b) * x[a * depth if adjoint else a]
        table = after(table, width)
        x += 1 if adjoint else rest
    if adjoint or frequencies == NULL:
        for a in range(rows):
            for b in range(columns):
                out[(j + b) * rest + r + a if adjoint else (r + a) * width + j + b] = total[a][b]
        return
    if offsets != NULL:
        for a in range(rows):
            for b in range(columns):
                total[a][b] += offsets[(r + a) * width + j + b]
    for a in range(rows):
        for b in range(columns):
            k, p = (r + a) * width + j + b, vmax(total[a][b], like(x, LEAST_PROBABILITY))
            out[k] = frequencies[k] * reciprocal(p)


cdef inline void apply_table(
    bint adjoint, int depth, int width, int rest, const V* table, const V* x, const V* f,
    const V* offsets, V* out,
) noexcept nogil:
    """Set out[r][j] to the sum over k of x[k][r] table[k][j], for r < rest and j < width.

    That moves a site's index from the front to the back. The `adjoint` moves it to the front again:
    it sums x[r][k] table[k][j] into out[j][r]. Unless f is NULL, each sum p is replaced by
    f / (p + offset) while it is in a register, so that the divisions overlap the next products.
    """
    cdef int r, j
    if rest == 1:
        for j in range(0, width, 8):
            table_tile(1, 8, adjoint, depth, width, 1, 0, j, table, x, f, offsets, out)
    elif width % 6 == 0:
        for j in range(0, width, 6):
            for r in range(0, rest, 2):
                table_tile(2, 6, adjoint, depth, width, rest, r, j, table, x, f, offsets, out)
    else:
        for j in range(0, width, 4):
            for r in range(0, rest, 2):
                table_tile(2, 4, adjoint, depth, width, rest, r, j, table, x, f, offsets, out)


cdef void sum_of_ratios(
    const BornMap* born, int n, const V* s, const V* frequencies, const V* offsets, V* x, V* y
) noexcept nogil:
    """Set the upper triangle of y to that of the sum of E f / (Tr(E S) + offset) over all outcomes.

    The entries above the diagonal come out doubled. `offsets` may be NULL. x is scratch, and both
    it and y must hold the longest list of the map, and a matrix of side n.
    """
    cdef const V* weights = <const V*> born.weights[V is fvec]
    cdef const Term* terms = born.terms
    cdef const Site* site
    cdef const V* f
    cdef int i, rest, length = born.coordinates, last = born.site_count - 1
    for i in range(length):
        x[i] = like(s, 0)
    for i in range(born.term_count):
        x[terms[i].coordinate] += pick(weights, i) * s[terms[i].place]
    for i in range(last + 1):
        site, f = born.sites + i, NULL
        if i == last:
            f = frequencies
        rest = length // site.coordinates
        apply_table(
            False, site.coordinates, site.outcomes, rest, <const V*> site.forward[V is fvec], x, f,
            offsets, y,
        )
        x, y, length = y, x, rest * site.outcomes
    for i in range(last, -1, -1):
        site, f = born.sites + i, NULL
        rest = length // site.outcomes
        apply_table(
            True, site.outcomes, site.coordinates, rest, <const V*> site.adjoint[V is fvec], x, f, f,
            y,
        )
        x, y, length = y, x, rest * site.coordinates
    for i in range(2 * n * n):
        y[i] = like(s, 0)
    for i in range(born.term_count):
        y[terms[i].place] += pick(weights, i) * x[terms[i].coordinate]
