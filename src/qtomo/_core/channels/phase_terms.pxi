"""The fidelity between two states of qubits after a rotation of each qubit about its z axis.

With rho = A A^H and sigma = B B^H, the fidelity is the trace norm of M = A^H Z B, where Z is the
diagonal unitary of the rotations. That is Tr W^H M, where W is the unitary factor of M's polar
decomposition, and so it is a sum of one term for each diagonal entry of Z.

Each vector lane has its own rotations. For small matrices all lanes find W together, by one-sided
Jacobi rotations (Hestenes, J. Soc. Ind. Appl. Math. 6, 51, 1958). These make the columns of M
orthogonal, and W is then M with columns of length 1. The same rotations of B's columns leave sigma
as it is, and are kept, so that the next call has little left to do. Large matrices go to LAPACK.
"""

cimport cython
from libc.math cimport NAN, sqrt
from libc.string cimport memset

from qtomo._core.algebra cimport Eigensolver, adjoint_of, gram, multiply, zgesvd
from qtomo._core.channels cimport multiply_adjoint, times
from qtomo._core.runtime cimport INTERRUPTED, Watch, Workspace
from qtomo._core.vectors.columns cimport NO_OVERLAP, orthogonalise
from qtomo._core.vectors.simd cimport LANES, splat, vec, vmax, vsqrt, vsum

cdef enum:
    MAX_JACOBI_DIM = 16  # a rule of thumb: above this, the eigenvalues of M^H M are found faster
    MAX_JACOBI_SWEEPS = 30  # they converge quadratically, and need far fewer
    SVD_WORK = 70  # complex numbers of workspace for each row and column, for zgesvd to use blocks

# Jacobi sweeps end with one that finds no cosine between two columns above this. The fidelity then
# errs by less than its square.
cdef const double ROUGH_COSINE = 1e-3
cdef const double ACCURATE_COSINE = 1e-8
# The eigenvalues of M^H M have errors of 1e-16 of the largest. A rough value leaves out those below
# NOISE_RATIO times the largest, each of which changes the fidelity by up to 1e-7. At ACCURATE_RATIO
# the error is 2e-13, and below it an accurate value comes from singular values.
cdef const double NOISE_RATIO = 1e-14
cdef const double ACCURATE_RATIO = 1e-7


