"""A solver as Python calls it, on NumPy arrays."""

cimport numpy as cnp
from libc.math cimport NAN

from qtomo._core.runtime cimport BUSY, CONVERGED, INTERRUPTED, OUT_OF_BUDGET, Status, copy_out
from qtomo._core.solving cimport FREE, Solver

import numpy as np

cnp.import_array()


cdef inline bint has_layout(cnp.ndarray array, cnp.ndarray like):
    return cnp.PyArray_TYPE(array) == cnp.PyArray_TYPE(like) and cnp.PyArray_ISCARRAY_RO(array)


cdef inline bint has_shape(object array, cnp.ndarray like):
    return cnp.PyArray_CheckExact(array) and cnp.PyArray_SAMESHAPE(<cnp.ndarray> array, like)


cdef class ArraySolver(Solver):
    """A Solver for counts of this `shape`."""

    cdef cnp.ndarray staged_counts, staged_rho

    def __init__(self, tuple shape not None, *arguments):
        Solver.__init__(self, *arguments)
        self.staged_counts = np.zeros(self.size).reshape(shape)
        self.staged_rho = np.zeros((self.dim, self.dim), complex)

    cdef int solve_arrays(self, cnp.ndarray counts, cnp.ndarray out, bint warm) except -1:
        """Call solve(), through copies if the caller's arrays have another type or layout."""
        cdef bint direct = has_layout(out, self.staged_rho)
        cdef double* n = <double*> cnp.PyArray_DATA(self.staged_counts)
        cdef void* rho = cnp.PyArray_DATA(out if direct else self.staged_rho)
        cdef const cnp.int64_t* integers = <cnp.int64_t*> cnp.PyArray_DATA(counts)
        cdef Py_ssize_t k
        cdef Status status
        if has_layout(counts, self.staged_counts):
            n = <double*> cnp.PyArray_DATA(counts)
        elif cnp.PyArray_TYPE(counts) == cnp.NPY_INT64 and cnp.PyArray_ISCARRAY_RO(counts):
            for k in range(self.size):
                n[k] = integers[k]
        else:
            cnp.PyArray_CopyInto(self.staged_counts, counts)
        self.watch.enter(self.uses_blas)
        status = self.solve(n, <double complex*> rho, warm)
        self.watch.leave()
        if status == INTERRUPTED:
            self.optimiser.watch.raise_error()
        if status <= OUT_OF_BUDGET and not direct:
            cnp.PyArray_CopyInto(out, self.staged_rho)
        return status

    def fit_into(self, counts, out, bint warm=False):
        """Fit into `out`, and return the gap if the fit converged and no row of counts was empty.

        Otherwise return (status, gap, empty rows). Return None, having done nothing, unless counts
        is a real array and out a writeable complex128 one, each of the right shape.
        """
        cdef int status
        if not (
            has_shape(counts, self.staged_counts)
            and (cnp.PyArray_ISFLOAT(counts) or cnp.PyArray_ISINTEGER(counts))
            and has_shape(out, self.staged_rho)
            and cnp.PyArray_TYPE(out) == cnp.NPY_CDOUBLE
            and cnp.PyArray_ISWRITEABLE(out)
        ):
            return None
        if not self.claim(True):
            return BUSY, NAN, 0
        try:
            status = self.solve_arrays(counts, out, warm)
            if status == CONVERGED and self.cost.empty_rows == 0:
                return self.gap
            return status, self.gap, self.cost.empty_rows
        finally:
            self.release()

    def fit(self, cnp.ndarray counts not None, bint warm=False):
        """Return (status, rho, gap, tol, intensity, iterations, empty rows, factor, left form).

        rho is read-only. The intensity is Tr S times the total count. The factor is given for a
        triangular form only, in the whitened coordinates.
        """
        if not cnp.PyArray_SAMESHAPE(counts, self.staged_counts):
            raise ValueError("counts have the wrong shape")
        cdef cnp.ndarray rho = cnp.PyArray_EMPTY(
            2, cnp.PyArray_DIMS(self.staged_rho), cnp.NPY_CDOUBLE, False
        )
        cdef int status
        if not self.claim(True):
            return BUSY, None, NAN, NAN, NAN, 0, 0, None, False
        try:
            status = self.solve_arrays(counts, rho, warm)
            cnp.PyArray_CLEARFLAGS(rho, cnp.NPY_ARRAY_WRITEABLE)
            factor = None
            if self.optimiser.form != FREE:
                factor = copy_out(self.optimiser.here.t, complex, (self.dim, self.dim))
            return (
                status, rho, self.gap, self.tolerance, self.trace * self.cost.total,
                self.optimiser.iterations, self.cost.empty_rows, factor, self.optimiser.left_form,
            )
        finally:
            self.release()
