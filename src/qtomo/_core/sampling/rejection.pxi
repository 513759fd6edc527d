"""Binomial and Poisson variates of large mean, by Hörmann's transformed rejection with squeeze.

    BTRS, binomial: W. Hörmann, J. Stat. Comput. Simul. 46, 101 (1993)
    PTRS, Poisson:  W. Hörmann, Insurance Math. Econom. 12, 39 (1993)

The decimal constants in hat(), propose() and height(), and the symbols a, b, u and v, are those of
the two algorithms.

A block of replicates draws one outcome together, each replicate from its own stream. One list holds
the replicates that are still pending, and another those whose candidate needs the full test. So the
arithmetic runs on whole vectors, and few branches depend on the random numbers.

The full test is first estimated in single precision, with a bound on its error. The few candidates
that this leaves in doubt are tested in double precision, so every decision is that of the latter.
"""

from libc.math cimport M_PI, floor, lgamma, log
from libc.stdint cimport uint64_t

from qtomo._core.sampling cimport Stream, uniform
from qtomo._core.vectors.simd cimport (
    FLANES,
    LANES,
    V,
    first_lane,
    fsplat,
    fvec,
    like,
    logarithm,
    splat,
    store_narrow,
    vabs,
    vec,
    vectors_for,
    vlog,
    vmax,
    vmin,
    vsqrt,
    where_greater,
)

cdef enum:
    BLOCK = 256  # replicates; a rule of thumb, which keeps a Block in the first-level cache
    TABLED = 32  # from this k on, the error of stirling_tail() is below 1 / (1680 k^7) = 2e-14

# Below this |x|, log_one_plus() corrects for the rounding of 1 + x. Above, that is about 1e-14 x.
cdef const double SMALL_ARGUMENT = 0.01
# It bounds the error of estimate_margins(), apart from that of artanh_excess(). Stirling's series
# gives up to 3e-4, at k = 0. Rounding gives about 1e-4, as the logarithm of a height is above -120.
cdef const double ESTIMATE_ERROR = 1e-3
cdef const double TWO_TO_52 = 4503599627370496.0  # from here on, doubles are whole numbers

# Candidates k for the full test, in single precision. Differences are taken before rounding.
cdef struct Candidates:
    float n[BLOCK]
    float k[BLOCK]
    float failures[BLOCK]   # n - k
    float mode[BLOCK]
    float distance[BLOCK]   # k - mode for a binomial, and k + 1 - n for a Poisson
    float imbalance[BLOCK]  # (n + 2) p - (mode + 1)
    float edge[BLOCK]
    float v[BLOCK]
    float verdict[BLOCK]    # 1 to accept, -1 to reject, or 0 if in doubt

cdef struct Block:
    uint64_t streams[4][BLOCK]  # word by word
    double parameter[BLOCK]     # the number of trials of a binomial, or the mean of a Poisson
    double drawn[BLOCK]
    int pending[BLOCK]
    # The arrays below have an entry for each pending replicate.
    int undecided[BLOCK]
    double n[BLOCK]
    double u[BLOCK]
    double v[BLOCK]
    double k[BLOCK]
    double margin[BLOCK]        # the squeeze accepts a candidate k if this is not negative
    Candidates single


cdef inline Stream stream_of(const Block* block, int replicate) noexcept nogil:
    return Stream(
        block.streams[0][replicate], block.streams[1][replicate],
        block.streams[2][replicate], block.streams[3][replicate],
    )


cdef inline void keep_stream(Block* block, int replicate, Stream stream) noexcept nogil:
    block.streams[0][replicate], block.streams[1][replicate] = stream.a, stream.b
    block.streams[2][replicate], block.streams[3][replicate] = stream.c, stream.d


# The error of stirling_tail() for each small k.
cdef double corrections[TABLED + 1]


cdef inline V stirling_tail(V k) noexcept nogil:
    """Return Stirling's series for log k! - (k + 1/2) log(k + 1) + (k + 1) - log(2 pi) / 2."""
    cdef V x = 1 / (k + 1)
    return x * (like(&k, 1.0 / 12) - x * x * (like(&k, 1.0 / 360) - x * x * like(&k, 1.0 / 1260)))


cdef void build_corrections() noexcept:
    cdef vec tail
    cdef int k
    for k in range(TABLED):
        tail = stirling_tail(splat(k))
        corrections[k] = lgamma(k + 1) - (k + 0.5) * log(k + 1) + k + 1 - 0.5 * log(2 * M_PI)
        corrections[k] -= (<double*> &tail)[0]


build_corrections()


cdef inline double correction(double k) noexcept nogil:
    return corrections[<int> min(k, <double> TABLED)]


