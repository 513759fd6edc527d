# Newton's method for the likelihood in dimensions 2 to 4: what one fit and a batch share.
#
# The cost is Tr S - sum f log(p + offset), with p = Born(S) and S = T^H T. Let the rows of V be the
# start's eigenvectors, by falling eigenvalue. Then T = L V with L upper triangular, and the rows
# that die at the boundary are the last. With K the derivative of S in L's parameters, F the Hessian
# in S and Z the gradient in S, the Hessian in L is K^T F K, plus V Z V^H for each row.
#
# It costs three steps to make, and far from the optimum is little better than its diagonal. So the
# first steps take an estimate of that, and each Hessian serves several, corrected by the last step
# as in BFGS. A `gradient` is in the packed entries of L^H L, and `slopes` are in the parameters.

from qtomo._core.newton.triangle cimport parameter
from qtomo._core.vectors.lane_algebra cimport (
    MAX_DIM,
    PACKED,
    entry,
    inner,
    jacobi,
    packed_trace,
    sweep,
)
from qtomo._core.vectors.simd cimport (
    V,
    first,
    fvec,
    like,
    reciprocal,
    vabs,
    vmax,
    vmin,
    vsqrt,
    vsum,
    where_greater,
)

cdef enum:
    MAX_OUTCOMES = 128
    SWEEPS = 2
    NEWTON_STEPS = 60  # what needs more goes to the general optimiser
    # The last step: the change in the parameters, that in the slopes, and 1 / their product.
    MOVED = 0
    CHANGED = PACKED
    WEIGHT = 2 * PACKED
    MEMORY = WEIGHT + 1


cdef inline double reachable(const V* kind, double room) noexcept nogil:
    """How negative Z may be when this precision has done its part."""
    return max(0.9 * room, 2e-6) if V is fvec else 0.98 * room


cdef inline int steps_of(const V* kind, bint alone, bint cheap) noexcept nogil:
    """How many cheap steps there are, or steps with one Hessian. Double precision only polishes."""
    if V is fvec:
        return 4 if alone and not cheap else 3  # in a batch, lanes that are done wait for the rest
    else:
        return 0 if cheap else 1


cdef inline void start_from(int d, int n, V* linear, bint unit_trace, V* l, V* v) noexcept nogil:
    """V and a diagonal L, from a linear estimate, which is destroyed.

    Its spectrum is clipped, and mixed with as much noise as its lowest eigenvalue shows.
    v and n are as for jacobi().
    """
    cdef V values[MAX_DIM]
    cdef V trace = like(v, 1) if unit_trace else vmax(packed_trace(d, linear), like(v, 1e-6))
    cdef V total = -trace, shift = like(v, -1e30), mix
    cdef int i
    jacobi(d, n, 1 if d == 2 else SWEEPS, linear, values, v)
    for i in range(d):
        total += values[i]
        shift = vmax(total * like(v, 1.0 / (i + 1)), shift)
    mix = vmin(vmax(0.5 * -values[d - 1], like(v, 1e-12)), like(v, 0.1) * trace)
    for i in range(d * d):
        l[i] = like(v, 0)
    for i in range(d):
        values[i] = vmax(values[i] - shift, like(v, 0))
        l[parameter(d, i, i)] = vsqrt((1 - mix) * values[i] + mix * like(v, 1.0 / d))


cdef inline void scale_across(int d, double factor, const V* h, V* out) noexcept nogil:
    """Scale a packed matrix off its diagonal. A half turns the derivatives in S into Z."""
    cdef int i
    for i in range(d * d):
        out[i] = h[i] if i % (d + 1) == 0 else like(h, factor) * h[i]


cdef inline V slack(int d, const V* gradient, V overlap, V room) noexcept nogil:
    """Positive where the gap is below this room, per count. The overlap is Tr Z S."""
    cdef V z[PACKED]
    cdef V work[PACKED]
    room -= vabs(overlap)
    scale_across(d, 0.5, gradient, z)
    return vmin(sweep(d, False, z, room, work), room)


