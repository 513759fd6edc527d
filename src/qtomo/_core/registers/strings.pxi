"""Sums over single shots for the means of Pauli strings.

A shot matches a string if it measured each of the string's qubits along that qubit's axis. Its
value is then the product of those qubits' outcomes.
"""

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memset

from qtomo._core.registers cimport (
    GROUP,
    OUTCOME_PLANE,
    TILE,
    Planes,
    Tile,
    next_tile,
    plane,
    planes_of,
    run_in_parallel,
)
from qtomo._core.vectors.simd cimport LANES, dot
from qtomo._core.vectors.words cimport byte_counts, lowest_bit, no_bits, sum_bytes, words

import numpy as np

cdef enum:
    # A rule of thumb. More strings make more use of a cached tile, and fewer suit more threads.
    STRINGS_PER_PIECE = 1024
    TILE_SHOTS = 64 * TILE * LANES

cdef struct Strings:
    Planes planes
    const int64_t* cuts  # the shots at which the segments begin, and the last one ends
    Py_ssize_t segments, count
    const int64_t* firsts  # where each string's letters begin
    const int32_t* letters  # 4 * qubit + axis
    const double* values  # of each qubit's two outcomes, or NULL for +1 and -1
    const double* weights
    const double* means
    double* out


cdef inline void match_group(
    const Strings* job, Py_ssize_t string, Tile* tile, int at, words* match, words* odd
) noexcept nogil:
    """Mark which of a group's shots match the string, and which have an odd number of ones."""
    cdef const words* along
    cdef const words* ones
    cdef Py_ssize_t letter
    cdef int j
    for j in range(GROUP):
        match[j], odd[j] = tile.valid[at + j], no_bits()
    for letter in range(job.firsts[string], job.firsts[string + 1]):
        along = plane(&job.planes, job.letters[letter], tile) + at
        ones = plane(&job.planes, job.letters[letter] | OUTCOME_PLANE, tile) + at
        for j in range(GROUP):
            match[j], odd[j] = match[j] & along[j], odd[j] ^ ones[j]


