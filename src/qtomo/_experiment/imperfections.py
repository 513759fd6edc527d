"""The usual errors of an apparatus for qubits, each as a change of a measurement's operators."""

import functools
import math
from abc import ABC, abstractmethod

import numpy as np

from .._quantum.inputs import outer
from .._quantum.paulis import PAULIS
from .._util import ArrayLike, Complexes, InputError, Reals
from .._util.checks import real_array, require_all
from .grid import Grid, stacked_kron
from .labels import misreading_matrices, readout_matrices
from .measurement import Measurement, grid_of, is_polarised, measurement_on

# Larger values than these were probably given in percent.
_MAX_EFFICIENCY_ERROR, _MAX_SHARE = 1, 0.5


def changed_probability(nominal: Reals, x: Reals, floor: Reals | float = 0) -> Reals:
    """Return nominal + x to first order, in a way that is never negative.

    Its square root is linear in x, as suits a count. The ``floor`` lets a nominal 0 change too.
    """
    return np.asarray((np.sqrt(nominal) + x / (2 * np.sqrt(nominal + floor))).clip(0, 1) ** 2)


def _each(name: str, value: ArrayLike, shape: tuple[int, ...], most: float) -> Reals:
    """Return a user's fractions, repeated to this shape."""
    array = real_array(name, value, nonnegative=True)
    require_all(name, array, array <= most, f"at most {most:g}: a fraction, and not in percent")
    if array.shape != shape[len(shape) - array.ndim :]:
        raise InputError(f"{name} must be one number or have shape {shape}, got {array.shape}")
    return np.broadcast_to(array, shape).ravel()


def require_whole_settings(measurement: Measurement, what: str) -> int:
    """Return the number of qubits, if each setting has all their 2ⁿ outcomes in order."""
    grid, d = grid_of(measurement), measurement.dim
    digits = np.unravel_index(grid.columns, [len(site) for site in grid.sites])
    if d & (d - 1) or not np.array_equal(digits, np.indices(grid.dims).reshape(len(digits), -1)):
        raise InputError(
            f"{what} needs settings of n qubits with 2ⁿ outcomes each, as with two detectors for "
            f"each photon; got {measurement!r}"
        )
    return d.bit_length() - 1


def _by_setting(measurement: Measurement) -> list[Complexes]:
    """Return each site's kets or operators as (settings, outcomes, ...), for whole settings."""
    return [x.reshape(-1, x.shape[1], *x.shape[1:]) for x in grid_of(measurement).sites]


def _as_operators(site: Complexes) -> Complexes:
    """Return (settings, outcomes, d, d), from that or from kets."""
    return outer("the operators", site) if site.ndim == 3 else site


def _with_sites(like: Measurement, sites: list[Complexes], complete: bool = True) -> Measurement:
    """Return the measurement with other kets or operators, (count, ...), at its sites."""
    grid = grid_of(like)
    return measurement_on(
        Grid(tuple(sites), grid.rows, grid.columns), flat=len(like.shape) == 1, labels=like.labels,
        complete_rows=like.complete_rows and complete, r_sign=like.r_sign, dims=like.dims,
        of_analysers=is_polarised(like),
    )  # fmt: skip


def _qubits(sites: list[Complexes]) -> list[int]:
    """Return the number of qubits at each site."""
    return [site.shape[-1].bit_length() - 1 for site in sites]


@functools.cache
def _bits(n: int) -> Reals:
    """Return the bits of each outcome of n qubits, (2ⁿ, n)."""
    return np.indices([2] * n, float).reshape(n, -1).T


def _require_qubit_sites(measurement: Measurement, what: str) -> int:
    """Return the number of qubits, each of which must have its own operators."""
    if set(dims := grid_of(measurement).dims) != {2}:
        raise InputError(f"{what} must be products over qubits, as those made from labels are")
    return len(dims)


class Imperfection(ABC):
    """One error of an apparatus. Its constructor checks that it suits the nominal one."""

    names: tuple[str, ...]
    widths: Reals

    @abstractmethod
    def applied(self, measurement: Measurement, x: Reals) -> Measurement:
        """Return the measurement, or the inputs, with this error at the parameters x."""


class Efficiencies(Imperfection):
    """Each qubit's outcome 1 is counted exp(x) times as efficiently as its outcome 0."""

    def __init__(self, nominal: Measurement, error: ArrayLike) -> None:
        n = require_whole_settings(nominal, "a ratio of efficiencies")
        self.names = tuple(f"efficiency ratio of qubit {q}" for q in range(n))
        self.widths = _each("error", error, (n,), _MAX_EFFICIENCY_ERROR)

    def applied(self, measurement: Measurement, x: Reals) -> Measurement:
        if not x.any():
            return measurement
        sites, first = _by_setting(measurement), 0
        for i, (site, count) in enumerate(zip(sites, _qubits(sites), strict=True)):
            gains = np.exp(_bits(count) @ x[first : (first := first + count)])
            scaled = site * (np.sqrt(gains)[:, None] if site.ndim == 3 else gains[:, None, None])
            sites[i] = scaled.reshape(-1, *site.shape[2:])
        return _with_sites(measurement, sites, complete=False)


