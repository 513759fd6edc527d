"""The fidelity between two states, maximised over a unitary on each subsystem.

The fidelity is a convex function of the target's factor. So making its tangent as large as possible
never lowers it, and for two levels of one subsystem that has a closed form, the polar
decomposition. The whole problem is not convex, so many starts are tried.

The search turns the target. The unitaries that turn the state are the inverses.
"""

cimport cython
from libc.math cimport NAN, fabs, sqrt
from libc.string cimport memcpy, memset

from qtomo._core.algebra cimport Eigensolver, adjoint_of, multiply
from qtomo._core.runtime cimport CONVERGED, Watch, Workspace

import numpy as np

# The effort of the search. These rules of thumb trade time against missing the highest maximum.
cdef enum:
    MOST_SUBSYSTEMS = 16
    FIRST_SWEEPS = 10  # from every start
    REFINED_STARTS = 3
    SWEEPS_PER_LEAP = 8  # after so many, their net turn is repeated for as long as that gains
    MOST_LEAPS = 500
    MOST_DOUBLINGS = 20

cdef const double NO_GAIN = 1e-15  # about the rounding of a fidelity
cdef const double NO_WEIGHT = 1e-14  # of the largest: a smaller eigenvalue is only rounding
cdef const double ROOT_HALF = 0.7071067811865476


cdef inline double squared_size(double complex z) noexcept nogil:
    return z.real * z.real + z.imag * z.imag


cdef inline void turn_pair(
    const double complex* u, double complex* a, double complex* b
) noexcept nogil:
    a[0], b[0] = u[0] * a[0] + u[1] * b[0], u[2] * a[0] + u[3] * b[0]


cdef bint best_turn(const double complex* m, double complex* u) noexcept nogil:
    """Set the unitary 2 x 2 matrix that maximises Re Tr(u m). Return False if m is zero."""
    cdef double complex phase = m[0] * m[3] - m[1] * m[2]
    cdef double size = sqrt(squared_size(phase))
    cdef int i
    if size > 1e-150:
        phase = (1 / size) * phase.conjugate()
    else:
        phase = 1
    u[0], u[1] = m[0].conjugate() + phase * m[3], m[2].conjugate() - phase * m[1]
    u[2], u[3] = m[1].conjugate() - phase * m[2], m[3].conjugate() + phase * m[0]
    size = sqrt(squared_size(u[0]) + squared_size(u[1]))
    for i in range(4 if size > 1e-70 else 0):
        u[i] = (1 / size) * u[i]
    return size > 1e-70


