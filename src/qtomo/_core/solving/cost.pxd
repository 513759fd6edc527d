from qtomo._core.born cimport Born
from qtomo._core.runtime cimport Status, Team, Workspace

cpdef enum Loss:
    POISSON
    GAUSSIAN
    LEAST_SQUARES


cdef class Cost(Workspace):
    cdef readonly Born born
    cdef readonly double total
    cdef readonly Py_ssize_t empty_rows
    cdef readonly bint probabilities
    cdef public bint noted  # set by counts with an empty row, or without a number of shots
    cdef Loss loss
    cdef bint plain
    cdef bint scaled  # whether the counts have a fitted intensity
    cdef readonly bint has_shares
    cdef Py_ssize_t rows, columns
    cdef const double* exposure
    cdef const double* background
    cdef const double* errors
    cdef double* row_totals
    cdef double* counts
    cdef double* gains
    cdef double* weights
    cdef double* values
    cdef double weight_sum

    cdef Status check(self, const double* counts) noexcept nogil
    cdef double row_exposure(self, Py_ssize_t row, Py_ssize_t k) noexcept nogil
    cdef void rates(self, const double* counts, double* out) noexcept nogil
    cdef void shares(
        self, const double* counts, double* frequencies, double* offsets
    ) noexcept nogil
    cdef void keep_measured(self, double* values) noexcept nogil
    cdef void load(self, const double* counts) noexcept nogil
    cdef double evaluate(
        self, const double complex* s, double complex* g, bint with_value, Team team
    ) noexcept nogil
    cdef double trace_bound(self, double value) noexcept nogil
    cdef double default_tolerance(self) noexcept nogil
