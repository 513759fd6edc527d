from qtomo._core.runtime cimport Team
from qtomo._core.vectors.simd cimport (
    LANES,
    combine,
    dot,
    fvec,
    mix,
    overlap,
    store_narrow,
    vec,
    vectors_for,
    widen,
)

cdef enum:
    # A thread's span of an array has at least so many numbers. It is a rule of thumb, which makes
    # the work on a span take several times as long as handing it over.
    SPAN = 1 << 14
    GROUP = 4     # arrays in group_dots() and add_group(), whose sums fit in the registers
    MAX_SUMS = 2 * GROUP  # that one pass can return

# The work on `count` numbers from number `first` on, which is a multiple of any vector's width.
ctypedef void (*SpanTask)(
    void* context, Py_ssize_t first, Py_ssize_t count, double* sums
) noexcept nogil

cdef enum Operation:
    DOT
    COMBINE
    NARROW
    ADD_WIDENED
    OVERLAP
    MIX

cdef struct Elementwise:
    Operation operation
    double alpha
    const void* a
    double beta
    const void* b
    void* out

# GROUP arrays and two more, all in one precision and padded with zeros to whole vectors.
cdef struct Group:
    const void* members[GROUP]
    double factors[GROUP]
    const void* x
    const void* y
    void* out
    bint single

cdef void share_spans(
    SpanTask task, void* context, Py_ssize_t n, int count, double* sums, Team team
) noexcept nogil
cdef double share_elementwise(Elementwise job, Py_ssize_t n, Team team) noexcept nogil
cdef void group_dots(const Group* group, Py_ssize_t n, double* sums, Team team) noexcept nogil
cdef void add_group(const Group* group, Py_ssize_t n, double* sums, Team team) noexcept nogil


cdef inline void over_spans(
    SpanTask task, void* context, Py_ssize_t n, int count, double* sums, Team team
) noexcept nogil:
    """Run a task over n numbers, and return the totals of its `count` sums."""
    if n < 2 * SPAN:
        task(context, 0, n, sums)
    else:
        share_spans(task, context, n, count, sums, team)


cdef inline double apply_elementwise(
    Elementwise job, Py_ssize_t first, Py_ssize_t n
) noexcept nogil:
    cdef const vec* a = <const vec*> (<const double*> job.a + first)
    cdef const vec* b = <const vec*> (<const double*> job.b + first)
    cdef vec* out = <vec*> (<double*> job.out + first)
    cdef const fvec* single_a = <const fvec*> (<const float*> job.a + first)
    cdef const fvec* single_b = <const fvec*> (<const float*> job.b + first)
    cdef vec x
    cdef Py_ssize_t i
    if job.operation == DOT:
        return dot(n, a, b)
    if job.operation == OVERLAP:
        return overlap(n, single_a, single_b)
    if job.operation == MIX:
        mix(n, job.alpha, single_a, job.beta, single_b, <fvec*> (<float*> job.out + first))
    elif job.operation == COMBINE:
        combine(n, job.alpha, a, job.beta, b, out)
    elif job.operation == NARROW:
        for i in range(vectors_for(n)):
            store_narrow(<float*> job.out + first + i * LANES, job.alpha * a[i] + job.beta * b[i])
    else:
        for i in range(vectors_for(n)):
            x = job.beta * widen(<const float*> job.b + first + i * LANES)
            out[i] = a[i] + x if job.alpha else x
    return 0


cdef inline double elementwise(Elementwise job, Py_ssize_t n, Team team) noexcept nogil:
    return apply_elementwise(job, 0, n) if n < 2 * SPAN else share_elementwise(job, n, team)


cdef inline double team_dot(Py_ssize_t n, const void* a, const void* b, Team team) noexcept nogil:
    """Return the dot product of n doubles."""
    return elementwise(Elementwise(DOT, 1, a, 1, b, <void*> a), n, team)


cdef inline void team_combine(
    Py_ssize_t n, double alpha, const void* a, double beta, const void* b, void* out, Team team
) noexcept nogil:
    """out = alpha a + beta b, over n doubles. out may be either of them."""
    elementwise(Elementwise(COMBINE, alpha, a, beta, b, out), n, team)


cdef inline void team_rescale(
    Py_ssize_t n, double alpha, const void* a, void* out, Team team
) noexcept nogil:
    """out = alpha a, over n finite doubles. out may be a."""
    team_combine(n, alpha, a, 0, a, out, team)


cdef inline void team_narrow(
    Py_ssize_t n, double alpha, const void* a, double beta, const void* b, void* floats, Team team
) noexcept nogil:
    """floats = alpha a + beta b, from n doubles. The arrays are padded, and must not overlap."""
    elementwise(Elementwise(NARROW, alpha, a, beta, b, floats), n, team)


cdef inline void team_widen(
    Py_ssize_t n, const void* a, double beta, const void* floats, void* out, Team team
) noexcept nogil:
    """out = a + beta floats, as n doubles. NULL stands for a = 0. The arrays are padded."""
    cdef Elementwise job = Elementwise(ADD_WIDENED, 1, a, beta, floats, out)
    if a == NULL:
        job.alpha, job.a = 0, out
    elementwise(job, n, team)


cdef inline double team_overlap(
    Py_ssize_t n, const void* a, const void* b, Team team
) noexcept nogil:
    """Return the dot product of n floats."""
    return elementwise(Elementwise(OVERLAP, 1, a, 1, b, <void*> a), n, team)


cdef inline void team_mix(
    Py_ssize_t n, double alpha, const void* a, double beta, const void* b, void* out, Team team
) noexcept nogil:
    """out = alpha a + beta b, over n floats. The arrays are padded, and out may be either."""
    elementwise(Elementwise(MIX, alpha, a, beta, b, out), n, team)
