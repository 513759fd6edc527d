"""Giving a solver another exposure and background, without building it again or allocating."""

cimport cython
from libc.string cimport memcmp, memcpy

from qtomo._core.algebra cimport adjoint_of, multiply, trace
from qtomo._core.born cimport Born, TransformedBorn
from qtomo._core.runtime cimport BAD_COUNTS, CONVERGED, IMPOSSIBLE, Status, Workspace
from qtomo._core.solving cimport MAX_TOTAL, MIN_TOTAL, Solver, Whitener
from qtomo._core.vectors.simd cimport rescale


cdef bint are_valid(Py_ssize_t size, const double* x) noexcept nogil:
    cdef Py_ssize_t k
    cdef bint valid = True
    for k in range(size):
        valid &= (0 <= x[k]) & (x[k] < MAX_TOTAL)
    return valid


cdef void set_transformation(TransformedBorn born, const double complex* k) noexcept nogil:
    """Make a map use this matrix, which must outlive it."""
    born.left = k
    adjoint_of(born.dim, born.dim, k, born.right)


@cython.final
cdef class Conditions(Workspace):
    """The exposure and the background of the block that a solver of states is about to fit.

    Those of the solver's cost, as it was built, are the defaults. If the solver whitens, its Born
    map and any dual must be TransformedBorn, and its start must be given without whitening.
    """

    cdef Born born                    # without whitening
    cdef Whitener whitener
    cdef const double* own_exposure
    cdef const double* own_background
    cdef const double complex* own_start
    cdef double* given                # the exposure for which the solver is set, if `is_set`
    cdef double* exposure             # that, divided by the whitener's unit
    cdef double* background
    cdef double complex* dual_matrix  # K^-H
    cdef double complex* start
    cdef bint is_set, whitens
    cdef Py_ssize_t unmeasured        # the outcomes that have no exposure

    def __init__(self, Solver solver not None, bint lower):
        cdef int d = solver.dim
        self.born, self.whitens = solver.cost.born, solver.whitening != NULL
        if self.whitens:
            self.born = (<TransformedBorn?> self.born).inner
            if solver.inversion is not None and solver.inversion.dual is not None:
                <TransformedBorn?> solver.inversion.dual
        self.own_exposure, self.own_background = solver.cost.exposure, solver.cost.background
        self.own_start, self.whitener = solver.start, Whitener(d, lower)
        self.given, self.exposure = self.reals(solver.size), self.reals(solver.size)
        self.background = self.reals(solver.size)
        self.dual_matrix, self.start = self.complexes(d * d), self.complexes(d * d)

    cdef Status apply(
        self, Solver solver, const double* exposure, const double* background
    ) noexcept nogil:
        """Set the solver for these arrays. NULL stands for a default, or for what the cost lacks."""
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
        if exposure == NULL:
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
        if not self.whitener.normalise() or self.whitens and not self.whitener.find():
            return IMPOSSIBLE
        rescale(size, 1 / self.whitener.unit, self.given, self.exposure)
        solver.cost.exposure = self.exposure
        if solver.inversion is not None:
            solver.inversion.ignores_dual = self.unmeasured > 0
        if self.whitens:
            self.change_coordinates(solver)
        self.is_set = True
        return CONVERGED

    cdef void change_coordinates(self, Solver solver) noexcept nogil:
        """Put every part of the solver in the coordinates that the whitener has found."""
        cdef int d = solver.dim
        solver.whitening = self.whitener.k
        adjoint_of(d, d, self.whitener.k, solver.whitening_adjoint)
        set_transformation(<TransformedBorn> solver.cost.born, self.whitener.k)
        adjoint_of(d, d, self.whitener.inverse, self.dual_matrix)
        if solver.inversion is not None and solver.inversion.dual is not None:
            set_transformation(<TransformedBorn> solver.inversion.dual, self.dual_matrix)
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
