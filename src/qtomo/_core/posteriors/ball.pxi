"""The moments of a product of three beta densities, restricted to the unit ball.

The density is log-concave, so along each axis its mass lies in one interval about the peak. Three
nested Gauss-Legendre rules cover those intervals, however narrow. The outer two run over angles,
which removes the square roots at the ball's edge. The innermost axis is the one along which the
radius varies most, so that the outer integrands are smooth; it has a node of the middle rule in
each vector lane.
"""

from libc.math cimport asin, cos, exp2, fabs, log, sin, sqrt

from qtomo._core.vectors.simd cimport LANES, splat, vec, vlog, vmax, vmin, vsum

import numpy as np

cdef double DEPTH = 21  # nats below the peak at which an interval ends
cdef double GOLDEN = 0.3819660112501051

# (1 + s)^up (1 - s)^down
cdef struct Axis:
    double up, down, mode

cdef struct Problem:
    Axis x, y, z
    double radius       # of the disc at the current x
    double below, above  # the interval of z, from its mode

ctypedef double (*Profile)(Problem* problem, double s) noexcept nogil


cdef inline double clip(double s, double limit) noexcept nogil:
    return max(-limit, min(s, limit))


cdef inline double rest(double radius, double s) noexcept nogil:
    return sqrt(max((radius - s) * (radius + s), 0.0))


cdef inline double height(const Axis* axis, double s) noexcept nogil:
    return axis.up * log(max(1 + s, 1e-300)) + axis.down * log(max(1 - s, 1e-300))


cdef inline double slope(const Axis* axis, double s) noexcept nogil:
    return axis.up / max(1 + s, 1e-100) - axis.down / max(1 - s, 1e-100)


cdef double line_profile(Problem* problem, double z) noexcept nogil:
    return height(&problem.z, z)


cdef double disc_profile(Problem* problem, double y) noexcept nogil:
    return height(&problem.y, y) + height(&problem.z, clip(problem.z.mode, rest(problem.radius, y)))


cdef double disc_peak(Problem* problem) noexcept nogil:
    """The y at which disc_profile is highest, by bisection on its slope."""
    cdef double y, z, low = 0, high = fabs(clip(problem.y.mode, problem.radius))
    cdef double sign = 1 if problem.y.mode > 0 else -1
    cdef int _
    if rest(problem.radius, problem.y.mode) > fabs(problem.z.mode):
        return problem.y.mode
    for _ in range(44):
        y = 0.5 * (low + high)
        z = clip(problem.z.mode, rest(problem.radius, y))
        if sign * slope(&problem.y, sign * y) * fabs(z) > y * fabs(slope(&problem.z, z)) or (
            z == problem.z.mode
        ):
            low = y
        else:
            high = y
    return sign * low


cdef double ball_profile(Problem* problem, double x) noexcept nogil:
    problem.radius = rest(1, x)
    return height(&problem.x, x) + disc_profile(problem, disc_peak(problem))


cdef double ball_peak(Problem* problem) noexcept nogil:
    """By golden sections. `best` lies between the ends, nearer to `near`."""
    cdef double trial, found, near = 0, far = problem.x.mode, best = GOLDEN * far
    cdef double top = ball_profile(problem, best)
    while fabs(far - near) > 1e-13:
        trial = best + GOLDEN * (far - best)
        found = ball_profile(problem, trial)
        if found > top:
            near, best, top = best, trial, found
        else:
            near, far = trial, near
    return best


cdef double edge(Profile profile, Problem* problem, double peak, double end) noexcept nogil:
    """Where the profile has fallen by DEPTH on the way to `end`, or a little beyond."""
    cdef double middle, near = -48, far = 0, floor = profile(problem, peak) - DEPTH
    cdef int _
    for _ in range(10):
        middle = 0.5 * (near + far)
        if profile(problem, peak + (end - peak) * exp2(middle)) > floor:
            near = middle
        else:
            far = middle
    return peak + (end - peak) * exp2(far)


cdef inline vec bounded_exp(vec x) noexcept nogil:
    """exp x to 1e-10 from -64 to a little above 0, and next to nothing below."""
    cdef vec y = vmax(x, splat(-64)) * (1.0 / 256), power = splat(1)
    cdef int k, _
    for k in range(9, 0, -1):
        power = 1 + y * (1.0 / k) * power
    for _ in range(8):
        power *= power
    return power