cdef inline void lift(int d, const V* gradient, V steepness, V* z) noexcept nogil:
    """Z, its diagonal raised so that far from the optimum the Hessian is positive.

    The rest of each row says by how much. Near the optimum the slopes' squared length ends that.
    """
    cdef V re, im, rest, most = 1024 * steepness
    cdef int i, j
    scale_across(d, 0.5, gradient, z)
    for i in range(d):
        rest = like(z, 0)
        for j in range(d):
            if j != i:
                re, im = entry(d, z, i, j)
                rest += re * re + im * im
        z[i * (d + 1)] = vabs(z[i * (d + 1)]) + 0.5 * vsqrt(vmin(rest, most))


cdef inline V inverse_diagonal(V weight, V z) noexcept nogil:
    """An estimate, from the squared length of a parameter's row and its column's lifted Z.

    The curvature of a heavy row stops growing with its weight, as its outcomes get likelier.
    """
    cdef V bound = 1 + 1.25 * weight
    return bound * reciprocal(10 * weight + 2 * bound * z + like(&z, 1e-12))


cdef inline V inverse_pivot(V pivot) noexcept nogil:
    """A direction that curves down is taken as if it curved up."""
    return reciprocal(vmax(vabs(pivot), like(&pivot, 1e-7 if V is fvec else 1e-14)))


# What follows is on lists of n vectors: a fit in each lane or, if `alone`, one fit across them.

cdef inline V overlap_of(int n, bint alone, const V* a, const V* b) noexcept nogil:
    cdef V total = a[0] * b[0] if n == 1 else inner(n, a, b)
    return like(a, vsum(total)) if alone else total


cdef inline void forget(int n, V* memory) noexcept nogil:
    cdef int i
    for i in range(n):
        memory[MOVED + i] = memory[CHANGED + i] = like(memory, 0)
    memory[WEIGHT] = like(memory, 0)


cdef inline V remember(
    int n, bint alone, const V* l, const V* slopes, const V* new_l, const V* new_slopes, V* memory
) noexcept nogil:
    """Positive where the step is good, as Optimiser.line_search judges by slopes."""
    cdef V curvature, least = like(l, 1e-30), zero = like(l, 0)
    cdef int i
    for i in range(n):
        memory[MOVED + i], memory[CHANGED + i] = new_l[i] - l[i], new_slopes[i] - slopes[i]
    curvature = overlap_of(n, alone, memory + MOVED, memory + CHANGED)
    memory[WEIGHT] = where_greater(curvature, least, reciprocal(vmax(curvature, least)), zero)
    return -curvature - 1.9375 * overlap_of(n, alone, memory + MOVED, slopes)


cdef inline V open_step(
    int n, bint alone, const V* slopes, const V* memory, V* step
) noexcept nogil:
    """Set what the inverse Hessian is applied to. The result is for close_step()."""
    cdef V share = memory[WEIGHT] * overlap_of(n, alone, memory + MOVED, slopes)
    cdef int i
    for i in range(n):
        step[i] = slopes[i] - share * memory[CHANGED + i]
    return share


cdef inline void close_step(
    int n, bint alone, const V* l, const V* memory, V share, V length, V* step
) noexcept nogil:
    """Replace the step by where this `length` of it leads. L moves by a half at most."""
    cdef V squared
    cdef int i
    share -= memory[WEIGHT] * overlap_of(n, alone, memory + CHANGED, step)
    for i in range(n):
        step[i] += share * memory[MOVED + i]
    squared = overlap_of(n, alone, step, step)
    if not alone or first(squared) > 0.25:
        length *= 0.5 * reciprocal(vsqrt(vmax(squared, like(l, 0.25))))
    for i in range(n):
        step[i] = l[i] - length * step[i]
