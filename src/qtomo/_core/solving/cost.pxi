"""The cost of a matrix S given the counts, and its gradient, both per count.

Expected counts are mu = gain * Born(S) + background. The gain is a row's own total for multinomial
data, and N * exposure for Poisson data, whose Born map is whitened so that sum(exposure * E) = I.
Either way Tr S is near 1 at the optimum.

Without a background the likelihood is -sum n log Born(S) at Tr S = 1, whatever the gains. This
case is called `plain`, and the Born map computes its value and gradient in one pass.
"""

from libc.math cimport INFINITY, fabs, floor, sqrt
from libc.string cimport memcpy

from qtomo._core.algebra cimport over_spans
from qtomo._core.born cimport Born
from qtomo._core.runtime cimport BAD_COUNTS, CONVERGED, IMPOSSIBLE, Status, Team, Workspace
from qtomo._core.vectors.simd cimport (
    LANES,
    load_first,
    load_some,
    rescale,
    splat,
    vec,
    vectors_for,
    vlog,
    vmax,
    vmin,
    vsum,
    where_greater,
)

MIN_TOTAL, MAX_TOTAL = 1e-30, 1e30
MAX_PROBABILITY = 1 + 1e-6  # with a margin for rounding

# These keep a quotient and a logarithm within the range of a double.
cdef const double MIN_EXPECTED = 1e-150, MIN_QUOTIENT = 1e-300
# A steeper fall means that an outcome which was seen has no probability.
cdef const double STEEPEST_SLOPE = -1e100

# The default tolerance is the lesser of these, in nats. One standard deviation of a parameter costs
# half a nat, and the second keeps the state accurate when the counts are few.
cdef const double DEFAULT_TOLERANCE = 0.1, TOLERANCE_PER_COUNT = 1e-5
# Probabilities have no statistical error to compare with, so they are fitted far more closely.
cdef const double PROBABILITY_TOLERANCE = 1e-10
# Per count: ten times ROUNDING. With tiny normal errors, rounding alone would exceed the default
# tolerance, so this takes over from the total at which the two are equal.
cdef const double LEAST_TOLERANCE = 1e-14, LEAST_TOLERANCE_FROM = 1e13


cdef inline (vec, vec) loss_and_slope(
    Loss loss, vec mu, vec n, vec weight, bint with_value
) noexcept nogil:
    """Return the loss of n counts where mu were expected, and its derivative in mu.

    Each loss is zero at mu = n, which keeps its value accurate for large counts.
    """
    cdef vec quotient, excess = mu - n
    if loss == LEAST_SQUARES:
        return 0.5 * weight * excess * excess, weight * excess
    quotient = n / vmax(mu, splat(MIN_EXPECTED))
    if loss == GAUSSIAN:
        return 0.5 * excess * (1 - quotient), 0.5 * (1 - quotient * quotient)
    if with_value:
        return excess + n * vlog(vmax(quotient, splat(MIN_QUOTIENT))), 1 - quotient
    return splat(0), 1 - quotient


# Counts in equal rows. A span of them stands for the rows that begin in it.
cdef struct Rows:
    Py_ssize_t columns
    const double* counts
    double* totals
    double* rates


cdef void total_rows(void* context, Py_ssize_t first, Py_ssize_t n, double* sums) noexcept nogil:
    """Set the rows' totals, and sum them.

    The second sum is positive if a count is negative, and the third if one is no probability.
    """
    cdef Rows table = (<Rows*> context)[0]
    cdef Py_ssize_t j, row = (first - 1) // table.columns + 1 if first else 0
    cdef const double* counts = table.counts + row * table.columns
    cdef vec x, parts, negative = splat(0), largest = splat(0)
    cdef double total = 0
    cdef int rest
    while counts < table.counts + first + n:
        parts, j = splat(0), 0
        while j < table.columns:
            rest = 0 if j + LANES <= table.columns else <int> (table.columns - j)
            x = load_some(<const vec*> (counts + j), rest)
            parts, negative, largest = parts + x, vmax(-x, negative), vmax(x, largest)
            j += LANES
        table.totals[row] = vsum(parts)
        total += table.totals[row]
        row, counts = row + 1, counts + table.columns
    sums[0], sums[1] = total, vsum(negative)
    sums[2] = vsum(where_greater(largest, splat(MAX_PROBABILITY), splat(1), splat(0)))


