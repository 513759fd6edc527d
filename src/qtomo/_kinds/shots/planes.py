"""The storage of shots as bit planes, with one bit for each shot.

Each qubit has four planes, which say whether it was measured along X, along Y or along Z, and
whether it gave the outcome 1. A *run* is a series of consecutive shots with the same setting,
that came in one job.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.registers import ROW_WORDS, pack
from ..._uncertainty.mean_errors import are_jobs, jobs_by_setting
from ..._util import Indices
from ..._util.immutable import cached_property

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]

MAX_REGISTER = 4096
MAX_SHOTS = 10**8
PART_BYTES = 2**24  # the most that is held unpacked at a time, which bounds the temporary memory
# If settings repeat, each run is a block, and the blocks' scatter tests the error bars. Beyond the
# first number of runs, neighbours share a block, since each block costs time for each string. The
# second is for a random sample of the settings, whose order has no pattern that could matter.
_MOST_BLOCKS, _MOST_RANDOM_BLOCKS = 1024, 128
# Settings pass for such a sample if this fraction of the runs differ, and if they are less than the
# second fraction of all settings. Both are rules of thumb.
_FEW_REPEATS, _SPARSE = 0.9, 0.2
# Otherwise the blocks only divide the work among threads. Their size and number are rules of thumb.
_SHOTS_PER_THREAD, _MOST_THREAD_BLOCKS = 2**16, 16


class UnpackedShots(NamedTuple):
    """Shots that are yet to be packed. Each of the ``parts`` holds bases and bits, (N, n) each."""

    n: int
    shots: int
    parts: Iterable[tuple[Bytes, Bytes]]
    jobs: NDArray[np.int64] = np.zeros(0, np.int64)  # the first shot of each job, if known


@dataclasses.dataclass(frozen=True, eq=False)
class Planes:
    """The first ``count`` shots of ``words`` (n, 4, size). Shot i is bit i % 64 of word i // 64.

    Later shots may be written into the spare capacity, which changes nothing here. ``marks``
    (2, size) has a bit set for each shot that changes the setting, and for each that begins a job.
    """

    words: Words
    marks: Words
    count: int

    @classmethod
    def empty(cls, n: int, capacity: int = 0) -> Planes:
        """Return planes of n qubits that hold no shots yet, with room for ``capacity``."""
        # An odd number of rows keeps the planes from competing for the same sets of the cache.
        size = (-(-capacity // (64 * ROW_WORDS)) | 1) * ROW_WORDS
        memory = np.zeros(4 * n * size + 8, np.uint64)
        aligned = memory[-memory.ctypes.data % 64 // 8 :][: 4 * n * size]  # to 64 bytes
        return cls(aligned.reshape(n, 4, size), np.zeros((2, size), np.uint64), 0)

    @property
    def n(self) -> int:
        return len(self.words)

    @property
    def _used_words(self) -> int:
        return -(-self.count // 64)

    def extended(self, new: UnpackedShots, in_place: bool = False) -> Planes:
        """Return these shots followed by the new ones, which are checked part by part.

        They are written into the spare capacity if that is allowed and suffices. Otherwise the
        capacity grows by at least half, so that extending takes amortised constant time for a shot.
        """
        planes, total, used = self, self.count + new.shots, self._used_words
        if not in_place or total > 64 * self.marks.shape[1]:
            copy = self.empty(self.n, max(total, min(self.count * 3 // 2, MAX_SHOTS)))
            copy.words[..., :used] = self.words[..., :used]
            copy.marks[0, :used] = self.marks[0, :used]
            copy.with_jobs(self._starts(self.marks[1]))  # without those of a longer record
            planes = Planes(copy.words, copy.marks, self.count)
        for bases, bits in new.parts:
            pack(planes.words, planes.count, bases, bits)
            planes = planes._grown_to(planes.count + len(bits))
        return (
            planes.with_jobs(self.count + new.jobs[new.jobs < new.shots])
            if len(new.jobs)
            else planes
        )

    def _grown_to(self, count: int) -> Planes:
        """Return the first ``count`` shots, after marking where runs start among the new ones."""
        one, top, step = np.uint64(1), np.uint64(63), max(1, PART_BYTES // (128 * self.n))
        for start in range(self.count // 64, -(-count // 64), step):
            stop = min(start + step, -(-count // 64))
            axes = self.words[:, :3, start:stop]
            before = axes << one  # the axes of each shot's predecessor
            before[..., start == 0 :] |= self.words[:, :3, max(start - 1, 0) : stop - 1] >> top
            self.marks[0, start:stop] = np.bitwise_or.reduce(axes & ~before, (0, 1))
        return Planes(self.words, self.marks, count)

    def select(self, qubits: list[int]) -> Planes:
        """Return a copy of the planes of these qubits."""
        chosen, used = self.empty(len(qubits), self.count), self._used_words
        for row, qubit in zip(chosen.words, qubits, strict=True):
            row[:, :used] = self.words[qubit, :, :used]
        return chosen._grown_to(self.count).with_jobs(self.jobs())

    def as_bytes(self) -> Bytes:
        """Return the planes of Y, Z and the outcomes, (n, 3, bytes), without spare capacity."""
        packed = self.words.view(np.uint8)[:, 1:, : -(-self.count // 8)].copy()
        packed[..., -1:] &= 255 >> -self.count % 8
        return packed

    @classmethod
    def from_bytes(cls, packed: Bytes, count: int) -> Planes:
        """Return the planes that ``as_bytes`` packed. The X plane is where Y and Z are not."""
        planes = cls.empty(len(packed), count)
        for row, given in zip(planes.words.view(np.uint8), packed, strict=True):
            row[1:, : given.shape[1]], row[0, : given.shape[1]] = given, ~(given[0] | given[1])
        return planes._grown_to(count)

    def unpacked(self, start: int, stop: int) -> tuple[Bytes, Bytes]:
        """Return the bases and the bits of a range of shots, (stop − start, n) each."""
        part = self.words.view(np.uint8)[:, 1:, start // 8 : -(-stop // 8)]
        flags = np.unpackbits(part, -1, bitorder="little")[..., start % 8 :][..., : stop - start]
        y, z, bits = flags.transpose(1, 2, 0)
        return np.ascontiguousarray(y + 2 * z), np.ascontiguousarray(bits)

    def in_parts(self) -> UnpackedShots:
        """Return all the shots, to be unpacked a part at a time."""
        starts = range(0, self.count, step := max(1, PART_BYTES // self.n))
        parts = (self.unpacked(start, min(start + step, self.count)) for start in starts)
        return UnpackedShots(self.n, self.count, parts, self.jobs())

    @property
    def _run_starts(self) -> Words:
        return np.asarray(np.bitwise_or(*self.marks[:, : self._used_words]))

    @cached_property
    def runs(self) -> int:
        """The number of runs."""
        return int(np.count_nonzero(_bits(self._run_starts)[: self.count]))

    @property
    def repeats(self) -> bool:
        """Whether settings are held for several shots, more often than happens by chance."""
        return are_jobs(self.runs, self.count)

    def jobs(self) -> NDArray[np.int64]:
        """Return the first shot of each run if settings repeat, and otherwise nothing."""
        return self._starts(self._run_starts[: self._used_words * self.repeats])

    def hidden_jobs(self) -> NDArray[np.int64]:
        """Return the first shot of each run that has the setting of the run before it."""
        return self._starts(self.marks[1] & ~self.marks[0])

    def with_jobs(self, starts: NDArray[np.int64]) -> Planes:
        """Return these planes, which are still being made, with jobs that start at these shots."""
        if len(starts):
            bits = np.uint64(1) << (starts % 64).astype(np.uint64)
            np.bitwise_or.at(self.marks[1], starts // 64, bits)
        return self

    def _starts(self, marks: Words, most_words: int | None = None) -> NDArray[np.int64]:
        """Return the shots whose bits are set, or those in an even sample of the words."""
        words = np.flatnonzero(marks)
        words = words[:: max(1, len(words) // most_words) if most_words else 1]
        rows, places = np.nonzero(_bits(marks[words]).reshape(-1, 64))
        starts = (64 * words[rows] + places).astype(np.int64)
        return starts[starts < self.count]

    @cached_property
    def block_edges(self) -> NDArray[np.int64]:
        """The first shot of each block, and then ``count``. If settings repeat, no run is cut."""
        if not self.repeats:
            blocks = min(1 + self.count // _SHOTS_PER_THREAD, _MOST_THREAD_BLOCKS)
            return np.linspace(0, self.count, blocks + 1).astype(np.int64)
        starts = _evenly(self._starts(self._run_starts, _MOST_BLOCKS), _MOST_BLOCKS)
        different = len({*map(bytes, self._settings_at(starts))})
        if _FEW_REPEATS * len(starts) <= different < _SPARSE * 3 ** min(self.n, 32):
            starts = _evenly(starts, _MOST_RANDOM_BLOCKS)
        elif len(starts) < self.runs:  # the changes of setting come first
            changes = _evenly(self._starts(self.marks[0], _MOST_BLOCKS), _MOST_BLOCKS)
            starts = np.union1d(changes, _evenly(starts, _MOST_BLOCKS - len(changes)))
        return np.append(starts, self.count)

    @cached_property
    def groupings(self) -> list[Indices | None]:
        """The ways in which blocks are compared. See ``jobs_by_setting``."""
        starts, axes = self.block_edges[:-1], None
        if self.repeats and np.count_nonzero(self.marks[0, : self._used_words - 1]) <= len(starts):
            unmixed = np.isin(self._starts(self.marks[0]), starts).all()
            axes = self._settings_at(starts) if unmixed else None
        return jobs_by_setting(axes, self.runs, self.count)

    def _settings_at(self, shots: NDArray[np.int64]) -> Bytes:
        """Return a row for each of these shots, which is the same if and only if the setting is."""
        along = self.words.view(np.uint8)[:, 1:3, shots // 8] >> (shots % 8).astype(np.uint8)
        return np.ascontiguousarray((along & 1).reshape(-1, len(shots)).T)


def _evenly(starts: NDArray[np.int64], most: int) -> NDArray[np.int64]:
    chosen = np.linspace(0, len(starts), min(len(starts), most), endpoint=False)
    return starts.take(chosen.astype(int))


def _bits(words: Words) -> Bytes:
    return np.unpackbits(words.view(np.uint8), bitorder="little")
