"""The constraint of a channel: S, on input x output, has a partial trace proportional to I."""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from qtomo._core.algebra cimport Eigensolver, gram, multiply, shift_diagonal, trace
from qtomo._core.runtime cimport Team
from qtomo._core.vectors.simd cimport rescale


cdef class TracePreserving(Constraint):
    """Tr_out S = I / inputs or, without `fixes_trace`, any multiple of it."""

    cdef int inputs, outputs
    cdef Eigensolver eigen
    cdef double complex* partial
    cdef double complex* root
    cdef double complex* term
    cdef double complex* row

    def __init__(self, int inputs, int outputs, bint fixes_trace):
        self.inputs, self.outputs = inputs, outputs
        self.dim, self.fixes_trace = inputs * outputs, fixes_trace
        self.eigen = Eigensolver(inputs)
        self.partial, self.root = self.complexes(inputs * inputs), self.complexes(inputs * inputs)
        self.term, self.row = self.complexes(inputs * inputs), self.complexes(self.dim)

    cdef void add_overlaps(
        self, Py_ssize_t count, Py_ssize_t step, const double complex* a, const double complex* b
    ) noexcept nogil:
        """partial[i, j] += the sum over k < count of a[i step + k] conj(b[j step + k])."""
        cdef Py_ssize_t i, j, k
        cdef double complex total
        for i in range(self.inputs):
            for j in range(self.inputs):
                total = 0
                for k in range(count):
                    total = total + a[i * step + k] * b[j * step + k].conjugate()
                self.partial[i * self.inputs + j] = self.partial[i * self.inputs + j] + total

    cdef bint retract(self, int rows, double complex* t, Team team) noexcept nogil:
        """Each row of T is a Kraus operator. Multiplying all by Y^-1/2 makes their sum complete."""
        cdef int i, n = self.inputs, d = self.dim
        memset(self.partial, 0, 2 * n * n * sizeof(double))
        for i in range(rows):
            self.add_overlaps(self.outputs, self.outputs, t + i * d, t + i * d)
        cdef double mean = (1 if self.fixes_trace else trace(n, self.partial)) / n
        if not self.eigen.decompose(self.partial, True):
            return False
        cdef double spread = self.eigen.values[0] / self.eigen.values[n - 1]
        if not spread > 1e-13:
            return False
        for i in range(n):
            rescale(
                2 * n, sqrt(sqrt(mean / self.eigen.values[i])), self.eigen.vectors + i * n,
                self.term + i * n,
            )
        gram(n, n, self.term, self.root)
        for i in range(rows):
            multiply(n, self.outputs, n, self.root, t + i * d, self.row)
            memcpy(t + i * d, self.row, 2 * d * sizeof(double))
        # An ill-conditioned Y is inverted inexactly, and a second pass removes what is left.
        return spread > 1e-2 or self.retract(rows, t, team)

    cdef void reduce(
        self, const double complex* s, double complex* z, double hedge, Team team
    ) noexcept nogil:
        """The multiplier is L x I, with L the Hermitian part of Tr_out(z s), scaled."""
        cdef Py_ssize_t i, j, k, n = self.inputs, m = self.outputs, d = self.dim
        cdef double complex entry
        cdef double scale = n / trace(self.dim, s)
        memset(self.partial, 0, 2 * n * n * sizeof(double))
        self.add_overlaps(m * d, m * d, z, s)
        shift_diagonal(
            self.inputs, self.partial,
            -hedge * m if self.fixes_trace else -trace(self.inputs, self.partial) / n,
        )
        for i in range(n):
            for j in range(n):
                entry = self.partial[i * n + j] + self.partial[j * n + i].conjugate()
                entry = entry * (0.5 * scale)
                for k in range(m):
                    z[(i * m + k) * d + j * m + k] = z[(i * m + k) * d + j * m + k] - entry
