"""The Born map of a product measurement, one site at a time, in real arithmetic."""

from libc.string cimport memset

from qtomo._core.algebra cimport over_spans
from qtomo._core.born cimport (
    CONTRACT_HEAD,
    CONTRACT_PAULI_TAIL,
    CONTRACT_TAIL,
    EXPAND_HEAD,
    EXPAND_PAULI_TAIL,
    EXPAND_TAIL,
    HEAD_GRADIENT,
    LANE_BITS,
    LEAST_TAIL,
    PIECES,
    READ_MATRIX,
    WRITE_MATRIX,
    Born,
    Grid,
    Outcomes,
    Site,
    Transfer,
    clear_span,
    is_pauli,
    link_sites,
    mix_parts,
    pauli_gains,
    pauli_slots,
    pauli_tables,
    run_stage,
    run_transfer,
)
from qtomo._core.runtime cimport Team
from qtomo._core.vectors.ratio cimport anchor_of
from qtomo._core.vectors.simd cimport FLANES, LANES, V, fvec, vec

import math

import numpy as np

cdef enum:
    # These are rules of thumb, which affect only the speed.
    MAX_TAIL = 4              # sites in the tail, whose outputs are stored and so should be few
    LISTED_PLACES = 1 << 16   # up to so many outcomes, a table holds the place of each
    PIECE_BITS = 16           # a thread's piece of the grid has at least 2^PIECE_BITS outcomes


def site_table(operators):
    """Return the real matrix from a site's coordinates to Tr(E S), for operators (m, d, d)."""
    table = np.triu(operators.real) + np.triu(operators.imag, 1).swapaxes(1, 2)
    return table.reshape(len(operators), -1)


def coordinate_layout(dims):
    """Return the row, the column and the number of differences of each coordinate of a chain."""
    layout = np.zeros((3, 1), np.intp)
    for d in dims:
        rows, columns = np.divmod(np.arange(d * d), d)
        own = np.array([rows, columns, rows > columns])
        layout = ((layout * [[d], [d], [1]])[:, :, None] + own[:, None]).reshape(3, -1)
    return layout


cdef void tail_forward(Grid* grid, Py_ssize_t d, const V* s, V* work, Team team) noexcept nogil:
    """Apply the forward map from s as far as `middle`. `work` is as large as s, and may be s."""
    if grid.pauli.sites:
        grid.matrix = <V*> s
        run_stage(grid, EXPAND_PAULI_TAIL, team)
        return
    grid.matrix = work
    mix_parts(d * d, 1, s, work)
    run_stage(grid, READ_MATRIX, team)
    run_stage(grid, EXPAND_TAIL, team)


cdef void tail_adjoint(Grid* grid, Py_ssize_t d, V* g, Team team) noexcept nogil:
    """Apply the adjoint of tail_forward(), from `middle` to the matrix g."""
    grid.matrix = g
    if grid.pauli.sites:
        run_stage(grid, CONTRACT_PAULI_TAIL, team)
        return
    run_stage(grid, CONTRACT_TAIL, team)
    run_stage(grid, WRITE_MATRIX, team)
    mix_parts(d * d, 0.5, g, g)


