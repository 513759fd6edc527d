"""Two factorisations of a Hermitian matrix that is held in strips, at any size and on any team.

See Golub and Van Loan, Matrix Computations, chapter 4 for L D L^H and chapter 8 for the reduction
to tridiagonal form.
"""

from libc.math cimport sqrt
from libc.string cimport memset

from qtomo._core.algebra cimport Strips, Tridiagonal
from qtomo._core.runtime cimport Task, Team
from qtomo._core.vectors.simd cimport LANES, get, pick, splat, vec, vsum, where_greater

cdef enum:
    # These are rules of thumb. A piece takes every so-many-th strip, so that a thread mostly finds
    # its strips in its own cache. A step is shared if it passes over so many entries.
    STRIP_PIECES = 16
    SHARED_ENTRIES = 1 << 15

# A row whose squared norm is below the first is taken as zero, and so is an entry whose square is
# below the second. Neither shows in a matrix of norm 1e-60 or more.
cdef const double LEAST_SQUARED_ROW = 1e-200, LEAST_SQUARED_ENTRY = 1e-280

cdef double[8] LANE_NUMBERS = [0, 1, 2, 3, 4, 5, 6, 7]

# One step of a factorisation, on the strips from `first` on and the rows from `top` on.
cdef struct Step:
    const Strips* strips
    const double complex* source
    int top, first, pieces
    # For the reduction, each as real parts and then imaginary parts:
    const double* u      # the last reflection subtracts conj(u) w^T + conj(w) u^T
    const double* w
    const double* next   # the next reflection's u
    double* product      # that times the matrix


cdef inline vec* strip_of(const Strips* strips, int strip) noexcept nogil:
    return <vec*> strips.entries + strip * strips.stride


cdef inline vec lane_numbers(int first) noexcept nogil:
    """Return the vector (first, first + 1, ...)."""
    return (<const vec*> LANE_NUMBERS)[0] + splat(first)


cdef inline void run_step(Task task, Step* step, Py_ssize_t rows, Team team) noexcept nogil:
    """Run a task that passes over so many rows of each strip."""
    step.pieces = 1
    if team is None or rows * (step.strips.count - step.first) * LANES < SHARED_ENTRIES:
        task(step, 0)
    else:
        step.pieces = STRIP_PIECES
        team.run(task, step, STRIP_PIECES)


cdef inline int first_strip(const Step* step, Py_ssize_t piece) noexcept nogil:
    """Return the first strip of a piece, whose strips' numbers equal its own modulo `pieces`."""
    return step.first + ((<int> piece - step.first) & (step.pieces - 1))


cdef inline void copy_rows(const Step* step, int strip, int top, int bottom) noexcept nogil:
    """Fill these rows of a strip from the source."""
    cdef Py_ssize_t i, d = step.strips.dim
    cdef int lane, columns = <int> d - strip * LANES
    cdef double* out = <double*> strip_of(step.strips, strip)
    cdef const double* row
    cdef double given[2 * LANES]
    for i in range(top, bottom):
        row = <const double*> (step.source + i * d + strip * LANES)
        if columns >= LANES:
            for lane in range(2 * LANES):
                given[lane] = row[lane]
        else:
            for lane in range(2 * LANES):
                given[lane] = row[lane] if lane < 2 * columns else 0
        for lane in range(LANES):
            out[2 * LANES * i + lane] = given[2 * lane]
            out[2 * LANES * i + LANES + lane] = given[2 * lane + 1]


