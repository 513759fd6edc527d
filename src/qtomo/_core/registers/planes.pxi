"""Shots as planes of bits: an array (qubits, 4, words), with shot i in bit i % 64 of word i // 64.

A qubit's planes say where it was measured along X, Y and Z, and where it gave outcome 1. Kernels
work on one tile of shots at a time, which stays in the cache while every string or subset uses it.
"""

from libc.stdint cimport uint64_t, uint8_t
from libc.string cimport memset

import numpy as np

from qtomo._core.runtime cimport Task, Team
from qtomo._core.vectors.simd cimport LANES
from qtomo._core.vectors.words cimport words

cdef enum:
    OUTCOME_PLANE = 3  # the plane after those of the three axes
    GROUP = 4  # vectors that a kernel takes at once
    TILE = 24  # the most vectors in a tile; each adds up to 8 to a count that must fit in a byte
    ROW = 32  # the words of a plane are a multiple of this, which is a group of the widest vectors

ROW_WORDS = ROW

cdef struct Planes:
    const uint64_t* bits
    Py_ssize_t stride  # the words of one plane

cdef struct Tile:
    Py_ssize_t word  # the index of its first word in a plane
    int vectors
    int first, last  # the words from first up to last hold the wanted shots
    words valid[TILE]  # a bit for each shot that lies in the wanted range


cdef Planes planes_of(const uint64_t[:, :, ::1] array, Py_ssize_t shots) except *:
    if array.shape[1] != 4 or array.shape[2] % ROW or not 0 <= shots <= 64 * array.shape[2]:
        raise ValueError("the planes do not hold these shots")
    return Planes(&array[0, 0, 0], array.shape[2])


cdef inline const words* plane(const Planes* planes, Py_ssize_t row, Tile* tile) noexcept nogil:
    """Return the tile's part of row 4 * qubit + plane."""
    return <const words*> (planes.bits + row * planes.stride + tile.word)


cdef inline uint64_t low_bits(Py_ssize_t count) noexcept nogil:
    """Return a word whose lowest `count` bits are set."""
    return 0 if count <= 0 else ~(<uint64_t> 0) if count >= 64 else (<uint64_t> 1 << count) - 1


cdef Py_ssize_t next_tile(Tile* tile, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """Put the tile over the first of the shots start:stop, and return where the next starts."""
    cdef Py_ssize_t i, shot, size = 64 * GROUP * LANES
    cdef Py_ssize_t vector = start // (64 * LANES), end = GROUP * ((stop - 1) // size + 1)
    cdef Py_ssize_t groups = ((stop - 1) // (64 * LANES) - vector) // GROUP + 1
    tile.vectors = <int> min(<Py_ssize_t> TILE, GROUP * groups)
    tile.word = LANES * min(vector, end - tile.vectors)  # a plane may end with the last group
    tile.first = <int> (start // 64 - tile.word)
    tile.last = <int> min((stop + 63) // 64 - tile.word, tile.vectors * LANES)
    for i in range(tile.vectors * LANES):
        shot = 64 * (tile.word + i)
        (<uint64_t*> tile.valid)[i] = low_bits(stop - shot) & ~low_bits(start - shot)
    return 64 * (tile.word + tile.vectors * LANES)


cdef int run_in_parallel(Task task, void* job, Py_ssize_t pieces, int threads) except -1:
    """Run each piece of a job, on at most this many threads and without the GIL."""
    cdef Team team = Team(min(threads, pieces))
    with nogil:
        team.start()
        team.run(task, job, pieces)
        team.stop()
    return 0


def pack(
    uint64_t[:, :, ::1] planes, Py_ssize_t start, const uint8_t[:, ::1] bases,
    const uint8_t[:, ::1] bits,
):
    """Write shots (N, n) into the planes from shot `start` on. Bases are 0 to 2, bits 0 or 1."""
    cdef Py_ssize_t n = planes.shape[0], stop = start + bits.shape[0], shot = start, q, byte
    cdef Py_ssize_t stride = 8 * planes_of(planes, stop).stride
    if (bases.shape[0], bases.shape[1], bits.shape[1]) != (bits.shape[0], n, n):
        raise ValueError("the bases and bits do not belong to these planes")
    cdef uint8_t[:, ::1] gathered = np.zeros((3, n), np.uint8)  # the bits of up to eight shots
    cdef uint8_t* y = &gathered[0, 0]
    cdef uint8_t* z = &gathered[1, 0]
    cdef uint8_t* ones = &gathered[2, 0]
    cdef uint8_t* out
    cdef const uint8_t* axes
    cdef const uint8_t* read
    cdef uint8_t place, written, kept
    with nogil:
        while shot < stop:
            byte, written, kept = shot // 8, 0, <uint8_t> low_bits(shot % 8)
            memset(y, 0, 3 * n)
            while shot < stop and shot // 8 == byte:
                axes, read = &bases[shot - start, 0], &bits[shot - start, 0]
                place = 1 << shot % 8
                for q in range(n):
                    y[q] |= place if axes[q] == 1 else 0
                    z[q] |= place if axes[q] == 2 else 0
                for q in range(n):
                    ones[q] |= place if read[q] else 0
                written, shot = written | place, shot + 1
            for q in range(n):
                out = <uint8_t*> &planes[q, 0, 0] + byte
                out[0] = out[0] & kept | written & ~(y[q] | z[q])
                out[stride] = out[stride] & kept | y[q]
                out[2 * stride] = out[2 * stride] & kept | z[q]
                out[3 * stride] = out[3 * stride] & kept | ones[q]