@cython.final
cdef class PhaseTerms(Workspace):
    """The terms of the fidelity, for factors A (d x rows) and B (d x columns), rows >= columns.

    A complex number in lanes is two vectors: its real part, and then its imaginary part.
    """

    cdef int d, qubits, rows, columns
    cdef Watch watch
    cdef bint interrupted
    cdef const double complex* a_adjoint
    cdef const double complex* b_adjoint
    cdef vec* phases    # the phase factor of each qubit, which evaluate() takes
    cdef vec* terms     # the d complex numbers that it gives
    cdef vec* diagonal  # of Z

    # For small matrices.
    cdef vec* stacked   # each column of M, followed by that of B
    cdef vec* spare     # d complex numbers

    # For large matrices. Adjoints have the longer rows, which makes products faster.
    cdef Eigensolver eigen
    cdef double complex* a
    cdef double complex* line         # one lane of the diagonal, and then of the terms
    cdef double complex* rotated      # (Z B)^H
    cdef double complex* aligned_a    # (A W)^H
    cdef double complex* product      # M
    cdef double complex* polar        # W
    cdef double complex* left         # rows x columns
    cdef double complex* right        # columns x columns
    cdef double complex* square       # columns x columns
    cdef double complex* work
    cdef double* real_work
    cdef double* singular

    def __init__(self, int qubits, int rows, int columns, Watch watch not None):
        cdef int d = 1 << qubits
        self.d, self.qubits, self.rows, self.columns, self.watch = d, qubits, rows, columns, watch
        self.phases = <vec*> self.complexes(qubits * LANES)
        self.terms = <vec*> self.complexes(d * LANES)
        self.diagonal = <vec*> self.complexes(d * LANES)
        if d <= MAX_JACOBI_DIM:
            self.stacked = <vec*> self.complexes(columns * (rows + d) * LANES)
            self.spare = <vec*> self.complexes(d * LANES)
            return
        self.eigen = Eigensolver(columns)
        self.a, self.line = self.complexes(d * rows), self.complexes(d)
        self.rotated, self.aligned_a = self.complexes(d * columns), self.complexes(d * columns)
        self.product, self.polar = self.complexes(rows * columns), self.complexes(rows * columns)
        self.left, self.right = self.complexes(rows * columns), self.complexes(columns * columns)
        self.square = self.complexes(columns * columns)
        self.work = self.complexes(SVD_WORK * (rows + columns))
        self.real_work, self.singular = self.reals(5 * columns), self.reals(columns)

    cdef void set_factors(
        self, const double complex* a_adjoint, const double complex* b_adjoint
    ) noexcept nogil:
        """Take A^H and B^H, which must stay in place while they are used."""
        cdef int i, k, d = self.d
        cdef vec* b
        self.a_adjoint, self.b_adjoint = a_adjoint, b_adjoint
        if d > MAX_JACOBI_DIM:
            adjoint_of(self.rows, d, a_adjoint, self.a)
            return
        for i in range(self.columns):
            b = self.stacked + 2 * (i * (self.rows + d) + self.rows)
            for k in range(d):
                b[2 * k] = splat(b_adjoint[i * d + k].real)
                b[2 * k + 1] = splat(-b_adjoint[i * d + k].imag)

    cdef inline void by_jacobi(self, int d, int rows, double cosine) noexcept nogil:
        """Set the `terms` in all lanes."""
        cdef int _, i, j, k, stage, columns = self.columns, step = 2 * (rows + d)
        cdef const double* a = <const double*> self.a_adjoint
        cdef const vec* z = self.diagonal
        cdef vec* spare = self.spare
        cdef vec* terms = self.terms
        cdef vec* m
        cdef vec* b
        cdef vec re, im, ar, ai, scale, unfinished, zero = splat(0)
        for i in range(columns):
            m = self.stacked + i * step
            b = m + 2 * rows
            for k in range(d):
                spare[2 * k] = z[2 * k] * b[2 * k] - z[2 * k + 1] * b[2 * k + 1]
                spare[2 * k + 1] = z[2 * k] * b[2 * k + 1] + z[2 * k + 1] * b[2 * k]
            for j in range(rows):
                re = im = zero
                for k in range(d):
                    ar, ai = splat(a[2 * (j * d + k)]), splat(a[2 * (j * d + k) + 1])
                    re += ar * spare[2 * k] - ai * spare[2 * k + 1]
                    im += ar * spare[2 * k + 1] + ai * spare[2 * k]
                m[2 * j], m[2 * j + 1] = re, im
        for _ in range(MAX_JACOBI_SWEEPS):
            unfinished = zero
            for stage in range(columns):  # a stage's pairs are disjoint, so their work overlaps
                for i in range(columns):
                    j = stage - i if i <= stage else stage - i + columns
                    if i < j:
                        unfinished += orthogonalise(
                            rows, rows + d, self.stacked + i * step, self.stacked + j * step,
                            cosine, True,
                        )
            if vsum(unfinished) == 0:
                break
        for k in range(2 * d):
            spare[k] = zero
        for i in range(columns):
            m = self.stacked + i * step
            b, scale = m + 2 * rows, zero
            for j in range(2 * rows):
                scale += m[j] * m[j]
            scale = 1 / vsqrt(vmax(splat(NO_OVERLAP), scale))
            for k in range(d):
                re = im = zero  # of the entry of W^H A^H
                for j in range(rows):
                    ar, ai = splat(a[2 * (j * d + k)]), splat(a[2 * (j * d + k) + 1])
                    re += ar * m[2 * j] + ai * m[2 * j + 1]
                    im += ai * m[2 * j] - ar * m[2 * j + 1]
                spare[2 * k] += scale * (re * b[2 * k] - im * b[2 * k + 1])
                spare[2 * k + 1] += scale * (re * b[2 * k + 1] + im * b[2 * k])
        for k in range(d):
            terms[2 * k] = z[2 * k] * spare[2 * k] - z[2 * k + 1] * spare[2 * k + 1]
            terms[2 * k + 1] = z[2 * k] * spare[2 * k + 1] + z[2 * k + 1] * spare[2 * k]

    cdef bint find_polar(self, bint accurate) noexcept nogil:
        """Set W from a large M, which may be destroyed. Return False if that fails."""
        cdef int i, k, info = 0, rows = self.rows, columns = self.columns
        cdef int work_size = SVD_WORK * (rows + columns)
        cdef const double* values = self.eigen.values
        cdef double scale
        gram(rows, columns, self.product, self.square)
        if not self.eigen.decompose(self.square, True):
            return False
        if accurate and values[0] < ACCURATE_RATIO * values[columns - 1]:
            # LAPACK sees the transpose of M, so its two sets of vectors change places.
            zgesvd(
                "S", "S", &columns, &rows, self.product, &columns, self.singular, self.right,
                &columns, self.left, &columns, self.work, &work_size, self.real_work, &info,
            )
            multiply(rows, columns, columns, self.left, self.right, self.polar)
            return info == 0
        for k in range(columns):  # W = M (M^H M)^(-1/2)
            scale = 1 / sqrt(values[k]) if values[k] > NOISE_RATIO * values[columns - 1] else 0
            for i in range(k * columns, (k + 1) * columns):
                self.right[i] = times(scale, self.eigen.vectors[i])
        multiply_adjoint(columns, columns, columns, self.eigen.vectors, self.right, self.square)
        multiply(rows, columns, columns, self.product, self.square, self.polar)
        return True

    cdef bint by_lapack(self, int lane, bint accurate) noexcept nogil:
        """Set the `terms` in one lane. Return False if that fails."""
        cdef int i, k, d = self.d, columns = self.columns
        cdef double* line = <double*> self.line
        for k in range(2 * d):
            line[k] = (<const double*> self.diagonal)[k * LANES + lane]
        for i in range(columns):
            for k in range(d):
                self.rotated[i * d + k] = self.line[k].conjugate() * self.b_adjoint[i * d + k]
        multiply(columns, self.rows, d, self.rotated, self.a, self.left)
        adjoint_of(columns, self.rows, self.left, self.product)
        if not self.find_polar(accurate):
            return False
        multiply_adjoint(columns, d, self.rows, self.polar, self.a_adjoint, self.aligned_a)
        memset(line, 0, d * sizeof(double complex))
        for i in range(columns):
            for k in range(d):
                self.line[k] += self.aligned_a[i * d + k] * self.rotated[i * d + k].conjugate()
        for k in range(2 * d):
            (<double*> self.terms)[k * LANES + lane] = line[k]
        return True

    cdef bint is_interrupted(self) noexcept nogil:
        self.interrupted = self.interrupted or self.watch.poll(0, True) == INTERRUPTED
        return self.interrupted

    cdef void evaluate(self, int lanes, bint accurate) noexcept nogil:
        """Set the `terms` for the `phases`, in at least so many lanes, or NaN after Ctrl-C."""
        cdef int k, q, lane, d = self.d
        cdef double cosine = ACCURATE_COSINE if accurate else ROUGH_COSINE
        cdef vec* z = self.diagonal
        cdef vec re, im
        z[0], z[1] = splat(1), splat(0)
        for q in range(self.qubits):
            re, im = self.phases[2 * q], self.phases[2 * q + 1]
            for k in range(1 << q):
                z[(2 << q) + 2 * k] = re * z[2 * k] - im * z[2 * k + 1]
                z[(2 << q) + 2 * k + 1] = re * z[2 * k + 1] + im * z[2 * k]
        if d == self.rows == 4:  # with constant sizes, the compiler unrolls the loops
            self.by_jacobi(4, 4, cosine)
        elif d <= MAX_JACOBI_DIM:
            self.by_jacobi(d, self.rows, cosine)
        else:
            for lane in range(lanes):
                if self.is_interrupted() or not self.by_lapack(lane, accurate):
                    for k in range(2 * d):
                        (<double*> self.terms)[k * LANES + lane] = NAN