cdef inline void along_z(
    const Problem* problem, vec r, vec offset, double centre, const double[:, ::1] rule, vec* sums
) noexcept nogil:
    """The integrals over |z| < r of exp(height + offset) (z - centre)^k, for k = 0, 1, 2."""
    cdef const Axis* axis = &problem.z
    cdef vec tiny = splat(1e-100), peak = vmax(vmin(splat(axis.mode), r), -r), z, term
    cdef vec rise = splat(axis.up) / vmax(1 + peak, tiny) - splat(axis.down) / vmax(1 - peak, tiny)
    cdef vec low = peak - vmin(splat(problem.below), splat(DEPTH) / vmax(rise, tiny))
    cdef vec high = peak + vmin(splat(problem.above), splat(DEPTH) / vmax(-rise, tiny))
    cdef Py_ssize_t i
    low, high = vmax(low, -r), vmin(high, r)
    sums[0], sums[1], sums[2] = splat(0), splat(0), splat(0)
    for i in range(rule.shape[1]):
        z = low + (high - low) * rule[0, i]
        term = offset + axis.up * vlog(vmax(1 + z, tiny)) + axis.down * vlog(vmax(1 - z, tiny))
        term = (high - low) * rule[1, i] * bounded_exp(term)
        z -= centre
        sums[0] += term
        sums[1] += term * z
        sums[2] += term * z * z


cdef void over_disc(
    Problem* problem, double offset, const double* centre, const double[:, ::1] rule,
    const double[:, ::1] inner, double* out,
) noexcept nogil:
    """The integrals of 1, y, z, y y, y z and z z about the centre."""
    cdef double radius = problem.radius, peak = disc_peak(problem), angle
    cdef double low = asin(clip(edge(disc_profile, problem, peak, -radius) / radius, 1))
    cdef double high = asin(clip(edge(disc_profile, problem, peak, radius) / radius, 1))
    cdef vec y, r, heights, weight
    cdef vec sums[3]
    cdef vec totals[6]
    cdef Py_ssize_t block, lane, i
    for i in range(6):
        totals[i] = splat(0)
    for block in range(rule.shape[1] // LANES):
        for lane in range(LANES):
            i = block * LANES + lane
            angle = low + (high - low) * rule[0, i]
            (<double*> &y)[lane], (<double*> &r)[lane] = radius * sin(angle), radius * cos(angle)
            (<double*> &weight)[lane] = (high - low) * rule[1, i]
        heights = problem.y.up * vlog(vmax(1 + y, splat(1e-300)))
        heights += problem.y.down * vlog(vmax(1 - y, splat(1e-300)))
        along_z(problem, r, heights + offset, centre[2], inner, sums)
        weight *= r
        y -= centre[1]
        totals[0] += weight * sums[0]
        totals[1] += weight * sums[0] * y
        totals[2] += weight * sums[1]
        totals[3] += weight * sums[0] * y * y
        totals[4] += weight * sums[1] * y
        totals[5] += weight * sums[2]
    for i in range(6):
        out[i] = vsum(totals[i])


cdef Axis axis_of(double up, double down) noexcept nogil:
    return Axis(up, down, (up - down) / (up + down) if up + down > 0 else 0)


def ball_moments(
    const double[:, ::1] exponents, const double[:, ::1] rule, const double[:, ::1] inner
):
    """The mean and covariance, for exponents (3, 2) with the innermost axis last.

    A rule is (nodes, weights) on [0, 1]. The outer one's length must be a multiple of 8.
    """
    if (exponents.shape[0], exponents.shape[1], rule.shape[0], inner.shape[0]) != (3, 2, 2, 2):
        raise ValueError("the exponents or the rules have the wrong shape")
    cdef Problem problem
    cdef double centre[3]
    cdef double disc[6]
    cdef double[:, ::1] slices = np.empty((rule.shape[1], 7))
    cdef double top, low, high, angle
    cdef Py_ssize_t i, j
    with nogil:
        problem.x = axis_of(exponents[0, 0], exponents[0, 1])
        problem.y = axis_of(exponents[1, 0], exponents[1, 1])
        problem.z = axis_of(exponents[2, 0], exponents[2, 1])
        problem.below = problem.z.mode - edge(line_profile, &problem, problem.z.mode, -1)
        problem.above = edge(line_profile, &problem, problem.z.mode, 1) - problem.z.mode
        centre[0] = ball_peak(&problem)
        top = ball_profile(&problem, centre[0])
        centre[1] = disc_peak(&problem)
        centre[2] = clip(problem.z.mode, rest(problem.radius, centre[1]))
        low = asin(clip(edge(ball_profile, &problem, centre[0], -1), 1))
        high = asin(clip(edge(ball_profile, &problem, centre[0], 1), 1))
        for i in range(rule.shape[1]):
            angle = low + (high - low) * rule[0, i]
            problem.radius = cos(angle)
            over_disc(&problem, height(&problem.x, sin(angle)) - top, centre, rule, inner, disc)
            slices[i, 6] = sin(angle) - centre[0]
            for j in range(6):
                slices[i, j] = rule[1, i] * problem.radius * disc[j]
    one, y, z, yy, yz, zz, x = slices.base.T
    first = np.array([x @ one, y.sum(), z.sum()]) / one.sum()
    second = np.array(
        [[x * x @ one, x @ y, x @ z], [x @ y, yy.sum(), yz.sum()], [x @ z, yz.sum(), zz.sum()]]
    )
    return first + centre, second / one.sum() - np.outer(first, first)
