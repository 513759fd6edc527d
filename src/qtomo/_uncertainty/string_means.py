"""The means of Pauli strings over the shots that match them, and of weighted sums of strings.

A shot matches a string if each of the string's qubits was measured along its letter. The shot's
value is then the product of the values of those outcomes, which are ±1 for an ideal readout.
"""

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .._core.registers import compare_blocks
from .._experiment.labels import SETTINGS, readout_matrices
from .._quantum.observables import pauli_strings, pauli_weights
from .._quantum.pauli_sums import is_qiskit_list, sdk_terms
from .._util import Indices, InputError, Reals, frozen, require_shape
from .._util.checks import numeric_array, wrong
from .._util.display import listed, quoted
from .estimate import Estimate
from .mean_errors import Error, block_scatter, estimate_of, grouped, overdispersion

# At most this many strings go to the kernel at once, so that Ctrl-C is answered between calls.
# Their table of sums has at most so many pairs of a block and a string, which bounds its memory.
_STRINGS_PER_CALL, _TABLE_CELLS = 4096, 2**19
_LETTERS_AT_ONCE = 2**24  # which bounds the memory for spelling out the strings
# Undoing a readout error divides by P(0|0) − P(0|1). Below this contrast, which is a rule of thumb,
# it would multiply the errors by more than 100 for each qubit.
_LEAST_CONTRAST = 0.01
# As a rule of thumb, fewer shots than this do not measure a string's variance.
_FEW_SHOTS = 5
_LARGEST_WEIGHT = 1e100  # of a term in a sum, so that the variance cannot overflow


class Strings(NamedTuple):
    """Pauli strings by their letters that are not I.

    String k has the factors ``factors[offsets[k] : offsets[k + 1]]``, each as 4 · qubit + axis.
    """

    offsets: NDArray[np.int64]
    factors: NDArray[np.int32]
    values: Reals | None  # of each qubit's outcomes (n, 2), or None for +1 and −1


class ShotSource(Protocol):
    """The shots of n qubits, in blocks. ``groupings`` is from ``jobs_by_setting``."""

    n: int
    blocks: int
    groupings: list[Indices | None]

    def sums(self, strings: Strings) -> Reals:
        """Return the matching shots, the sum of their values and of its square: (blocks, K, 3)."""

    def residual_squares(self, strings: Strings, weights: Reals, means: Reals) -> Reals:
        """Return each block's sum over its shots of [Σ weight · (value − mean)]², (blocks,)."""


@functools.cache
def places_in(alphabet: str) -> NDArray[np.uint8]:
    """Return each character code's index in the alphabet, whatever its case, or 255 if absent."""
    places = np.full(256, 255, np.uint8)
    for i, letter in enumerate(alphabet):
        places[[ord(letter), ord(letter.lower())]] = i
    return frozen(places)


def numbered_name(qubits: Iterable[int], axes: Iterable[int]) -> str:
    """Return a Pauli string in the form "X0 Z2". The axes 0, 1, 2 and 3 are X, Y, Z and I."""
    return " ".join(f"{SETTINGS[a]}{q}" for q, a in zip(qubits, axes, strict=True) if a < 3) or "I"


def checked_readout(readout: object, n: int) -> Reals | None:
    """Return each qubit's invertible readout matrix, (n, 2, 2), or None for an ideal readout."""
    if readout is None:
        return None
    hint = ": correlated readout errors cannot be undone shot by shot"
    require_shape("readout", numeric_array("readout", readout), (2, 2), (n, 2, 2), hint=hint)
    matrices = np.array(readout_matrices(readout, n))
    contrast = abs(matrices[:, 0, 0] - matrices[:, 0, 1])
    if contrast.min() < _LEAST_CONTRAST:
        raise InputError(f"the readout of qubit {contrast.argmin()} does not tell 0 from 1")
    return matrices


