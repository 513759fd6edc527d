"""Passes over arrays, which a team shares if they are long.

An array is cut into spans that depend only on its length, and their sums are added in order. So the
results are the same for any number of threads.
"""

from qtomo._core.runtime cimport Team
from qtomo._core.vectors.simd cimport V, after, fvec, like, vec, vsum, width

cdef enum:
    MAX_SPANS = 64
    SPAN_MULTIPLE = 64  # numbers, so that spans share no cache line

cdef struct Spans:
    SpanTask task
    void* context
    Py_ssize_t n, length
    double sums[MAX_SPANS][MAX_SUMS]


cdef void run_span(void* context, Py_ssize_t piece) noexcept nogil:
    cdef Spans* spans = <Spans*> context
    cdef Py_ssize_t first = piece * spans.length
    spans.task(spans.context, first, min(spans.length, spans.n - first), spans.sums[piece])


cdef void share_spans(
    SpanTask task, void* context, Py_ssize_t n, int count, double* sums, Team team
) noexcept nogil:
    """Do over_spans() for a long array. `team` may be None."""
    cdef Spans spans
    cdef Py_ssize_t piece, pieces = min(n // SPAN, <Py_ssize_t> MAX_SPANS)
    cdef int i
    spans.task, spans.context, spans.n = task, context, n
    spans.length = ((n - 1) // (pieces * SPAN_MULTIPLE) + 1) * SPAN_MULTIPLE
    pieces = (n - 1) // spans.length + 1
    if team is None:
        for piece in range(pieces):
            run_span(&spans, piece)
    else:
        team.run(run_span, &spans, pieces)
    for i in range(count):
        sums[i] = 0
        for piece in range(pieces):
            sums[i] += spans.sums[piece][i]


cdef void elementwise_span(
    void* context, Py_ssize_t first, Py_ssize_t count, double* sums
) noexcept nogil:
    sums[0] = apply_elementwise((<Elementwise*> context)[0], first, count)


cdef double share_elementwise(Elementwise job, Py_ssize_t n, Team team) noexcept nogil:
    cdef double total
    share_spans(elementwise_span, &job, n, 1, &total, team)
    return total


cdef inline void dots_of(
    const Group* group, const V* x, bint with_y, Py_ssize_t first, Py_ssize_t count, double* sums
) noexcept nogil:
    """Without y, the second sums take every other vector, so that fewer additions wait."""
    cdef const V* members[GROUP]
    cdef V with_first[GROUP]
    cdef V with_second[GROUP]
    cdef const V* y = after(<const V*> group.y if with_y else x, first)
    cdef Py_ssize_t i, j, other = not with_y, vectors = (count + width(x) - 1) // width(x)
    cdef bint paired = with_y or vectors % 2 == 0
    x = after(x, first)
    for j in range(GROUP):  # not from zeros, which GCC would write by a slow string instruction
        members[j] = after(<const V*> group.members[j], first)
        with_first[j] = members[j][0] * x[0]
        with_second[j] = members[j][other] * y[other] if paired else like(x, 0)
    i = 1 + other if paired else 1
    while i < vectors:
        for j in range(GROUP):
            with_first[j] += members[j][i] * x[i]
            with_second[j] += members[j][i + other] * y[i + other]
        i += 1 + other
    for j in range(GROUP):
        if with_y:
            sums[j], sums[GROUP + j] = vsum(with_first[j]), vsum(with_second[j])
        else:
            sums[j], sums[GROUP + j] = vsum(with_first[j] + with_second[j]), 0


cdef void dots_span(void* context, Py_ssize_t first, Py_ssize_t count, double* sums) noexcept nogil:
    cdef const Group* group = <Group*> context
    if group.single and group.y != NULL:
        dots_of(group, <const fvec*> group.x, True, first, count, sums)
    elif group.single:
        dots_of(group, <const fvec*> group.x, False, first, count, sums)
    elif group.y != NULL:
        dots_of(group, <const vec*> group.x, True, first, count, sums)
    else:
        dots_of(group, <const vec*> group.x, False, first, count, sums)


cdef void group_dots(const Group* group, Py_ssize_t n, double* sums, Team team) noexcept nogil:
    """Set `sums` to each member's dot product with x, and then with y unless that is NULL."""
    over_spans(dots_span, <void*> group, n, 2 * GROUP, sums, team)


cdef inline void sum_of(
    const Group* group, const V* x, Py_ssize_t first, Py_ssize_t count, double* sums
) noexcept nogil:
    cdef const V* members[GROUP]
    cdef V factors[GROUP]
    cdef const V* y = after(<const V*> group.y, first) if group.y != NULL else NULL
    cdef V* out = after(<V*> group.out, first)
    cdef V total, along = like(x, 0), square = like(x, 0)
    cdef Py_ssize_t i, j
    x = after(x, first)
    for j in range(GROUP):
        members[j] = after(<const V*> group.members[j], first)
        factors[j] = like(x, group.factors[j])
    for i in range((count + width(x) - 1) // width(x)):
        total = x[i]
        for j in range(GROUP):
            total += factors[j] * members[j][i]
        out[i] = total
        if y != NULL:
            along += total * y[i]
            square += total * total
    sums[0], sums[1] = vsum(along), vsum(square)


cdef void sum_span(void* context, Py_ssize_t first, Py_ssize_t count, double* sums) noexcept nogil:
    cdef const Group* group = <Group*> context
    if group.single:
        sum_of(group, <const fvec*> group.x, first, count, sums)
    else:
        sum_of(group, <const vec*> group.x, first, count, sums)


cdef void add_group(const Group* group, Py_ssize_t n, double* sums, Team team) noexcept nogil:
    """Set out = x + the members times their factors. out may be x.

    Unless y is NULL, the two `sums` become out . y and out . out.
    """
    over_spans(sum_span, <void*> group, n, 2, sums, team)