cdef inline vec log_one_plus(vec x) noexcept nogil:
    """Return log(1 + x), accurately also for small x."""
    cdef vec rounded = 1 + x, lost = (x - (rounded - 1)) * (1 - x)
    return vlog(rounded) + where_greater(splat(SMALL_ARGUMENT), vabs(x), lost, splat(0))


cdef inline vec round_down(vec x) noexcept nogil:
    """Return floor(x) if x is not negative, and otherwise some negative number."""
    cdef vec nearest = where_greater(x, splat(TWO_TO_52), x, (x + TWO_TO_52) - TWO_TO_52)
    return where_greater(nearest, x, nearest - 1, nearest)


cdef inline (V, V, V) hat(bint binomial, V n, double p) noexcept nogil:
    """Return the standard deviation, and the constants a and b of the hat function."""
    cdef V sigma = vsqrt(n * like(&n, p) * like(&n, 1 - p)) if binomial else vsqrt(n)
    cdef V b = like(&n, 1.15 if binomial else 0.931) + like(&n, 2.53) * sigma
    if binomial:
        return sigma, like(&n, 0.0248) * b - like(&n, 0.0873) + like(&n, 0.01 * p), b
    return sigma, like(&n, 0.02483) * b - like(&n, 0.059), b


cdef inline void propose(bint binomial, Block* block, int count, double p) noexcept nogil:
    """Set the candidates k, and their margins in the quick squeeze test."""
    cdef vec n, u, v, k, edge, _, a, b
    cdef int i
    for i in range(vectors_for(count)):
        n, u, v = (<vec*> block.n)[i], (<vec*> block.u)[i], (<vec*> block.v)[i]
        _, a, b = hat(binomial, n, p)
        edge = 0.5 - vabs(u)
        if binomial:
            k, v = (2 * a / edge + b) * u + n * p + 0.5, v * b - (0.92 * b - 4.2)
        else:
            k, v = (2 * a / edge + b) * u + n + 0.43, (v - 0.9277) * (b - 2) + 3.6224
        (<vec*> block.k)[i], (<vec*> block.margin)[i] = round_down(k), -vmax(v, 0.07 - edge)


cdef inline V height(bint binomial, V n, double p, V k, V edge, V v) noexcept nogil:
    """Return a candidate's height under the hat, in the units of its probability in the test."""
    cdef V sigma, a, b, factor
    sigma, a, b = hat(binomial, n, p)
    if binomial:
        factor = (like(&n, 2.83) + like(&n, 5.1) / b) * sigma
    else:
        factor = like(&n, 1.1239) + like(&n, 1.1328) / (b - like(&n, 3.4))
        factor *= vsqrt(like(&n, 2 * M_PI) * (k + 1))
    return v / (a / (edge * edge) + b) * factor


cdef bint passes_full_test(bint binomial, const Block* block, int i, double p) noexcept nogil:
    """Return whether candidate i, which must be in range, has more probability than height."""
    cdef double mode_number = floor((block.n[i] + 1) * p), margin = -correction(block.k[i])
    cdef vec n = splat(block.n[i]), k = splat(block.k[i]), mode = splat(mode_number), logs
    if binomial:  # relative to the mode's probability, in terms that stay small for huge n
        margin += correction(mode_number) + correction(block.n[i] - mode_number)
        margin -= correction(block.n[i] - block.k[i])
        logs = (
            (n - k + 0.5) * log_one_plus((k - mode) / (n - k + 1))
            - (k + 0.5) * log_one_plus((k - mode) / (mode + 1))
            + (k - mode) * vlog(p / (1 - p) * (n - mode + 1) / (mode + 1))
            + stirling_tail(mode) + stirling_tail(n - mode) - stirling_tail(n - k)
        )
    else:
        logs = k + 1 - n - k * log_one_plus((k + 1 - n) / n)
    logs = logs - stirling_tail(k) - vlog(
        height(binomial, n, p, k, 0.5 - vabs(splat(block.u[i])), splat(block.v[i]))
    )
    return margin + first_lane(logs) >= 0


cdef inline void narrow_candidates(bint binomial, Block* block, int count, double p) noexcept nogil:
    """Copy the candidates to single precision."""
    cdef Candidates* single = &block.single
    cdef vec n, k, mode
    cdef int i
    for i in range(vectors_for(count)):
        n, k = (<vec*> block.n)[i], (<vec*> block.k)[i]
        store_narrow(single.n + i * LANES, n)
        store_narrow(single.k + i * LANES, k)
        store_narrow(single.edge + i * LANES, 0.5 - vabs((<vec*> block.u)[i]))
        store_narrow(single.v + i * LANES, (<vec*> block.v)[i])
        if binomial:
            mode = round_down((n + 1) * p)
            store_narrow(single.failures + i * LANES, n - k)
            store_narrow(single.mode + i * LANES, mode)
            store_narrow(single.imbalance + i * LANES, (n + 2) * p - (mode + 1))
        store_narrow(single.distance + i * LANES, k - mode if binomial else k + 1 - n)


