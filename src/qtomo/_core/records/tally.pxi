"""The running sums of a stream: its counts, their times, and any background that came with them."""

cimport cython
cimport numpy as cnp
from cpython.float cimport PyFloat_AS_DOUBLE
from libc.stdint cimport int64_t
from libc.string cimport memset

from qtomo._core.records cimport plain_entries

import collections

import numpy as np

# Additions up to this size leave every sum far below the solver's limit.
cdef const double LARGEST = 1e20
# What rounding or decay has left of a sum counts as nothing below this fraction of the largest.
cdef const double RESIDUE = 1e-14

cdef enum:  # the rows of a Tally's sums
    COUNTS
    TIMES
    BACKGROUND
    ROWS


cdef inline double* numbers_of(cnp.ndarray array) noexcept:
    return <double*> cnp.PyArray_DATA(array)


cdef bint read_numbers(object value, int axes, const cnp.npy_intp* shape, double* out) except -1:
    """Copy a number, or an array of this shape. Return False unless it is plain and in range."""
    cdef Py_ssize_t i, size = 1
    cdef cnp.ndarray array
    if axes == 0 and isinstance(value, float):
        out[0] = PyFloat_AS_DOUBLE(value)
    elif axes == 0 and (type(value) is np.int64 or type(value) is int and 0 <= value <= LARGEST):
        out[0] = value
    elif cnp.PyArray_CheckExact(value):
        array = <cnp.ndarray> value
        size = cnp.PyArray_SIZE(array)
        if not (
            cnp.PyArray_NDIM(array) == axes
            and cnp.PyArray_CompareLists(cnp.PyArray_DIMS(array), <cnp.npy_intp*> shape, axes)
            and cnp.PyArray_ISCARRAY_RO(array)
        ):
            return False
        if cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE:
            for i in range(size):
                out[i] = numbers_of(array)[i]
        elif cnp.PyArray_TYPE(array) == cnp.NPY_INT64:
            for i in range(size):
                out[i] = (<int64_t*> cnp.PyArray_DATA(array))[i]
        else:
            return False
    else:
        return False
    for i in range(size):
        if not 0 <= out[i] <= LARGEST:
            return False
    return True


cdef void scale(Py_ssize_t size, double factor, cnp.ndarray array) noexcept:
    cdef Py_ssize_t i
    cdef double* x = numbers_of(array)
    for i in range(size):
        x[i] *= factor


cdef void without_residue(Py_ssize_t size, const double* x, double floor, double* out) noexcept:
    cdef Py_ssize_t i
    for i in range(size):
        floor = max(floor, x[i])
    for i in range(size):
        out[i] = x[i] if x[i] > RESIDUE * floor else 0


