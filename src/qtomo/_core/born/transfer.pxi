"""Moving numbers between a product measurement's list of outcomes and its grid."""

from libc.string cimport memset

from qtomo._core.runtime cimport Team

# Where the map's outcomes lie in the grid. The place of each is head part + tile_place[tail part].
cdef struct Outcomes:
    Py_ssize_t row_count, column_count, pieces
    const int* row_head
    const int* row_tail
    const int* column_head
    const int* column_tail
    const int* tile_place
    const int* places     # the place of every outcome, or NULL if they are too many
    const int* row_piece  # the piece that moves each row, if there are several

# A copy of numbers from the grid to the list of outcomes, or an addition to the grid.
cdef struct Transfer:
    const Outcomes* outcomes
    double* listed
    double* grid
    double scale
    bint to_grid


cdef void transfer_rows(void* context, Py_ssize_t piece) noexcept nogil:
    cdef Transfer job = (<Transfer*> context)[0]
    cdef Outcomes outcomes = job.outcomes[0]
    cdef double* row
    cdef double* listed
    cdef const int* place
    cdef Py_ssize_t i, j, k
    for i in range(outcomes.row_count):
        if outcomes.pieces > 1 and outcomes.row_piece[i] != piece:
            continue
        row, place = job.grid + outcomes.row_head[i], outcomes.tile_place + outcomes.row_tail[i]
        listed = job.listed + i * outcomes.column_count
        for j in range(outcomes.column_count):
            k = outcomes.column_head[j] + place[outcomes.column_tail[j]]
            if job.to_grid:
                row[k] += job.scale * listed[j]
            else:
                listed[j] = row[k]


cdef void run_transfer(Transfer* job, Team team) noexcept nogil:
    cdef Py_ssize_t piece
    if team is not None and job.outcomes.pieces > 1:
        team.run(transfer_rows, job, job.outcomes.pieces)
        return
    for piece in range(job.outcomes.pieces):
        transfer_rows(job, piece)


cdef void clear_span(void* numbers, Py_ssize_t first, Py_ssize_t n, double* sums) noexcept nogil:
    memset(<double*> numbers + first, 0, n * sizeof(double))
