"""The additions to a stream, gathered into rounds whose counts can be compared.

Outcomes form groups, each of which has its own total in every round: the rows of complete settings,
or else all outcomes together. Each count gets an exposure that includes its group's brightness. For
a steady state, counts over exposure are then the same in all rounds.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from qtomo._core.records cimport numbers_of

import numpy as np

# Standard deviations of the background. While the beam is blocked, no round gets so far above it.
cdef const double CLEAR_SIGNAL = 6
cdef const double STEEPEST_RAMP = 0.5  # of the brightness in a round. It keeps exposures positive.

cdef enum:  # the rows of the table
    # The sums over the finished rounds. An exposure includes its round's brightness.
    ALL_COUNTS
    ALL_EXPOSURE
    ALL_BACKGROUND
    # The open round. NEW_ORDER sums exposure times the place of the count in the round.
    NEW_COUNTS
    NEW_EXPOSURE
    NEW_BACKGROUND
    NEW_ORDER
    # The last round in which each outcome was measured.
    LAST_COUNTS
    LAST_EXPOSURE
    LAST_BACKGROUND
    TABLE_ROWS

cdef struct OpenRound:
    int64_t settings  # that have been added
    double signal, background  # the totals of its counts less the background, and of that
    bint has_background        # whether any round had one
    # The rest is used only if all outcomes are one group.
    double last_brightness, all_brightness  # of the last round, and summed over all
    int64_t steps              # from one round's brightness to the next
    double last_step           # the latest of them, as a fraction
    double slope_in_sums       # the mean slope within the rounds that no exposure has allowed for


cdef inline double lesser(double a, double b) noexcept:
    """Return the one that is nearer to 0, or 0 if their signs differ."""
    return 0 if a * b <= 0 else a if fabs(a) < fabs(b) else b


cdef class Rounds:
    """For counts of `settings` rows. If `has_rows`, each is a group.

    A round ends once it has as many rows as the table, and a clear signal of as many counts as
    outcomes. Only `is_poisson` counts need their exposures.
    """

    cdef cnp.ndarray table
    cdef OpenRound open
    cdef Py_ssize_t settings, size, group
    cdef bint is_poisson, has_rows

    def __init__(self, Py_ssize_t settings, Py_ssize_t size, bint has_rows, bint is_poisson):
        if settings < 1 or size < 1 or size % settings or not (has_rows or is_poisson):
            raise ValueError("the rows must divide the counts, and multinomial counts have rows")
        self.settings, self.size = settings, size
        self.has_rows, self.is_poisson = has_rows, is_poisson
        self.group = size // settings if has_rows else size
        self.forget()

    cdef int forget(self) except -1:
        self.table = np.zeros((TABLE_ROWS, self.size))
        self.open = OpenRound(0, 0, 0, False, 0, 0, 0, 0, 0)
        return 0

    cdef inline double* row(self, int index) noexcept:
        return numbers_of(self.table) + index * self.size

    cdef inline bint gather(
        self, Py_ssize_t first, Py_ssize_t length, const double* counts, const double* times,
        const double* rates, const double* background,
    ) noexcept:
        """Add `length` outcomes from the `first` on, and return whether that ends the round.

        The exposures are times * rates. The background may be NULL.
        """
        cdef Py_ssize_t i, rows = self.settings if length == self.size else 1
        cdef double total = 0, noise = 0, step = <double> rows / length
        cdef double* pending = self.row(NEW_COUNTS) + first
        for i in range(length):
            pending[i] += counts[i]
            total += counts[i]
        for i in range(length if self.is_poisson else 0):
            self.row(NEW_EXPOSURE)[first + i] += times[i] * rates[i]
            self.row(NEW_ORDER)[first + i] += (
                times[i] * rates[i] * (self.open.settings + (i + 0.5) * step)
            )
        for i in range(length if background != NULL else 0):
            self.row(NEW_BACKGROUND)[first + i] += background[i]
            noise += background[i]
        self.open.has_background |= background != NULL
        self.open.settings += rows
        self.open.signal += total - noise
        self.open.background += noise
        return self.open.settings >= self.settings and self.open.signal >= max(
            <double> self.size, CLEAR_SIGNAL * sqrt(self.open.background)
        )

    cdef inline double sum_round(self) noexcept:
        """Add the round to the sums. If it is one group, return its whole exposure."""
        cdef Py_ssize_t i, first = 0, size = self.size
        cdef const double* new = self.row(NEW_COUNTS)
        cdef double* sums = self.row(ALL_COUNTS)
        cdef double exposure = 0
        while first < size:
            if self.is_poisson:
                self.include_brightness(first, first + self.group)
            else:
                self.take_shots(first, first + self.group)
            first += self.group
        for i in range((2 + self.open.has_background) * size):
            sums[i] += new[i]
        for i in range(0 if self.has_rows else size):
            exposure += self.row(NEW_EXPOSURE)[i]
        return exposure

    cdef inline void open_round(self) noexcept:
        cdef Py_ssize_t rows = 4 if self.is_poisson else 2 + self.open.has_background
        memset(self.row(NEW_COUNTS), 0, rows * self.size * sizeof(double))
        self.open.settings = 0
        self.open.signal = self.open.background = 0

    cdef inline double signal(self, int counts, Py_ssize_t k) noexcept:
        """Return an entry of one of the three rows of counts, less its background."""
        return self.row(counts)[k] - self.row(counts + ALL_BACKGROUND)[k]

    cdef inline void take_shots(self, Py_ssize_t first, Py_ssize_t end) noexcept:
        """Set the exposure of each outcome of a setting to its shots."""
        cdef Py_ssize_t k
        cdef double shots = 0
        for k in range(first, end):
            shots += self.signal(NEW_COUNTS, k)
        for k in range(first, end):
            self.row(NEW_EXPOSURE)[k] = max(shots, 0.0)

    cdef void include_brightness(self, Py_ssize_t first, Py_ssize_t end) noexcept:
        """Multiply a group's exposures by its signal over what the earlier rounds predict."""
        cdef Py_ssize_t k
        cdef double* exposure = self.row(NEW_EXPOSURE)
        cdef double* order = self.row(NEW_ORDER)
        cdef double mean, place, signal, brightness, within, slope = 0
        cdef double seen = 0, predicted = 0, total = 0, whole = 0
        cdef double seen_place = 0, predicted_place = 0, predicted_square = 0
        for k in range(first, end):
            signal = self.signal(NEW_COUNTS, k)
            total, whole = total + signal, whole + exposure[k]
            if exposure[k] > 0:  # from here on, `order` runs from -1/2 to 1/2 through the round
                order[k] = place = order[k] / (exposure[k] * self.open.settings) - 0.5
                if self.row(ALL_EXPOSURE)[k] > 0:
                    mean = max(self.signal(ALL_COUNTS, k), 0.0) / self.row(ALL_EXPOSURE)[k]
                    mean *= exposure[k]
                    seen, seen_place = seen + signal, seen_place + signal * place
                    predicted, predicted_place = predicted + mean, predicted_place + mean * place
                    predicted_square += mean * place * place
        if not whole > 0:
            return
        # Half a count keeps it above zero, so that no count is left without an exposure.
        brightness = max(seen, 0.5) / predicted if predicted > 0 else max(total, 0.5) / whole
        if not self.has_rows and predicted > 0 and seen > 0:
            predicted_square -= predicted_place * predicted_place / predicted
            within = seen_place / brightness - predicted_place
            within = within / predicted_square if predicted_square > 0 else 0
            slope = self.slope_for(within, brightness)
        self.open.last_brightness = brightness
        for k in range(first, end):
            exposure[k] *= brightness * (1 + slope * order[k])

    cdef double slope_for(self, double fitted, double brightness) noexcept:
        """Return the relative rise of the brightness within a round, beyond that in the sums.

        Projections are counted one after another, so they see it. The slope that was `fitted` to
        the round could also be a change of state. So it is taken only as far as the step from the
        last round's brightness bears it out.
        """
        cdef double last = self.open.last_brightness
        cdef double step = 2 * (brightness - last) / (brightness + last)
        cdef double steady = lesser(step, self.open.last_step)  # which is 0 at a jump
        self.open.last_step, self.open.steps = step, self.open.steps + 1
        if self.open.steps == 1:
            self.open.all_brightness = last
        elif self.open.steps == 2:  # the first two rounds are taken to have had the same slope
            self.open.slope_in_sums = steady
        cdef double held = self.open.slope_in_sums
        cdef double slope = lesser(fitted, 2 * (step - held))
        slope = max(-STEEPEST_RAMP, min(slope, STEEPEST_RAMP))
        cdef double left = max(min(0.0, steady, held), min(steady - slope, max(0.0, steady, held)))
        self.open.all_brightness += brightness
        self.open.slope_in_sums += (left - held) * brightness / self.open.all_brightness
        return slope

    cdef double step_from_last_round(self) noexcept:
        """Return the variance beyond counting that the step from the last round shows.

        It is in units of the open round's own variance, as if that round alone had strayed. The
        open round then becomes the last.
        """
        cdef Py_ssize_t k, compared = 0
        cdef int i
        cdef double new, last, step, variance, total = 0, all_new = 0, all_last = 0
        for k in range(self.size):
            new, last = self.row(NEW_EXPOSURE)[k], self.row(LAST_EXPOSURE)[k]
            step = self.signal(NEW_COUNTS, k) * last - self.signal(LAST_COUNTS, k) * new
            variance = new * last * max(self.signal(NEW_COUNTS, k) + self.signal(LAST_COUNTS, k), 0)
            variance += 2 * last * last * self.row(NEW_BACKGROUND)[k]
            variance += 2 * new * new * self.row(LAST_BACKGROUND)[k]
            if new > 0 and last > 0 and variance > 0:
                total, compared = total + step * step / variance, compared + 1
                all_new, all_last = all_new + new, all_last + last
            for i in range(3 if new > 0 else 0):
                self.row(LAST_COUNTS + i)[k] = self.row(NEW_COUNTS + i)[k]
        return (1 + all_new / all_last) * total / (compared - 1) - 2 if compared > 1 else INFINITY
