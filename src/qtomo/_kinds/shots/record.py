"""Single shots of many qubits, each in a Pauli setting."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..._engine.batch_result import Fits
from ..._uncertainty.estimate import Estimate
from ..._util import ArrayLike, DataWarning, InputError, Reals, Record, warn
from ..._util.checks import ADVICE, distinct_indices, integer, number
from ..._util.immutable import forwarded
from ..._util.threads import thread_count
from ..counts.record import Data
from . import expectations, marginals
from .inputs import Arrivals, checked_readout, from_arrays, from_mapping
from .planes import MAX_SHOTS, Planes
from .purity import purity


class Shots(Record):
    """The Pauli basis and the outcome of every qubit in every shot, in four bits for each.

    Args:
        bases: 0, 1, 2 or the letters X, Y, Z. PennyLane calls them recipes.
        bits: 0 for the eigenvalue +1, and 1 for −1. Both arrays are (shots, n); or the bases are
            (settings, n) and the bits (settings, shots, n); or the bases are one setting (n,). A
            string such as "XZY" or "010" stands for a last axis.
        readout: The probabilities [measured, true]: (2, 2) for every qubit, or (n, 2, 2).

    It has ``n_qubits``, ``readout`` and a ``len``. Only ``extend`` changes it.

    >>> shots = qt.Shots(["XZ", "XX", "ZZ"], ["01", "00", "11"])
    >>> shots, shots.expectation("IZ").value
    (<Shots: 3 shots of 2 qubits>, -1.0)
    """

    readout: Reals | None
    n_qubits: int = forwarded("_planes.n")
    _planes: Planes
    _owned = False  # whether the room behind the shots is this object's to write in

    def __init__(self, bases: object, bits: object, *, readout: ArrayLike | None = None) -> None:
        self._begin(from_arrays(bases, bits), readout)

    def _begin(self, arrivals: Arrivals, readout: object) -> Self:
        self._set(_planes=Planes.empty(arrivals.n), readout=checked_readout(readout, arrivals.n))
        self._take(arrivals)
        return self

    @classmethod
    def _of(cls, planes: Planes, readout: object = None, columns: object = ()) -> Self:
        self = cls.__new__(cls)
        self._set(_planes=planes, readout=checked_readout(readout, planes.n), columns=columns)
        return self

    @classmethod
    def _arrived(cls, arrivals: Arrivals, readout: object = None) -> Self:
        return cls.__new__(cls)._begin(arrivals, readout)

    @classmethod
    def from_dict(
        cls,
        mapping: Mapping[Any, Any] | Sequence[tuple[Any, Any]],
        *,
        bit_order: str = "big",
        label_order: str = "big",
        readout: ArrayLike | None = None,
    ) -> Self:
        """From {"XZ": {"01": 12, ...}, ...} or, if settings repeat, a list of (setting, counts).

        The spellings and orders are those of ``Data.from_dict``, and counts must be whole.

        >>> qt.Shots.from_dict({"XZ": {"01": 12}}, bit_order="little").expectation("XI").value
        -1.0
        """
        return cls._arrived(from_mapping(mapping, bit_order, label_order), readout)

    def extend(self, bases: object, bits: object = None) -> None:
        """Add shots, given as to the constructor or as another ``Shots``. An error adds none.

        On average it takes a time in proportion to the new shots. Other threads may read meanwhile.

        >>> shots = qt.Shots("XZ", ["01", "00"])
        >>> shots.extend("ZZ", ["11"])
        >>> len(shots)
        3
        """
        if not isinstance(bases, Shots) or bits is not None:
            return self._take(from_arrays(bases, bits))
        if bases.readout is not None and not np.array_equal(bases.readout, self.readout):  # type: ignore[arg-type]
            raise InputError("these shots have other readout errors, and one record holds one set")
        return self._take(Arrivals(bases.n_qubits, len(bases), bases._planes.parts()))

    def _take(self, arrivals: Arrivals) -> None:
        if arrivals.n != self.n_qubits:
            raise InputError(f"the shots must be of {self.n_qubits} qubits, got {arrivals.n}")
        integer("the number of shots", len(self) + arrivals.shots, 0, MAX_SHOTS)
        planes = self._planes.with_room(arrivals.shots, self._owned)
        for part in arrivals.parts:
            planes = planes.followed_by(*part)
        self._set(_planes=planes, _owned=True)

    def with_readout(self, readout: ArrayLike | None) -> Self:
        """The same shots, with these readout errors: (2, 2) or (n, 2, 2), [measured, true].

        >>> qt.Shots("Z", [[0]] * 9 + [[1]]).with_readout([[0.9, 0.1], [0.1, 0.9]]).readout.shape
        (1, 2, 2)
        """
        return self._of(self._planes, readout, self.columns)

    def select(self, qubits: int | Iterable[int]) -> Self:
        """The shots of these qubits alone, in this order, with their readout errors.

        >>> qt.Shots(["XZY"], ["011"]).select([2, 0]).expectation("YX").value
        -1.0
        """
        kept = distinct_indices("qubits", qubits, self.n_qubits)
        return self._of(
            self._planes.select(kept), None if self.readout is None else self.readout[kept]
        )

    def arrays(self) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        """The bases and the bits, unpacked: (shots, n) each.

        >>> qt.Shots("XZ", ["01"]).arrays()
        (array([[0, 2]], dtype=uint8), array([[0, 1]], dtype=uint8))
        """
        return (planes := self._planes).unpacked(0, planes.count)

    def expectation(
        self, observable: object, *, level: float = 0.95, threads: int | None = None
    ) -> Estimate:
        """The mean of a Pauli string, of each in a list (arrays (K,)), or of a weighted sum.

        A string is "XIZ" or "X0 Z2", and a sum is {"XIZ": 0.5, ...}. A string's value is its mean
        over the shots whose bases match it, with readout errors undone. If there are none,
        InputError names it.

        >>> shots = qt.Shots.from_dict({"ZZ": {"00": 480, "11": 470, "01": 50}})
        >>> shots.expectation({"Z0 Z1": 2, "ZI": 1})
        1.860 ± 0.037, 95 % score interval [1.781, 1.933]
        """
        level = number("level", level, 0, 1, strict=True)
        return expectations.expectation(
            planes_of(self), self.readout, observable, level, thread_count(threads)
        )

    def matches(self, observable: object, *, threads: int | None = None) -> Any:
        """The number of shots that measure a Pauli string, or each in a list or a sum: (K,).

        >>> qt.Shots(["XZ", "XX"], ["01", "00"]).matches(["XI", "XZ", "YI"])
        array([2, 1, 0])
        """
        counts = expectations.matches(self._planes, observable, thread_count(threads))
        return int(counts[0]) if isinstance(observable, str) else counts

    def purity(self, qubits: int | Iterable[int], *, level: float = 0.95) -> Estimate:
        """Tr ρ² of up to ten qubits, with readout errors undone. Being unbiased, it may exceed 1.

        >>> shots = qt.simulate_shots(qt.states.ghz(3), 20_000, seed=1)
        >>> round(shots.purity([0, 1]).value, 2)
        0.5
        """
        level = number("level", level, 0, 1, strict=True)
        return purity(
            planes_of(self), self.readout, marginals.one_subset(qubits, self.n_qubits), level
        )

    def marginal(self, qubits: int | Iterable[int]) -> Data:
        """The counts (3ᵏ, 2ᵏ) of up to ten qubits, in this order, with their readout errors.

        >>> qt.Shots(["XZ", "YZ"], ["01", "11"]).marginal([1]).counts[2]  # along Z
        array([0., 2.])
        """
        subset = marginals.one_subset(qubits, self.n_qubits)
        counts = marginals.counts_of(planes_of(self), subset, 1)[0]
        return Data(marginals.measurement_of(subset[0], self.readout), counts)

    def marginal_counts(
        self, subsets: object, *, raw: bool = False, threads: int | None = None
    ) -> Reals:
        """The counts (B, 3ᵏ, 2ᵏ) of subsets (B, k), for ``Fitter(Measurement.pauli(k)).fit_many``.

        Counts carry no readout errors, so if there are any this warns, unless ``raw``.

        >>> qt.Shots(["XZY"], ["011"]).marginal_counts([(0, 1), (0, 2), (1, 2)]).shape
        (3, 9, 4)
        """
        checked = marginals.checked_subsets(subsets, self.n_qubits)
        if self.readout is not None and not raw:
            warn(
                "these counts are as measured, with their readout errors; fit_marginals undoes "
                "those, or give them to the Fitter's measurement and confirm with raw=True",
                DataWarning,
            )
        return marginals.counts_of(planes_of(self), checked, thread_count(threads))

    def fit_marginals(
        self, subsets: object, *, tol: float | None = None, threads: int | None = None
    ) -> Fits:
        """The proved fits of subsets (B, k), each with the readout errors of its own qubits.

        >>> shots = qt.simulate_shots(qt.states.w(3), 200_000, seed=1)
        >>> qt.concurrence(shots.fit_marginals([(0, 1), (1, 2)])).round(1)
        array([0.7, 0.7])
        """
        checked = marginals.checked_subsets(subsets, self.n_qubits)
        return marginals.fit_all(planes_of(self), self.readout, checked, tol, thread_count(threads))

    def __len__(self) -> int:
        return self._planes.count

    def __getstate__(self) -> dict[str, Any]:
        packed = (planes := self._planes).as_bytes(), planes.count
        return {"packed": packed, "readout": self.readout, "columns": self.columns}

    def __setstate__(self, state: dict[str, Any]) -> None:
        planes = Planes.from_bytes(*state["packed"])
        self._set(_planes=planes, readout=state["readout"], columns=state["columns"])

    def _headline(self) -> str:
        planes, qubits = self._planes, "qubits" if self.n_qubits > 1 else "qubit"
        runs = f", in {planes.runs} runs of one setting" if planes.repeats else ""
        readout = "" if self.readout is None else ", with readout errors"
        return f"{planes.count} shots of {planes.n} {qubits}{runs}{readout}"


def planes_of(shots: Shots) -> Planes:
    """Those of a record that is to be analysed, and so may not be empty."""
    if not (planes := shots._planes).count:
        raise InputError("there are no shots yet")
    return planes


ADVICE[Shots] = "; shots.marginal(qubits) gives Data, and fit_low_rank fits the whole register"

# For the rest of the package. As members, these would be public.
shots_on, shots_from = Shots._of, Shots._arrived
stored_planes: Callable[[Shots], Planes] = operator.attrgetter("_planes")
