"""Storing what a bootstrap keeps of its replicates, in an order that no scheduling can change."""

import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.batches import add_sums
from .._util import Complexes, Reals
from .._util.checks import require_size


class Block(NamedTuple):
    """One chunk of replicates, less those that gave no state."""

    size: int
    failed: int
    sums: Reals  # of the deviations from the centre and of their squares, real and imaginary
    columns: dict[str | None, NDArray[Any]]  # each kept measure, or the matrices under None


class Collector:
    """Takes numbered blocks from any thread, in any order, and stores them in order."""

    def __init__(self, total: int, centre: NDArray[Any]) -> None:
        self.size = self.failed = 0
        self._in_place = False
        self._sums, self._centre = np.zeros((2, 2 * centre.size)), centre
        self._columns: dict[str | None, NDArray[Any]] = {}
        self._waiting: dict[int, Block] = {}
        self._total, self._next, self._lock = total, 0, threading.Lock()

    def matrices(self) -> Complexes:
        """Return room for the matrices. A block that lacks its own has written them there."""
        self._columns[None] = np.empty((self._total, *self._centre.shape), self._centre.dtype)
        return self._columns[None]

    def add(self, number: int, block: Block) -> None:
        copies: list[tuple[Complexes, Complexes]] = []
        with self._lock:
            self._waiting[number] = block
            while self._next in self._waiting:
                self._append(self._waiting.pop(self._next), copies)
                self._next += 1
        for place, values in copies:
            place[:] = values

    def _append(self, block: Block, copies: list[tuple[Complexes, Complexes]]) -> None:
        """Append a block. Its matrices are large, so they are left in ``copies`` to copy later."""
        for name, values in block.columns.items():
            column = self._columns.get(name)
            if column is None:
                shape = (self._total, *values.shape[1:])
                require_size(f"the values of {name!r}", shape, values.itemsize)
                column = np.empty(shape, values.dtype)
            elif values.dtype.kind == "c":
                column = column.astype(complex, copy=False)
            place = column[self.size : self.size + block.size]
            if name is None:
                copies.append((place, values))
            else:
                place[:] = values
            self._columns[name] = column
        self._in_place |= block.size > 0 and not block.columns
        self.size += block.size
        self.failed += block.failed
        add_sums(self._sums, block.sums)

    def moments(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the mean less the centre, and the standard deviations, real and imaginary."""
        shift, squares = self._sums / self.size
        std = np.sqrt((squares - shift**2).clip(0) * self.size / (self.size - 1))
        both = np.array([shift, std]).view(complex).reshape(2, *self._centre.shape)
        both = both if np.iscomplexobj(self._centre) else both.real.copy()
        return both[0], both[1]

    def columns(self) -> dict[str | None, NDArray[Any]]:
        if self._in_place and self.size < self._total:  # a replicate without a state is NaN
            rho = self._columns[None]
            return {None: rho[~np.isnan(rho[:, 0, 0])]}
        return {name: column[: self.size] for name, column in self._columns.items()}
