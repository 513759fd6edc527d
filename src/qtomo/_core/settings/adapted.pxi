"""Product bases that suit a state, for adaptive tomography.

An eigenvalue near zero is measured well only by outcomes that almost never occur. So one system is
measured in bases that are turned to the state's eigenvectors (Mahler et al., Phys. Rev. Lett. 111,
183601, 2013). Several are also measured in product bases with an outcome that is orthogonal to the
leading eigenvector (Struchalin et al., Phys. Rev. A 98, 032330, 2018).

A basis is a matrix whose rows are its kets.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from qtomo._core.algebra cimport Eigensolver, multiply
from qtomo._core.runtime cimport Workspace

import numpy as np

cnp.import_array()

cdef enum:
    MOST_PARTS = 16
    # Passes over three or more subsystems that turn their axes toward the nearest product state.
    # It is a rule of thumb, and any axes give valid settings.
    AXIS_SWEEPS = 30

cdef const double NO_KET = 1e-12  # a squared norm, below which a direction is only rounding


cdef bint append_ket(int size, int count, double complex* basis) noexcept:
    """Make row `count` orthonormal to those before it. Return False if nothing of it is left."""
    cdef double complex* ket = basis + count * size
    cdef double complex overlap
    cdef double square = 0
    cdef int _, i, j
    for _ in range(2):  # the second pass removes the rounding of the first
        for j in range(count):
            overlap = 0
            for i in range(size):
                overlap = overlap + basis[j * size + i].conjugate() * ket[i]
            for i in range(size):
                ket[i] = ket[i] - overlap * basis[j * size + i]
    for i in range(size):
        square += ket[i].real * ket[i].real + ket[i].imag * ket[i].imag
    for i in range(2 * size if square > NO_KET else 0):
        (<double*> ket)[i] /= sqrt(square)
    return square > NO_KET


@cython.final
cdef class AdaptedBases(Workspace):
    """For each subsystem it takes a complete set of `standard` bases, and many `random` ones."""

    cdef readonly Py_ssize_t standard_count  # of the products of standard bases
    cdef int parts, dim
    cdef int sizes[MOST_PARTS]
    cdef int strides[MOST_PARTS]
    cdef int standard_counts[MOST_PARTS]
    cdef int random_counts[MOST_PARTS]
    cdef const double complex* standard[MOST_PARTS]
    cdef const double complex* random[MOST_PARTS]
    cdef double complex* axes[MOST_PARTS]    # the basis to which the standard ones are turned
    cdef double complex* turned[MOST_PARTS]  # and those, once turned
    cdef const double complex* chosen[MOST_PARTS]  # the bases of the setting that is being made
    cdef double complex* leading
    cdef double complex* basis
    cdef double complex* reduced
    cdef Eigensolver whole
    cdef list of_parts

    def __init__(self, standard, random):
        cdef int q, size
        self.parts, self.dim, self.standard_count = len(standard), 1, 1
        if not 0 < self.parts == len(random) <= MOST_PARTS:
            raise ValueError("each subsystem needs standard and random bases")
        for q in range(self.parts - 1, -1, -1):
            self.sizes[q] = size = standard[q].shape[1]
            self.strides[q], self.dim = self.dim, self.dim * size
            self.standard_counts[q], self.random_counts[q] = len(standard[q]), len(random[q])
            self.standard_count *= self.standard_counts[q]
            self.standard[q] = <double complex*> self.require(
                standard[q], complex, self.standard_counts[q] * size * size
            )
            self.random[q] = <double complex*> self.require(
                random[q], complex, max(self.random_counts[q], 1) * size * size
            )
            self.axes[q] = self.complexes(size * size)
            self.turned[q] = self.complexes(self.standard_counts[q] * size * size)
        self.whole = Eigensolver(self.dim)
        self.of_parts = [Eigensolver(self.sizes[q]) for q in range(self.parts)]
        self.leading = self.complexes(self.dim)
        self.basis, self.reduced = self.complexes(self.dim ** 2), self.complexes(self.dim ** 2)

    cdef inline int level(self, int q, int index) noexcept:
        """Return the level of subsystem q in a state of the whole computational basis."""
        return index // self.strides[q] % self.sizes[q]

    cdef void take_eigenvectors(self, Eigensolver eigen, double complex* basis) noexcept:
        """Set a basis to the eigenvectors, with the largest eigenvalue first."""
        cdef int i, j, size = eigen.dim
        for j in range(size):
            for i in range(size):
                basis[j * size + i] = eigen.vectors[(size - 1 - j) * size + i].conjugate()

    cdef void condition(self, int q) noexcept:
        """Set `basis` to the states that subsystem q is left in by the others' chosen outcomes.

        Ket j is for outcome j of all others, made orthogonal to the kets before it. So the leading
        eigenvector never gives a later outcome of q together with their outcome j. What is missing
        from a basis comes from the axes.
        """
        cdef int i, j, r, size = self.sizes[q], count = 0, outcomes = size
        cdef double complex amplitude, term
        cdef double complex* ket
        for r in range(self.parts):
            outcomes = min(outcomes, self.sizes[r])
        for j in range(outcomes):
            ket = self.basis + count * size
            memset(ket, 0, size * sizeof(double complex))
            for i in range(self.dim):
                term = self.leading[i]
                for r in range(self.parts):
                    if r != q:
                        amplitude = self.chosen[r][j * self.sizes[r] + self.level(r, i)]
                        term = term * amplitude.conjugate()
                ket[self.level(q, i)] = ket[self.level(q, i)] + term
            count += append_ket(size, count, self.basis)
        for j in range(size):
            if count < size:
                memcpy(
                    self.basis + count * size, self.axes[q] + j * size,
                    size * sizeof(double complex),
                )
                count += append_ket(size, count, self.basis)

    cdef void find_axes(self) noexcept:
        """Set the axes of several subsystems. For two, they are the leading ket's Schmidt bases."""
        cdef int _, q, i, a, b, size
        cdef Eigensolver eigen
        for q in range(self.parts):
            size, eigen = self.sizes[q], <Eigensolver> self.of_parts[q]
            memset(self.reduced, 0, size * size * sizeof(double complex))
            for i in range(self.dim):
                a = self.level(q, i)
                for b in range(size):
                    self.reduced[a * size + b] = self.reduced[a * size + b] + (
                        self.leading[i] * self.leading[i + (b - a) * self.strides[q]].conjugate()
                    )
            eigen.decompose(self.reduced, True)
            self.take_eigenvectors(eigen, self.axes[q])
            self.chosen[q] = self.axes[q]
        for _ in range(AXIS_SWEEPS if self.parts > 2 else 1):
            for q in range(self.parts):
                self.condition(q)
                memcpy(self.axes[q], self.basis, self.sizes[q] ** 2 * sizeof(double complex))

    cdef void write_product(self, double complex* out) noexcept:
        """Write the Kronecker product of the chosen bases."""
        cdef int q, i, j, a, b, size, side = 1, d = self.dim
        cdef double complex entry
        out[0] = 1
        for q in range(self.parts):  # in place, so from the last entry backward
            size = self.sizes[q]
            for i in range(side - 1, -1, -1):
                for j in range(side - 1, -1, -1):
                    entry = out[i * d + j]
                    for a in range(size):
                        for b in range(size):
                            out[(i * size + a) * d + j * size + b] = (
                                entry * self.chosen[q][a * size + b]
                            )
            side *= size

    def __call__(self, rho, Py_ssize_t extra, Py_ssize_t first):
        """Return the bases (settings, d, d) for a state, and its largest eigenvalue.

        The products of the turned standard bases come first. Then come `extra` settings with an
        outcome that the leading eigenvector never gives. They use the random bases from `first` on.
        """
        cdef int q, size, d = self.dim
        cdef Py_ssize_t s, rest
        cdef Workspace held = Workspace()
        if first < 0 or extra < 0 or (extra and self.parts == 1):
            raise ValueError("only several subsystems have extra settings")
        if not self.whole.decompose(<double complex*> held.require(rho, complex, d * d), True):
            raise ValueError("the state is not finite")
        cdef cnp.ndarray result = np.empty((self.standard_count + extra, d, d), complex)
        cdef double complex* out = <double complex*> cnp.PyArray_DATA(result)
        self.take_eigenvectors(self.whole, self.axes[0] if self.parts == 1 else self.basis)
        if self.parts > 1:
            memcpy(self.leading, self.basis, d * sizeof(double complex))
            self.find_axes()
        for q in range(self.parts):
            size = self.sizes[q]
            multiply(
                self.standard_counts[q] * size, size, size, self.standard[q], self.axes[q],
                self.turned[q],
            )
        for s in range(self.standard_count):
            rest = s
            for q in range(self.parts - 1, -1, -1):
                size = self.sizes[q]
                self.chosen[q] = self.turned[q] + rest % self.standard_counts[q] * size * size
                rest //= self.standard_counts[q]
            self.write_product(out + s * d * d)
        for s in range(extra):
            for q in range(self.parts):
                rest = (first + s * self.parts + q) % self.random_counts[q]
                self.chosen[q] = self.random[q] + rest * self.sizes[q] ** 2
            self.condition(s % self.parts)
            self.chosen[s % self.parts] = self.basis
            self.write_product(out + (self.standard_count + s) * d * d)
        return result, self.whole.values[d - 1]