@cython.final
cdef class Tally:
    """The sums over the last `window` additions, if that is not 0, or with this `decay`.

    `exposure` and `background`, if given, are per unit of time, in the `shape` of the counts.
    """

    # An addition is the index of its first outcome, and an array (ROWS, outcomes) to add there.
    cdef readonly object held
    cdef readonly cnp.ndarray sums
    cdef readonly Py_ssize_t dropped
    cdef readonly bint has_background  # whether the stream has one, or any addition had
    cdef readonly cnp.ndarray counts, exposure, background  # as total() last found them
    cdef cnp.ndarray exposure_rate, background_rate
    cdef Py_ssize_t window, size
    cdef double decay

    def __init__(self, tuple shape, Py_ssize_t window, double decay, exposure, background):
        self.counts, self.exposure, self.background = np.zeros((ROWS, *shape))
        self.size, self.window, self.decay = self.counts.size, window, decay
        self.exposure_rate = np.ones(shape) if exposure is None else exposure
        self.background_rate = np.zeros(shape) if background is None else background
        for rate in (self.exposure_rate, self.background_rate):
            plain_entries(rate, cnp.NPY_DOUBLE)
            if np.shape(rate) != shape:
                raise ValueError("the rates must have the shape of the counts")
        self.restore(np.zeros((ROWS, self.size)), (), 0, background is not None)

    def restore(self, sums, held, Py_ssize_t dropped, bint has_background):
        """Go on from copies of these attributes of another tally."""
        self.sums = np.array(sums, float, order="C").reshape(ROWS, self.size)
        self.held = collections.deque()
        for first, addition in held:
            addition = np.require(addition, float, ["C", "A"]).reshape(ROWS, -1)
            if not 0 <= first <= self.size - addition.shape[1]:
                raise ValueError("an addition lies outside the counts")
            self.held.append((first, addition))
        self.dropped, self.has_background = dropped, has_background

    cdef void apply(self, Py_ssize_t first, cnp.ndarray addition, double sign) noexcept:
        cdef Py_ssize_t row, i, length = cnp.PyArray_DIM(addition, 1)
        cdef const double* x = numbers_of(addition)
        cdef double* sums = numbers_of(self.sums) + first
        for row in range(ROWS):
            for i in range(length):
                sums[row * self.size + i] += sign * x[row * length + i]

    def add(self, counts, Py_ssize_t setting, time, background):
        """Add counts of every outcome if `setting` is -1, and else those of one setting.

        A `background` replaces the rate times the time. Return False, having added nothing, unless
        the arguments are valid floats or plain arrays, so that Python can say what is wrong.
        """
        cdef int skipped = setting >= 0, axes = cnp.PyArray_NDIM(self.counts) - skipped
        cdef cnp.npy_intp* shape = cnp.PyArray_DIMS(self.counts)
        cdef Py_ssize_t i, length = self.size // shape[0] if skipped else self.size
        cdef Py_ssize_t first = skipped * setting * length
        cdef cnp.ndarray addition = cnp.PyArray_EMPTY(2, [ROWS, length], cnp.NPY_DOUBLE, 0)
        cdef double* x = numbers_of(addition)
        cdef double* extra = x + BACKGROUND * length
        cdef double duration = 0
        if not (
            -1 <= setting < shape[0]
            and read_numbers(counts, axes, shape + skipped, x)
            and read_numbers(time, 0, shape, &duration)
            and 0 < duration < LARGEST
            and (background is None or read_numbers(background, axes, shape + skipped, extra))
        ):
            return False
        for i in range(length):
            if x[i] > 0 and numbers_of(self.exposure_rate)[first + i] == 0:
                return False
            x[TIMES * length + i] = duration
            if background is None:
                extra[i] = duration * numbers_of(self.background_rate)[first + i]
        self.has_background |= background is not None
        if self.decay < 1:  # the sums of the background are zeros until there is one
            scale((ROWS if self.has_background else BACKGROUND) * self.size, self.decay, self.sums)
        self.apply(first, addition, 1)
        if self.window:
            self.held.append((first, addition))
            self.drop_oldest()
        return True

    cdef int drop_oldest(self) except -1:
        """Subtract the addition that has left the window, if there is one."""
        if len(self.held) > self.window:
            first, addition = self.held.popleft()
            self.apply(first, addition, -1)
            self.dropped += 1
        if self.dropped >= self.window:  # subtraction leaves rounding errors, which would pile up
            memset(numbers_of(self.sums), 0, ROWS * self.size * sizeof(double))
            for first, addition in self.held:
                self.apply(first, addition, 1)
            self.dropped = 0
        return 0

    def total(self, bint timed):
        """Set `counts` and, if `timed`, the other two. Return whether there are any counts."""
        cdef Py_ssize_t i, size = self.size
        cdef const double* sums = numbers_of(self.sums)
        cdef double* counts = numbers_of(self.counts)
        cdef double* exposure = numbers_of(self.exposure)
        cdef double* background = numbers_of(self.background)
        cdef bint any_counts = False
        without_residue(size, sums + COUNTS * size, 1, counts)
        if timed:
            without_residue(size, sums + TIMES * size, 0, exposure)
            without_residue(size, sums + BACKGROUND * size, 0, background)
        for i in range(size):
            if timed and exposure[i] == 0:
                counts[i] = background[i] = 0
            elif timed:
                exposure[i] *= numbers_of(self.exposure_rate)[i]
            any_counts |= counts[i] > 0
        return any_counts
