"""Choosing the candidates for the true tail of a spectrum, from what their replicates show.

The terms are those of _uncertainty/simulated_spectra.py. The constants are rules of thumb. What
supports them is the coverage in bench/coverage.py.
"""

cimport numpy as cnp

from qtomo._core.inference cimport Eigenbasis, Tails, clipped, reals_of, unevenness

# In standard deviations: a weight that is taken for 0, and how much flatter a tail may really be.
cdef const double NEGLIGIBLE = 0.7
cdef const double FLATTER = 3
# The fitted weight of the tail follows the true one with a slope that is taken to be in this range.
cdef const double LEAST_SLOPE = 0.3
cdef const double MOST_SLOPE = 1.5
# The second flat tail should be heavier than the truth. It exceeds the first by this factor times
# the weight that the first one's replicates lack, and by so many of their standard deviations.
cdef const double OVERSHOOT = 1.5
cdef const double MARGIN = 3
# In standard deviations: the least distance between the two flat tails, from which a slope can be
# told, and how far the uneven tail is lowered below the likeliest weight.
cdef const double SEPARATION = 2
cdef const double MOST_SHARE = 2  # A candidate's share in a mixture may be extrapolated up to this.


cdef double weight_of(list spectrum) except? -1:
    cdef double value, total = 0
    for value in spectrum:
        total += value
    return total


cdef list lowered_to(list tail, double weight):
    """Return the values, all lowered by one amount and cut at 0, to at most this weight."""
    cdef double value, amount = 0, above = 0
    cdef Py_ssize_t count = 0
    for value in reversed(tail):
        above, count = above + value, count + 1
        amount = max(amount, (above - weight) / count)
    return [max(value - amount, 0.0) for value in tail]


cdef double shrunk(double found, double noise) noexcept nogil:
    """Return an estimate of a weight, shrunk toward 0. Clipping alone would bias a true 0."""
    return found - (NEGLIGIBLE * noise) ** 2 / found if found > NEGLIGIBLE * noise else 0


cdef cnp.ndarray shares_of(int count, double second, double third, double least_third):
    """Return the candidates' shares in the likeliest mixture, and in each that the counts allow.

    The second and the third candidate have these shares in the likeliest one. The others are the
    candidates themselves, except that the two flat ones take the least share of the third.
    """
    cdef cnp.npy_intp[2] shape = [count + 1, count]
    cdef cnp.ndarray table = cnp.PyArray_ZEROS(2, shape, cnp.NPY_DOUBLE, False)
    cdef double* likeliest = reals_of(table)
    cdef double* allowed = likeliest + count
    cdef int i
    likeliest[0], likeliest[1] = 1 - second - third, second
    for i in range(count):
        allowed[i * count + i] = 1 - least_third if i < 2 else 1
    if count > 2:
        likeliest[2], allowed[2], allowed[count + 2] = third, least_third, least_third
    return table


def matched_tail(Eigenbasis basis not None, list head, list rows, pilots, simulate):
    """Return the true tail whose replicates look like the fit, and each candidate's share in it.

    `simulate(tail, head)` adds a candidate and returns its replicates, and `pilots` are replicates
    of the fit. Up to four candidates are simulated. Two have this `head` and flat tails, as white
    noise gives, with weights on either side of what seems likely. The third has the fit's own
    spectrum, with the tail lowered. The fourth also drops those of its eigenvalues that are within
    the noise of their `rows` of the matrix.
    """
    cdef Py_ssize_t i, k = len(rows)
    cdef list tail = basis.values[:k]
    cdef double value, seen = weight_of(tail), lowest_of_head = head[0]
    cdef double most = k * lowest_of_head / (k * lowest_of_head + weight_of(head))

    # The first weight is the fit's own, less the bias that its replicates show.
    cdef Tails own = basis.tails(pilots, k)
    cdef double first = clipped(2 * seen - own.mean, 0, most)
    cdef Tails found = basis.tails(simulate([first / k] * k, head), k)
    cdef double scatter = max(found.std, own.std), shortfall = seen - found.mean
    cdef double second = min(max(first + OVERSHOOT * shortfall, 0.0) + MARGIN * scatter, most)
    if abs(second - first) < SEPARATION * scatter and first > 0:
        second = min(first + SEPARATION * scatter, most)
    cdef Tails further = basis.tails(simulate([second / k] * k, head), k)
    cdef double step = second - first, slope = 1
    if step:
        slope = clipped((further.mean - found.mean) / step, LEAST_SLOPE, MOST_SLOPE)

    cdef double likely = first + shortfall / slope
    cdef list lowered = lowered_to(tail, max(min(first, likely) - SEPARATION * scatter, 0.0))
    cdef list cut = [lowered[i] if lowered[i] > rows[i] else 0.0 for i in range(k)]
    cdef double left = weight_of(lowered)
    cdef Tails uneven = basis.tails(simulate(lowered, basis.values[k:]), k) if first > 0 else found
    cdef bint sharper = k > 1 and weight_of(cut) < left
    if sharper:
        simulate(cut, basis.values[k:])

    # The fit's tail lies between even (0) and uneven (1): likely at `part`, at least at `least`.
    cdef double observed, gap, noise, part = 0, least = 0
    if k > 1 and left > 0:
        observed, gap, noise = unevenness(tail, found, further, uneven)
        noise += 1e-9
        if shrunk(gap, noise):
            part = min(shrunk(observed, noise) / gap, MOST_SHARE)
            least = clipped((observed - FLATTER * noise) / gap, 0, 1)
    part = min(part, max(first, likely) / (left + 1e-300))

    # The mean weight of the replicates' tail is taken as linear in the truth.
    cdef double added = part * (uneven.mean - found.mean + slope * first)
    cdef double weight = max(min(first + (shortfall - added) / slope, most - part * left), 0.0)
    weight = shrunk(weight, scatter / slope)
    cdef double share = 0
    if step:
        share = clipped((weight - (1 - part) * first) / step, -MOST_SHARE, MOST_SHARE)
    return (
        [weight / k + part * value for value in lowered],
        shares_of(2 + (first > 0) + sharper, share, part, least),
    )
