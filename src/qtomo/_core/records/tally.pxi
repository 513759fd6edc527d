"""The running sums of a stream: its counts, their times, and any background that came with them."""

cimport cython
cimport numpy as cnp
from cpython.float cimport PyFloat_AS_DOUBLE
from libc.math cimport pow
from libc.stdint cimport int64_t
from libc.string cimport memset

from qtomo._core.records cimport ChangeDetector, numbers_of, plain_entries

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

    `exposure` and `background`, if given, are per unit of time, in the `shape` of the counts. A
    `detector` is shown every addition.
    """

    # Each addition in the window: its number, the index of its first outcome, and an array
    # (ROWS, outcomes) to add there.
    cdef readonly object held
    cdef readonly cnp.ndarray sums
    cdef readonly cnp.ndarray squares  # with decay: the counts and the times, with squared weights
    cdef readonly int64_t additions  # so far, with those that were skipped
    cdef readonly Py_ssize_t dropped
    cdef readonly bint has_background  # whether the stream has one, or any addition had
    cdef readonly cnp.ndarray counts, exposure, background  # as total() last found them
    cdef readonly ChangeDetector detector
    cdef cnp.ndarray exposure_rate, background_rate
    cdef Py_ssize_t window, size
    cdef double decay

    def __init__(
        self, tuple shape, Py_ssize_t window, double decay, exposure, background,
        ChangeDetector detector=None,
    ):
        self.counts, self.exposure, self.background = np.zeros((ROWS, *shape))
        self.size, self.window, self.decay = self.counts.size, window, decay
        self.exposure_rate = np.ones(shape) if exposure is None else exposure
        self.background_rate = np.zeros(shape) if background is None else background
        for rate in (self.exposure_rate, self.background_rate):
            plain_entries(rate, cnp.NPY_DOUBLE)
            if np.shape(rate) != shape:
                raise ValueError("the rates must have the shape of the counts")
        if detector is not None and detector.size != self.size:
            raise ValueError("the detector must have the size of the counts")
        self.detector, self.has_background = detector, background is not None
        self.sums, self.held = np.zeros((ROWS, self.size)), collections.deque()
        self.squares = np.zeros((BACKGROUND, self.size)) if decay < 1 else None

    @property
    def state(self):
        """All that restore() needs."""
        return (
            self.sums, list(self.held), self.dropped, self.has_background, self.additions,
            self.squares, None if self.detector is None else self.detector.state,
        )

    def restore(
        self, sums, held, Py_ssize_t dropped, bint has_background, int64_t additions=0,
        squares=None, detector=None,
    ):
        """Go on from a copy of the `state` of another tally."""
        self.sums = np.array(sums, float, order="C").reshape(ROWS, self.size)
        self.held = collections.deque()
        for number, first, addition in held:
            addition = np.require(addition, float, ["C", "A"]).reshape(ROWS, -1)
            if not 0 <= first <= self.size - addition.shape[1]:
                raise ValueError("an addition lies outside the counts")
            self.held.append((number, first, addition))
        self.dropped, self.has_background, self.additions = dropped, has_background, additions
        if self.decay < 1:  # without them, the counts are taken to scatter as counts do
            squares = self.sums[:BACKGROUND] if squares is None else squares
            self.squares = np.array(squares, float, order="C").reshape(BACKGROUND, self.size)
        if self.detector is not None and detector is not None:
            self.detector.restore(*detector)

    cdef void apply(
        self, Py_ssize_t first, cnp.ndarray addition, double sign, cnp.ndarray onto
    ) noexcept:
        cdef Py_ssize_t row, i, length = cnp.PyArray_DIM(addition, 1)
        cdef const double* x = numbers_of(addition)
        cdef double* sums = numbers_of(onto) + first
        for row in range(cnp.PyArray_DIM(onto, 0)):
            for i in range(length):
                sums[row * self.size + i] += sign * x[row * length + i]

    def add(self, counts, Py_ssize_t setting, time, background):
        """Add counts of every outcome if `setting` is -1, and else those of one setting.

        `time` is one number, or one for each count. A `background` replaces the rate times the
        time. Return False, having added nothing, unless the arguments are valid floats or plain
        arrays, so that Python can say what is wrong.
        """
        cdef int skipped = setting >= 0, axes = cnp.PyArray_NDIM(self.counts) - skipped
        cdef cnp.npy_intp* shape = cnp.PyArray_DIMS(self.counts)
        cdef Py_ssize_t i, length = self.size // shape[0] if skipped else self.size
        cdef Py_ssize_t first = skipped * setting * length
        cdef cnp.ndarray addition = cnp.PyArray_EMPTY(2, [ROWS, length], cnp.NPY_DOUBLE, 0)
        cdef double* x = numbers_of(addition)
        cdef double* times = x + TIMES * length
        cdef double* extra = x + BACKGROUND * length
        cdef bint is_one_time = not cnp.PyArray_Check(time)
        if not (
            -1 <= setting < shape[0]
            and read_numbers(counts, axes, shape + skipped, x)
            and read_numbers(time, 0 if is_one_time else axes, shape + skipped, times)
            and (0 < times[0] < LARGEST or (axes and not is_one_time))
            and (background is None or read_numbers(background, axes, shape + skipped, extra))
        ):
            return False
        cdef const double* rates = numbers_of(self.exposure_rate) + first
        cdef double duration = times[0]
        for i in range(length if is_one_time else 0):
            times[i] = duration
        for i in range(length):
            if x[i] > 0 and (rates[i] == 0 or times[i] == 0):
                return False
        for i in range(length if background is None else 0):
            extra[i] = times[i] * numbers_of(self.background_rate)[first + i]
        self.has_background |= background is not None
        if self.decay < 1:
            self.fade(self.decay)
            self.apply(first, addition, 1, self.squares)
        self.apply(first, addition, 1, self.sums)
        if self.detector is not None:
            self.detector.add(
                self.additions, first, length, x, times, rates,
                extra if self.has_background else NULL,
            )
        self.additions += 1
        if self.window:
            self.held.append((self.additions - 1, first, addition))
            self.drop_oldest()
        return True

    def skip_to(self, int64_t additions):
        """Let the counts age until there have been so many additions, here or to other tallies."""
        if additions > self.additions:
            if self.decay < 1:
                self.fade(pow(self.decay, additions - self.additions))
            self.additions = additions
            self.drop_oldest()

    cdef void fade(self, double factor) noexcept:
        # The sums of the background are zeros until there is one.
        scale((ROWS if self.has_background else BACKGROUND) * self.size, factor, self.sums)
        scale(BACKGROUND * self.size, factor * factor, self.squares)

    cdef int drop_oldest(self) except -1:
        """Subtract the additions that have left the window."""
        while self.held and <int64_t> (<tuple> self.held[0])[0] < self.additions - self.window:
            _, first, addition = self.held.popleft()
            self.apply(first, addition, -1, self.sums)
            self.dropped += 1
        # Subtraction leaves rounding errors, which would pile up.
        if self.dropped and self.dropped >= len(self.held):
            memset(numbers_of(self.sums), 0, ROWS * self.size * sizeof(double))
            for _, first, addition in self.held:
                self.apply(first, addition, 1, self.sums)
            self.dropped = 0
        return 0

    def variance_ratios(self, bint is_poisson):
        """Return the variance of each sum of counts over its mean, which decay makes less than 1.

        That is the sum of w^2 x over that of w x, for additions of weight w and of x shots or time.
        """
        cdef Py_ssize_t k, first = 0, row = (TIMES if is_poisson else COUNTS) * self.size
        cdef Py_ssize_t width = 1 if is_poisson else self.size // len(self.counts)
        cdef cnp.ndarray ratios = np.ones_like(self.counts)
        cdef double plain, squared
        while first < self.size and self.decay < 1:
            plain = squared = 0
            for k in range(row + first, row + first + width):
                plain += numbers_of(self.sums)[k]
                squared += numbers_of(self.squares)[k]
            for k in range(first, first + width):
                numbers_of(ratios)[k] = squared / plain if plain > 0 else 0
            first += width
        return ratios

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
