"""Products of row-major complex matrices, in either precision.

Products are computed in vector registers, a block at a time. With narrow vectors, large ones go to
BLAS, which may have wider. It is column-major, so it sees the transpose of each matrix.
"""

from qtomo._core.algebra cimport Z, cgemm, zgemm
from qtomo._core.runtime cimport Team
from qtomo._core.vectors.simd cimport (
    LANES,
    V,
    after,
    alternating,
    fvec,
    get,
    interleave,
    like,
    load_some,
    pick,
    pick_pair,
    put,
    store_some,
    swap_pairs,
    transpose,
    vec,
    width,
)

# These are rules of thumb, which affect only the speed.
cdef enum:
    # A thread's piece of a large product is a square block of c with this side, which is no more
    # than SMALL. The side is halved if that gives fewer than FEW_BLOCKS pieces.
    BLOCK_SIDE = 64
    FEW_BLOCKS = 16
    # So many rows of b are taken at a time. They are first copied together, if they lie so many
    # bytes apart that they would compete for the same sets of the cache.
    DEPTH = 64
    FAR_ROWS = 1024
    GAUSS_FROM = 12  # rows of a and of b, from which gauss_tile() repays the copy that it needs
    MIRROR_ABOVE = 8  # above this dimension, gram() computes only one half


cdef inline void tile(
    const Product* job, V* c, int rows, int wide, int rest, int top, int left
) noexcept nogil:
    """Compute `rows` rows by `wide` vectors of the product, in registers.

    If `rest` is not 0, the vector is a partial one of that many numbers.
    """
    cdef V by_real[4][2]
    cdef V by_imag[4][2]
    cdef V column[2]
    cdef Py_ssize_t down = 2 if job.adjoint else 2 * job.a_step
    cdef Py_ssize_t along = 2 * job.a_step if job.adjoint else 2
    cdef const V* a = after(<const V*> job.a, top * down)
    cdef const V* b = after(<const V*> job.b, left)
    cdef V* out
    cdef V total, scale = like(c, job.scale)
    cdef V signs = alternating(c, 1, -1) if job.adjoint else alternating(c, -1, 1)
    cdef int i, j, _
    for i in range(rows):
        for j in range(wide):
            by_real[i][j] = like(c, 0)
            by_imag[i][j] = like(c, 0)
    for _ in range(job.k):
        for j in range(wide):
            column[j] = load_some(b + j, rest)
        for i in range(rows):
            for j in range(wide):
                by_real[i][j] += pick(a, i * down) * column[j]
            for j in range(wide):  # in one loop with the last, GCC runs out of AVX2's registers
                by_imag[i][j] += pick(a, i * down + 1) * column[j]
        a, b = after(a, along), after(b, 2 * job.b_step)
    for i in range(rows):
        out = after(c, 2 * <Py_ssize_t> (top + i) * job.c_step + left)
        for j in range(wide):
            total = scale * (by_real[i][j] + signs * swap_pairs(by_imag[i][j]))
            store_some(out + j, total + load_some(out + j, rest) if job.accumulate else total, rest)


cdef inline void gauss_tile(const Product* job, V* c, V scale, int top) noexcept nogil:
    """Compute four rows by two vectors of the product, with three real products for each complex.

    They are those of the real parts, of the imaginary parts and of their sums (Higham, SIAM J.
    Matrix Anal. Appl. 13, 681, 1992). Each row of b holds two vectors, and then one of their sums.
    """
    cdef V totals[4][3]
    cdef Py_ssize_t down = 2 if job.adjoint else 2 * job.a_step
    cdef Py_ssize_t along = 2 * job.a_step if job.adjoint else 2
    cdef const V* a = after(<const V*> job.a, top * down)
    cdef const V* b = <const V*> job.b
    cdef V* out
    cdef V x, mixed, parts
    cdef int i, j, _
    for i in range(4):
        for j in range(3):
            totals[i][j] = like(c, 0)
    for _ in range(job.k):
        for i in range(4):
            x = pick_pair(a, i * down)
            totals[i][0] += x * b[0]
            totals[i][1] += x * b[1]
            totals[i][2] += (x + swap_pairs(x)) * b[2]
        a, b = after(a, along), b + 3
    for i in range(4):
        out = after(c, 2 * <Py_ssize_t> (top + i) * job.c_step)
        for j in range(2):
            mixed, parts = totals[i][2] if j else swap_pairs(totals[i][2]), totals[i][j]
            x = scale * (interleave(parts, mixed - parts) - swap_pairs(parts))
            out[j] = x + out[j] if job.accumulate else x


