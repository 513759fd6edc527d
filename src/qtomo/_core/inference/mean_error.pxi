"""The standard deviation of an observable's mean, as the C interface gives it with a fit."""

cimport cython
from libc.math cimport INFINITY, NAN, isfinite

from qtomo._core.algebra cimport make_hermitian
from qtomo._core.born cimport Born
from qtomo._core.inference cimport PROPAGATION_REDUCTION, Propagator, overlap_of, set_scaled
from qtomo._core.solving cimport MeanError


@cython.final
cdef class PropagatedError(MeanError):
    """For multinomial counts in so many `rows`, or for Poisson counts if that is 0.

    `exposure` and `background` are those of blocks that bring none. The solver's intensity is in
    this `unit`.
    """

    cdef Propagator propagator
    cdef Py_ssize_t rows
    cdef const double* exposure
    cdef const double* background
    cdef double* gains
    cdef double unit

    def __init__(self, Born born not None, Py_ssize_t rows, exposure, background, double unit):
        if rows < 0 or born.size % max(rows, 1):
            raise ValueError("the rows must divide the counts")
        self.propagator, self.rows, self.unit = Propagator(born, 1, rows == 0), rows, unit
        self.propagator.watch.interruptible = False
        self.exposure = <double*> self.optional(exposure, float, born.size)
        self.background = <double*> self.optional(background, float, born.size)
        self.gains = self.reals(born.size)

    cdef void take_fit(
        self, const double* counts, const double* exposure, const double* background,
        const double complex* rho, double intensity,
    ) noexcept nogil:
        cdef Py_ssize_t k, row, size = self.propagator.equations, width = size // max(self.rows, 1)
        exposure = self.exposure if exposure == NULL else exposure
        background = self.background if background == NULL else background
        for k in range(0 if self.rows else size):
            self.gains[k] = intensity / self.unit * (1 if exposure == NULL else exposure[k])
        for row in range(self.rows):
            self.gains[row] = 0
            for k in range(row * width, (row + 1) * width):
                self.gains[row] += counts[k] - (0 if background == NULL else background[k])
            self.gains[row] = max(self.gains[row], 0.0)
        self.propagator.take_fit(
            rho, counts, self.gains, self.rows if self.rows else size, background, NULL, -1
        )

    cdef double std(self, const double complex* observable) noexcept nogil:
        cdef Py_ssize_t entries = self.propagator.unknowns // 2
        if not isfinite(overlap_of(entries, observable, observable)):
            return NAN
        set_scaled(entries, 1, observable, self.propagator.gradient)
        make_hermitian(self.propagator.dim, self.propagator.gradient)
        self.propagator.ignore_intensity()
        if not self.propagator.converge(PROPAGATION_REDUCTION):
            return INFINITY
        return self.propagator.solved_interval(0, 1, NULL)[1]
