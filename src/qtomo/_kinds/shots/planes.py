"""Shots as planes of bits, and how they grow."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..._core.registers import ROW_WORDS, pack

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]

MAX_REGISTER = 4096
MAX_SHOTS = 10**8
PART_BYTES = 2**24  # of what is held unpacked at a time
_STRETCHES = 128


@dataclasses.dataclass(frozen=True, eq=False)
class Planes:
    """The first ``count`` shots of ``words``, in the layout of ``_core/registers/planes.pxi``.

    Later shots may be written behind them, which changes nothing here. ``firsts`` has a bit set for
    each shot that begins a run: its setting is not that of the shot before it.
    """

    words: Words
    firsts: Words
    count: int

    @classmethod
    def empty(cls, n: int, room: int = 0) -> Planes:
        # An odd number of rows keeps the planes from competing for the same sets of the cache.
        size = (-(-room // (64 * ROW_WORDS)) | 1) * ROW_WORDS
        memory = np.zeros(4 * n * size + 8, np.uint64)
        aligned = memory[-memory.ctypes.data % 64 // 8 :][: 4 * n * size]  # to a cache line
        return cls(aligned.reshape(n, 4, size), np.zeros(size, np.uint64), 0)

    @property
    def n(self) -> int:
        return len(self.words)

    def with_room(self, more: int, owned: bool) -> Planes:
        """These shots with room for more: in a copy, unless the caller owns enough room here."""
        if owned and self.count + more <= 64 * len(self.firsts):
            return self
        roomy = self.empty(self.n, max(self.count + more, min(self.count * 3 // 2, MAX_SHOTS)))
        used = -(-self.count // 64)
        roomy.words[..., :used], roomy.firsts[:used] = self.words[..., :used], self.firsts[:used]
        return Planes(roomy.words, roomy.firsts, self.count)

    def followed_by(self, bases: Bytes, bits: Bytes) -> Planes:
        """With these checked shots (N, n) written in the room behind."""
        pack(self.words, self.count, bases, bits)
        return self._grown_to(self.count + len(bits))

    def _grown_to(self, count: int) -> Planes:
        one, top, step = np.uint64(1), np.uint64(63), max(1, PART_BYTES // (128 * self.n))
        for start in range(self.count // 64, -(-count // 64), step):
            stop = min(start + step, -(-count // 64))
            axes = self.words[:, :3, start:stop]
            before = axes << one
            before[..., start == 0 :] |= self.words[:, :3, max(start - 1, 0) : stop - 1] >> top
            self.firsts[start:stop] = np.bitwise_or.reduce(axes & ~before, (0, 1))
        return Planes(self.words, self.firsts, count)

    def select(self, qubits: list[int]) -> Planes:
        chosen, used = self.empty(len(qubits), self.count), -(-self.count // 64)
        for row, qubit in zip(chosen.words, qubits, strict=True):
            row[:, :used] = self.words[qubit, :, :used]
        return chosen._grown_to(self.count)

    def as_bytes(self) -> Bytes:
        """(n, 3, bytes): the planes of Y, Z and the outcomes, without any room."""
        packed = self.words.view(np.uint8)[:, 1:, : -(-self.count // 8)].copy()
        packed[..., -1:] &= 255 >> -self.count % 8
        return packed

    @classmethod
    def from_bytes(cls, packed: Bytes, count: int) -> Planes:
        planes = cls.empty(len(packed), count)
        for row, given in zip(planes.words.view(np.uint8), packed, strict=True):
            row[1:, : given.shape[1]], row[0, : given.shape[1]] = given, ~(given[0] | given[1])
        return planes._grown_to(count)

    def unpacked(self, start: int, stop: int) -> tuple[Bytes, Bytes]:
        """The bases and the bits (stop - start, n) of these shots."""
        part = self.words.view(np.uint8)[:, 1:, start // 8 : -(-stop // 8)]
        flags = np.unpackbits(part, -1, bitorder="little")[..., start % 8 :][..., : stop - start]
        y, z, bits = flags.transpose(1, 2, 0)
        return np.ascontiguousarray(y + 2 * z), np.ascontiguousarray(bits)

    def parts(self) -> Iterator[tuple[Bytes, Bytes]]:
        step = max(1, PART_BYTES // self.n)
        for start in range(0, self.count, step):
            yield self.unpacked(start, min(start + step, self.count))

    @cached_property
    def runs(self) -> int:
        return int(np.count_nonzero(_flags(self.firsts[: -(-self.count // 64)])[: self.count]))

    @property
    def repeats(self) -> bool:
        """Whether settings are held for several shots, more than happens by chance."""
        return self.runs < 0.6 * self.count

    @cached_property
    def cuts(self) -> NDArray[np.int64]:
        """The ends of stretches of shots: whole runs if settings repeat, and else for threads."""
        if not self.repeats:
            return np.linspace(0, self.count, 2 + min(self.count >> 16, 15)).astype(np.int64)
        words = np.flatnonzero(self.firsts[: -(-self.count // 64)])
        words = words[:: max(1, len(words) // (8 * _STRETCHES))]
        rows, places = np.nonzero(_flags(self.firsts[words]).reshape(-1, 64))
        starts = 64 * words[rows] + places
        starts = starts[starts < self.count]
        chosen = np.linspace(0, len(starts), min(len(starts), _STRETCHES), endpoint=False)
        return np.append(starts[chosen.astype(int)], self.count).astype(np.int64)


def _flags(words: Words) -> Bytes:
    return np.unpackbits(words.view(np.uint8), bitorder="little")
