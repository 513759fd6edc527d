from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..arrays import Complexes, Reals
from ..runtime import Status, Watch

_Words: TypeAlias = NDArray[np.uint64]
_Bytes: TypeAlias = NDArray[np.uint8]
_Longs: TypeAlias = NDArray[np.int64]
_Ints: TypeAlias = NDArray[np.int32]

ROW_WORDS: int

def pack(planes: _Words, start: int, bases: _Bytes, bits: _Bytes) -> None: ...
def string_sums(
    planes: _Words, cuts: _Longs, firsts: _Longs, letters: _Ints, values: Reals | None, threads: int
) -> Reals: ...
def residual_squares(
    planes: _Words,
    cuts: _Longs,
    firsts: _Longs,
    letters: _Ints,
    values: Reals | None,
    weights: Reals,
    means: Reals,
    threads: int,
) -> Reals: ...
def compare_blocks(
    table: Reals, totals: Reals, weights: Reals | None
) -> tuple[Reals, Reals, Reals]: ...
def subset_counts(planes: _Words, shots: int, subsets: _Ints, out: Reals, threads: int) -> None: ...
def shot_cells(
    planes: _Words, start: int, stop: int, qubits: _Ints, threads: int = 1
) -> _Longs: ...
def count_settings(cells: _Longs, n: int) -> tuple[int, int]: ...

class Outcomes:
    order: NDArray[np.uint32]
    repeats: NDArray[np.uint32]
    marked: NDArray[np.uint32]
    def __init__(
        self,
        cells: _Longs,
        n: int,
        rank: int,
        readout: Reals | None,
        single: bool,
        pieces: int,
        threads: int,
        marks: _Bytes | None = None,
    ) -> None: ...
    def set_readout(self, readout: Reals | None) -> None: ...
    def load(self, counts: Reals | NDArray[np.uint32]) -> None: ...
    def use_settings(self, offset: int, stride: int) -> float: ...
    def probabilities(self, kets: Complexes, noise: float) -> Reals: ...
    def apply(self, kets: Complexes) -> Complexes: ...

class Descent:
    cost: float
    stationarity: float
    iterations: int
    total: int
    def __init__(self, outcomes: Outcomes, watch: Watch) -> None: ...
    def minimise(
        self,
        kets: Complexes,
        noise: float,
        fixed: bool,
        tol: float,
        limit: int,
        avoided: Complexes | None = None,
    ) -> tuple[Complexes, float, Status]: ...
