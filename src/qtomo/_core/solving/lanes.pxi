"""Batches of small plain fits, one in each vector lane.

This is the quick phase of `optimiser` without branches. A lane that finishes takes the next row at
once, so none waits for another, and a row's arithmetic does not depend on its neighbours. Starts
and results pass through queues so that they are computed a vector at a time too. A row that is bad
or slow stays PENDING, for the general solver.
"""

from libc.string cimport memset

from qtomo._core.runtime cimport CONVERGED, PENDING, Workspace
from qtomo._core.vectors.lane_algebra cimport (
    MATRIX,
    MAX_DIM,
    gram_of,
    inner,
    jacobi,
    lowest_bound,
    matmul,
    sweep,
)
from qtomo._core.vectors.ratio cimport Tally, clear, ratio
from qtomo._core.vectors.simd cimport (
    LANES,
    reciprocal,
    splat,
    vec,
    vmax,
    vmin,
    vsqrt,
    where_greater,
)

cdef enum:
    DEPTH = 3
    LANE_STEPS = 120

cdef struct Ticket:
    Py_ssize_t row  # -1 for an idle lane
    double total, tol
    int steps

cdef struct Queue:
    vec t[MATRIX]
    vec z[MATRIX]
    vec room
    Ticket tickets[8]
    int count

cdef struct Track:
    vec t[MATRIX]
    vec g[MATRIX]
    vec trial[MATRIX]
    vec z[MATRIX]
    vec steps[DEPTH][MATRIX]
    vec changes[DEPTH][MATRIX]
    vec curvatures[DEPTH]
    vec fresh, room, scale, length, damping, finished
    int newest
    Ticket tickets[8]

cdef struct Job:
    const double* rows      # size x d^2, in real coordinates
    const double* dual
    Py_ssize_t size
    vec* frequencies
    vec* waiting_frequencies
    vec* rates
    vec* unwhitening        # K^H in every lane, or NULL
    Track* track
    Queue* waiting
    Queue* done


cdef inline void move(int n, const vec* source, int lane, vec* target, int slot) noexcept nogil:
    cdef int i
    for i in range(n):
        (<double*> (target + i))[slot] = (<const double*> (source + i))[lane]


cdef inline double* lanes_of(vec* x) noexcept nogil:
    return <double*> x


cdef inline void from_real(int d, const vec* x, vec* h) noexcept nogil:
    cdef int i, j
    for i in range(d):
        for j in range(d):
            h[2 * (i * d + j)] = 0.5 * (x[i * d + j] + x[j * d + i])
            h[2 * (i * d + j) + 1] = 0.5 * (x[i * d + j] - x[j * d + i])


cdef inline void normalise(int d, vec* t) noexcept nogil:
    cdef vec scale = reciprocal(vsqrt(inner(2 * d * d, t, t)))
    cdef int i
    for i in range(2 * d * d):
        t[i] *= scale


cdef inline void make_starts(int d, Job* job) noexcept nogil:
    """The waiting queue's factors, from its linear estimates."""
    cdef vec x[MAX_DIM * MAX_DIM]
    cdef vec a[MATRIX]
    cdef vec* t = job.waiting.t
    cdef vec value, total, kept, lowest = splat(0), shift = splat(-1e30), mix
    cdef int i, j, k, _
    for i in range(d * d):
        x[i] = splat(0)
    for k in range(job.size):
        for i in range(d * d):
            x[i] += job.dual[k * d * d + i] * job.rates[k]
    from_real(d, x, a)
    jacobi(d, 1 if d == 2 else 3, a, t)
    for _ in range(d):  # the shift that clips the spectrum to unit trace, found without sorting
        total, kept = splat(-1), splat(0)
        for i in range(d):
            value = a[2 * i * (d + 1)]
            total += where_greater(value, shift, value, splat(0))
            kept += where_greater(value, shift, splat(1), splat(0))
            lowest = vmin(value, lowest)
        shift = total / vmax(kept, splat(1))
    mix = vmin(vmax(-NOISE_MIX * lowest, splat(LEAST_MIX)), splat(MOST_MIX))
    for i in range(d):
        value = vsqrt((1 - mix) * vmax(a[2 * i * (d + 1)] - shift, splat(0)) + mix * (1.0 / d))
        for j in range(2 * d):
            t[2 * i * d + j] *= value
    normalise(d, t)


