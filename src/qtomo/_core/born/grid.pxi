"""The stages of a product measurement's Born map, in either precision.

The grid is the set of all combinations of the sites' outcomes. A site's coordinates are its
diagonal entries, and the sum and the difference of each off-diagonal pair. Taking these of Re S +
Im S at every site gives, up to signs, the coordinates of S in a product basis of Hermitian
matrices. In them, each site's map is a small real matrix.

The sites are split into two chains, the head and the tail. While one chain is applied, the index of
the other runs across the vector lanes, so the data are transposed in between. The forward map takes
the head's sums and differences, then the tail's, then applies the tail's sites, and last the
head's. The adjoint goes the opposite way.

A band is one vector of the tail's coordinates, a strip is one of the head's coordinates, and a tile
is one of the tail's outcomes. A tile goes through the head's forward map, the ratio f / p and the
head's adjoint while it is in the cache, so its counts are read only once.

A tail of qubits that measure X, Y and Z has a shorter way to the tiles, in pauli_tail.pxi.
"""

from libc.string cimport memcpy

from qtomo._core.born cimport (
    Cursor,
    PauliTail,
    Site,
    butterflies,
    chain_gradient,
    contract,
    contract_class,
    expand,
    expand_class,
)
from qtomo._core.runtime cimport Team
from qtomo._core.vectors.ratio cimport anchor_of, clear_cost, total_cost
from qtomo._core.vectors.simd cimport (
    FLANES,
    V,
    after,
    alternating,
    fvec,
    get,
    like,
    put,
    swap_pairs,
    transpose,
    vec,
    width,
)

cdef enum:
    PIECES = 32  # the most pieces, and so threads, of one stage; a rule of thumb

cdef struct Grid:
    Site* head
    Site* tail
    int head_sites, tail_sites
    Py_ssize_t head_in, head_out, tail_in, tail_out, pieces
    # A coordinate's offset in the matrix is a head's offset plus a tail's. Each array holds pairs:
    # the offset of an entry, and that of the transposed entry.
    const int* head_places
    const int* tail_places
    const signed char* tail_differences  # for each coordinate, its number of differences modulo 4
    void* values                        # [tile][head_out], or in their place the anchors
    vec* frequencies                    # [tile][head_out]
    bint with_cost, anchoring
    double cost[PIECES]
    # The fields below differ between the two precisions.
    bint single
    Py_ssize_t strips, tiles, bands     # vectors in head_in, in tail_out and in tail_in
    Py_ssize_t step                     # from one tile to the next in `middle`
    PauliTail pauli                     # which has no sites if the tail is of another kind
    void* matrix                        # complex
    const void* signs                   # [strip][the tail's differences]
    void* start                         # [strip][tail_in, padded]
    void* middle                        # [tile][head_in, padded]
    void* scratch
    Py_ssize_t scratch_size

cdef enum Stage:
    READ_MATRIX
    EXPAND_TAIL
    EXPAND_HEAD
    HEAD_GRADIENT
    CONTRACT_HEAD
    CONTRACT_TAIL
    WRITE_MATRIX
    EXPAND_PAULI_TAIL
    CONTRACT_PAULI_TAIL

cdef struct Pass:
    Grid* grid
    Stage stage


cdef inline void copy_number(V* target, Py_ssize_t i, const V* source, Py_ssize_t j) noexcept nogil:
    if V is vec:
        (<double*> target)[i] = (<const double*> source)[j]
    else:
        (<float*> target)[i] = (<const float*> source)[j]


cdef inline void copy_band(
    const Grid* grid, bint writing, int count, const int* given, V* x
) noexcept nogil:
    """Copy `count` lanes of x from `matrix`, or to it if `writing`.

    `given` holds the tail's pair of offsets for each lane.
    """
    cdef int places[2 * FLANES]
    cdef const int* heads = grid.head_places
    cdef V* matrix = <V*> grid.matrix
    cdef V* block
    cdef V* mirror
    cdef Py_ssize_t h
    cdef int lane
    for lane in range(2 * count):
        places[lane] = given[lane]
    for h in range(grid.head_in):
        block, mirror = after(matrix, heads[2 * h]), after(matrix, heads[2 * h + 1] + 1)
        if not writing and count < width(x):
            x[h] = like(x, 0)
        for lane in range(count):
            if writing:
                copy_number(block, places[2 * lane], x + h, lane)
                copy_number(mirror, places[2 * lane + 1], x + h, lane)
            else:
                copy_number(x + h, lane, block, places[2 * lane])


