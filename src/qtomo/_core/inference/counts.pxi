"""Sums over tables of counts, for the test of a fit."""

cimport numpy as cnp
from libc.math cimport floor

from qtomo._core.born cimport Born
from qtomo._core.inference cimport complex_entries, complexes_of, new_table, real_entries, reals_of
from qtomo._core.runtime cimport Team
from qtomo._core.runtime.gil cimport PyThreadState, regain_gil, release_gil_for

cdef const double ROUNDED_ONE = 1 + 1e-6  # no probability is rounded to more than this
cdef const double OUTCOME_COST = 10  # the operations that a sum or a Born map spends on one outcome


def are_probabilities(counts):
    """Return whether these are frequencies without a shot count: at most 1, and not all whole."""
    cdef cnp.ndarray table = real_entries(counts)
    cdef const double* n = reals_of(table)
    cdef bint whole = True
    cdef Py_ssize_t i
    for i in range(cnp.PyArray_SIZE(table)):
        if not n[i] <= ROUNDED_ONE:
            return False
        whole = whole and n[i] == floor(n[i])
    return not whole


def row_totals(counts):
    """Return the sums along the last axis, raised to 0. That axis is kept, with the length 1."""
    cdef cnp.ndarray table = real_entries(counts)
    cdef int axes = cnp.PyArray_NDIM(table)
    cdef cnp.npy_intp[3] shape = [1, 1, 1]
    cdef Py_ssize_t i, row
    if not 0 < axes <= 3:
        raise ValueError("the counts must be a row, a table or a stack of tables")
    for i in range(axes - 1):
        shape[i] = table.shape[i]
    cdef cnp.ndarray totals = cnp.PyArray_EMPTY(axes, shape, cnp.NPY_DOUBLE, False)
    cdef Py_ssize_t width = table.shape[axes - 1]
    cdef const double* n = reals_of(table)
    cdef double total
    for row in range(cnp.PyArray_SIZE(totals)):
        total = 0
        for i in range(width):
            total += n[row * width + i]
        reals_of(totals)[row] = 0 if total < 0 else total
    return totals


def free_outcomes(expected, Py_ssize_t rows, double least):
    """Return how many counts are expected above `least`, less one for each row that has any."""
    cdef cnp.ndarray table = real_entries(expected)
    if rows < 1 or cnp.PyArray_SIZE(table) % rows:
        raise ValueError("the rows must be of equal length")
    cdef const double* mu = reals_of(table)
    cdef Py_ssize_t i, row, possible, free = 0, width = cnp.PyArray_SIZE(table) // rows
    for row in range(rows):
        possible = 0
        for i in range(row * width, (row + 1) * width):
            possible += mu[i] > least
        free += max(possible - 1, 0)
    return free


def chi_squared(counts, expected, variance):
    """Return the sum of (counts - expected)^2 / variance."""
    cdef cnp.ndarray observed = real_entries(counts)
    cdef Py_ssize_t i, size = cnp.PyArray_SIZE(observed)
    cdef cnp.ndarray means = real_entries(expected, size), divisors = real_entries(variance, size)
    cdef const double* n = reals_of(observed)
    cdef const double* mu = reals_of(means)
    cdef const double* v = reals_of(divisors)
    cdef double total = 0
    for i in range(size):
        total += (n[i] - mu[i]) * (n[i] - mu[i]) / v[i]
    return total


def poisson_gradient(counts, expected, double least):
    """Return 1 - counts / expected, which is 1 for an outcome that is neither seen nor expected.

    Expected counts are raised to `least` in the divisor, and below that they count as none.
    """
    cdef cnp.ndarray means = real_entries(expected)
    cdef Py_ssize_t i, size = cnp.PyArray_SIZE(means)
    cdef cnp.ndarray observed = real_entries(counts, size)
    cdef cnp.ndarray result = cnp.PyArray_EMPTY(means.ndim, means.shape, cnp.NPY_DOUBLE, False)
    cdef const double* n = reals_of(observed)
    cdef const double* mu = reals_of(means)
    cdef double* gradient = reals_of(result)
    for i in range(size):
        gradient[i] = (mu[i] - n[i]) / max(mu[i], least) + (mu[i] < least and n[i] == 0)
    return result


cdef (double, double, double) robust_sums(
    Py_ssize_t rows, Py_ssize_t width, bint fixed_totals, const double* n, const double* mu
) noexcept nogil:
    """Return the three figures of robust_statistics() for one table."""
    cdef double statistic = 0, mean = 0, weights = 0, squares = 0
    cdef double total, weighted, inverse, weight, excess
    cdef Py_ssize_t i, row
    for row in range(rows):
        total = weighted = 0
        for i in range(row * width, (row + 1) * width):
            inverse, excess = 1 / (max(mu[i], 0.0) + 1), n[i] - mu[i]
            weight = 1 - inverse
            statistic += excess * (excess - 1) * inverse
            weights, squares = weights + weight, squares + weight * weight
            total, weighted = total + mu[i], weighted + weight * mu[i]
        if fixed_totals:  # a count then has the variance mu (1 - mu / total)
            mean -= weighted / max(total, 1e-300)
    return statistic, mean + weights, squares / weights


def robust_statistics(counts, expected, int ndim, bint fixed_totals):
    """Return the sum of (n - mu)(n - mu - 1) / (mu + 1), its mean, and its variance / (2 mean).

    The last `ndim` axes are those of one table, and the result has the shape (3, *other axes). With
    `fixed_totals` the counts along the last axis are multinomial, and without it they are Poisson.
    """
    cdef cnp.ndarray means = real_entries(expected)
    cdef cnp.ndarray observed = real_entries(counts, cnp.PyArray_SIZE(means))
    cdef int axis, lead = means.ndim - ndim
    if ndim < 1 or not 0 <= lead <= 1:
        raise ValueError("the counts must be a table or a stack of tables")
    cdef Py_ssize_t i, size = 1, count = means.shape[0] if lead else 1
    cdef Py_ssize_t width = max(means.shape[means.ndim - 1], 1)
    for axis in range(lead, means.ndim):
        size *= means.shape[axis]
    cdef cnp.npy_intp[2] shape = [3, count]
    cdef cnp.ndarray result = cnp.PyArray_EMPTY(1 + lead, shape, cnp.NPY_DOUBLE, False)
    cdef const double* n = reals_of(observed)
    cdef const double* mu = reals_of(means)
    cdef double* out = reals_of(result)
    cdef PyThreadState* thread = release_gil_for(OUTCOME_COST * count * size)
    for i in range(count):
        out[i], out[count + i], out[2 * count + i] = robust_sums(
            size // width, width, fixed_totals, n + i * size, mu + i * size
        )
    regain_gil(thread)
    return result


def apply_to_each(Born born not None, stack):
    """Return a Born map's values (count, size) for a stack of matrices."""
    cdef Py_ssize_t i, count = len(stack), square = born.dim * born.dim
    cdef cnp.ndarray matrices = complex_entries(stack, count * square)
    cdef cnp.ndarray result = new_table(count, born.size, cnp.NPY_DOUBLE)
    cdef const double complex* rho = complexes_of(matrices)
    cdef double* p = reals_of(result)
    cdef Team team = Team()
    cdef PyThreadState* thread = release_gil_for(OUTCOME_COST * count * born.size)
    for i in range(count):
        born.forward(rho + i * square, p + i * born.size, team)
    regain_gil(thread)
    return result
