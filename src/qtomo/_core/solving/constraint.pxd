from qtomo._core.runtime cimport Team, Workspace


cdef class Constraint(Workspace):
    cdef readonly int dim
    cdef readonly int inputs  # the levels on which it fixes a partial trace: 1 for a state
    cdef readonly bint fixes_trace

    cdef bint retract(self, int rows, double complex* t, Team team) noexcept nogil
    cdef void reduce(
        self, const double complex* s, double complex* z, double hedge, Team team
    ) noexcept nogil


cdef class UnitTrace(Constraint):
    pass
