"""One thread's share of a batch: it takes chunk after chunk, and returns to Python only seldom."""

cimport cython
cimport numpy as cnp
from libc.math cimport NAN
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from qtomo._core.batches cimport Chunks
from qtomo._core.lanes cimport Lanes
from qtomo._core.runtime cimport CONVERGED, INTERRUPTED, OUT_OF_BUDGET, PENDING, Watch, Workspace
from qtomo._core.runtime.gil cimport SHORT_WORK
from qtomo._core.sampling cimport Sampler
from qtomo._core.solving cimport Solver
from qtomo._core.vectors.system cimport seconds

cnp.import_array()

cdef enum:
    MAX_CHUNKS = 4096  # of one call of refit(), which is more than fit in its time
    HELD_BYTES = 1 << 25  # of one call of refit(), unless one chunk needs more

# Replicates are handed to Python so often. It is a rule of thumb: a return can cost a wait of 5 ms
# for the GIL, and until then the replicates and their sums take memory.
cdef const double RETURN_SECONDS = 0.25
# Times outcomes + dim^3, this puts SHORT_WORK at about 300 fits of two qubits, or 0.3 ms.
cdef const double FIT_WORK = 8


cdef void* entries(cnp.ndarray array, int kind, Py_ssize_t count) except? NULL:
    """Return the address of a C-ordered array of at least `count` entries, or NULL for None."""
    if array is None:
        return NULL
    if not (
        cnp.PyArray_EquivTypenums(cnp.PyArray_TYPE(array), kind)
        and cnp.PyArray_ISCARRAY_RO(array)
        and cnp.PyArray_SIZE(array) >= count
    ):
        raise ValueError("the arrays of a batch must agree in type and shape")
    return cnp.PyArray_DATA(array)


cdef void add_deviations(
    Py_ssize_t size, const double* x, const double* centre, double* sums
) noexcept nogil:
    """Add x - centre to the first `size` sums, and its square to the next."""
    cdef double deviation
    cdef Py_ssize_t i
    for i in range(size):
        deviation = x[i] - centre[i]
        sums[i] += deviation
        sums[size + i] += deviation * deviation


def deviation_sums(cnp.ndarray stack not None, cnp.ndarray centre not None):
    """Return the sums over a complex stack of x - centre and of its square, of shape (2, 2 size).

    Real and imaginary parts are treated as separate numbers.
    """
    cdef Py_ssize_t i, count = len(stack), size = cnp.PyArray_SIZE(centre)
    cdef cnp.ndarray sums = cnp.PyArray_ZEROS(2, [2, 2 * size], cnp.NPY_DOUBLE, False)
    cdef const double* x = <double*> entries(stack, cnp.NPY_CDOUBLE, count * size)
    cdef const double* middle = <double*> entries(centre, cnp.NPY_CDOUBLE, size)
    for i in range(count):
        add_deviations(2 * size, x + 2 * i * size, middle, <double*> cnp.PyArray_DATA(sums))
    return sums


def add_sums(cnp.ndarray total not None, cnp.ndarray part not None):
    """Add one result of deviation_sums() to another. NumPy would release the GIL to do that."""
    cdef Py_ssize_t i, size = cnp.PyArray_SIZE(total)
    cdef double* out = <double*> entries(total, cnp.NPY_DOUBLE, size)
    cdef const double* x = <double*> entries(part, cnp.NPY_DOUBLE, size)
    for i in range(size):
        out[i] += x[i]


