"""The Born map of a product measurement, one site at a time, in real arithmetic.

A site's coordinates are its diagonal entries, and the sum and difference of each off-diagonal pair.
Taken on Re S + Im S at every site, they are S's coordinates in a product basis of Hermitian
matrices, up to a sign. Each site is then a small real matrix.

The sites form two chains. The tail is applied with the head's coordinates in the vector lanes;
after a transposition the head is applied with the tail's outcomes in the lanes. One vector of those
is a tile, which goes through forward, ratio and adjoint in cache, reading its counts once.
"""

from libc.string cimport memset

from qtomo._core.runtime cimport Team
from qtomo._core.vectors.coordinates cimport from_real, to_real
from qtomo._core.vectors.ratio cimport Tally, clear, tally_cost
from qtomo._core.vectors.simd cimport LANES, transpose, vec, vectors_for

import math

import numpy as np

cdef enum:
    MAX_TAIL = 4
    PIECES = 16  # at most this many threads share a pass

cdef struct Grid:
    Site* head
    Site* tail
    int head_sites, tail_sites
    Py_ssize_t head_in, head_out, tail_in, tail_out
    Py_ssize_t strips, tiles, pieces    # vectors in head_in, and in tail_out
    vec* start                          # [strip][tail_in]
    vec* middle                         # [tile][head_in, padded]
    vec* values                         # [tile][head_out]
    vec* frequencies                    # [tile][head_out]
    vec* scratch
    Py_ssize_t scratch_size
    bint with_cost
    double cost[PIECES]


cdef inline (Py_ssize_t, Py_ssize_t) share(
    const Grid* grid, Py_ssize_t piece, Py_ssize_t count
) noexcept nogil:
    return count * piece // grid.pieces, count * (piece + 1) // grid.pieces


cdef void expand_tail(void* context, Py_ssize_t piece) noexcept nogil:
    cdef Grid* grid = <Grid*> context
    cdef vec* out = grid.scratch + piece * grid.scratch_size
    cdef Py_ssize_t first, last, strip, tile, step = grid.strips * LANES
    first, last = share(grid, piece, grid.strips)
    for strip in range(first, last):
        memset(out + (grid.tiles - 1) * LANES, 0, LANES * sizeof(vec))
        expand(
            grid.tail, grid.tail_sites, grid.start + strip * grid.tail_in, out,
            out + grid.tiles * LANES,
        )
        for tile in range(grid.tiles):
            transpose(out + tile * LANES, 1, grid.middle + tile * step + strip * LANES, 1)


cdef void contract_tail(void* context, Py_ssize_t piece) noexcept nogil:
    cdef Grid* grid = <Grid*> context
    cdef vec* w = grid.scratch + piece * grid.scratch_size
    cdef Py_ssize_t first, last, strip, tile, step = grid.strips * LANES
    first, last = share(grid, piece, grid.strips)
    for strip in range(first, last):
        for tile in range(grid.tiles):
            transpose(grid.middle + tile * step + strip * LANES, 1, w + tile * LANES, 1)
        contract(
            grid.tail, grid.tail_sites, w, grid.start + strip * grid.tail_in,
            w + grid.tiles * LANES,
        )


cdef void expand_head(void* context, Py_ssize_t piece) noexcept nogil:
    cdef Grid* grid = <Grid*> context
    cdef Py_ssize_t first, last, tile
    first, last = share(grid, piece, grid.tiles)
    for tile in range(first, last):
        expand(
            grid.head, grid.head_sites, grid.middle + tile * grid.strips * LANES,
            grid.values + tile * grid.head_out, grid.scratch + piece * grid.scratch_size,
        )


cdef void contract_head(void* context, Py_ssize_t piece) noexcept nogil:
    cdef Grid* grid = <Grid*> context
    cdef Py_ssize_t first, last, tile
    first, last = share(grid, piece, grid.tiles)
    for tile in range(first, last):
        contract(
            grid.head, grid.head_sites, grid.values + tile * grid.head_out,
            grid.middle + tile * grid.strips * LANES, grid.scratch + piece * grid.scratch_size,
        )


cdef void reweigh_head(void* context, Py_ssize_t piece) noexcept nogil:
    cdef Grid* grid = <Grid*> context
    cdef Py_ssize_t first, last, tile
    cdef Tally tally
    clear(&tally)
    first, last = share(grid, piece, grid.tiles)
    for tile in range(first, last):
        reweigh(
            grid.head, grid.head_sites, grid.middle + tile * grid.strips * LANES,
            grid.frequencies + tile * grid.head_out, grid.scratch + piece * grid.scratch_size,
            &tally, grid.with_cost,
        )
    grid.cost[piece] = tally_cost(&tally)