cdef inline vec evaluate(int d, Job* job, vec* g) noexcept nogil:
    """Set z and g at the trial point. Returns the largest f / p."""
    cdef Track* track = job.track
    cdef vec x[MAX_DIM * MAX_DIM]
    cdef vec r[MAX_DIM * MAX_DIM]
    cdef vec even, odd, weight
    cdef const double* row
    cdef Tally tally
    cdef int i, k
    clear(&tally)
    gram_of(d, False, track.trial, track.z)
    for i in range(d * d):
        x[i] = track.z[2 * i] + track.z[2 * i + 1]
    for k in range(job.size):
        row, even, odd = job.rows + k * d * d, splat(0), splat(0)
        for i in range(d * d):
            if i % 2:
                odd += row[i] * x[i]
            else:
                even += row[i] * x[i]
        job.rates[k] = ratio(job.frequencies[k], even + odd, &tally, False)
    for i in range(d * d):
        r[i] = splat(1) if i % (d + 1) == 0 else splat(0)
    for k in range(job.size):
        row, weight = job.rows + k * d * d, job.rates[k]
        for i in range(d * d):
            r[i] += row[i] * weight
    from_real(d, r, track.z)
    matmul(d, track.trial, track.z, g)
    return tally.largest


cdef inline void advance(int d, Job* job) noexcept nogil:
    """Judge the trial point, mark the lanes that it finishes, and set the next one."""
    cdef Track* track = job.track
    cdef vec g[MATRIX]
    cdef vec metric[MATRIX]
    cdef vec q[MATRIX]
    cdef vec alphas[DEPTH]
    cdef vec zero = splat(0), one = splat(1), sane, accept, fall, curvature, size, beta
    cdef int i, k, n = 2 * d * d, slot = (track.newest + 1) % DEPTH
    cdef vec* step = track.steps[slot]
    cdef vec* change = track.changes[slot]
    sane = where_greater(splat(1e12), evaluate(d, job, g), one, zero)
    for i in range(n):
        step[i] = track.trial[i] - track.t[i]
        change[i] = sane * (g[i] - track.g[i])
    fall, curvature = -inner(n, track.g, step), inner(n, change, step)
    accept = sane * where_greater((1 + FALL_SHARE) * fall, curvature, one, track.fresh)
    for i in range(n):
        track.t[i] = where_greater(accept, zero, track.trial[i], track.t[i])
        track.g[i] = where_greater(accept, zero, g[i], track.g[i])
    track.length = where_greater(accept, zero, one, 0.4 * track.length)
    track.finished = where_greater(sweep(d, False, track.z, track.room, NULL), zero, accept, zero)
    track.finished -= track.fresh * (one - sane)  # negative: the start is hopeless
    curvature *= one - track.fresh
    track.curvatures[slot] = where_greater(
        curvature, splat(1e-200), reciprocal(vmax(curvature, splat(1e-200))), zero
    )
    track.newest, track.fresh = slot, zero

    size = vsqrt(inner(n, track.z, track.z) * (1.0 / d))
    track.damping = where_greater(accept, zero, DAMPING / d * size + 1e-14, track.damping)
    gram_of(d, True, track.t, q)
    sweep(d, True, q, track.damping, metric)
    for i in range(d):
        metric[2 * i * (d + 1)] += SATURATION * d
    matmul(d, metric, change, q)
    track.scale = where_greater(
        track.curvatures[slot], zero, curvature / vmax(inner(n, change, q), splat(1e-280)),
        track.scale,
    )
    for i in range(n):
        q[i] = track.g[i]
    for k in range(DEPTH):
        slot = (track.newest + DEPTH - k) % DEPTH
        alphas[k] = track.curvatures[slot] * inner(n, track.steps[slot], q)
        for i in range(n):
            q[i] -= alphas[k] * track.changes[slot][i]
    matmul(d, metric, q, g)
    for i in range(n):
        g[i] *= track.scale
    for k in range(DEPTH - 1, -1, -1):
        slot = (track.newest + DEPTH - k) % DEPTH
        beta = alphas[k] - track.curvatures[slot] * inner(n, track.changes[slot], g)
        for i in range(n):
            g[i] += beta * track.steps[slot][i]
    size = track.length * 0.5 * reciprocal(vsqrt(vmax(inner(n, g, g), splat(0.25))))
    for i in range(n):
        track.trial[i] = track.t[i] - size * g[i]
    normalise(d, track.trial)


