"""Real coordinates for the Hermitian matrices of a system that consists of sites.

Each site has a basis of Hermitian matrices. The coordinates of S are its traces with all Kronecker
products of those, and each is a short sum of S's entries.
"""

import numpy as np

from qtomo._core.lbfgs_lanes cimport even
from qtomo._core.runtime cimport Workspace

cdef enum:
    MAX_SITES = 3  # a coordinate has 1, 2 or 4 terms, as each further site can double them

# A sparse matrix, whose rows are ordered by their lengths.
cdef struct Sparse:
    int rows[MAX_SITES]    # the number of rows of each length
    const int* indices     # for each row, its own index and then the columns of its terms
    const void* weights[2]  # in double and in single precision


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


cdef int store_table(Workspace owner, table, const void** precisions) except -1:
    """Copy a table in double and in single precision."""
    precisions[0], precisions[1] = owner.aligned(table), owner.aligned(table.astype(np.float32))
    return 0


cdef class Coordinates(Workspace):
    """The maps to and from the coordinates, for sites of these dimensions. Threads share them."""

    cdef readonly tuple dims
    cdef int dim, count
    cdef Sparse forward   # from the upper triangle of a matrix
    cdef Sparse adjoint   # to the upper triangle of the sum of the basis with these weights

    def __init__(self, tuple dims not None):
        if not 1 <= len(dims) <= MAX_SITES:
            raise ValueError(f"lanes take from 1 to {MAX_SITES} sites")
        self.dims, self.dim, basis = dims, 1, np.ones((1, 1, 1))
        for d in dims:
            self.dim *= d
            own = hermitian_basis(d, whole_tiles(d * d, len(dims)))
            basis = np.einsum("aij,bkl->abikjl", basis, own).reshape(-1, self.dim, self.dim)
        self.count, n = len(basis), even(self.dim)
        padded = np.zeros((self.count, n, n), complex)
        padded[:, :self.dim, :self.dim] = basis
        parts, above = padded.view(float).reshape(self.count, -1), np.tri(n, k=-1).T
        counted = (np.eye(n) + 2 * above).repeat(2)  # in a trace, the lower triangle adds as much
        upper = np.flatnonzero(np.stack([np.eye(n) + above, above], -1))
        self.set_sparse(&self.forward, parts * counted, np.arange(self.count))
        self.set_sparse(&self.adjoint, parts.T[upper], upper)

    cdef int set_sparse(self, Sparse* sparse, matrix, row_indices) except -1:
        """Fill in a sparse matrix from a dense one. Terms of weight zero fill up the short rows."""
        cdef int i
        lengths = np.count_nonzero(matrix, 1).clip(1)
        columns = np.argsort(matrix == 0, 1, "stable")  # those of the terms come first
        indices, weights = [], []
        for i in range(MAX_SITES):
            rows = np.flatnonzero((2 * lengths > 1 << i) & (lengths <= 1 << i))
            sparse.rows[i], chosen = len(rows), columns[rows, :1 << i]
            indices.append(np.column_stack([row_indices[rows], chosen]).ravel())
            weights.append(matrix[rows[:, None], chosen].ravel())
        sparse.indices = <int*> self.aligned(np.concatenate(indices).astype(np.intc))
        return store_table(self, np.concatenate(weights), sparse.weights)