cdef inline void count_signs(
    const Strings* job, Py_ssize_t string, Tile* tile, double* sums
) noexcept nogil:
    """Add a tile to the three sums of string_sums(), for outcomes of +1 and -1."""
    cdef words match[GROUP]
    cdef words odd[GROUP]
    cdef words matches = no_bits(), negatives = no_bits()
    cdef int group, j, count
    for group in range(tile.vectors // GROUP):
        match_group(job, string, tile, GROUP * group, match, odd)
        for j in range(GROUP):
            matches = matches + byte_counts(match[j])
            negatives = negatives + byte_counts(match[j] & odd[j])
    count = sum_bytes(matches)
    sums[0] += count
    sums[1] += count - 2 * sum_bytes(negatives)
    sums[2] += count


cdef int list_values(
    const Strings* job, Py_ssize_t string, Tile* tile, int32_t* shots, double* values
) noexcept nogil:
    """Write the tile's shots that match, and the value of each. Return how many there are."""
    cdef words match[TILE]
    cdef words odd[TILE]
    cdef const uint64_t* ones
    cdef const double* pair
    cdef uint64_t remaining
    cdef Py_ssize_t letter
    cdef int i, shot, count = 0
    for i in range(tile.vectors // GROUP):
        match_group(job, string, tile, GROUP * i, match + GROUP * i, odd + GROUP * i)
    for i in range(tile.first, tile.last):
        remaining = (<uint64_t*> match)[i]
        while remaining:
            shot = lowest_bit(remaining)
            shots[count] = 64 * i + shot
            values[count] = 1 - 2 * <int> ((<uint64_t*> odd)[i] >> shot & 1)
            remaining, count = remaining & (remaining - 1), count + 1
    if job.values != NULL:
        for i in range(count):
            values[i] = 1
        for letter in range(job.firsts[string], job.firsts[string + 1]):
            ones = <const uint64_t*> plane(&job.planes, job.letters[letter] | OUTCOME_PLANE, tile)
            pair = job.values + 2 * (job.letters[letter] >> 2)
            for i in range(count):
                values[i] *= pair[ones[shots[i] >> 6] >> (shots[i] & 63) & 1]
    return count


cdef void sum_strings(void* context, Py_ssize_t piece) noexcept nogil:
    cdef const Strings* job = <Strings*> context
    cdef Py_ssize_t segment = piece % job.segments, start = job.cuts[segment], string
    cdef Py_ssize_t first = piece // job.segments * STRINGS_PER_PIECE
    cdef int32_t shots[TILE_SHOTS]
    cdef double values[TILE_SHOTS]
    cdef double* sums
    cdef Tile tile
    cdef int count, i
    cdef double total, squares
    while start < job.cuts[segment + 1]:
        start = next_tile(&tile, start, job.cuts[segment + 1])
        for string in range(first, min(first + STRINGS_PER_PIECE, job.count)):
            sums = job.out + 3 * (segment * job.count + string)
            if job.values == NULL:
                count_signs(job, string, &tile, sums)
                continue
            count, total, squares = list_values(job, string, &tile, shots, values), 0, 0
            for i in range(count):
                total, squares = total + values[i], squares + values[i] * values[i]
            sums[0], sums[1], sums[2] = sums[0] + count, sums[1] + total, sums[2] + squares


cdef void sum_residuals(void* context, Py_ssize_t segment) noexcept nogil:
    cdef const Strings* job = <Strings*> context
    cdef Py_ssize_t start = job.cuts[segment], string
    cdef int32_t shots[TILE_SHOTS]
    cdef double values[TILE_SHOTS]
    cdef double residuals[TILE_SHOTS]
    cdef double* used
    cdef double weight, mean
    cdef Tile tile
    cdef int i, size
    while start < job.cuts[segment + 1]:
        start = next_tile(&tile, start, job.cuts[segment + 1])
        used, size = residuals + 64 * tile.first, 64 * (tile.last - tile.first)
        memset(used, 0, size * sizeof(double))
        for string in range(job.count):
            weight, mean = job.weights[string], job.means[string]
            for i in range(list_values(job, string, &tile, shots, values)):
                residuals[shots[i]] += weight * (values[i] - mean)
        job.out[segment] += dot(size, used, used)


cdef Strings strings_of(
    const uint64_t[:, :, ::1] planes, const int64_t[::1] cuts, const int64_t[::1] firsts,
    const int32_t[::1] letters, const double[:, ::1] values,
) except *:
    cdef Strings job
    job.segments, job.count = cuts.shape[0] - 1, firsts.shape[0] - 1
    job.planes, job.cuts, job.firsts = planes_of(planes, cuts[job.segments]), &cuts[0], &firsts[0]
    job.letters = NULL
    job.values = NULL
    if letters.shape[0]:
        job.letters = &letters[0]
    if values is not None:
        job.values = &values[0, 0]
    return job


def string_sums(planes, cuts, firsts, letters, values, int threads):
    """Return the number of matching shots, and the sums of their values and of their squares.

    The shape is (segments, strings, 3).
    """
    cdef Strings job = strings_of(planes, cuts, firsts, letters, values)
    cdef double[:, :, ::1] out = np.zeros((job.segments, job.count, 3))
    job.out = &out[0, 0, 0]
    cdef Py_ssize_t pieces = job.segments * ((job.count - 1) // STRINGS_PER_PIECE + 1)
    run_in_parallel(sum_strings, &job, pieces, threads)
    return out.base


def residual_squares(
    planes, cuts, firsts, letters, values, const double[::1] weights, const double[::1] means,
    int threads,
):
    """Return the sum of the squared residuals of the shots in each segment, (segments,).

    A shot's residual is the sum of weight * (value - mean) over the strings that it matches.
    """
    cdef Strings job = strings_of(planes, cuts, firsts, letters, values)
    cdef double[::1] out = np.zeros(job.segments)
    job.weights, job.means, job.out = &weights[0], &means[0], &out[0]
    run_in_parallel(sum_residuals, &job, job.segments, threads)
    return out.base