@cython.final
cdef class UnitarySearch(Workspace):
    """The search for the target sum |t><t|, whose `kets` t are rows, over the `free` subsystems.

    The unitaries of all subsystems lie one after another in a row, as in each of the `starts`.
    """

    cdef int parts, dim, rank, length, start_count
    cdef int sizes[MOST_SUBSYSTEMS]
    cdef int strides[MOST_SUBSYSTEMS]
    cdef int offsets[MOST_SUBSYSTEMS]
    cdef bint is_free[MOST_SUBSYSTEMS]
    cdef bint is_exact
    cdef const double complex* kets
    cdef const double complex* starts
    cdef double complex* transposed  # the state
    cdef double complex* turned      # the kets under the present unitaries
    cdef double complex* tangent     # the gradient of the fidelity by them
    cdef double complex* scratch
    cdef double complex* overlaps
    cdef double complex* unitaries
    cdef double complex* earlier
    cdef double complex* leap
    cdef double complex* ends
    cdef double* end_values
    cdef Eigensolver eigen
    cdef Watch watch

    def __init__(self, kets, dims, free, starts):
        cdef int q
        self.parts, self.dim, self.rank = len(dims), 1, len(kets)
        self.start_count = len(starts)
        if not (0 < self.parts <= MOST_SUBSYSTEMS and self.rank and self.start_count):
            raise ValueError("the search needs subsystems, a target and a start")
        for q in range(self.parts - 1, -1, -1):
            self.sizes[q], self.strides[q], self.is_free[q] = dims[q], self.dim, q in free
            self.dim *= self.sizes[q]
        for q in range(self.parts):
            self.offsets[q], self.length = self.length, self.length + self.sizes[q] ** 2
        cdef Py_ssize_t entries = self.rank * self.dim
        self.kets = <double complex*> self.require(kets, complex, entries)
        self.starts = <double complex*> self.require(starts, complex, len(starts) * self.length)
        self.transposed, self.turned = self.complexes(self.dim ** 2), self.complexes(entries)
        self.tangent = self.complexes(entries)
        self.scratch = self.complexes(max(entries, 2 * self.length))
        self.overlaps = self.complexes(max(self.rank ** 2, 16))
        self.unitaries, self.earlier = self.complexes(self.length), self.complexes(self.length)
        self.leap, self.end_values = self.complexes(self.length), self.reals(self.start_count)
        self.ends = self.complexes(self.start_count * self.length)
        cdef const double complex* t = self.kets
        self.is_exact = (self.rank, self.dim, self.parts, self.sizes[0]) == (1, 4, 2, 2) and (
            fabs(4 * squared_size(t[0] * t[3] - t[1] * t[2]) - 1) < NO_WEIGHT
        )
        self.eigen, self.watch = Eigensolver(4 if self.is_exact else self.rank), Watch()
        self.watch.interruptible = True

    cdef void set_unitaries(self, const double complex* unitaries) noexcept nogil:
        """Take these, and turn the kets by them."""
        cdef int q, a, b, size, stride
        cdef Py_ssize_t i, entries = self.rank * self.dim
        if unitaries != self.unitaries:
            memcpy(self.unitaries, unitaries, self.length * sizeof(double complex))
        memcpy(self.turned, self.kets, entries * sizeof(double complex))
        for q in range(self.parts):
            size, stride = self.sizes[q], self.strides[q]
            memcpy(self.scratch, self.turned, entries * sizeof(double complex))
            for i in range(entries):
                a, self.turned[i] = i // stride % size, 0
                for b in range(size):
                    self.turned[i] = self.turned[i] + (
                        self.unitaries[self.offsets[q] + a * size + b]
                        * self.scratch[i + (b - a) * stride]
                    )

    cdef double evaluate(self) noexcept nogil:
        """Return the fidelity Tr sqrt(G), for G_ij = <t_j|rho|t_i>, and set its tangent."""
        cdef int i, j, r = self.rank, d = self.dim
        cdef double root, total = 0
        multiply(r, d, d, self.turned, self.transposed, self.tangent)
        if r == 1:  # the length of the tangent does not matter
            for i in range(d):
                total += (self.turned[i].conjugate() * self.tangent[i]).real
            return sqrt(max(total, 0.0))
        adjoint_of(r, d, self.turned, self.scratch)
        multiply(r, r, d, self.tangent, self.scratch, self.overlaps)
        if not self.eigen.decompose(self.overlaps, True):
            return NAN
        multiply(r, d, r, self.eigen.vectors, self.tangent, self.scratch)
        for i in range(r):
            root = 0
            if self.eigen.values[i] > NO_WEIGHT * max(self.eigen.values[r - 1], 0.0):
                root = sqrt(self.eigen.values[i])
            total += root
            for j in range(2 * i * d, 2 * (i + 1) * d):
                (<double*> self.scratch)[j] *= 1 / root if root else 0
        adjoint_of(r, r, self.eigen.vectors, self.overlaps)
        multiply(r, d, r, self.overlaps, self.scratch, self.tangent)
        return total

    cdef void improve_pair(self, int q, int a, int b) noexcept nogil:
        """Turn the levels a and b of subsystem q as far toward the tangent as they go."""
        cdef int i, size = self.sizes[q], stride = self.strides[q]
        cdef Py_ssize_t block, k, blocks = self.rank * self.dim // (size * stride)
        cdef Py_ssize_t apart = (b - a) * stride
        cdef double complex m[4]
        cdef double complex u[4]
        cdef double complex* t = self.turned
        cdef const double complex* v = self.tangent
        cdef double complex* unitary = self.unitaries + self.offsets[q]
        memset(m, 0, sizeof(m))
        for block in range(blocks):
            for k in range((block * size + a) * stride, (block * size + a + 1) * stride):
                for i in range(4):
                    m[i] = m[i] + t[k + i // 2 * apart] * v[k + i % 2 * apart].conjugate()
        if not best_turn(m, u):
            return
        for block in range(blocks):
            for k in range((block * size + a) * stride, (block * size + a + 1) * stride):
                turn_pair(u, t + k, t + k + apart)
        for i in range(size):
            turn_pair(u, unitary + a * size + i, unitary + b * size + i)

    cdef double sweep(self, int count) noexcept nogil:
        """Improve every free subsystem so many times, and return the fidelity."""
        cdef int _, q, a, b
        for _ in range(count):
            if self.watch.poll(0, self.dim * self.rank > 64) != CONVERGED:
                self.watch.cancelled = True
                return NAN
            self.evaluate()
            for q in range(self.parts):
                for a in range(self.sizes[q] if self.is_free[q] else 0):
                    for b in range(a + 1, self.sizes[q]):
                        self.improve_pair(q, a, b)
        return self.evaluate()

    cdef void combine(
        self, const double complex* a, const double complex* b, bint inverts, double complex* out
    ) noexcept nogil:
        """Set out = a b, or a b^H if it `inverts`, in each subsystem. Rounding is taken out."""
        cdef int q, i, n
        cdef double complex* left = self.scratch
        cdef double complex* right = self.scratch + self.length
        cdef double complex* u
        for q in range(self.parts):
            n, u = self.sizes[q], out + self.offsets[q]
            if inverts:
                adjoint_of(n, n, b + self.offsets[q], right)
            else:
                memcpy(right, b + self.offsets[q], n * n * sizeof(double complex))
            multiply(n, n, n, a + self.offsets[q], right, left)
            # One step of Newton and Schulz toward the nearest unitary: L (3 - L^H L) / 2.
            adjoint_of(n, n, left, u)
            multiply(n, n, n, u, left, right)
            multiply(n, n, n, left, right, u)
            for i in range(n * n):
                u[i] = 1.5 * left[i] - 0.5 * u[i]

    cdef double refine(self) noexcept nogil:
        """Climb to a maximum and return it. Leaps cross the ridges on which sweeps are slow."""
        cdef int _, doubling
        cdef size_t size = self.length * sizeof(double complex)
        cdef double trial, before, value = self.evaluate()
        for _ in range(MOST_LEAPS):
            memcpy(self.earlier, self.unitaries, size)
            before, value = value, self.sweep(SWEEPS_PER_LEAP)
            if not value > before + NO_GAIN:
                break
            self.combine(self.unitaries, self.earlier, True, self.leap)
            for doubling in range(MOST_DOUBLINGS):
                if doubling:
                    self.combine(self.leap, self.leap, False, self.leap)
                memcpy(self.earlier, self.unitaries, size)
                self.combine(self.leap, self.earlier, False, self.unitaries)
                self.set_unitaries(self.unitaries)
                trial = self.sweep(2)
                if not trial > value:
                    self.set_unitaries(self.earlier)
                    break
                value = trial
        return value

    cdef void solve_exactly(self) noexcept nogil:
        """Set the unitaries for a maximally entangled target of two qubits.

        Such kets are the real unit vectors of the magic basis. So the best is the top eigenvector
        of the real part of rho there (Grondalski, Etlinger and James, Phys. Lett. A 300, 573,
        2002).
        """
        cdef int i, j, part, q = self.is_free[1]
        cdef double complex magic[16]
        cdef double complex half[16]
        cdef double complex best[4]
        cdef double complex inverse[4]
        cdef double complex imaginary = 1j
        cdef double squares[2]
        cdef const double* vector = <double*> (self.eigen.vectors + 12)
        memset(magic, 0, sizeof(magic))
        magic[0] = magic[3] = magic[13] = ROOT_HALF
        magic[4] = magic[9] = magic[10] = ROOT_HALF * imaginary
        magic[7], magic[14] = -magic[4], -ROOT_HALF
        multiply(4, 4, 4, magic, self.transposed, self.overlaps)
        adjoint_of(4, 4, magic, self.scratch)
        multiply(4, 4, 4, self.overlaps, self.scratch, half)
        for i in range(16):
            half[i].imag = 0
        self.eigen.decompose(half, True)
        # Both parts of an eigenvector of a real matrix are eigenvectors.
        squares[0] = squares[1] = 0
        for i in range(8):
            squares[i % 2] += vector[i] * vector[i]
        part = squares[1] > squares[0]
        for j in range(4):
            best[j] = 0
            for i in range(4):
                best[j] = best[j] + vector[2 * i + part] * magic[4 * i + j]
            best[j] = 2 / sqrt(squares[part]) * best[j]
        # As a matrix, a ket t becomes U t under the first unitary, and t V^T under the second.
        adjoint_of(2, 2, self.kets, inverse)
        memset(half, 0, sizeof(half))
        half[4 * (1 - q)] = half[4 * (1 - q) + 3] = 1
        if q:
            multiply(2, 2, 2, inverse, best, half + 4)
            half[5], half[6] = half[6], half[5]
        else:
            multiply(2, 2, 2, best, inverse, half)
        self.set_unitaries(half)

    cdef double search(self, const double complex* rho, double complex* found) noexcept nogil:
        """Return the highest fidelity that is found, and write the unitaries that give it."""
        cdef int _, i, top
        cdef size_t size = self.length * sizeof(double complex)
        cdef double value, highest = -1
        for i in range(self.dim * self.dim):
            self.transposed[i] = rho[i].conjugate()
        if self.is_exact:
            self.solve_exactly()
            memcpy(found, self.unitaries, size)
            return self.evaluate()
        for i in range(self.start_count):
            self.set_unitaries(self.starts + i * self.length)
            self.end_values[i] = self.sweep(FIRST_SWEEPS)
            memcpy(self.ends + i * self.length, self.unitaries, size)
        for _ in range(min(self.start_count, <int> REFINED_STARTS)):
            top = 0
            for i in range(self.start_count):
                top = i if self.end_values[i] > self.end_values[top] else top
            self.end_values[top] = -1
            self.set_unitaries(self.ends + top * self.length)
            value = self.refine()
            if value > highest:
                highest = value
                memcpy(found, self.unitaries, size)
        return highest

    def __call__(self, const double complex[:, :, ::1] stack not None):
        """Return the fidelity of each state (count, d, d), and the target's unitaries in rows."""
        if not stack.shape[1] == stack.shape[2] == self.dim:
            raise ValueError("the states must have the target's dimension")
        values, unitaries = np.empty(len(stack)), np.empty((len(stack), self.length), complex)
        cdef double[::1] fidelities = values
        cdef double complex[:, ::1] found = unitaries
        cdef Py_ssize_t i
        self.watch.enter(False)
        for i in range(stack.shape[0]):
            if self.watch.poll(i, not self.is_exact) != CONVERGED:
                break
            fidelities[i] = self.search(&stack[i, 0, 0], &found[i, 0])
        self.watch.leave()
        self.watch.raise_error()
        return values, unitaries