cdef inline void deliver(
    int d, Job* job, double complex* rho, double* gap, signed char* status
) noexcept nogil:
    """Write the results of the done queue, and empty it."""
    cdef Queue* done = job.done
    cdef vec t[MATRIX]
    cdef vec s[MATRIX]
    cdef vec bound = lowest_bound(d, done.z, done.room)
    cdef const vec* factor = done.t
    cdef Ticket* ticket
    cdef int lane, i
    if job.unwhitening != NULL:
        matmul(d, done.t, job.unwhitening, t)
        normalise(d, t)
        factor = t
    gram_of(d, False, factor, s)
    for lane in range(done.count):
        ticket = done.tickets + lane
        for i in range(2 * d * d):
            (<double*> (rho + ticket.row * d * d))[i] = lanes_of(s + i)[lane]
        gap[ticket.row] = ticket.total * (max(lanes_of(&bound)[lane], 0.0) + ROUNDING)
        status[ticket.row] = CONVERGED
    done.count = 0


cdef inline void start_lane(int d, Job* job, int lane) noexcept nogil:
    cdef Track* track = job.track
    cdef Queue* waiting = job.waiting
    cdef int k
    waiting.count -= 1
    track.tickets[lane] = waiting.tickets[waiting.count]
    move(2 * d * d, waiting.t, waiting.count, track.trial, lane)
    move(<int> job.size, job.waiting_frequencies, waiting.count, job.frequencies, lane)
    lanes_of(&track.room)[lane] = room_for(track.tickets[lane].tol, track.tickets[lane].total)
    lanes_of(&track.fresh)[lane] = 1
    lanes_of(&track.scale)[lane] = FIRST_STEP / d
    for k in range(DEPTH):
        lanes_of(track.curvatures + k)[lane] = 0


cdef void wipe_lane(Track* track, int lane) noexcept nogil:
    """A lane that was given up may hold NaN, which even a zero weight would pass on."""
    cdef vec* x = <vec*> track
    while x <= &track.finished:
        lanes_of(x)[lane] = 0
        x += 1