cdef inline int rows_needed(const Product* job, const V* c, int left) noexcept nogil:
    """Return the rows to compute from this number on: to the end of a square on the diagonal."""
    return min(job.m, (left // (2 * width(c)) + 1) * width(c)) if job.hermitian else job.m


cdef inline void strip(
    const Product* job, V* c, int wide, int rest, int left, int top, int m
) noexcept nogil:
    """Compute rows `top` to m of the product, for `wide` vectors from number `left` on."""
    # Only AVX-512 has the registers for four rows of two vectors.
    if LANES == 8 or wide == 1:
        while top + 4 <= m:
            tile(job, c, 4, wide, rest, top, left)
            top += 4
    else:
        while top + 3 <= m and top + 4 != m:
            tile(job, c, 3, wide, rest, top, left)
            top += 3
    while top + 2 <= m:
        tile(job, c, 2, wide, rest, top, left)
        top += 2
    if top < m:
        tile(job, c, 1, wide, rest, top, left)


cdef inline void wide_strip(const Product* whole, V* c, int left) noexcept nogil:
    """Do strip() for two vectors and at most DEPTH rows of b, from a copy of them if that pays."""
    cdef V copy[3 * DEPTH]
    cdef Product job = whole[0]
    cdef const V* b = after(<const V*> job.b, left)
    cdef int i, top = 0, m = rows_needed(whole, c, left)
    # Gauss's three products gain only with AVX2, where they also make room for a fourth row.
    cdef bint gauss = LANES == 4 and min(m, job.k) >= GAUSS_FROM
    cdef V first, second, signs = alternating(c, 1, -1 if job.adjoint else 1)
    job.b, c = b, after(c, left)
    if gauss or 2 * job.b_step * sizeof(V) >= FAR_ROWS * <size_t> width(c):
        for i in range(job.k):
            first, second = b[0], b[1]
            if gauss:  # which leaves a as it is, and for an adjoint conjugates b and the result
                first, second = signs * first, signs * second
                copy[3 * i + 2] = interleave(first, second) + swap_pairs(interleave(second, first))
            copy[3 * i], copy[3 * i + 1] = first, second
            b = after(b, 2 * job.b_step)
        job.b, job.b_step = copy, 3 * width(c) // 2
    if gauss:
        while top + 4 <= m:
            gauss_tile(&job, c, like(c, job.scale) * signs, top)
            top += 4
        job.b, job.b_step = after(<const V*> whole.b, left), whole.b_step
    strip(&job, c, 2, 0, 0, top, m)


cdef inline void in_registers(const Product* job, V* c, bint tiny) noexcept nogil:
    """Compute a product with at most DEPTH rows in b. A `tiny` one has constant sizes."""
    cdef int left = 0, numbers = 2 * job.n, lanes = width(c)
    while left + 2 * lanes <= numbers:
        if tiny:
            strip(job, c, 2, 0, left, 0, job.m)
        else:
            wide_strip(job, c, left)
        left += 2 * lanes
    if left + lanes <= numbers:
        strip(job, c, 1, 0, left, 0, rows_needed(job, c, left))
        left += lanes
    if left < numbers:
        strip(job, c, 1, numbers - left, left, 0, rows_needed(job, c, left))


cdef inline void flip_entries(
    int m, int n, const V* a, Py_ssize_t a_step, V* out, Py_ssize_t out_step
) noexcept nogil:
    cdef Py_ssize_t i, j
    for j in range(n):
        for i in range(m):
            put(out, 2 * (j * out_step + i), get(a, 2 * (i * a_step + j)))
            put(out, 2 * (j * out_step + i) + 1, -get(a, 2 * (i * a_step + j) + 1))


cdef void flip(
    bint single, int m, int n, const void* a, int a_step, void* out, int out_step
) noexcept nogil:
    """Set out (n x m) = a^H. A complex float is moved as if it were one double."""
    cdef vec block[LANES]
    cdef const double* source
    cdef double* target
    cdef Py_ssize_t i, j, k, rows = m // LANES * LANES, columns = n // LANES * LANES
    if not single:
        for i in range(0, m, 8):  # eight rows at a time, so that whole cache lines are written
            flip_entries(
                <int> min(8, m - i), n, <const vec*> (<const double*> a + 2 * i * a_step), a_step,
                <vec*> (<double*> out + 2 * i), out_step,
            )
        return
    if LANES == 1:
        rows = columns = 0
    for i in range(rows // LANES):
        for j in range(columns // LANES):
            source = <const double*> a + (i * a_step + j) * LANES
            target = <double*> out + (j * out_step + i) * LANES
            for k in range(LANES):
                (<fvec*> block)[k] = (<const fvec*> (source + k * a_step))[0] * alternating(
                    <fvec*> block, 1, -1
                )
            transpose(block, 1, block, 1)
            for k in range(LANES):
                (<vec*> (target + k * out_step))[0] = block[k]
    flip_entries(
        rows, n - columns, <const fvec*> (<const double*> a + columns), a_step,
        <fvec*> (<double*> out + columns * out_step), out_step,
    )
    flip_entries(
        m - rows, n, <const fvec*> (<const double*> a + rows * a_step), a_step,
        <fvec*> (<double*> out + rows), out_step,
    )


cdef inline void* entry_of(
    const Product* job, const void* matrix, Py_ssize_t index
) noexcept nogil:
    return <double*> matrix + (index if job.single else 2 * index)


cdef void mirror(const Product* job, int top, int rows, int left, int columns) noexcept nogil:
    """Fill a block of c below its diagonal, from this block above it."""
    flip(
        job.single, rows, columns, entry_of(job, job.c, <Py_ssize_t> top * job.c_step + left),
        job.c_step, entry_of(job, job.c, <Py_ssize_t> left * job.c_step + top), job.c_step,
    )


cdef void single_in_registers(const Product* job) noexcept nogil:
    in_registers(job, <fvec*> job.c, False)


cdef void double_in_registers(const Product* job) noexcept nogil:
    in_registers(job, <vec*> job.c, False)


cdef void by_blas(Product job) noexcept nogil:
    cdef double complex[2] factors = [job.scale, job.accumulate]
    cdef float[4] floats = [<float> job.scale, 0, job.accumulate, 0]
    (cgemm if job.single else zgemm)(
        "N", "C" if job.adjoint else "N", &job.n, &job.m, &job.k,
        <Z> floats if job.single else factors, <Z> job.b, &job.b_step, <Z> job.a, &job.a_step,
        <Z> (floats + 2) if job.single else factors + 1, <Z> job.c, &job.c_step,
    )


cdef void one_piece(const Product* job) noexcept nogil:
    """Compute a product on this thread."""
    cdef Product part
    cdef int done = 0, left, step = 2 * LANES if job.single else LANES
    if LANES == 1 or LANES == 2 and not (
        max(job.m, job.k) <= SMALL and (job.single or job.hermitian)
        or min(job.m, job.k) <= SMALL // 2
    ):
        by_blas(job[0])
        return
    if job.k <= DEPTH:
        (single_in_registers if job.single else double_in_registers)(job)
    else:
        part = job[0]
        while done < job.k:
            part.k = min(job.k - done, <int> DEPTH)
            part.a = entry_of(job, job.a, <Py_ssize_t> done * (job.a_step if job.adjoint else 1))
            part.b = entry_of(job, job.b, <Py_ssize_t> done * job.b_step)
            (single_in_registers if job.single else double_in_registers)(&part)
            part.accumulate, done = True, done + DEPTH
    left = step
    while job.hermitian and left < job.n:
        mirror(job, 0, left, left, min(step, job.n - left))
        left += step


cdef inline int count_blocks(const Product* job, int side) noexcept nogil:
    cdef int across = (job.n + side - 1) // side
    return across * (across + 1) // 2 if job.hermitian else across * ((job.m + side - 1) // side)


cdef inline int block_side(const Product* job) noexcept nogil:
    if LANES > 2 and count_blocks(job, BLOCK_SIDE) < FEW_BLOCKS:
        return BLOCK_SIDE // 2
    return BLOCK_SIDE


cdef void block(void* context, Py_ssize_t piece) noexcept nogil:
    """Compute one block of a large product. They are counted down each column of blocks in turn."""
    cdef const Product* whole = <Product*> context
    cdef Product job = whole[0]
    cdef int side = block_side(whole), down = (job.m + side - 1) // side
    cdef int top = <int> piece, left = 0
    while top >= (left + 1 if job.hermitian else down):
        top, left = top - (left + 1 if job.hermitian else down), left + 1
    top, left = top * side, left * side
    job.a = entry_of(whole, job.a, <Py_ssize_t> top * (1 if job.adjoint else job.a_step))
    job.b = entry_of(whole, job.b, left)
    job.c = entry_of(whole, job.c, <Py_ssize_t> top * job.c_step + left)
    job.m, job.n = min(side, job.m - top), min(side, job.n - left)
    job.hermitian = whole.hermitian and top == left
    one_piece(&job)
    if whole.hermitian and top < left:
        mirror(whole, top, job.m, left, job.n)


cdef void gemm(const Product* job, Team team=None) noexcept nogil:
    """Compute a Product, on the team's threads if it is large. c must not overlap a or b."""
    cdef Py_ssize_t piece
    cdef Product fixed
    if LANES > 1 and job.single and job.m == job.n == job.k == job.a_step == job.c_step == 8 and (
        job.b_step == 8 and job.scale == 1 and not job.accumulate
    ):  # three qubits, unrolled
        if job.adjoint:
            fixed = product_of(True, 8, 8, 8, job.a, job.b, job.c, True)
            in_registers(&fixed, <fvec*> job.c, True)
        else:
            fixed = product_of(True, 8, 8, 8, job.a, job.b, job.c, False)
            in_registers(&fixed, <fvec*> job.c, True)
    elif max(job.m, job.n) <= BLOCK_SIDE:
        one_piece(job)
    elif team is None:
        for piece in range(count_blocks(job, block_side(job))):
            block(<void*> job, piece)
    else:
        team.run(block, <void*> job, count_blocks(job, block_side(job)))


cdef inline bint fixed_size(
    int m, int n, int k, const double complex* a, const double complex* b, double complex* c,
    bint adjoint,
) noexcept nogil:
    """Compute a 2 x 2 or 4 x 4 product, fully unrolled. Return False for any other size."""
    cdef Product job
    if LANES == 1 or m != n or n != k:
        return False
    if n == 2:
        job = product_of(False, 2, 2, 2, a, b, c, adjoint)
        in_registers(&job, <vec*> c, True)
    elif n == 4:
        job = product_of(False, 4, 4, 4, a, b, c, adjoint)
        in_registers(&job, <vec*> c, True)
    return n == 2 or n == 4


cdef void multiply(
    int m, int n, int k, const double complex* a, const double complex* b, double complex* c,
    Team team=None,
) noexcept nogil:
    """c (m x n) = a (m x k) b (k x n)."""
    cdef Product job
    if not fixed_size(m, n, k, a, b, c, False):
        job = product_of(False, m, n, k, a, b, c, False)
        gemm(&job, team)


cdef void gram(
    int rows, int d, const double complex* t, double complex* s, Team team=None
) noexcept nogil:
    """s (d x d) = t^H t, for t of `rows` x d."""
    cdef Product job
    if not fixed_size(d, d, rows, t, t, s, True):
        job = product_of(False, d, d, rows, t, t, s, True)
        job.hermitian = d > MIRROR_ABOVE
        gemm(&job, team)