cdef class ProductBorn(Born):
    """The products of two or more sites' operators, each given as an (m, d, d) array.

    All products, first site slowest, make the grid. Outcome (i, j) of the map is the grid's entry
    rows[i] + columns[j], where the sum must not carry from one site to another. Entries may be
    left out or repeated.

    An `adjustable` map takes no shortcut for Pauli operators, so its `tables`, the site_table() of
    each site, may be overwritten. It must then be evaluated only in double precision.
    """

    cdef readonly list tables
    cdef Grid grid
    cdef Grid single_grid  # the same grid in single precision
    cdef Outcomes outcomes

    def __init__(self, operators, rows, columns, bint adjustable=False):
        cdef Grid* grid = &self.grid
        cdef int i, count = len(operators)
        dims = [site.shape[1] for site in operators]
        outcomes = math.prod([len(site) for site in operators])
        if count < 2 or not 0 < LANES * outcomes < 2 ** 31 or not 0 < math.prod(dims) <= 2 ** 12:
            raise ValueError("a product needs two or more sites, and a size that can be indexed")
        self.dim = math.prod(dims)
        grid.head = <Site*> self.take(count * sizeof(Site))
        self.tables = tables = [site_table(site) for site in operators]
        for i, table in enumerate(tables):
            grid.head[i].outputs, grid.head[i].inputs = table.shape
            grid.head[i].levels = dims[i]
            grid.head[i].tables[0] = self.require(table, float, table.size)
            grid.head[i].tables[1] = self.require(table, np.float32, table.size)
            grid.head[i].pauli = not adjustable and is_pauli(grid.head + i)
        self.size = len(rows) * len(columns)
        gains = None
        if LANES > 1 and count >= LEAST_TAIL and set(dims) == {2} and not adjustable:
            gains = pauli_gains(tables[max(count - LANE_BITS, 0):])
        self.split(dims, outcomes, gains)
        self.locate(np.asarray(rows), np.asarray(columns))

    cdef int split(self, dims, Py_ssize_t outcomes, gains) except -1:
        """Divide the sites into the head and the tail, and allocate the grid's memory.

        `gains` are those of a Pauli tail, or None.
        """
        cdef Grid* grid = &self.grid
        grid.tail_sites = min(len(dims) // 2, <int> MAX_TAIL) if gains is None else len(gains)
        grid.head_sites = len(dims) - grid.tail_sites
        grid.tail = grid.head + grid.head_sites
        cdef Py_ssize_t head_scratch = link_sites(grid.head, grid.head_sites)
        cdef Py_ssize_t tail_scratch = link_sites(grid.tail, grid.tail_sites)
        grid.tail_in, grid.tail_out = (
            grid.tail.inputs * grid.tail.block, grid.tail.outputs * grid.tail.span
        )
        grid.head_in, grid.head_out = self.dim ** 2 // grid.tail_in, outcomes // grid.tail_out
        grid.pieces = max(1, min(outcomes >> PIECE_BITS, <Py_ssize_t> PIECES))
        cdef Py_ssize_t padded = (grid.tail_out + FLANES - 1) // FLANES * FLANES
        if gains is not None:
            padded = FLANES * 3 ** len(gains)
        grid.values = self.buffer = self.reals(max(padded * grid.head_out, self.size))
        self.frequencies = self.reals(padded * grid.head_out)
        grid.frequencies = <vec*> self.frequencies
        self.allow_single_precision()
        if gains is not None:
            return self.lay_out_pauli_tail(gains, head_scratch)
        head = coordinate_layout(dims[:grid.head_sites])
        tail = coordinate_layout(dims[grid.head_sites:])
        places = np.array([[2 * self.dim, 2], [2, 2 * self.dim]])
        grid.head_places = <int*> self.require(
            head[:2].T @ places * math.prod(dims[grid.head_sites:]), np.intc, 2 * grid.head_in
        )
        grid.tail_places = <int*> self.require(tail[:2].T @ places, np.intc, 2 * grid.tail_in)
        grid.tail_differences = <signed char*> self.require(tail[2] % 4, np.int8, grid.tail_in)
        self.single_grid = self.grid
        self.single_grid.single = True
        self.lay_out(&self.grid, head[2], head_scratch, tail_scratch)
        self.lay_out(&self.single_grid, head[2], head_scratch, tail_scratch)
        return 0

    cdef int lay_out_pauli_tail(self, gains, Py_ssize_t head_scratch) except -1:
        """Allocate the memory and set the tables of a Pauli tail, in both precisions."""
        cdef Grid* grid = &self.grid
        cdef int i, rows = 1 << grid.head_sites, wide
        cdef int* spread = <int*> self.take(rows * sizeof(int))
        cdef char* weights = <char*> self.take(rows)
        for i in range(1, rows):
            spread[i], weights[i] = 4 * spread[i // 2] + i % 2, (weights[i // 2] + i % 2) % 4
        grid.pauli.sites, grid.pauli.head_sites = grid.tail_sites, grid.head_sites
        grid.pauli.spread, grid.pauli.weights = spread, weights
        # A few more vectors keep the tiles from competing for the same sets of the cache.
        grid.step = grid.head_in + (4 if grid.head_sites > 1 else 0)
        self.single_grid = self.grid
        self.single_grid.single = True
        masks, scales = pauli_tables(gains)
        for kind in (float, np.float32):
            wide = 1 if grid.single else FLANES // LANES
            grid.tiles = wide * 3 ** len(gains)
            grid.scratch_size = max(head_scratch, rows * FLANES * wide)
            grid.scratch = self.take(grid.pieces * grid.scratch_size * sizeof(vec))
            grid.middle = self.take(grid.tiles * grid.step * sizeof(vec))
            grid.pauli.masks = self.aligned(masks.astype(kind))
            grid.pauli.scales = self.aligned(scales.astype(kind))
            grid = &self.single_grid
        return 0

    cdef int lay_out(
        self, Grid* grid, differences, Py_ssize_t head_scratch, Py_ssize_t tail_scratch
    ) except -1:
        """Allocate the memory and set the signs that depend on the grid's precision."""
        cdef Py_ssize_t lanes = FLANES if grid.single else LANES
        grid.strips, grid.tiles = (grid.head_in - 1) // lanes + 1, (grid.tail_out - 1) // lanes + 1
        grid.step = grid.strips * lanes
        grid.bands = (grid.tail_in - 1) // lanes + 1
        grid.scratch_size = max(
            head_scratch, tail_scratch + grid.tiles * lanes, grid.strips * lanes
        )
        grid.scratch = self.take(grid.pieces * grid.scratch_size * sizeof(vec))
        grid.start = self.take(grid.strips * grid.bands * lanes * sizeof(vec))
        grid.middle = self.take(grid.tiles * grid.strips * lanes * sizeof(vec))
        # Each difference brings a factor i. An odd number of them selects Im S, with one more i.
        differences = np.resize(differences, (grid.strips, 1, lanes)) + np.arange(4)[:, None]
        grid.signs = self.aligned(
            (1 - (differences & 2)).astype(np.float32 if grid.single else float)
        )
        return 0

    cdef int locate(self, rows, columns) except -1:
        """Tabulate where each outcome of the map lies in the grid's `values`."""
        cdef Grid* grid = &self.grid
        cdef Outcomes* outcomes = &self.outcomes
        outcomes.row_count, outcomes.column_count = len(rows), len(columns)
        row_head, row_tail = np.divmod(rows, grid.tail_out)
        column_head, column_tail = np.divmod(columns, grid.tail_out)
        if (
            min(rows.min(), columns.min()) < 0
            or row_head.max() + column_head.max() >= grid.head_out
            or row_tail.max() + column_tail.max() >= grid.tail_out
        ):
            raise ValueError("rows and columns must address the grid")
        slots = pauli_slots(grid.tail_sites) if grid.pauli.sites else np.arange(grid.tail_out)
        tile, lane = np.divmod(slots, LANES)
        outcomes.row_head = <int*> self.require(row_head * LANES, np.intc, outcomes.row_count)
        outcomes.row_tail = <int*> self.require(row_tail, np.intc, outcomes.row_count)
        outcomes.column_head = <int*> self.require(column_head * LANES, np.intc, len(columns))
        outcomes.column_tail = <int*> self.require(column_tail, np.intc, outcomes.column_count)
        places = tile * grid.head_out * LANES + lane
        outcomes.tile_place = <int*> self.require(places, np.intc, grid.tail_out)
        if self.size <= LISTED_PLACES:
            places = places[row_tail[:, None] + column_tail]
            places += (row_head[:, None] + column_head) * LANES
            outcomes.places = <int*> self.require(places, np.intc, self.size)
        outcomes.pieces = 1
        if grid.pieces > 1:
            heads, ranks = np.unique(row_head, return_inverse=True)
            # Rows with different heads may run at the same time if they never share an entry.
            if np.bincount(np.add.outer(heads, np.unique(column_head)).ravel()).max() == 1:
                outcomes.pieces = min(grid.pieces, len(heads))
                outcomes.row_piece = <int*> self.require(
                    ranks * outcomes.pieces // len(heads), np.intc, outcomes.row_count
                )
        return 0

    cdef void borrow(self, double* memory) noexcept:
        self.grid.values = memory

    cdef void scatter(
        self, const double* source, double scale, vec* target, Team team
    ) noexcept nogil:
        """Set the grid `target` to scale * source, adding up outcomes that share an entry."""
        cdef Transfer job = Transfer(
            &self.outcomes, <double*> source, <double*> target, scale, True
        )
        cdef const int* places = self.outcomes.places
        cdef Py_ssize_t i
        over_spans(clear_span, target, self.grid.tiles * self.grid.head_out * LANES, 0, NULL, team)
        if places == NULL:
            run_transfer(&job, team)
            return
        for i in range(self.size):
            job.grid[places[i]] += job.scale * source[i]

    cdef void forward(self, const double complex* s, double* p, Team team) noexcept nogil:
        cdef Transfer job = Transfer(&self.outcomes, p, <double*> self.grid.values, 1, False)
        tail_forward(&self.grid, self.dim, <const vec*> s, <vec*> self.anchor_s, team)
        run_stage(&self.grid, EXPAND_HEAD, team)
        run_transfer(&job, team)

    cdef void adjoint(self, const double* weights, double complex* g, Team team) noexcept nogil:
        self.scatter(weights, 1, <vec*> self.grid.values, team)
        run_stage(&self.grid, CONTRACT_HEAD, team)
        tail_adjoint(&self.grid, self.dim, <vec*> g, team)

    cdef void load(self, const double* counts, double scale, Team team) noexcept nogil:
        self.scatter(counts, scale, self.grid.frequencies, team)

    cdef double likelihood(
        self, const double complex* s, double complex* g, bint with_cost, Team team
    ) noexcept nogil:
        cdef double cost = 0
        cdef Py_ssize_t piece
        self.grid.with_cost, self.grid.anchoring = with_cost, self.anchoring
        if self.anchoring and self.grid.tiles * LANES < self.single_grid.tiles * FLANES:
            memset(  # the last tile fills half of its anchors
                anchor_of(self.buffer, self.grid.tiles - 1, self.grid.head_out), 0,
                2 * self.grid.head_out * sizeof(fvec),
            )
        tail_forward(&self.grid, self.dim, <const vec*> s, <vec*> g, team)
        run_stage(&self.grid, HEAD_GRADIENT, team)
        tail_adjoint(&self.grid, self.dim, <vec*> g, team)
        for piece in range(self.grid.pieces):
            cost += self.grid.cost[piece]
        return cost

    cdef void gradient_change(self, Team team) noexcept nogil:
        tail_forward(&self.single_grid, self.dim, <fvec*> self.change, <fvec*> self.change, team)
        run_stage(&self.single_grid, HEAD_GRADIENT, team)
        tail_adjoint(&self.single_grid, self.dim, <fvec*> self.change, team)