cdef inline bint eliminate_block(
    const Step* step, int strip, double floor, double* inverses
) noexcept nogil:
    """Find LANES rows of D L^H in one strip, from the rows above them.

    The strips' scratch holds L^H in the diagonal block's strip. That strip goes first, and with
    `inverses`, which holds 1 / D. Return False if it has a pivot that is not positive.
    """
    cdef vec re[LANES]
    cdef vec im[LANES]
    cdef vec* x = strip_of(step.strips, strip)
    cdef vec* lower = <vec*> step.strips.scratch
    cdef vec a, b
    cdef double pivot
    cdef int i, j, top = step.top, rows = min(<int> LANES, step.strips.dim - top)
    copy_rows(step, strip, top, top + rows)
    for i in range(2 * top if inverses != NULL else 0):
        lower[i] = inverses[i // 2] * x[i]
    for j in range(LANES):
        re[j], im[j] = x[2 * (top + j)], x[2 * (top + j) + 1]
    for i in range(top):
        for j in range(LANES):
            a, b = pick(lower + 2 * i, j), pick(lower + 2 * i + 1, j)
            re[j] = re[j] - a * x[2 * i] - b * x[2 * i + 1]
            im[j] = im[j] - a * x[2 * i + 1] + b * x[2 * i]
    x, lower = x + 2 * top, lower + 2 * top
    for j in range(LANES):
        x[2 * j], x[2 * j + 1] = re[j], im[j]
    for i in range(rows):
        if inverses != NULL:
            pivot = get(x + 2 * i, i) - floor
            if not pivot > 0:
                return False
            inverses[top + i] = 1 / pivot
            for j in range(2 * i, 2 * i + 2):
                lower[j] = (1 / pivot) * x[j]
        for j in range(i + 1, rows):
            a, b = pick(lower + 2 * i, j), pick(lower + 2 * i + 1, j)
            x[2 * j] = x[2 * j] - a * x[2 * i] - b * x[2 * i + 1]
            x[2 * j + 1] = x[2 * j + 1] - a * x[2 * i + 1] + b * x[2 * i]
    return True


cdef void eliminate_strips(void* context, Py_ssize_t piece) noexcept nogil:
    cdef const Step* step = <Step*> context
    cdef int strip = first_strip(step, piece)
    while strip < step.strips.count:
        eliminate_block(step, strip, 0, NULL)
        strip += step.pieces


cdef bint is_definite(
    const Strips* strips, const double complex* matrix, double floor, double* inverses, Team team
) noexcept nogil:
    """Return whether matrix - floor I is positive definite. `inverses` is scratch of size dim."""
    cdef Step step
    cdef int strip
    step.strips, step.source = strips, matrix
    for strip in range(strips.count):
        step.top, step.first = strip * LANES, strip + 1
        if not eliminate_block(&step, strip, floor, inverses):
            return False
        run_step(eliminate_strips, &step, step.top, team)
    return True


cdef void copy_strips(void* context, Py_ssize_t piece) noexcept nogil:
    cdef const Step* step = <Step*> context
    cdef int strip = first_strip(step, piece)
    while strip < step.strips.count:
        copy_rows(step, strip, 0, step.strips.dim)
        strip += step.pieces


cdef inline (vec, vec) reflected(
    const Step* step, Py_ssize_t row, const vec* x, const vec* u, const vec* w
) noexcept nogil:
    """Return a strip's row x after the last reflection. u and w are that strip's parts of them."""
    cdef Py_ssize_t imaginary = row + step.strips.count * LANES
    cdef double ur = step.u[row], ui = step.u[imaginary], wr = step.w[row], wi = step.w[imaginary]
    return (
        x[0] - ur * w[0] - ui * w[1] - wr * u[0] - wi * u[1],
        x[1] - ur * w[1] + ui * w[0] - wr * u[1] + wi * u[0],
    )


cdef inline void parts_of(const double* row, int strip, int count, vec* out) noexcept nogil:
    out[0], out[1] = (<const vec*> row)[strip], (<const vec*> row)[count + strip]


cdef void reflect_strips(void* context, Py_ssize_t piece) noexcept nogil:
    """Apply the last reflection, and in the same pass multiply by the next one's vector."""
    cdef Step step = (<Step*> context)[0]
    cdef Strips strips = step.strips[0]
    cdef int count = strips.count, strip = first_strip(&step, piece)
    cdef vec u[2]
    cdef vec w[2]
    cdef vec re, im, real_real, real_imag, imag_real, imag_imag
    cdef vec* x
    cdef double real, imaginary
    cdef Py_ssize_t i
    step.strips = &strips  # a copy, which the compiler knows that no store changes
    while strip < count:
        x = strip_of(&strips, strip)
        parts_of(step.u, strip, count, u)
        parts_of(step.w, strip, count, w)
        real_real = real_imag = imag_real = imag_imag = splat(0)
        for i in range(step.top, strips.dim):
            real, imaginary = step.next[i], step.next[count * LANES + i]
            re, im = reflected(&step, i, x + 2 * i, u, w)
            x[2 * i], x[2 * i + 1] = re, im
            real_real, real_imag = real_real + real * re, real_imag + real * im
            imag_real, imag_imag = imag_real + imaginary * re, imag_imag + imaginary * im
        (<vec*> step.product)[strip] = real_real - imag_imag
        (<vec*> step.product)[count + strip] = real_imag + imag_real
        strip += step.pieces


cdef inline double take_row(const Step* step, int k, double* diagonal, vec* row) noexcept nogil:
    """Set `row` to row k of the reflected matrix beyond its diagonal, and return |row|^2."""
    cdef int strip, count = step.strips.count
    cdef vec u[2]
    cdef vec w[2]
    cdef vec re, im, total = splat(0)
    for strip in range(k // LANES, count):
        parts_of(step.u, strip, count, u)
        parts_of(step.w, strip, count, w)
        re, im = reflected(step, k, strip_of(step.strips, strip) + 2 * k, u, w)
        if strip == k // LANES:
            row[strip] = re
            diagonal[k] = get(row, k)
            re = where_greater(lane_numbers(strip * LANES), splat(k), re, splat(0))
            im = where_greater(lane_numbers(strip * LANES), splat(k), im, splat(0))
        row[strip], row[count + strip] = re, im
        total += re * re + im * im
    return vsum(total)


cdef void reduce_strips(
    const Strips* strips, const double complex* matrix, Tridiagonal* form, Team team
) noexcept nogil:
    """Reduce a Hermitian matrix to tridiagonal form, by Householder reflections."""
    cdef int k, strip, d = strips.dim, count = strips.count, padded = count * LANES
    cdef vec* w = <vec*> strips.scratch
    cdef vec* y = w + 2 * count
    cdef vec* u
    cdef vec total
    cdef double squared, norm, head, re, im, weight, along
    cdef double complex phase
    cdef Step step = Step(strips, matrix, 0, 0, 1, <double*> w, <double*> w, NULL, <double*> y)
    run_step(copy_strips, &step, d, team)
    memset(w, 0, 2 * count * sizeof(vec))
    form.phases[0] = 1
    for k in range(d):
        u = <vec*> form.reflectors + 2 * <Py_ssize_t> count * k
        squared = take_row(&step, k, form.diagonal, u)
        form.off[k] = norm = sqrt(squared)
        form.weights[k] = 0
        if k == d - 1:
            return
        re, im = get(u, k + 1), get(u, padded + k + 1)
        head = re * re + im * im
        if head > LEAST_SQUARED_ENTRY:
            head = sqrt(head)
            phase.real, phase.imag = re * (1 / head), im * (1 / head)
        else:
            head, phase = 0, 1
        if k == d - 2:  # one entry needs no reflection, and the last row takes the one before
            form.phases[k + 1] = form.phases[k] * phase
            continue
        # The reflection sends this row to -phase * norm.
        form.phases[k + 1] = -form.phases[k] * phase
        form.weights[k] = weight = 1 / (squared + norm * head) if squared > LEAST_SQUARED_ROW else 0
        (<double*> u)[k + 1] = re + norm * phase.real
        (<double*> u)[padded + k + 1] = im + norm * phase.imag
        step.top, step.first, step.next = k + 1, (k + 1) // LANES, <double*> u
        run_step(reflect_strips, &step, d - k, team)
        total = splat(0)
        for strip in range(step.first, count):
            total += y[strip] * u[strip] + y[count + strip] * u[count + strip]
        along = 0.5 * weight * vsum(total)
        for strip in range(step.first, count):
            w[strip] = weight * (y[strip] - along * u[strip])
            w[count + strip] = weight * (y[count + strip] - along * u[count + strip])
        step.u = <double*> u
