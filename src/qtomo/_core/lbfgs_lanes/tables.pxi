"""A measurement as tables, for the Born map of sites.pxi.

Each site's operators are real combinations of a basis of Hermitian matrices, and a table holds the
coefficients. The `coordinates` of S are its traces with all Kronecker products of those bases. Each
is a short sum of S's entries. A measurement without product structure has a single site.

A qubit that is measured along the three Pauli axes, with any efficiencies and readout errors, needs
only one coefficient for each outcome. Its operators are scaled to these, in this order:

    diag(1, b0),  diag(b1, 1),  I + b2 X,  I + b3 X,  I + b4 Y,  I + b5 Y.

Scaling an operator and its offset alike changes the cost only by a constant.
"""

import numpy as np

from qtomo._core.lbfgs_lanes cimport even
from qtomo._core.runtime cimport Workspace

cdef enum:
    MAX_SITES = 4
    SUM_LENGTHS = 4  # a coordinate has 1, 2, 4 or 8 terms, as each further site can double them

# An operator lies along an axis if its other coefficients are below this, which is their rounding.
cdef const double OFF_AXIS = 4e-16

# Of each pair of tables, the first is in double precision and the second in single.
cdef struct Site:
    bint pauli                 # if so, `forward` holds only the six b
    int coordinates, outcomes  # both are padded to fill whole tiles
    const void* forward[2]     # [coordinate][outcome]
    const void* adjoint[2]     # [outcome][coordinate]

# A sparse matrix, whose rows are ordered by their lengths.
cdef struct Sparse:
    int rows[SUM_LENGTHS]  # the number of rows of each length
    const int* indices     # for each row, its own index and then the columns of its terms
    const void* weights[2]

cdef struct BornMap:
    int site_count
    int coordinates, outcomes  # of all sites together
    int longest                # the length of the longest list between those two
    Site sites[MAX_SITES]
    Sparse to_coordinates      # from the upper triangle of a matrix
    Sparse from_coordinates    # to the upper triangle of the sum of the basis with these weights


cdef int whole_tiles(int count, int site_count) noexcept:
    """Return the count rounded up to a width that apply_table() can divide into tiles."""
    cdef int tile = 8 if site_count == 1 else 4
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


cdef object pauli_form(weights):
    """Return the six b of a site, and each operator's place and scale; or None if it has none."""
    cdef double first, x, y, second, scale
    if weights.shape[1] != 4 or len(weights) <= 4:  # with few outcomes a plain table is smaller
        return None
    coefficients, places, scales = np.zeros(6), [], []
    for first, x, y, second in weights.tolist():
        scale = max(first, second)
        is_z, is_x, is_y = [abs(part) > OFF_AXIS * scale for part in (first - second, x, y)]
        if is_z + is_x + is_y != 1:
            return None
        place = int(second > first) if is_z else 2 + (x < 0) if is_x else 4 + (y < 0)
        if place in places or not scale > 0:
            return None
        coefficients[place] = (min(first, second) if is_z else x if is_x else y) / scale
        places.append(place)
        scales.append(scale)
    return coefficients, np.array(places), np.array(scales)


cdef class SiteTables(Workspace):
    """The tables of a measurement. They are only read, so threads share them.

    Each of the `sites` holds operators (m, d, d). `entries` gives each outcome's index among all
    their Kronecker products, in which the first site is the slowest. No index may occur twice.
    """

    cdef readonly int dim
    cdef readonly Py_ssize_t size
    cdef BornMap born
    cdef const int* places     # of each outcome, in the padded list that the map gives
    cdef const double* scales  # each outcome's operator over the one that the map applies

    def __init__(self, sites, entries):
        cdef BornMap* born = &self.born
        cdef Site* site
        cdef int i, d, length
        if not 1 <= len(sites) <= MAX_SITES:
            raise ValueError(f"lanes take from 1 to {MAX_SITES} sites")
        born.site_count, born.outcomes, self.dim, self.size = len(sites), 1, 1, len(entries)
        basis, places, scales = np.ones((1, 1, 1)), 0, 1
        for i, operators in enumerate(sites):
            site, d = &born.sites[i], operators.shape[1]
            own_places, own_scales = self.set_site(site, basis_weights(operators))
            places = np.add.outer(places * site.outcomes, own_places)
            scales = np.multiply.outer(scales, own_scales)
            born.outcomes, self.dim = born.outcomes * site.outcomes, self.dim * d
            basis = np.einsum("aij,bkl->abikjl", basis, hermitian_basis(d, site.coordinates))
            basis = basis.reshape(-1, self.dim, self.dim)
        born.coordinates = born.longest = length = len(basis)
        for i in range(born.site_count - born.sites[born.site_count - 1].pauli):
            length = length // born.sites[i].coordinates * born.sites[i].outcomes
            born.longest = max(born.longest, length)
        self.places = <int*> self.aligned(places.ravel()[entries].astype(np.intc))
        self.scales = <double*> self.aligned(scales.ravel()[entries])
        self.set_basis(basis)

    cdef int store(self, table, const void** precisions) except -1:
        precisions[0], precisions[1] = self.aligned(table), self.aligned(table.astype(np.float32))
        return 0

    cdef object set_site(self, Site* site, weights):
        """Fill in a site, and return the place and the scale of each of its operators."""
        cdef int outcomes = len(weights), coordinates = weights.shape[1]
        form = pauli_form(weights)
        site.pauli = form is not None
        if site.pauli:
            site.coordinates, site.outcomes = 4, 6
            self.store(form[0], site.forward)
            return form[1], form[2]
        site.coordinates = whole_tiles(coordinates, self.born.site_count)
        site.outcomes = whole_tiles(outcomes, self.born.site_count)
        table = np.zeros((site.outcomes, site.coordinates))
        table[:outcomes, :coordinates] = weights
        self.store(table, site.adjoint)
        self.store(table.T, site.forward)
        return np.arange(outcomes), np.ones(outcomes)

    cdef int set_basis(self, basis) except -1:
        """Set both sparse matrices. In Tr(S b), an entry above the diagonal counts twice."""
        cdef int d = self.dim, n = even(d)
        padded = np.zeros((len(basis), n, n), complex)
        padded[:, :d, :d] = basis
        parts = padded.view(float).reshape(len(basis), -1)
        above = np.tri(n, k=-1).T
        counted = (np.eye(n) + 2 * above).repeat(2)
        upper = np.flatnonzero(np.stack([np.eye(n) + above, above], -1))
        self.set_sparse(&self.born.to_coordinates, parts * counted, np.arange(len(basis)))
        return self.set_sparse(&self.born.from_coordinates, parts.T[upper], upper)

    cdef int set_sparse(self, Sparse* sparse, matrix, row_indices) except -1:
        """Fill in a sparse matrix from a dense one. Terms of weight zero fill up the short rows."""
        cdef int i
        lengths = np.count_nonzero(matrix, 1).clip(1)
        columns = np.argsort(matrix == 0, 1, "stable")  # those of the terms come first
        indices, weights = [], []
        for i in range(SUM_LENGTHS):
            rows = np.flatnonzero((2 * lengths > 1 << i) & (lengths <= 1 << i))
            sparse.rows[i], chosen = len(rows), columns[rows, :1 << i]
            indices.append(np.column_stack([row_indices[rows], chosen]).ravel())
            weights.append(matrix[rows[:, None], chosen].ravel())
        sparse.indices = <int*> self.aligned(np.concatenate(indices).astype(np.intc))
        return self.store(np.concatenate(weights), sparse.weights)