def outcome_values(readout: Reals | None, n: int) -> Reals:
    """Return the value (n, 2) of each outcome that makes its mean the true expectation value.

    That is (1, −1) R⁻¹ for a qubit with the readout matrix R.
    """
    if readout is None:
        return np.tile([1.0, -1.0], (n, 1))
    return np.asarray([1, -1] @ np.linalg.inv(readout))


def _sparse_strings(texts: list[Any], n: int) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """Return the ``offsets`` and ``factors`` of ``Strings``."""
    sizes, factors = [np.zeros(1, np.int64)], [np.zeros(0, np.int64)]
    for start in range(0, len(texts), step := max(1, _LETTERS_AT_ONCE // n)):
        part = pauli_strings(texts[start : start + step], n)
        axes = places_in(f"{SETTINGS}I").take(np.frombuffer("".join(part).encode(), np.uint8))
        places = np.flatnonzero(axes != 3)
        sizes.append(np.bincount(places // n, minlength=len(part)))
        factors.append(places % n * 4 + axes[places])
    return np.cumsum(np.concatenate(sizes)), np.concatenate(factors).astype(np.int32)


class _Means(NamedTuple):
    """The statistics of each string's matching shots."""

    shots: Reals
    mean: Reals
    rms: Reals  # the root mean square of the shots' values
    variance: Reals  # of the value of one shot

    @property
    def resolution(self) -> Reals:
        """Half of the most that one more shot could change the mean."""
        return self.rms / (self.shots + 1)


def _one_string(given: Any) -> Any:
    """Return an SDK's single Pauli string as text, and anything else as it is."""
    terms = sdk_terms("an observable", given, by_number=True)
    return next(iter(terms)) if terms is not given and [*terms.values()] == [1] else given


class StringMeans:
    """The means of the shots' values for a Pauli string, a list of strings or a weighted sum.

    Readout errors that treat 0 and 1 alike only multiply each string by its entry in ``scales``.
    ``strings.values`` is then None, and the kernels just count bits.
    """

    def __init__(self, source: ShotSource, observable: Any, readout: Reals | None) -> None:
        given = sdk_terms("observable", _one_string(observable), by_number=True)
        if isinstance(given, str) or (isinstance(given, Mapping) and given):
            self.texts = [given] if isinstance(given, str) else list(given)
        elif (
            isinstance(given, list | tuple)
            or getattr(given, "ndim", 0) == 1
            or is_qiskit_list(given)
        ):
            self.texts = [x if isinstance(x, str) else _one_string(x) for x in given]
        else:
            raise wrong("observable", "a Pauli string, a list of them or a weighted sum", given)
        self.source, self.given, self.readout = source, given, readout
        offsets, factors = _sparse_strings(self.texts, source.n)
        self.strings = Strings(offsets, factors, values := outcome_values(readout, source.n))
        self.scales, self.is_identity = np.ones(len(self.texts)), np.diff(offsets) == 0
        if abs(values.sum(1)).max() < 1e-14:
            products = np.multiply.reduceat(np.append(values[factors // 4, 0], 1), offsets[:-1])
            self.scales = np.where(self.is_identity, 1, products)
            self.strings = Strings(offsets, factors, None)

    def matches(self) -> Any:
        """Return the number of shots that match the string, or each of the strings."""
        parts = [table[..., 0].sum(0) for _, table in self._tables()]
        counts = np.concatenate([np.zeros(0), *parts]).astype(np.intp)
        return int(counts[0]) if isinstance(self.given, str) else counts

    def estimate(self, level: float) -> Estimate:
        """Return the mean of the observable, or of each in a list, with its interval."""
        if isinstance(self.given, Mapping):
            return self._estimate_sum(level)
        numbers = np.empty((6, len(self.texts)))
        for part, means, compared in self._means():
            variance, scales = means.variance / means.shots, self.scales[part]
            agreement = means.mean / np.where(means.rms > 0, means.rms, 1)
            numbers[:4, part] = means.mean, variance, means.resolution, agreement
            numbers[4, part], numbers[5, part] = overdispersion(
                (scales**2 * squares, variance, variance**2 * concentration)
                for squares, concentration, _ in compared
            )
        value, *error = numbers[:, 0] if isinstance(self.given, str) else numbers
        return estimate_of(value, Error(*error), level, 1 if self.readout is None else np.inf)

    def _estimate_sum(self, level: float) -> Estimate:
        """Return the mean of a weighted sum, allowing for the covariance of its terms.

        The residuals of terms that share a shot are added within that shot, and only then squared.
        """
        weights = np.array(pauli_weights(self.given, "observable", _LARGEST_WEIGHT))
        _, parts, compared = zip(*self._means(weights * self.scales), strict=True)
        means = _Means(*np.concatenate(parts, 1))
        shots, steps = means.shots, abs(weights) * means.resolution
        per_shot = weights * self.scales / np.sqrt(shots * np.maximum(shots - 1, 1))
        variances = self.source.residual_squares(self.strings, per_shot, means.mean / self.scales)
        separate = weights**2 * means.variance / shots  # needed where one shot leaves no residual
        variance, caveat = variances.sum() + separate[shots == 1].sum(), None
        agreement = (steps * weights * means.mean / (shots + 1)).sum() / max(steps @ steps, 1e-300)
        widening = overdispersion(
            block_scatter(np.sum([each[i][2] for each in compared], 0), grouped(variances, groups))
            for i, groups in enumerate(self.source.groupings)
        )
        if 2 * (steps**2 * shots)[shots < _FEW_SHOTS].sum() > steps**2 @ shots:
            caveat = f"most of the error is from strings with fewer than {_FEW_SHOTS} shots"
        error = Error(variance, steps.max(), agreement, *widening)
        return estimate_of(weights @ means.mean, error, level, few_shots=caveat)

    def _tables(self) -> Iterator[tuple[slice, Reals]]:
        """Yield slices of the strings, each with the source's ``sums``."""
        step = min(_STRINGS_PER_CALL, max(1, _TABLE_CELLS // self.source.blocks))
        for start in range(0, len(self.texts), step):
            part = self.strings._replace(offsets=self.strings.offsets[start : start + step + 1])
            yield slice(start, start + step), self.source.sums(part)

    def _means(self, weights: Reals | None = None) -> Iterator[tuple[slice, _Means, list[Any]]]:
        """Yield slices of the strings, their statistics, and ``compare_blocks`` of each grouping.

        At the end, an InputError names any strings that no shot measured.
        """
        missing: list[int] = []
        for part, table in self._tables():
            (shots, sums, squares), scale = (totals := table.sum(0)).T, self.scales[part]
            missing += (part.start + np.flatnonzero(shots == 0)).tolist()
            if missing:
                continue
            mean, square = sums / shots, squares / shots
            variance = (square - mean**2).clip(0) * shots / np.maximum(shots - 1, 1)
            variance = np.where(shots > 1, variance, square)
            variance[self.is_identity[part]] = square[self.is_identity[part]] = 0
            compared = [
                compare_blocks(
                    grouped(table, groups), totals, None if weights is None else weights[part]
                )
                for groups in self.source.groupings
            ]
            rms = abs(scale) * np.sqrt(square)
            yield part, _Means(shots, scale * mean, rms, scale**2 * variance), compared
        if missing:
            raise InputError(
                f"no shot measured {listed([*map(self._name, missing[:5])], count=len(missing))}; "
                "Shots.matches gives the number of shots of each string"
            )

    def _name(self, index: int) -> str:
        """Return a string as it was given or, if that is too long to quote, in numbered form."""
        offsets, factors, _ = self.strings
        text, own = self.texts[index], factors[offsets[index] : offsets[index + 1]]
        return quoted(str(text) if len(text) <= 40 else numbered_name(own // 4, own % 4))