class Readout(Imperfection):
    """Each qubit's outcome is misread, with the probabilities P(1|0) and P(0|1)."""

    def __init__(self, nominal: Measurement, readout: ArrayLike, error: ArrayLike) -> None:
        n = require_whole_settings(nominal, "a readout error")
        if (matrices := readout_matrices(readout, n)).ndim != 3:
            raise InputError("readout must be (2, 2), or (n, 2, 2) with one matrix for each qubit")
        self.names = tuple(f"P({x}) of qubit {q}" for q in range(n) for x in ("1|0", "0|1"))
        self.widths = _each("error", error, (n, 2), _MAX_SHARE)
        self._nominal = matrices[:, [1, 0], [0, 1]].ravel()
        _require_possible("a probability of misreading", self._nominal, self.widths)

    def applied(self, measurement: Measurement, x: Reals) -> Measurement:
        matrices = misreading_matrices(changed_probability(self._nominal, x, 1e-300).reshape(-1, 2))
        sites, first = [*map(_as_operators, _by_setting(measurement))], 0
        for i, (site, count) in enumerate(zip(sites, _qubits(sites), strict=True)):
            mixing = stacked_kron(matrices[first : (first := first + count)])
            sites[i] = (mixing @ site.reshape(*site.shape[:2], -1)).reshape(-1, *site.shape[2:])
        return _with_sites(measurement, sites)


class OverRotation(Imperfection):
    """The pulse that turns a setting's axis to Z turns by 1 + x times its angle."""

    def __init__(self, nominal: Measurement, error: ArrayLike) -> None:
        n = _require_qubit_sites(nominal, "for an over-rotation, the settings")
        self.names = tuple(f"over-rotation of qubit {q}" for q in range(n))
        self.widths = _each("error", error, (n,), _MAX_SHARE)
        if len(nominal.shape) == 2:
            require_whole_settings(nominal, "an over-rotation")

    def applied(self, measurement: Measurement, x: Reals) -> Measurement:
        if len(measurement.shape) == 1:  # each projection is outcome 0 of its own setting
            sites = [site[:, None] for site in grid_of(measurement).site_operators()]
        else:
            sites = [*map(_as_operators, _by_setting(measurement))]
        for q, site in enumerate(sites):
            across = 2 * site[:, 0, 1, 0]  # the Bloch vector's x + iy
            angle = np.arctan2(abs(across), (site[:, 0, 0, 0] - site[:, 0, 1, 1]).real)
            # The pulse's axis is at right angles to the vector and to Z. For −Z it is taken as Y.
            azimuth = np.where(abs(across) > 1e-9, np.angle(across), 0)[:, None, None]
            axis = np.cos(azimuth) * PAULIS[2] - np.sin(azimuth) * PAULIS[1]
            half = x[q] * angle[:, None, None] / 2
            turn = (np.cos(half) * PAULIS[0] - 1j * np.sin(half) * axis)[:, None]
            sites[q] = (turn @ site @ turn.conj().swapaxes(-2, -1)).reshape(-1, 2, 2)
        return _with_sites(measurement, sites)


class Excitation(Imperfection):
    """Each qubit starts in |1⟩ with some probability, and so is prepared in the opposite state."""

    def __init__(self, inputs: Measurement | None, population: ArrayLike, error: ArrayLike) -> None:
        if inputs is None:
            raise InputError("an excitation needs inputs, as in Uncertain.exact(settings, inputs)")
        n = _require_qubit_sites(inputs, "for an excitation, the inputs")
        self.names = tuple(f"excitation of qubit {q}" for q in range(n))
        self.widths = _each("error", error, (n,), _MAX_SHARE)
        self._nominal = _each("population", population, (n,), _MAX_SHARE)
        _require_possible("a population", self._nominal, self.widths)

    def applied(self, measurement: Measurement, x: Reals) -> Measurement:
        excited = changed_probability(self._nominal, x, 1e-300)
        pairs = zip(grid_of(measurement).site_operators(), excited, strict=True)
        return _with_sites(measurement, [(1 - 2 * p) * site + p * np.eye(2) for site, p in pairs])


def _require_possible(name: str, nominal: Reals, widths: Reals) -> None:
    """Refuse a normal prior that would put much of its weight on negative probabilities."""
    for value, width in zip(nominal, widths, strict=True):
        if value < width and not math.isclose(value, width):
            raise InputError(
                f"{name} of {value:g} ± {width:g} would often be negative; give an error that is "
                "at most the nominal value"
            )
