"""A sequential test of whether repeats of the same settings still give the same frequencies.

Additions are gathered into rounds. After each round, the latest 1, 2, 4, ... rounds are compared
with all that came before them, by Pearson's test of homogeneity. So it sees both jumps and slow
trends (Willsky and Jones, IEEE Trans. Autom. Control 21, 108, 1976), and it fits no state. A long
span is tested less often, so that the work of a round does not grow with the history.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport ceil, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from qtomo._core.records cimport (
    ALL_BACKGROUND,
    ALL_COUNTS,
    NEW_COUNTS,
    TABLE_ROWS,
    Rounds,
    numbers_of,
)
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
    # blocked for part of it. These three are rules of thumb, which bench/changes.py checks.
    STRAY_ROUND = 3
    MOST_STRAYS = 3  # in a row. After that it is the source itself that is unsteady.
TESTS_PER_ROUND = 5
# The change may lie at any split with this share of the largest excess of chi^2. It errs on the
# late side, since a change shows only in the settings that are sensitive to it.
cdef const double PLAUSIBLE_SPLIT = 0.5
# Scatter beyond counting is taken so many times, since it is itself measured and is uneven among
# the outcomes. With this, bench/changes.py finds fewer false alarms than are allowed.
cdef const double SCATTER_MARGIN = 2

cdef enum:  # A checkpoint has these numbers, and then a copy of the sums.
    ROUNDS_BEFORE
    NEXT_ADDITION
    EXPOSURE_BEFORE
    SCATTER_BEFORE
    HEADER

cdef struct Progress:
    int64_t rounds        # since the start or the last alarm
    # The rest is used only if all outcomes are one group.
    int64_t strays        # rounds in a row that have been left out
    double exposure       # its sum over rounds and outcomes
    double scatter        # the sum of each round's exposure times its variance beyond counting
    double usual_scatter  # the recent mean of that variance, without outliers


cdef inline double chi2_limit(double dof, double z) noexcept:
    """Return the quantile of chi^2 at z standard deviations (Wilson and Hilferty, 1931)."""
    cdef double variance = 2 / (9 * dof), root = 1 - variance + z * sqrt(variance)
    return dof * root * root * root


@cython.final
cdef class ChangeDetector(Rounds):
    """The test, with each comparison at `z` standard deviations. The rest is for Rounds."""

    # The numbers of three additions: the likeliest first one after the change, the latest that
    # may be so, and the one that raised the alarm. Each is None until there is an alarm.
    cdef readonly tuple first_change, last_change
    cdef list checkpoints  # oldest first
    cdef Progress now
    cdef double z

    def __init__(self, settings, size, has_rows, is_poisson, double z):
        Rounds.__init__(self, settings, size, has_rows, is_poisson)
        self.z, self.checkpoints = z, []

    @property
    def state(self):
        """All that restore() needs."""
        changes = self.first_change, self.last_change
        return self.table, self.checkpoints, self.open, self.now, *changes

    def restore(self, table, checkpoints, open, now, tuple first_change, tuple last_change):
        """Go on from a copy of the `state` of another detector."""
        self.table = np.array(table, float, order="C").reshape(TABLE_ROWS, self.size)
        self.checkpoints = [np.array(x, float).ravel() for x in checkpoints]
        if any([len(x) - HEADER not in (2 * self.size, 3 * self.size) for x in self.checkpoints]):
            raise ValueError("a checkpoint does not suit the counts")
        self.open, self.now = open, now
        self.first_change, self.last_change = first_change, last_change

    cdef int add(
        self, int64_t number, Py_ssize_t first, Py_ssize_t length, const double* counts,
        const double* times, const double* rates, const double* background,
    ) except -1:
        """Take the addition of this `number`. The other arguments are those of gather()."""
        if not self.gather(first, length, counts, times, rates, background):
            return 0
        cdef double exposure = self.sum_round()
        cdef bint is_kept = self.has_rows or self.judge_scatter(exposure)
        self.open_round()
        if is_kept:
            self.now.rounds += 1
            self.compare_spans(number)
        return 0

    cdef bint judge_scatter(self, double exposure) noexcept:
        """Note how far the round that was just summed strays. Return False if it is left out again.

        Projections are counted one after another, so a source that flickers or jumps within a round
        changes their ratios. Such a round differs both from the mean and from the last round. After
        a change of state, only the first round does (von Neumann, Ann. Math. Stat. 12, 367, 1941).
        """
        cdef double step = self.step_from_last_round()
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

        A deviation toward the long tail of a count has a third of itself added to the variance, as
        in Bernstein's inequality. So rare outcomes do not give the sum a longer tail than chi^2.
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
            if self.open.has_background:  # it counts twice, since it may itself be measured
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
        cdef Py_ssize_t i, kept = (2 + self.open.has_background) * self.size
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
        statistics = [self.chi_squared(x)[0] - self.chi_squared(x)[1] for x in self.checkpoints]
        self.last_change = located(places, statistics, number)
        self.first_change = self.first_change or self.last_change
        self.checkpoints, self.now = [], Progress(0, 0, 0, 0, 0)
        return self.forget()


def located(list places, list statistics, int64_t seen):
    """Return a change as ChangeDetector does, from splits before some additions.

    The `places` ascend, and each has its chi^2 less the degrees of freedom. The change may lie up
    to the one after the last that is plausible.
    """
    largest = max(statistics)
    least = min(largest, PLAUSIBLE_SPLIT * largest)
    last = max([i for i, x in enumerate(statistics) if x >= least])
    latest = places[last + 1] - 1 if last + 1 < len(places) else seen
    return places[statistics.index(largest)], latest, seen
