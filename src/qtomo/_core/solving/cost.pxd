from qtomo._core.born cimport Born
from qtomo._core.runtime cimport Status, Team, Workspace

# Outside this range of total counts, squares and reciprocals could overflow.
cdef double MIN_TOTAL, MAX_TOTAL
# Values are taken as probabilities if none is above this and some are not whole numbers.
cdef double MAX_PROBABILITY

cpdef enum Loss:
    POISSON
    GAUSSIAN
    LEAST_SQUARES


cdef class Cost(Workspace):
    cdef readonly Born born
    cdef readonly double total  # N: the total count or, with normal errors, its equivalent
    cdef readonly Py_ssize_t empty_rows
    cdef readonly bint probabilities  # whether the values come with no number of shots
    cdef public bint needs_warning  # set by an empty row or by probabilities; callers clear it
    cdef Loss loss
    cdef Team team  # which shares the passes over the counts, or None
    cdef bint plain  # whether it is a likelihood without a background
    cdef bint fits_intensity
    cdef readonly bint has_newton_form  # whether newton_form() can describe it
    cdef Py_ssize_t rows, columns
    cdef const double* exposure
    cdef const double* background
    cdef const double* errors
    cdef double* row_totals
    cdef double* counts
    cdef double* gains
    cdef double* weights  # of least squares: 1 / variance
    cdef double* values
    cdef double variance_sum

    cdef Status check(self, const double* counts) noexcept nogil
    cdef double gain_of(self, Py_ssize_t row, Py_ssize_t k) noexcept nogil
    cdef void rates(self, const double* counts, double* out) noexcept nogil
    cdef void newton_form(
        self, const double* counts, double* frequencies, double* offsets
    ) noexcept nogil
    cdef void zero_unmeasured(self, double* values) noexcept nogil
    cdef void load(self, const double* counts) noexcept nogil
    cdef double evaluate(
        self, const double complex* s, double complex* g, bint with_value, Team team
    ) noexcept nogil
    cdef double trace_bound(self, double value) noexcept nogil
    cdef double default_tolerance(self) noexcept nogil
