"""Giving a solver another exposure and background, without building it again or allocating."""

cimport cython
from libc.string cimport memcmp, memcpy

from qtomo._core.algebra cimport adjoint_of, multiply, trace
from qtomo._core.born cimport Born, DenseBorn, TransformedBorn
from qtomo._core.runtime cimport BAD_COUNTS, CONVERGED, IMPOSSIBLE, Status, Workspace, copy_out
from qtomo._core.solving cimport MAX_TOTAL, MIN_TOTAL, Solver, Whitener
from qtomo._core.vectors.coordinates cimport from_real, to_real
from qtomo._core.vectors.simd cimport rescale


cdef bint are_valid(Py_ssize_t size, const double* x) noexcept nogil:
    cdef Py_ssize_t k
    cdef bint valid = True
    for k in range(size):
        valid &= (0 <= x[k]) & (x[k] < MAX_TOTAL)
    return valid


cdef void whiten_rows(
    DenseBorn plain, DenseBorn born, const double complex* k, const double complex* k_adjoint,
    double complex* scratch,
) noexcept nogil:
    """Give a small map the operators K^H E K, for those of a plain one. `scratch` is 2 matrices."""
    cdef Py_ssize_t outcome, i, n = plain.dim * plain.dim
    cdef int d = plain.dim
    cdef double* row
    for outcome in range(plain.size):
        row = <double*> born.rows + outcome * n
        if d == 4:  # with a constant dimension, the compiler unrolls the loops
            from_real(4, plain.rows + outcome * n, scratch)
        else:
            from_real(d, plain.rows + outcome * n, scratch)
        multiply(d, d, d, k_adjoint, scratch, scratch + n)
        multiply(d, d, d, scratch + n, k, scratch)
        to_real(d, scratch, row)
        for i in range(n):
            (<double*> born.columns)[i * plain.size + outcome] = row[i]


@cython.final
cdef class Whitened(Workspace):
    """A Born map, `born`, that is a `plain` one under a whitening which can be replaced.

    A small dense map has its operators rewritten. Any other is given K S K^H in place of S.
    """

    cdef readonly Born plain, born
    cdef bint is_dense
    cdef double complex* adjoint
    cdef double complex* scratch

    def __init__(self, Born plain not None):
        cdef int d = plain.dim
        self.plain, self.is_dense = plain, type(plain) is DenseBorn and not plain.uses_blas
        if self.is_dense:
            self.born = DenseBorn(copy_out((<DenseBorn> plain).rows, float, (plain.size, d, d)))
            self.adjoint, self.scratch = self.complexes(d * d), self.complexes(2 * d * d)
        else:
            self.born = TransformedBorn(plain, None)

    cdef void set_matrix(self, const double complex* k, bint is_identity) noexcept nogil:
        """Whiten with this matrix, which must stay in place while the map is used."""
        if self.is_dense:
            adjoint_of(self.plain.dim, self.plain.dim, k, self.adjoint)
            whiten_rows(
                <DenseBorn> self.plain, <DenseBorn> self.born, k, self.adjoint, self.scratch
            )
        elif is_identity:
            (<TransformedBorn> self.born).set_matrix(NULL)
        else:
            (<TransformedBorn> self.born).set_matrix(k)