@cython.final
cdef class BatchLoop(Workspace):
    """Fits chunks of up to `rows` rows from cold starts: in `lanes`, if any, and then one by one.

    A row without a result is NaN. Setting `cancelled` in the solver's watch ends any call. If
    `interruptible` is set, so does Ctrl-C, and the watch's `progress` is called.
    """

    cdef public bint interruptible
    cdef Solver solver
    cdef Lanes lanes
    cdef Watch watch
    cdef Py_ssize_t rows, entries
    cdef double* counts
    cdef double* gaps
    cdef void* scratch  # of a sampler
    cdef Py_ssize_t scratch_bytes

    def __init__(self, Solver solver not None, Lanes lanes):
        self.solver, self.lanes, self.watch = solver, lanes, solver.watch
        self.entries = solver.dim * solver.dim

    cdef int reserve(self, Chunks chunks) except -1:
        """Take the memory for one chunk, unless an earlier call has taken enough."""
        cdef Py_ssize_t rows = min(chunks.size, chunks.total)
        if rows > self.rows:
            self.counts, self.gaps = self.reals(rows * self.solver.size), self.reals(rows)
            self.rows = rows
        return 0

    cdef int enter(self, Chunks chunks) except -1:
        """Take the solver, and release the GIL unless there is little to do."""
        cdef double work = FIT_WORK * chunks.total * (self.solver.size + self.solver.dim ** 3)
        if not self.solver.claim(self.interruptible):
            raise RuntimeError("this solver is in use")
        self.watch.enter(self.solver.uses_blas or work > SHORT_WORK)
        return 0

    cdef void leave(self) noexcept nogil:
        self.watch.leave()
        self.solver.release()

    cdef bint fit_chunk(
        self, const double* counts, Py_ssize_t count, const double* mean,
        const double* backgrounds, double complex* rho, double* gap, signed char* status,
        double* totals,
    ) noexcept nogil:
        """Fit `count` rows, and return False if the thread is to stop."""
        cdef Py_ssize_t row, i, size = self.solver.size
        cdef const double* background = self.solver.cost.background
        memset(status, PENDING, count)
        if self.lanes is not None and backgrounds == NULL and totals == NULL:
            self.lanes.fit(counts, count, mean, rho, gap, status)
        for row in range(count):
            if status[row] != PENDING:
                continue
            if backgrounds != NULL:
                self.solver.cost.background = backgrounds + row * size
            status[row] = self.solver.solve(counts + row * size, rho + row * self.entries, False)
            self.solver.cost.background, gap[row] = background, self.solver.gap
            if totals != NULL:
                totals[row] = self.solver.trace * self.solver.cost.total
            if status[row] == INTERRUPTED or self.watch.cancelled:
                return False
            for i in range(self.entries if status[row] > OUT_OF_BUDGET else 0):
                rho[row * self.entries + i] = NAN
        return not self.watch.cancelled and self.watch.serve_python(seconds(), 0) == CONVERGED

    def fit_rows(
        self, Chunks chunks not None, cnp.ndarray counts not None, cnp.ndarray rho not None,
        cnp.ndarray gap not None, cnp.ndarray status not None, cnp.ndarray mean=None,
        cnp.ndarray copy=None, cnp.ndarray backgrounds=None, cnp.ndarray totals=None,
    ):
        """Fit the given float64 or int64 counts, until no chunk is left.

        `mean` is what the rows scatter about, if that is known, and `copy` receives the counts.
        `backgrounds` gives each row its own, in place of the one that the cost must have, and
        `totals` receives Tr S times each row's total count. Return whether every row converged and
        none needs a warning.
        """
        cdef Py_ssize_t first, count, i, size = self.solver.size, total = chunks.total
        cdef bint whole = cnp.PyArray_ISINTEGER(counts), ordinary = True
        cdef void* given = entries(counts, cnp.NPY_INT64 if whole else cnp.NPY_DOUBLE, total * size)
        cdef double* kept = <double*> entries(copy, cnp.NPY_DOUBLE, total * size)
        cdef double* extra = <double*> entries(backgrounds, cnp.NPY_DOUBLE, total * size)
        cdef double* centre = <double*> entries(mean, cnp.NPY_DOUBLE, size)
        cdef double complex* states = <double complex*> entries(
            rho, cnp.NPY_CDOUBLE, total * self.entries
        )
        cdef double* gaps = <double*> entries(gap, cnp.NPY_DOUBLE, total)
        cdef signed char* ends = <signed char*> entries(status, cnp.NPY_INT8, total)
        cdef double* traces = <double*> entries(totals, cnp.NPY_DOUBLE, total)
        cdef double* rows
        if extra != NULL and self.solver.cost.background == NULL:
            raise ValueError("this cost has no background")
        if whole and kept == NULL:
            self.reserve(chunks)
        self.solver.cost.needs_warning = False
        self.enter(chunks)
        while True:
            first, count = chunks.claim()
            if count == 0:
                break
            rows = <double*> given + first * size
            if whole:
                rows = self.counts if kept == NULL else kept + first * size
                for i in range(count * size):
                    rows[i] = (<int64_t*> given)[first * size + i]
            elif kept != NULL:
                rows = <double*> memcpy(kept + first * size, rows, count * size * sizeof(double))
            if not self.fit_chunk(
                rows, count, centre, extra + first * size if extra != NULL else NULL,
                states + first * self.entries, gaps + first, ends + first,
                traces + first if traces != NULL else NULL,
            ):
                break
            for i in range(first, first + count):
                ordinary &= ends[i] == CONVERGED
        self.leave()
        self.watch.raise_error()
        return ordinary and not self.solver.cost.needs_warning

    def refit(
        self, Chunks chunks not None, Sampler sampler not None, uint64_t key, uint64_t offset,
        cnp.ndarray mean, Py_ssize_t room, cnp.ndarray out, cnp.ndarray centre, bint with_counts,
    ):
        """Draw and fit up to `room` chunks, and return the fields of a Refits after its problem.

        Row i is the replicate offset + i of the sampler, which scatters about `mean`. Its matrix
        goes to that row of `out`, if that is given. With a `centre`, each chunk's deviation_sums()
        are taken, over the rows with a result. Fewer chunks are taken if they would fill more than
        HELD_BYTES, or take longer than RETURN_SECONDS.
        """
        cdef Py_ssize_t first, count, row, done = 0, top = 0, d = self.solver.dim
        cdef Py_ssize_t size = self.solver.size, numbers = 2 * self.entries
        cdef Py_ssize_t each = 1 + 8 * (numbers * (out is None) + size * with_counts)
        room = min(room, chunks.count, <Py_ssize_t> MAX_CHUNKS)
        room = max(1, min(room, HELD_BYTES // (16 * numbers + chunks.size * each)))
        cdef Py_ssize_t rows = min(room * chunks.size, chunks.total)
        cdef Py_ssize_t firsts[MAX_CHUNKS]
        status = cnp.PyArray_EMPTY(1, [rows], cnp.NPY_INT8, False)
        rho = counts = sums = None
        if out is None:
            rho = cnp.PyArray_EMPTY(3, [rows, d, d], cnp.NPY_CDOUBLE, False)
        if with_counts:
            counts = cnp.PyArray_EMPTY(2, [rows, size], cnp.NPY_DOUBLE, False)
        if centre is not None:
            sums = cnp.PyArray_EMPTY(3, [room, 2, numbers], cnp.NPY_DOUBLE, False)
        cdef double* expected = <double*> entries(mean, cnp.NPY_DOUBLE, size)
        cdef double* in_place = <double*> entries(out, cnp.NPY_CDOUBLE, chunks.total * self.entries)
        cdef double* packed = <double*> entries(rho, cnp.NPY_CDOUBLE, 0)
        cdef signed char* ends = <signed char*> entries(status, cnp.NPY_INT8, 0)
        cdef double* kept = <double*> entries(counts, cnp.NPY_DOUBLE, 0)
        cdef double* middle = <double*> entries(centre, cnp.NPY_CDOUBLE, self.entries)
        cdef double* moments = <double*> entries(sums, cnp.NPY_DOUBLE, 0)
        cdef double* drawn
        cdef double* fitted
        cdef double return_time = seconds() + RETURN_SECONDS
        cdef bint ordinary = True
        if sampler.size != size:
            raise ValueError("the sampler must have the size of the solver")
        self.reserve(chunks)
        if self.scratch_bytes < sampler.scratch_bytes:
            self.scratch = self.take(sampler.scratch_bytes)
            self.scratch_bytes = sampler.scratch_bytes
        self.enter(chunks)
        while done < room and (done == 0 or seconds() < return_time):
            first, count = chunks.claim()
            if count == 0:
                break
            drawn = self.counts if kept == NULL else kept + top * size
            fitted = packed + top * numbers if in_place == NULL else in_place + first * numbers
            sampler.fill(key, offset + first, count, drawn, self.scratch)
            if not self.fit_chunk(
                drawn, count, expected, NULL, <double complex*> fitted, self.gaps, ends + top, NULL
            ):
                break
            if moments != NULL:
                memset(moments + 2 * numbers * done, 0, 2 * numbers * sizeof(double))
            for row in range(count):
                ordinary &= ends[top + row] == CONVERGED
                if moments != NULL and ends[top + row] <= OUT_OF_BUDGET:
                    add_deviations(
                        numbers, fitted + row * numbers, middle, moments + 2 * numbers * done
                    )
            firsts[done], done, top = first, done + 1, top + count
        self.leave()
        self.watch.raise_error()
        parts, top = {}, 0
        for row in range(done):
            count = min(chunks.size, chunks.total - firsts[row])
            parts[firsts[row] // chunks.size] = slice(top, top + count)
            top += count
        if rho is not None and top < rows:
            rho = rho[:top]
        return parts, status, ordinary, rho, counts, sums