cdef inline (fvec, fvec) artanh_excess(fvec s) noexcept nogil:
    """Return three terms of the series for artanh(s) - s, and a bound on the rest."""
    cdef fvec z = s * s, series = fsplat(1.0 / 3) + z * (fsplat(1.0 / 5) + z * fsplat(1.0 / 7))
    return s * z * series, (z * z) * (z * z) / vmax(9 - 9 * z, fsplat(0))


cdef inline void estimate_margins(bint binomial, Block* block, int count, double p) noexcept nogil:
    """Set each candidate's verdict, from an estimate of the margin in passes_full_test().

    Each log(x / y) there is 2 artanh(s), with s = (x - y) / (x + y). The large terms that cancel
    are then linear in s, and are taken out beforehand.
    """
    cdef Candidates* single = &block.single
    cdef fvec n, k, failures, mode, distance, s, excess, rest, margin, error, verdict, least
    cdef fvec zero = fsplat(0), one = fsplat(1)
    cdef int i
    for i in range((count + FLANES - 1) // FLANES):
        n, k, distance = (<fvec*> single.n)[i], (<fvec*> single.k)[i], (<fvec*> single.distance)[i]
        margin = -stirling_tail(k) - logarithm(
            height(binomial, n, p, k, (<fvec*> single.edge)[i], (<fvec*> single.v)[i])
        )
        if binomial:
            failures, mode = (<fvec*> single.failures)[i], (<fvec*> single.mode)[i]
            margin += stirling_tail(mode) + stirling_tail(n - mode) - stirling_tail(failures)
            s = distance / (k + mode + 2)
            excess, rest = artanh_excess(s)
            margin -= s * (distance - 1) + (2 * k + 1) * excess
            error = (2 * k + 1) * rest
            s = distance / (failures + (n - mode) + 2)
            excess, rest = artanh_excess(s)
            margin -= s * (distance + 1) - (2 * failures + 1) * excess
            error += (2 * failures + 1) * rest
            s = (<fvec*> single.imbalance)[i]  # which makes |s| < 0.1 below
            s = s / (s + fsplat(<float> (2 - 2 * p)) * (mode + 1))
            margin += 2 * distance * (s + artanh_excess(s)[0])
            least = vmin(k, failures)
        else:
            s = distance / (k + 1 + n)
            excess, rest = artanh_excess(s)
            margin -= s * (distance - 2) + 2 * k * excess
            error, least = 2 * k * rest, k
        verdict = where_greater(margin, zero, one, -one)
        verdict = where_greater(vabs(margin), error + fsplat(ESTIMATE_ERROR), verdict, zero)
        (<fvec*> single.verdict)[i] = where_greater(zero, least, -one, verdict)


cdef inline void draw_uniforms(Block* block, int i, int replicate) noexcept nogil:
    cdef Stream stream = stream_of(block, replicate)
    block.n[i] = block.parameter[replicate]
    block.u[i] = uniform(&stream) - 0.5
    block.v[i] = uniform(&stream)
    keep_stream(block, replicate, stream)


cdef inline void draw_by_rejection(bint binomial, Block* block, int count, double p) noexcept nogil:
    """Set `drawn` for the first `count` pending replicates. A Poisson draw ignores p."""
    cdef float verdict
    cdef int i, j, kept
    cdef bint gapless  # if so, the loops over the pending replicates vectorise
    while count:
        gapless = block.pending[count - 1] == count - 1
        if gapless:
            for i in range(count):
                draw_uniforms(block, i, i)
        else:
            for i in range(count):
                draw_uniforms(block, i, block.pending[i])
        propose(binomial, block, count, p)
        if gapless:
            for i in range(count):
                block.drawn[i] = block.k[i]
        else:
            for i in range(count):
                block.drawn[block.pending[i]] = block.k[i]
        kept = 0
        for i in range(count):
            block.undecided[kept] = i
            kept += block.margin[i] < 0
        count = kept
        for i in range(count):
            j = block.undecided[i]
            block.pending[i], block.u[i], block.v[i] = block.pending[j], block.u[j], block.v[j]
            block.n[i], block.k[i] = block.n[j], block.k[j]
        narrow_candidates(binomial, block, count, p)
        estimate_margins(binomial, block, count, p)
        kept = 0
        for i in range(count):
            verdict = block.single.verdict[i]
            if verdict == 0:
                verdict = 1 if passes_full_test(binomial, block, i, p) else -1
            block.pending[kept] = block.pending[i]
            kept += verdict < 0
        count = kept