cdef void divide_rows(void* context, Py_ssize_t first, Py_ssize_t n, double* sums) noexcept nogil:
    """Set the rates to the counts over their row's total, or to 0 in an empty row."""
    cdef Rows table = (<Rows*> context)[0]
    cdef Py_ssize_t row = (first - 1) // table.columns + 1 if first else 0, k = row * table.columns
    while k < first + n:
        rescale(
            table.columns, 1 / table.totals[row] if table.totals[row] > 0 else 0, table.counts + k,
            table.rates + k,
        )
        row, k = row + 1, k + table.columns


cdef class Cost(Workspace):
    """The cost of counts that come in `rows` equal rows, with one of three kinds of statistics.

    `errors` makes them normal: values of any sign, with these standard errors. Otherwise
    `exposure` makes them Poisson, and with neither each row is multinomial.
    """

    def __init__(
        self, Born born not None, Py_ssize_t rows, Loss loss, exposure=None, background=None,
        errors=None,
    ):
        cdef Py_ssize_t size = born.size
        if rows < 1 or size % rows:
            raise ValueError(f"{size} outcomes do not make {rows} equal rows")
        self.born, self.loss, self.rows, self.columns = born, loss, rows, size // rows
        self.exposure = <double*> self.optional(exposure, float, size)
        self.background = <double*> self.optional(background, float, size)
        self.errors = <double*> self.optional(errors, float, size)
        self.fits_intensity = exposure is not None and errors is None
        self.plain = loss == POISSON and background is None
        self.has_newton_form = self.plain or (loss == POISSON and exposure is not None)
        self.row_totals = self.reals(rows)
        if not self.plain:
            self.counts, self.gains = self.reals(size), self.reals(size)
            self.weights, self.values = self.reals(size), self.reals(size)

    cdef Status check(self, const double* counts) noexcept nogil:
        """Validate the counts and take their totals. Call this before anything else."""
        cdef Py_ssize_t row, k, size = self.born.size
        cdef Rows table = Rows(self.columns, counts, self.row_totals, NULL)
        cdef double sums[3]
        cdef double gain
        self.total, self.empty_rows, self.probabilities = 0, 0, False
        if self.errors != NULL:
            for k in range(size):
                if not fabs(counts[k]) < MAX_TOTAL:
                    return BAD_COUNTS
                gain = Cost.gain_of(self, 0, k)
                self.total += gain * gain / (self.errors[k] * self.errors[k] * self.born.dim)
            return CONVERGED
        over_spans(total_rows, &table, size, 3, sums, self.team)
        self.total = sums[0]
        if sums[1] > 0 or not MIN_TOTAL < self.total < MAX_TOTAL:
            return BAD_COUNTS
        if sums[2] == 0:
            for k in range(size):
                if counts[k] != floor(counts[k]):
                    self.probabilities = self.needs_warning = True
                    break
        if self.exposure != NULL:
            for k in range(size):
                if self.exposure[k] == 0 and counts[k] > 0:
                    if self.background == NULL or self.background[k] == 0:
                        return IMPOSSIBLE
            return CONVERGED
        for row in range(self.rows):
            if self.background != NULL:
                for k in range(row * self.columns, (row + 1) * self.columns):
                    self.row_totals[row] -= self.background[k]
            if not self.row_totals[row] > 0:
                self.row_totals[row] = 0
                self.empty_rows += 1
                self.needs_warning = True
        return IMPOSSIBLE if self.empty_rows == self.rows else CONVERGED

    cdef double gain_of(self, Py_ssize_t row, Py_ssize_t k) noexcept nogil:
        """Return the gain of outcome k, which lies in this row. It is 0 if k was not measured."""
        if self.errors != NULL:
            return 1 if self.exposure == NULL else self.exposure[k]
        return self.row_totals[row] if self.exposure == NULL else self.total * self.exposure[k]

    cdef void rates(self, const double* counts, double* out) noexcept nogil:
        """Set `out` to what Born(S) would be if the counts had no noise."""
        cdef Py_ssize_t row, k
        cdef double gain
        cdef Rows table = Rows(self.columns, counts, self.row_totals, out)
        if self.exposure == NULL and self.background == NULL:
            if self.errors != NULL:
                memcpy(out, counts, self.born.size * sizeof(double))
            else:
                over_spans(divide_rows, &table, self.born.size, 0, NULL, self.team)
            return
        for row in range(self.rows):
            for k in range(row * self.columns, (row + 1) * self.columns):
                gain = Cost.gain_of(self, row, k)
                out[k] = counts[k] if self.background == NULL else counts[k] - self.background[k]
                out[k] = out[k] / gain if gain > 0 else 0

    cdef void newton_form(
        self, const double* counts, double* frequencies, double* offsets
    ) noexcept nogil:
        """Write the frequencies and offsets that put the cost in the form for Newton's method.

        That form is Tr S - sum frequencies log(Born(S) + offsets) + constant, and it exists if
        `has_newton_form`. A plain cost has no offsets, and writes none.
        """
        cdef Py_ssize_t k
        cdef double per_count = 1 / self.total
        rescale(self.born.size, per_count, counts, frequencies)
        for k in range(0 if self.plain else self.born.size):
            if self.exposure[k] > 0:
                offsets[k] = per_count * self.background[k] / self.exposure[k]
            else:
                frequencies[k] = offsets[k] = 0

    cdef void zero_unmeasured(self, double* values) noexcept nogil:
        """Zero the values of outcomes that were not measured."""
        cdef Py_ssize_t row, k
        if self.exposure == NULL and self.empty_rows == 0:
            return
        for row in range(self.rows):
            for k in range(row * self.columns, (row + 1) * self.columns):
                if Cost.gain_of(self, row, k) == 0:
                    values[k] = 0

    cdef void load(self, const double* counts) noexcept nogil:
        """Copy what evaluate() needs, so that the caller's array is not read again."""
        cdef Py_ssize_t row, k
        if self.plain:
            self.born.load(counts, 1 / self.total, self.team)
            return
        memcpy(self.counts, counts, self.born.size * sizeof(double))
        self.variance_sum = 0
        for row in range(self.rows):
            for k in range(row * self.columns, (row + 1) * self.columns):
                self.gains[k] = Cost.gain_of(self, row, k)
                if self.errors != NULL:
                    self.weights[k] = 1 / (self.errors[k] * self.errors[k])
                else:
                    self.weights[k] = 1 / max(counts[k], 1.0)
                self.variance_sum += 1 / self.weights[k]

    cdef double evaluate(
        self, const double complex* s, double complex* g, bint with_value, Team team
    ) noexcept nogil:
        """Set g to the gradient and return the cost, as Born.likelihood does."""
        if self.plain:
            return self.born.likelihood(s, g, with_value, team)
        cdef Py_ssize_t i, size = self.born.size
        cdef vec gain, mu, value, slope, zero = splat(0), total = splat(0), steepest = splat(0)
        cdef vec* values = <vec*> self.values
        cdef double per_count = 1 / self.total
        self.born.forward(s, self.values, team)
        for i in range(vectors_for(size)):
            gain = (<vec*> self.gains)[i]
            mu = gain * values[i]
            if self.background != NULL:
                mu += load_first(
                    self.background + i * LANES, <int> min(<Py_ssize_t> LANES, size - i * LANES)
                )
            value, slope = loss_and_slope(
                self.loss, mu, (<vec*> self.counts)[i], (<vec*> self.weights)[i], with_value
            )
            total += where_greater(gain, zero, value, zero)
            values[i] = where_greater(gain, zero, per_count * gain * slope, zero)
            steepest = vmin(values[i], steepest)
        if not vsum(steepest) > STEEPEST_SLOPE:
            return INFINITY
        self.born.adjoint(self.values, g, team)
        return per_count * vsum(total)

    cdef double trace_bound(self, double value) noexcept nogil:
        """Return a bound on Tr S at the optimum for Poisson data, given a cost that some S reaches.

        N Tr S is the expected signal. The likelihood is stationary in the intensity, which keeps
        that below N. For the other two losses, Cauchy-Schwarz bounds the sum of mu - n by the cost.
        """
        value = max(value, 0.0)
        if self.loss == GAUSSIAN:
            return 1 + value + sqrt(value * value + 2 * value)
        if self.loss == LEAST_SQUARES:
            return 1 + sqrt(2 * value * self.variance_sum / self.total)
        return 1

    cdef double default_tolerance(self) noexcept nogil:
        """Return the gap, in nats, to which these counts are fitted unless the caller gives one."""
        if self.errors != NULL and self.total > LEAST_TOLERANCE_FROM:
            return LEAST_TOLERANCE * self.total
        if self.probabilities:
            return PROBABILITY_TOLERANCE * self.total
        return min(DEFAULT_TOLERANCE, TOLERANCE_PER_COUNT * self.total)