@cython.final
cdef class Conditions(Workspace):
    """The exposure and the background of the block that a solver of states is about to fit.

    Those of the solver's cost, as it was built, are the defaults. If the solver whitens, it must be
    built on the `born` of a Whitened, as must any dual, and its start is without whitening.
    """

    cdef Born born                    # without whitening
    cdef Whitened whitened, dual
    cdef Whitener whitener
    cdef const double* own_exposure
    cdef const double* own_background
    cdef const double complex* own_start
    cdef double* given                # the exposure for which the solver is set, if `is_set`
    cdef double* exposure             # that, divided by the whitener's unit
    cdef double* background
    cdef double complex* dual_matrix  # K^-H
    cdef double complex* start
    cdef bint is_set, is_own
    cdef bint allows_all_single       # whether the optimiser does, if nothing is whitened
    cdef Py_ssize_t unmeasured        # the outcomes that have no exposure

    def __init__(self, Solver solver not None, Whitened whitened, Whitened dual, bint lower):
        cdef int d = solver.dim
        self.born = solver.cost.born if whitened is None else whitened.plain
        if whitened is not None and (
            whitened.born is not solver.cost.born or solver.whitening == NULL
        ):
            raise ValueError("the solver must be built on the whitened map")
        self.whitened, self.dual = whitened, dual
        self.allows_all_single = solver.optimiser.supports_all_single
        self.own_exposure, self.own_background = solver.cost.exposure, solver.cost.background
        self.own_start, self.whitener = solver.start, Whitener(d, lower)
        self.given, self.exposure = self.reals(solver.size), self.reals(solver.size)
        self.background = self.reals(solver.size)
        self.dual_matrix, self.start = self.complexes(d * d), self.complexes(d * d)

    cdef Status apply(
        self, Solver solver, const double* exposure, const double* background
    ) noexcept nogil:
        """Set the solver for these arrays. NULL stands for a default, or for none at all."""
        cdef Py_ssize_t k, size = solver.size
        cdef double largest = 0
        solver.cost.background = self.own_background
        if background != NULL:
            if self.own_background == NULL or not are_valid(size, background):
                return BAD_COUNTS
            memcpy(self.background, background, size * sizeof(double))
            solver.cost.background = self.background
        if self.own_exposure == NULL:
            return CONVERGED if exposure == NULL else BAD_COUNTS
        if exposure == NULL and self.is_set and self.is_own:
            return CONVERGED
        self.is_own = exposure == NULL
        if self.is_own:
            exposure = self.own_exposure
        if self.is_set and memcmp(exposure, self.given, size * sizeof(double)) == 0:
            return CONVERGED
        memcpy(self.given, exposure, size * sizeof(double))
        self.is_set, self.unmeasured = False, 0
        for k in range(size):
            largest = max(largest, self.given[k])
            self.unmeasured += self.given[k] == 0
        if not (are_valid(size, self.given) and largest > MIN_TOTAL):
            return BAD_COUNTS
        self.born.adjoint(self.given, self.whitener.total, solver.objective.team)
        if not (self.whitener.normalise() and (self.whitened is None or self.whitener.find())):
            return IMPOSSIBLE
        rescale(size, 1 / self.whitener.unit, self.given, self.exposure)
        solver.cost.exposure = self.exposure
        if solver.inversion is not None:
            solver.inversion.ignores_dual = self.unmeasured > 0
        if self.whitened is not None:
            self.change_coordinates(solver)
        self.is_set = True
        return CONVERGED

    cdef void change_coordinates(self, Solver solver) noexcept nogil:
        """Put every part of the solver in the coordinates that the whitener has found."""
        cdef int d = solver.dim
        solver.whitening = self.whitener.k
        if self.whitener.is_identity:
            solver.whitening = NULL
        adjoint_of(d, d, self.whitener.k, solver.whitening_adjoint)
        self.whitened.set_matrix(self.whitener.k, self.whitener.is_identity)
        adjoint_of(d, d, self.whitener.inverse, self.dual_matrix)
        if self.dual is not None:
            self.dual.set_matrix(self.dual_matrix, self.whitener.is_identity)
        solver.optimiser.supports_all_single = self.allows_all_single and self.whitener.is_identity
        # With a free trace, what no operator sees must cost something, or it could grow for ever.
        solver.objective.linear_term = NULL
        if self.whitener.has_unseen and not solver.objective.constraint.fixes_trace:
            solver.objective.linear_term = self.whitener.unseen
        if self.own_start != NULL:
            multiply(d, d, d, self.whitener.inverse, self.own_start, solver.product)
            multiply(d, d, d, solver.product, self.dual_matrix, self.start)
            rescale(2 * d * d, 1 / trace(d, self.start), self.start, self.start)
            solver.start = self.start
        if solver.newton is not None:
            solver.newton.tables.fill(solver.cost.born, self.exposure, solver.objective.team)
            solver.newton.has_unrotated_tables = False