cdef class Lanes(Workspace):
    """For a cost whose operators, whitened, are `rows` (size, d, d) in real coordinates.

    `dual` is the transposed pseudo-inverse of rows. `tol` and `whitening` are as for Solver.
    """

    cdef Cost cost
    cdef Job job
    cdef double tol
    cdef double* rates

    def __init__(self, Cost cost not None, rows, dual, double tol=0, whitening=None):
        cdef int i, d = cost.born.dim
        cdef Py_ssize_t size = cost.born.size
        cdef const double* k
        if not (cost.plain and 2 <= d <= MAX_DIM):
            raise ValueError(f"lanes take the plain likelihood, in dimensions 2 to {MAX_DIM}")
        self.cost, self.tol, self.rates, self.job.size = cost, tol, self.reals(size), size
        self.job.rows = <double*> self.require(rows, float, size * d * d)
        self.job.dual = <double*> self.require(dual, float, size * d * d)
        self.job.frequencies = <vec*> self.take(size * sizeof(vec))
        self.job.waiting_frequencies = <vec*> self.take(size * sizeof(vec))
        self.job.rates = <vec*> self.take(size * sizeof(vec))
        self.job.track = <Track*> self.take(sizeof(Track))
        self.job.waiting = <Queue*> self.take(sizeof(Queue))
        self.job.done = <Queue*> self.take(sizeof(Queue))
        if whitening is not None:
            k = <double*> self.require(whitening.conj().T, complex, d * d)
            self.job.unwhitening = <vec*> self.take(MATRIX * sizeof(vec))
            for i in range(2 * d * d):
                self.job.unwhitening[i] = splat(k[i])

    cdef Py_ssize_t queue_rows(
        self, const double* counts, const signed char* status, Py_ssize_t row, Py_ssize_t count
    ) noexcept nogil:
        """Fill the waiting queue with good rows from this one on. Returns the next to read."""
        cdef Queue* waiting = self.job.waiting
        cdef Py_ssize_t k, size = self.job.size
        cdef const double* n
        cdef double scale
        while row < count and waiting.count < LANES:
            n = counts + row * size
            if status[row] == PENDING and self.cost.check(n) == CONVERGED:
                self.cost.rates(n, self.rates)
                scale = 1 / self.cost.total
                for k in range(size):
                    lanes_of(self.job.rates + k)[waiting.count] = self.rates[k]
                    lanes_of(self.job.waiting_frequencies + k)[waiting.count] = scale * n[k]
                waiting.tickets[waiting.count] = Ticket(
                    row, self.cost.total, self.tol or self.cost.default_tolerance(), 0
                )
                waiting.count += 1
            row += 1
        return row

    def fit_rows(
        self, const double[:, ::1] counts, double complex[:, :, ::1] rho, double[::1] gap,
        signed char[::1] status,
    ):
        """As Solver.fit_rows, but only the rows that converge here are written."""
        cdef Py_ssize_t d = self.cost.born.dim, count = counts.shape[0]
        if (counts.shape[1], rho.shape[1], rho.shape[2]) != (self.job.size, d, d) or not (
            count == rho.shape[0] == gap.shape[0] == status.shape[0]
        ):
            raise ValueError("the arrays of a batch must agree in shape")
        if count == 0:
            return
        with nogil:
            if d == 2:
                run(2, self, &counts[0, 0], count, &rho[0, 0, 0], &gap[0], &status[0])
            elif d == 3:
                run(3, self, &counts[0, 0], count, &rho[0, 0, 0], &gap[0], &status[0])
            else:
                run(4, self, &counts[0, 0], count, &rho[0, 0, 0], &gap[0], &status[0])


cdef inline void run(
    int d, Lanes lanes, const double* counts, Py_ssize_t count, double complex* rho, double* gap,
    signed char* status,
) noexcept nogil:
    cdef Job* job = &lanes.job
    cdef Track* track = job.track
    cdef Ticket* ticket
    cdef Py_ssize_t row = 0
    cdef int lane, active
    cdef double finished
    memset(track, 0, sizeof(Track))
    for lane in range(LANES):
        track.tickets[lane].row = -1
    while True:
        active = 0
        for lane in range(LANES):
            ticket, finished = track.tickets + lane, lanes_of(&track.finished)[lane]
            ticket.steps += 1
            if ticket.row >= 0 and finished > 0:
                move(2 * d * d, track.t, lane, job.done.t, job.done.count)
                move(2 * d * d, track.z, lane, job.done.z, job.done.count)
                move(1, &track.room, lane, &job.done.room, job.done.count)
                job.done.tickets[job.done.count] = ticket[0]
                job.done.count += 1
                ticket.row = -1
                if job.done.count == LANES:
                    deliver(d, job, rho, gap, status)
            elif ticket.row >= 0 and (finished < 0 or ticket.steps > LANE_STEPS):
                wipe_lane(track, lane)
                ticket.row = -1
            if ticket.row < 0 and job.waiting.count == 0 and row < count:
                row = lanes.queue_rows(counts, status, row, count)
                make_starts(d, job)
            if ticket.row < 0 and job.waiting.count:
                start_lane(d, job, lane)
            active += ticket.row >= 0
        if not active:
            break
        advance(d, job)
    deliver(d, job, rho, gap, status)