cdef inline void butterflies(
    Py_ssize_t d, Py_ssize_t levels, Py_ssize_t step, double* x
) noexcept nogil:
    """Replace each off-diagonal pair of one site by its sum and difference."""
    cdef Py_ssize_t a, b, _, low, column, j, top
    cdef double* upper
    cdef double* lower
    cdef double u, v
    for a in range(levels):
        for b in range(a + 1, levels):
            top = 0
            for _ in range(d // (levels * step)):
                for low in range(step):
                    upper = x + (top + a * step + low) * d + b * step
                    lower = x + (top + b * step + low) * d + a * step
                    column = 0
                    while column < d:
                        for j in range(column, column + step):
                            u, v = upper[j], lower[j]
                            upper[j], lower[j] = u + v, u - v
                        column += levels * step
                top += levels * step


def site_table(operators):
    """The real matrix that takes a site's coordinates to Tr(E S), for operators (m, d, d)."""
    table = np.triu(operators.real) + np.triu(operators.imag, 1).swapaxes(1, 2)
    return table.reshape(len(operators), -1)


def coordinate_layout(dims):
    """For each entry of the matrix: its index among the product coordinates, and its sign."""
    index = differences = np.zeros((1, 1), np.intp)
    for d in dims:
        ones, spread = np.ones_like(index), np.ones((d, d), np.intp)
        index = np.kron(index * d * d, spread) + np.kron(ones, np.arange(d * d).reshape(d, d))
        differences = np.kron(differences, spread) + np.kron(ones, np.tri(d, k=-1, dtype=np.intp))
    # Each difference stands for a factor i, and taking Im S for one more when they are odd.
    return index.ravel(), (1 - (differences & 2)).ravel()


cdef class ProductBorn(Born):
    """The products of two or more sites' operators, each given as an (m, d, d) array.

    All products, first site slowest, make the grid. Outcome (i, j) of the map is the grid's entry
    rows[i] + columns[j], where the sum must not carry from one site to another. Entries may be
    left out or repeated.
    """

    cdef Grid grid
    cdef int site_count
    cdef const int* levels
    cdef double* real
    cdef const int* places
    cdef const signed char* signs
    cdef Py_ssize_t row_count, column_count
    # An outcome's place in `values` is head part + tile_place[tail part].
    cdef const int* row_head
    cdef const int* row_tail
    cdef const int* column_head
    cdef const int* column_tail
    cdef const int* tile_place

    def __init__(self, operators, rows, columns):
        cdef Grid* grid = &self.grid
        cdef int i, count = len(operators)
        dims = [site.shape[1] for site in operators]
        outcomes = math.prod([len(site) for site in operators])
        if count < 2 or not 0 < LANES * outcomes < 2 ** 31 or not 0 < math.prod(dims) <= 2 ** 12:
            raise ValueError("a product needs two or more sites, and a size that can be indexed")
        self.site_count, self.dim = count, math.prod(dims)
        self.levels = <int*> self.require(dims, np.intc, count)
        grid.head = <Site*> self.take(count * sizeof(Site))
        for i in range(count):
            grid.head[i].outputs, grid.head[i].inputs = len(operators[i]), dims[i] ** 2
            grid.head[i].table = <double*> self.require(
                site_table(operators[i]), float, len(operators[i]) * dims[i] ** 2
            )
            grid.head[i].pauli = is_pauli(grid.head + i)
        self.split(outcomes)
        self.real = self.reals(self.dim ** 2)
        index, signs = coordinate_layout(dims)
        head, tail = np.divmod(index, grid.tail_in)
        places = (head // LANES * grid.tail_in + tail) * LANES + head % LANES
        self.places = <int*> self.require(places, np.intc, self.dim ** 2)
        self.signs = <signed char*> self.require(signs, np.int8, self.dim ** 2)
        self.locate(np.asarray(rows), np.asarray(columns))

    cdef int split(self, Py_ssize_t outcomes) except -1:
        cdef Grid* grid = &self.grid
        grid.tail_sites = min(self.site_count // 2, <int> MAX_TAIL)
        grid.head_sites = self.site_count - grid.tail_sites
        grid.tail = grid.head + grid.head_sites
        cdef Py_ssize_t head_scratch = link_sites(grid.head, grid.head_sites)
        cdef Py_ssize_t tail_scratch = link_sites(grid.tail, grid.tail_sites)
        grid.head_in, grid.head_out = (
            grid.head.inputs * grid.head.block, grid.head.outputs * grid.head.span
        )
        grid.tail_in, grid.tail_out = (
            grid.tail.inputs * grid.tail.block, grid.tail.outputs * grid.tail.span
        )
        grid.strips, grid.tiles = vectors_for(grid.head_in), vectors_for(grid.tail_out)
        grid.pieces = max(1, min(outcomes >> 16, <Py_ssize_t> PIECES))
        grid.scratch_size = max(head_scratch, tail_scratch + grid.tiles * LANES)
        grid.scratch = <vec*> self.take(grid.pieces * grid.scratch_size * sizeof(vec))
        grid.start = <vec*> self.take(grid.strips * grid.tail_in * sizeof(vec))
        grid.middle = <vec*> self.take(grid.tiles * grid.strips * LANES * sizeof(vec))
        grid.values = <vec*> self.take(grid.tiles * grid.head_out * sizeof(vec))
        grid.frequencies = <vec*> self.take(grid.tiles * grid.head_out * sizeof(vec))
        return 0

    cdef int locate(self, rows, columns) except -1:
        cdef Grid* grid = &self.grid
        self.row_count, self.column_count = len(rows), len(columns)
        self.size = self.row_count * self.column_count
        row_head, row_tail = np.divmod(rows, grid.tail_out)
        column_head, column_tail = np.divmod(columns, grid.tail_out)
        if (
            min(rows.min(), columns.min()) < 0
            or row_head.max() + column_head.max() >= grid.head_out
            or row_tail.max() + column_tail.max() >= grid.tail_out
        ):
            raise ValueError("rows and columns must address the grid")
        tile, lane = np.divmod(np.arange(grid.tail_out), LANES)
        self.row_head = <int*> self.require(row_head * LANES, np.intc, self.row_count)
        self.row_tail = <int*> self.require(row_tail, np.intc, self.row_count)
        self.column_head = <int*> self.require(column_head * LANES, np.intc, self.column_count)
        self.column_tail = <int*> self.require(column_tail, np.intc, self.column_count)
        self.tile_place = <int*> self.require(
            tile * grid.head_out * LANES + lane, np.intc, grid.tail_out
        )
        return 0

    cdef void mix_sites(self) noexcept nogil:
        cdef Py_ssize_t i, d = self.dim, step = d
        for i in range(self.site_count):
            step //= self.levels[i]
            if self.levels[i] == 2 and step == 1:
                butterflies(d, 2, 1, self.real)
            elif self.levels[i] == 2 and step == 2:
                butterflies(d, 2, 2, self.real)
            elif self.levels[i] == 2 and step == 4:
                butterflies(d, 2, 4, self.real)
            else:
                butterflies(d, self.levels[i], step, self.real)

    cdef void enter(self, const double complex* s, Team team) noexcept nogil:
        cdef double* start = <double*> self.grid.start
        cdef Py_ssize_t i
        to_real(self.dim, s, self.real)
        self.mix_sites()
        for i in range(self.dim * self.dim):
            start[self.places[i]] = self.signs[i] * self.real[i]
        team.run(expand_tail, &self.grid, self.grid.pieces)

    cdef void leave(self, double complex* g, Team team) noexcept nogil:
        cdef double* start = <double*> self.grid.start
        cdef Py_ssize_t i
        team.run(contract_tail, &self.grid, self.grid.pieces)
        for i in range(self.dim * self.dim):
            self.real[i] = self.signs[i] * start[self.places[i]]
        self.mix_sites()
        from_real(self.dim, self.real, g)

    cdef void scatter(self, const double* source, double scale, vec* target) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double* row
        cdef const int* place
        memset(target, 0, self.grid.tiles * self.grid.head_out * sizeof(vec))
        for i in range(self.row_count):
            row, place = <double*> target + self.row_head[i], self.tile_place + self.row_tail[i]
            for j in range(self.column_count):
                row[self.column_head[j] + place[self.column_tail[j]]] += scale * source[j]
            source += self.column_count

    cdef void forward(self, const double complex* s, double* p, Team team) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef const double* row
        cdef const int* place
        self.enter(s, team)
        team.run(expand_head, &self.grid, self.grid.pieces)
        for i in range(self.row_count):
            row = <double*> self.grid.values + self.row_head[i]
            place = self.tile_place + self.row_tail[i]
            for j in range(self.column_count):
                p[j] = row[self.column_head[j] + place[self.column_tail[j]]]
            p += self.column_count

    cdef void adjoint(self, const double* weights, double complex* g, Team team) noexcept nogil:
        self.scatter(weights, 1, self.grid.values)
        team.run(contract_head, &self.grid, self.grid.pieces)
        self.leave(g, team)

    cdef void load(self, const double* counts, double scale) noexcept nogil:
        self.scatter(counts, scale, self.grid.frequencies)

    cdef double likelihood(
        self, const double complex* s, double complex* g, bint with_cost, Team team
    ) noexcept nogil:
        cdef double cost = 0
        cdef Py_ssize_t piece
        self.grid.with_cost = with_cost
        self.enter(s, team)
        team.run(reweigh_head, &self.grid, self.grid.pieces)
        self.leave(g, team)
        for piece in range(self.grid.pieces):
            cost += self.grid.cost[piece]
        return cost