cdef inline void exchange(const Grid* grid, bint writing, Py_ssize_t band, V* x) noexcept nogil:
    """Do copy_band() for one band, with a constant count in the usual cases."""
    cdef int lanes = width(x), count = <int> min(lanes, grid.tail_in - band * lanes)
    cdef const int* places = grid.tail_places + 2 * band * lanes
    if count == lanes:
        copy_band(grid, writing, lanes, places, x)
    elif count == 4 and lanes > 4:
        copy_band(grid, writing, 4, places, x)
    else:
        copy_band(grid, writing, count, places, x)


cdef inline void read_band(const Grid* grid, Py_ssize_t band, V* x) noexcept nogil:
    """Take the head's sums and differences of one band of `matrix`, and put them in `start`.

    The real parts of `matrix` must hold Re S + Im S.
    """
    cdef Py_ssize_t h, lanes = width(x)
    exchange(grid, False, band, x)
    for h in range(grid.head_in, grid.strips * lanes):
        x[h] = like(x, 0)
    butterflies(grid.head, grid.head_sites, x)
    for h in range(grid.strips):
        transpose(x + h * lanes, 1, <V*> grid.start + (h * grid.bands + band) * lanes, 1)


cdef inline void write_band(const Grid* grid, Py_ssize_t band, V* x) noexcept nogil:
    """Apply the adjoint of read_band().

    Each entry of `matrix` gets its own real coordinate as its real part, and that of the transposed
    entry as its imaginary part.
    """
    cdef Py_ssize_t h, lanes = width(x)
    for h in range(grid.strips):
        transpose(<V*> grid.start + (h * grid.bands + band) * lanes, 1, x + h * lanes, 1)
    butterflies(grid.head, grid.head_sites, x)
    exchange(grid, True, band, x)


cdef inline void apply_signs(const Grid* grid, Py_ssize_t strip, V* x) noexcept nogil:
    cdef const V* signs = <const V*> grid.signs + 4 * strip
    cdef Py_ssize_t i
    for i in range(grid.tail_in):
        x[i] *= signs[grid.tail_differences[i]]


cdef inline void expand_tail(const Grid* grid, Py_ssize_t strip, V* out) noexcept nogil:
    cdef Py_ssize_t tile, lanes = width(out), step = grid.step
    cdef V* x = <V*> grid.start + strip * grid.bands * lanes
    butterflies(grid.tail, grid.tail_sites, x)
    apply_signs(grid, strip, x)
    for tile in range(grid.tail_out, grid.tiles * lanes):
        out[tile] = like(out, 0)
    expand(grid.tail, grid.tail_sites, x, out, out + grid.tiles * lanes)
    for tile in range(grid.tiles):
        transpose(out + tile * lanes, 1, <V*> grid.middle + tile * step + strip * lanes, 1)


cdef inline void contract_tail(const Grid* grid, Py_ssize_t strip, V* w) noexcept nogil:
    cdef Py_ssize_t tile, lanes = width(w), step = grid.step
    cdef V* x = <V*> grid.start + strip * grid.bands * lanes
    for tile in range(grid.tiles):
        transpose(<V*> grid.middle + tile * step + strip * lanes, 1, w + tile * lanes, 1)
    contract(grid.tail, grid.tail_sites, w, x, w + grid.tiles * lanes)
    apply_signs(grid, strip, x)
    butterflies(grid.tail, grid.tail_sites, x)


