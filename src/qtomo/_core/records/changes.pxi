"""A sequential test of whether repeats of the same settings still give the same frequencies.

Additions are gathered into rounds. After each round, the latest 1, 2, 4, ... rounds are compared
with all that came before them, by Pearson's test of homogeneity. So it sees both jumps and slow
trends (Willsky and Jones, IEEE Trans. Autom. Control 21, 108, 1976), and it fits no state. A long
span is tested less often, so that the work of a round does not grow with the history.

Outcomes form groups, each of which has its own total in every round: the rows of complete settings,
or else all outcomes together. So a change of brightness alone does not count.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, ceil, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from qtomo._core.records cimport numbers_of
from qtomo._core.vectors.simd cimport (
    LANES,
    load_first,
    quotient,
    splat,
    vec,
    vmax,
    vsum,
    where_greater,
)

import numpy as np

cdef enum:
    # The span of L rounds is tested after every L / 8 rounds, and shorter ones after each. That
    # makes 4 + 1/2 + 1/4 + ... tests in a round, which share the rate of false alarms.
    TESTS_PER_SPAN = 8
    # The scatter that is usual for the source is a mean over about so many rounds.
    SCATTER_MEMORY = 16
    # A round of projections that scatters so many times more is left out, as when the beam was
    # blocked for part of it. After the second number in a row, the source itself is unsteady.
    STRAY_ROUND = 3
    MOST_STRAYS = 3
TESTS_PER_ROUND = 5
# The change may lie at any split whose chi^2 is within this of the largest, which is e^-4 times as
# likely.
cdef const double PLAUSIBLE_SPLIT = 8
# Scatter beyond counting is taken so many times, since it is itself measured and is uneven among
# the outcomes. With this, bench/changes.py finds fewer false alarms than are allowed.
cdef const double SCATTER_MARGIN = 2
cdef const double STEEPEST_RAMP = 0.5  # of the brightness in a round. It keeps exposures positive.

cdef enum:  # the rows of a detector's table
    # The sums over the finished rounds. An exposure includes its round's brightness.
    ALL_COUNTS
    ALL_EXPOSURE
    ALL_BACKGROUND
    # The open round. NEW_ORDER sums exposure times the place of the addition in the round.
    NEW_COUNTS
    NEW_EXPOSURE
    NEW_BACKGROUND
    NEW_ORDER
    # The last round in which each outcome was measured.
    LAST_COUNTS
    LAST_EXPOSURE
    LAST_BACKGROUND
    TABLE_ROWS

cdef enum:  # A checkpoint has these numbers, and then a copy of the sums.
    ROUNDS_BEFORE
    NEXT_ADDITION
    EXPOSURE_BEFORE
    SCATTER_BEFORE
    HEADER

cdef struct Counters:
    int64_t rounds        # since the start or the last alarm
    int64_t settings      # that were added in the open round
    int64_t strays        # rounds in a row that have been left out
    double counts         # in the open round
    double brightness     # of the last round, if all outcomes are one group
    double exposure       # its sum over rounds and outcomes, likewise
    double scatter        # the sum of each round's exposure times its variance beyond counting
    double usual_scatter  # the recent mean of that variance, without outliers
    bint has_background


cdef inline double chi2_limit(double dof, double z) noexcept:
    """Return the quantile of chi^2 at z standard deviations (Wilson and Hilferty, 1931)."""
    cdef double variance = 2 / (9 * dof), root = 1 - variance + z * sqrt(variance)
    return dof * root * root * root


@cython.final
cdef class ChangeDetector:
    """The test for counts of `settings` rows, with each comparison at `z` standard deviations.

    If `has_rows`, each row is a group. Only `is_poisson` counts need their exposures.
    """

    # The numbers of three additions: the likeliest first one after the change, the latest that
    # may be so, and the one that raised the alarm. Each is None until there is an alarm.
    cdef readonly tuple first_change, last_change
    cdef cnp.ndarray table
    cdef list checkpoints  # oldest first
    cdef Counters now
    cdef Py_ssize_t settings, size, group
    cdef bint is_poisson, has_rows
    cdef double z

    def __init__(
        self, Py_ssize_t settings, Py_ssize_t size, bint has_rows, bint is_poisson, double z
    ):
        if settings < 1 or size < 1 or size % settings or not (has_rows or is_poisson):
            raise ValueError("the rows must divide the counts, and multinomial counts have rows")
        self.settings, self.size, self.z = settings, size, z
        self.has_rows, self.is_poisson = has_rows, is_poisson
        self.group = size // settings if has_rows else size
        self.table, self.checkpoints = np.zeros((TABLE_ROWS, size)), []

    @property
    def state(self):
        """All that restore() needs."""
        return self.table, self.checkpoints, self.now, self.first_change, self.last_change

    def restore(self, table, checkpoints, now, tuple first_change, tuple last_change):
        """Go on from a copy of the `state` of another detector."""
        self.table = np.array(table, float, order="C").reshape(TABLE_ROWS, self.size)
        self.checkpoints = [np.array(x, float).ravel() for x in checkpoints]
        if any([len(x) - HEADER not in (2 * self.size, 3 * self.size) for x in self.checkpoints]):
            raise ValueError("a checkpoint does not suit the counts")
        self.now, self.first_change, self.last_change = now, first_change, last_change

    cdef inline double* row(self, int index) noexcept:
        return numbers_of(self.table) + index * self.size

    cdef int add(
        self, int64_t number, Py_ssize_t first, Py_ssize_t length, const double* counts,
        const double* times, const double* rates, const double* background,
    ) except -1:
        """Take the addition of this `number`, which has `length` outcomes from the `first` on.

        The exposures are times * rates. The background may be NULL.
        """
        cdef Py_ssize_t i
        cdef double total = 0
        cdef bint is_whole = length == self.size
        cdef double* pending = self.row(NEW_COUNTS) + first
        for i in range(length):
            pending[i] += counts[i]
            total += counts[i]
        for i in range(length if self.is_poisson else 0):
            self.row(NEW_EXPOSURE)[first + i] += times[i] * rates[i]
            self.row(NEW_ORDER)[first + i] += times[i] * rates[i] * (
                self.now.settings + 0.5 * (self.settings if is_whole else 1)
            )
        for i in range(length if background != NULL else 0):
            self.row(NEW_BACKGROUND)[first + i] += background[i]
        self.now.has_background |= background != NULL
        self.now.settings += self.settings if is_whole else 1
        self.now.counts += total
        if self.now.settings >= self.settings and self.now.counts >= self.size:
            if self.finish_round():
                self.compare_spans(number)
        return 0

    cdef bint finish_round(self) noexcept:
        """Move the open round into the sums, with its exposures. Return False if it is left out."""
        cdef Py_ssize_t i, first = 0, size = self.size
        cdef const double* new = self.row(NEW_COUNTS)
        cdef double* sums = self.row(ALL_COUNTS)
        cdef double step = 0, exposure = 0
        while first < size:
            if self.is_poisson:
                self.include_brightness(first, first + self.group)
            else:
                self.take_shots(first, first + self.group)
            first += self.group
        if not self.has_rows:
            step = self.step_from_last_round()
            for i in range(size):
                exposure += self.row(NEW_EXPOSURE)[i]
        for i in range((2 + self.now.has_background) * size):
            sums[i] += new[i]
        cdef bint is_kept = self.has_rows or self.judge_scatter(step, exposure)
        memset(
            self.row(NEW_COUNTS), 0,
            (4 if self.is_poisson else 2 + self.now.has_background) * size * sizeof(double),
        )
        self.now.rounds, self.now.settings, self.now.counts = self.now.rounds + is_kept, 0, 0
        return is_kept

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
        """Multiply a group's exposures by its signal over what the earlier rounds predict.

        Projections that come one at a time also see the slope of the brightness. It is allowed for
        as far as both the round itself and the step from the last one show it.
        """
        cdef Py_ssize_t k
        cdef double* exposure = self.row(NEW_EXPOSURE)
        cdef double* order = self.row(NEW_ORDER)
        cdef double mean, place, signal, brightness, within, between, slope = 0
        cdef double seen = 0, predicted = 0, total = 0, whole = 0
        cdef double seen_place = 0, predicted_place = 0, predicted_square = 0
        for k in range(first, end):
            signal = self.signal(NEW_COUNTS, k)
            total, whole = total + signal, whole + exposure[k]
            if exposure[k] > 0:  # from here on, `order` runs from -1/2 to 1/2 through the round
                order[k] = place = order[k] / (exposure[k] * self.now.settings) - 0.5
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
            between = 2 * (brightness - self.now.brightness) / (brightness + self.now.brightness)
            if predicted_square > 0 and within * between > 0:
                slope = min(fabs(within) / predicted_square, fabs(between), STEEPEST_RAMP)
                slope = slope if between > 0 else -slope
        self.now.brightness = brightness
        for k in range(first, end):
            exposure[k] *= brightness * (1 + slope * order[k])

    cdef double step_from_last_round(self) noexcept:
        """Return the variance beyond counting that the step from the last round could hide or show.

        It is in units of the open round's own variance, as if all of the step were that round's.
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

    cdef bint judge_scatter(self, double step, double exposure) noexcept:
        """Note how far the round that was just summed strays. Return False if it is left out again.

        Projections are counted one after another, so a source that flickers or jumps within a round
        changes their ratios. Such a round differs both from the mean and from the last round. After
        a change of state, only the first round does (von Neumann, Ann. Math. Stat. 12, 367, 1941).
        """
        if not self.checkpoints:
            self.now.exposure = exposure
            return True
        cdef cnp.ndarray last = self.checkpoints[len(self.checkpoints) - 1]
        cdef double* header = numbers_of(last)
        cdef double statistic, dof, usual = max(self.now.usual_scatter, 0.0) + 1
        statistic, dof = self.chi_squared(last)
        cdef double from_mean = statistic / dof - 1 if dof > 0 else 0, excess = min(from_mean, step)
        self.now.usual_scatter += (min(excess, 2 * usual) - self.now.usual_scatter) / min(
            self.now.rounds, <int64_t> SCATTER_MEMORY
        )
        if excess > STRAY_ROUND * usual and self.now.strays < MOST_STRAYS:
            self.now.strays += 1
            if self.now.rounds == 1:  # either may be the stray one, so the newer takes over
                memcpy(self.row(ALL_COUNTS), self.row(NEW_COUNTS), 3 * self.size * sizeof(double))
                self.now.rounds, self.now.exposure = 0, exposure
                self.checkpoints.pop()
                return True
            memset(self.row(ALL_BACKGROUND), 0, self.size * sizeof(double))
            memcpy(self.row(ALL_COUNTS), header + HEADER, (len(last) - HEADER) * sizeof(double))
            return False
        self.now.strays = self.now.strays if excess > STRAY_ROUND * usual else 0
        self.now.exposure += exposure
        if self.now.rounds == 1:  # the same doubt, for a smaller difference
            self.now.scatter = from_mean * header[EXPOSURE_BEFORE] * self.now.exposure / exposure
            header[SCATTER_BEFORE] = self.now.scatter
        self.now.scatter += excess * exposure
        return True

    cdef (double, double) chi_squared(self, cnp.ndarray checkpoint) noexcept:
        """Return the statistic for a change at this checkpoint, and its degrees of freedom.

        A deviation toward the long tail of a count has a third of itself added to the
        variance, as in Bernstein's inequality. So rare outcomes give no longer a tail than chi^2.
        """
        cdef Py_ssize_t k = 0, size = self.size
        cdef const double* before = numbers_of(checkpoint) + HEADER
        cdef const double* sums = self.row(ALL_COUNTS)
        cdef bint had_background = cnp.PyArray_SIZE(checkpoint) > HEADER + 2 * size
        cdef vec counts, early, late, old, new, step, variance, zero = splat(0)
        cdef vec total = zero, compared = zero
        cdef int n
        # Deviations are multiplied by the whole exposure, which saves a division.
        while k < size:
            n = <int> min(size - k, <Py_ssize_t> LANES)
            counts, early = load_first(sums + k, n), load_first(before + size + k, n)
            late = load_first(sums + size + k, n) - early
            step = counts * early - load_first(before + k, n) * (early + late)
            variance = early * late * counts
            if self.now.has_background:  # it counts twice, since it may itself be measured
                old = load_first(before + 2 * size + k, n) if had_background else zero
                new = load_first(sums + 2 * size + k, n) - old
                step -= new * early - old * late
                variance = early * late * vmax(counts - old - new, zero) + where_greater(
                    early * late, zero, 2 * (early * early * new + late * late * old), zero
                )
            compared += where_greater(variance, zero, splat(1), zero)
            total += quotient(
                where_greater(variance, zero, step * step, zero),
                where_greater(
                    variance, zero, variance + vmax(step * (early - late), zero) * (1.0 / 3),
                    splat(1),
                ),
            )
            k += LANES
        cdef double outcomes = vsum(compared), dof = outcomes - ceil(outcomes / self.group)
        return vsum(total), dof

    cdef double dispersion(self, cnp.ndarray checkpoint) noexcept:
        """Return the variance of the comparison at a checkpoint, over that of counting."""
        cdef const double* header = numbers_of(checkpoint)
        cdef double early = header[EXPOSURE_BEFORE], late = self.now.exposure - early
        if self.has_rows or not (early > 0 and late > 0):
            return 1
        cdef double of_late = (self.now.scatter - header[SCATTER_BEFORE]) / late
        cdef double excess = max(of_late, self.now.usual_scatter)
        excess += late / (early + late) * header[SCATTER_BEFORE] / early
        return 1 + SCATTER_MARGIN * max(excess, 0.0)

    cdef int compare_spans(self, int64_t number) except -1:
        """Make the tests that are due after the round that this addition has finished."""
        cdef Py_ssize_t i, kept = (2 + self.now.has_background) * self.size
        cdef int64_t before, span
        cdef double statistic, dof
        cdef cnp.ndarray checkpoint
        for i in range(len(self.checkpoints) - 1, -1, -1):
            checkpoint = <cnp.ndarray> self.checkpoints[i]
            before = <int64_t> numbers_of(checkpoint)[ROUNDS_BEFORE]
            span = self.now.rounds - before
            if span & (span - 1):  # it is no power of 2
                continue
            statistic, dof = self.chi_squared(checkpoint)
            if 0 < dof < statistic and (
                statistic > chi2_limit(dof, self.z) * self.dispersion(checkpoint)
            ):
                return self.raise_alarm(number)
            if 2 * span > min(before, TESTS_PER_SPAN * (before & -before)):
                del self.checkpoints[i]
        checkpoint = cnp.PyArray_EMPTY(1, [HEADER + kept], cnp.NPY_DOUBLE, 0)
        numbers_of(checkpoint)[ROUNDS_BEFORE] = self.now.rounds
        numbers_of(checkpoint)[NEXT_ADDITION] = number + 1
        numbers_of(checkpoint)[EXPOSURE_BEFORE] = self.now.exposure
        numbers_of(checkpoint)[SCATTER_BEFORE] = self.now.scatter
        memcpy(numbers_of(checkpoint) + HEADER, self.row(ALL_COUNTS), kept * sizeof(double))
        self.checkpoints.append(checkpoint)
        return 0

    cdef int raise_alarm(self, int64_t number) except -1:
        """Note where the change lies, and start again so that the next one is seen too."""
        places = [int(x[NEXT_ADDITION]) for x in self.checkpoints]
        statistics = [self.chi_squared(x)[0] for x in self.checkpoints]
        self.last_change = located(places, statistics, number)
        self.first_change = self.first_change or self.last_change
        self.checkpoints, self.table = [], np.zeros((TABLE_ROWS, self.size))
        self.now = Counters(0, 0, 0, 0, 0, 0, 0, 0, False)
        return 0


def located(list places, list statistics, int64_t seen):
    """Return a change as ChangeDetector does, from chi^2 for a split before each of some additions.

    The `places` ascend. The change may lie up to the one after the last that is plausible.
    """
    largest = max(statistics)
    last = max([i for i, x in enumerate(statistics) if x >= largest - PLAUSIBLE_SPLIT])
    latest = places[last + 1] - 1 if last + 1 < len(places) else seen
    return places[statistics.index(largest)], latest, seen