cdef void run_piece(Grid* grid, Stage stage, Py_ssize_t piece, V* scratch) noexcept nogil:
    cdef Py_ssize_t i, first = 0, count = grid.tiles, step = grid.step
    cdef V* middle = <V*> grid.middle
    cdef V* values = <V*> grid.values
    cdef Cursor cursor
    cdef int groups = 1
    scratch += piece * grid.scratch_size
    if stage == READ_MATRIX or stage == WRITE_MATRIX:
        count = grid.bands
    elif stage == EXPAND_TAIL or stage == CONTRACT_TAIL:
        count = grid.strips
    elif stage >= EXPAND_PAULI_TAIL:  # classes in pairs, which fill whole cache lines of the tiles
        count = ((1 << grid.head_sites) + 1) // 2
    clear_cost(&cursor.cost_sum)
    cursor.with_cost = grid.with_cost
    cursor.frequencies = NULL
    cursor.anchors = NULL
    if grid.pieces > 1:
        first, count = count * piece // grid.pieces, count * (piece + 1) // grid.pieces
    if stage >= EXPAND_PAULI_TAIL:
        first, count = 2 * first, min(2 * count, 1 << grid.head_sites)
    elif stage == HEAD_GRADIENT and step == grid.head_in and grid.head_sites < 2:
        if grid.single or not grid.anchoring:  # then all its tiles can go at once
            groups, count = <int> (count - first), min(count, first + 1)
    elif stage == EXPAND_HEAD and grid.head_sites == 0:
        memcpy(values + first, middle + first, (count - first) * sizeof(V))
        return
    elif stage == CONTRACT_HEAD and grid.head_sites == 0:
        memcpy(middle + first, values + first, (count - first) * sizeof(V))
        return
    for i in range(first, count):
        if stage == EXPAND_PAULI_TAIL:
            expand_class(&grid.pauli, <int> i, <V*> grid.matrix, middle, step, scratch)
        elif stage == CONTRACT_PAULI_TAIL:
            contract_class(&grid.pauli, <int> i, <V*> grid.matrix, middle, step, scratch)
        elif stage == READ_MATRIX:
            read_band(grid, i, scratch)
        elif stage == EXPAND_TAIL:
            expand_tail(grid, i, scratch)
        elif stage == CONTRACT_TAIL:
            contract_tail(grid, i, scratch)
        elif stage == WRITE_MATRIX:
            write_band(grid, i, scratch)
        elif stage == HEAD_GRADIENT:
            if V is fvec:
                cursor.anchors = <float*> (values + 2 * i * grid.head_out)
            else:
                cursor.frequencies = grid.frequencies + i * grid.head_out
                if grid.anchoring:
                    cursor.anchors = anchor_of(values, i, grid.head_out)
            chain_gradient(grid.head, grid.head_sites, groups, middle + i * step, scratch, &cursor)
        elif V is vec:
            if stage == EXPAND_HEAD:
                expand(
                    grid.head, grid.head_sites, middle + i * step, values + i * grid.head_out,
                    scratch,
                )
            else:
                contract(
                    grid.head, grid.head_sites, values + i * grid.head_out, middle + i * step,
                    scratch,
                )
    if V is vec and stage == HEAD_GRADIENT:
        grid.cost[piece] = total_cost(&cursor.cost_sum)


cdef void run_pass(void* context, Py_ssize_t piece) noexcept nogil:
    cdef Pass* job = <Pass*> context
    if job.grid.single:
        run_piece(job.grid, job.stage, piece, <fvec*> job.grid.scratch)
    else:
        run_piece(job.grid, job.stage, piece, <vec*> job.grid.scratch)


cdef void run_stage(Grid* grid, Stage stage, Team team) noexcept nogil:
    cdef Pass job = Pass(grid, stage)
    if grid.pieces == 1:
        run_pass(&job, 0)
    else:
        team.run(run_pass, &job, grid.pieces)


cdef inline void mix_parts(Py_ssize_t entries, double scale, const V* z, V* out) noexcept nogil:
    """Set out = scale (re + im, re - im) for each complex z. Done twice, it gives 2 scale^2 z."""
    cdef V same = alternating(z, scale, -scale), across = like(z, scale)
    cdef Py_ssize_t i, vectors = 0 if width(z) == 1 else 2 * entries // width(z)
    cdef double re, im
    for i in range(vectors):
        out[i] = same * z[i] + across * swap_pairs(z[i])
    for i in range(vectors * width(z) // 2, entries):
        re, im = get(z, 2 * i), get(z, 2 * i + 1)
        put(out, 2 * i, scale * (re + im))
        put(out, 2 * i + 1, scale * (re - im))
