"""Uncertain apparatus that come ready-made: a calibrated readout, and wave plates."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._util import ArrayLike, Complexes, InputError, Reals, frozen, require_shape
from .._util.checks import number, real_array, require_all
from .._util.immutable import cached_property
from .apparatus import analyser, analyser_measurement, analyser_site
from .grid import Grid
from .imperfections import changed_probability
from .labels import clean_labels, confusion_matrices
from .measurement import Measurement, grid_of, with_grid
from .uncertain import Setup, Uncertain

# A larger error of an angle was probably given in degrees without saying so.
_MAX_ANGLE_ERROR = math.radians(10)
_MAX_RETARDANCE_ERROR = 0.1  # waves. A larger one was probably given in other units.
_PLATES = "quarter-wave", "half-wave"


class CalibratedReadout(Uncertain):
    """Readout errors that are estimated by preparing each basis state and reading it out.

    Each draw takes every column of the readout matrices from the Dirichlet distribution of its
    counts plus ½ (the Jeffreys prior), so an error that was never seen is not taken as impossible.
    A fit's parameters are the changes of the error probabilities, whose widths are their standard
    errors. It is an ``Uncertain``, so other errors can be added.

    Args:
        labels: As for ``Measurement.from_labels``, or a measurement that has them.
        counts: The calibration's counts [measured, prepared]: (n, 2, 2) for each qubit, (2, 2) for
            a readout that all share, or (2ⁿ, 2ⁿ) for correlated errors, with the first qubit as the
            highest bit.

    Attributes:
        measurement: The measurement with the calibration's observed frequencies, for ``Data``.

    >>> readout = qt.apparatus.CalibratedReadout(qt.Measurement.pauli(1), [[980, 50], [20, 950]])
    >>> fit = qt.fit(qt.Data(readout.measurement, [[5200, 4800], [5100, 4900], [8000, 2000]]))
    >>> round(qt.bootstrap(fit, 1000, seed=1, apparatus=readout).estimate(qt.bloch).std.item(2), 3)
    0.012
    """

    _counts: Reals

    def __init__(self, labels: Measurement | Iterable[str], counts: ArrayLike) -> None:
        given = labels.labels if isinstance(labels, Measurement) else labels
        if given is None:
            raise InputError("labels must be labels, or a measurement that was made from labels")
        names = clean_labels(given)
        array = confusion_matrices("counts", counts, len(names[0]))
        whole = abs(array - array.round()) < 1e-6
        require_all("counts", array, whole, "whole numbers of shots, not probabilities")
        shots = array.sum(-2)
        require_all("counts.sum(-2)", shots, shots > 0, "the shots of each prepared state, not 0")
        sign = getattr(labels, "r_sign", 1)
        nominal = Measurement.from_labels(names, r_sign=sign, readout=array / shots[..., None, :])
        self._set(measurement=nominal, _counts=array)

    def __call__(self, rng: np.random.Generator) -> Measurement:
        """Draw a measurement with readout matrices from the calibration's posterior."""
        return self._with_weights(rng.gamma(self._counts + 0.5))

    def _with_weights(self, weights: Reals) -> Measurement:
        readout, nominal = weights / weights.sum(-2, keepdims=True), self.measurement
        return Measurement.from_labels(nominal.labels or (), r_sign=nominal.r_sign, readout=readout)

    @cached_property
    def _errors(self) -> tuple[Any, Reals, Reals]:
        """Where each error stands in the counts, its frequency, and the shots behind that."""
        by_column = self._counts.swapaxes(-2, -1)
        *lead, prepared, measured = np.nonzero(by_column >= np.diag([np.inf] * by_column.shape[-1]))
        shots = self._counts.sum(-2)[(*lead, prepared)]
        return (*lead, measured, prepared), self._counts[(*lead, measured, prepared)] / shots, shots

    @cached_property
    def widths(self) -> Reals:  # type: ignore[override]
        """The standard error of each probability of an error."""
        _, seen, shots = self._errors
        return frozen(np.sqrt((seen + 0.5 / shots) * (1 - seen) / shots))

    @cached_property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        """The name of each probability of an error."""
        *lead, measured, prepared = self._errors[0]
        bits = self._counts.shape[-1].bit_length() - 1
        names = [f"P({a:0{bits}b}|{b:0{bits}b})" for a, b in zip(measured, prepared, strict=True)]
        qubits = [f" of qubit {q}" for q in lead[0]] if lead else [""] * len(names)
        return tuple(map(str.__add__, names, qubits))

    def _setups(self, points: Reals) -> list[Setup]:
        (places, seen, shots), setups = self._errors, []
        for x in points:
            weights = np.zeros_like(self._counts)
            weights[places] = changed_probability(seen, x, 0.5 / shots)
            weights += np.eye(weights.shape[-1]) * (1 - weights.sum(-2, keepdims=True)).clip(0)
            setups.append(Setup(None, self._with_weights(weights)))
        return setups


class WavePlates(Uncertain):
    """Polarisation analysers whose plates are known to a standard deviation.

    Its parameters are, photon by photon, the zeros of the quarter- and the half-wave plate, in the
    unit of the angles, and then any errors of their retardances, in waves. Those of the
    repeatability come last. It is an ``Uncertain``, so other errors can be added.

    Args:
        qwp, hwp: The angles (settings, photons), or (settings,) for one photon.
        error: The standard deviation of each plate's zero, which is the same in all settings.
        repeatability: The standard deviation of each angle, independently in each setting.
        retardance_error: The standard deviation of each plate's retardance, in waves.
        degrees: Whether the angles and their errors are in degrees, and not in radians.
        detectors, crosstalk: As for ``analyser_measurement``.
        qwp_retardance, hwp_retardance, first: As for ``analyser``.

    Attributes:
        kets: The nominal kets (settings, photons, 2), for ``photon_data``.
        measurement: The nominal measurement, for ``Data``.

    >>> plates = qt.apparatus.WavePlates([0, 45, 45], [0, 22.5, 0], 1, degrees=True, detectors=2)
    >>> fit = qt.fit(qt.Data(plates.measurement, [[9000, 1000], [5000, 5000], [5000, 5000]]))
    >>> qt.bootstrap(fit, 1000, seed=1, apparatus=plates).estimate(qt.bloch).std.round(2)
    array([0.03, 0.01, 0.01])
    """

    kets: Complexes
    _angles: Reals  # the nominal angles of both plates, in radians
    _errors: tuple[float, float]  # the error and the repeatability, in radians
    _retardance_error: float = 0
    _unit: float = 1  # of the angles that the user gave, in radians
    _optics: dict[str, Any]  # the options for ``analyser``
    _counters: dict[str, Any]  # the options for ``analyser_measurement``

    def __init__(
        self,
        qwp: ArrayLike,
        hwp: ArrayLike,
        error: float,
        *,
        repeatability: float = 0,
        retardance_error: float = 0,
        degrees: bool = False,
        detectors: int = 1,
        crosstalk: ArrayLike | None = None,
        qwp_retardance: ArrayLike = 0.25,
        hwp_retardance: ArrayLike = 0.5,
        first: str = "qwp",
    ) -> None:
        quarter, half = real_array("qwp", qwp), real_array("hwp", hwp)
        require_shape("qwp", quarter, ("settings", "photons"), ("settings",))
        require_shape("hwp", half, quarter.shape, hint="; it must match qwp")
        unit = math.pi / 180 if degrees else 1
        self._set(_unit=unit)
        self._set_errors(error, repeatability, retardance_error)
        optics = {
            "qwp_retardance": real_array("qwp_retardance", qwp_retardance),
            "hwp_retardance": real_array("hwp_retardance", hwp_retardance),
            "first": first,
        }
        leaks = None if crosstalk is None else real_array("crosstalk", crosstalk)
        self._set(_angles=unit * np.array([quarter, half]), _optics=optics)
        self._set(_counters={"detectors": detectors, "crosstalk": leaks})
        kets = analyser(self._angles[0], self._angles[1], **self._optics)
        self._set(kets=kets.reshape(len(quarter), -1, 2))
        self._set(measurement=analyser_measurement(self.kets, **self._counters))

    def _set_errors(self, error: float, repeatability: float, retardance_error: float) -> None:
        given = number("error", error, 0), number("repeatability", repeatability, 0)
        if (largest := self._unit * max(given)) > _MAX_ANGLE_ERROR:
            hint = "; angles are in radians unless degrees=True" * (self._unit == 1)
            raise InputError(f"an error of {math.degrees(largest):.3g} degrees is too large{hint}")
        waves = number("retardance_error, in waves,", retardance_error, 0, _MAX_RETARDANCE_ERROR)
        self._set(_errors=(self._unit * given[0], self._unit * given[1]), _retardance_error=waves)

    def with_errors(
        self, error: float, *, repeatability: float = 0, retardance_error: float = 0
    ) -> WavePlates:
        """Return the same plates with other errors, in the same units. A loaded table's have none.

        >>> exact = qt.apparatus.WavePlates([0, 45, 45], [0, 22.5, 0], 0, degrees=True)
        >>> exact.with_errors(0.5, retardance_error=0.01).widths
        array([0.5 , 0.5 , 0.01, 0.01])
        """
        other = object.__new__(WavePlates)
        vars(other).update({k: x for k, x in vars(self).items() if k not in ("widths", "names")})
        other._set_errors(error, repeatability, retardance_error)
        return other

    @cached_property
    def widths(self) -> Reals:  # type: ignore[override]
        """The standard deviation of each parameter."""
        zero, repeatability = (x / self._unit for x in self._errors)
        each = [zero] * 2 + [self._retardance_error] * (2 * bool(self._retardance_error))
        further = [repeatability] * (self._angles.size * bool(repeatability))
        return frozen(np.array(each * self.kets.shape[1] + further))

    @cached_property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        """The name of each parameter."""
        settings, photons = self.kets.shape[:2]
        kinds = ["zero", "retardance"][: 1 + bool(self._retardance_error)]
        names = [f"{p} {k} of photon {i}" for i in range(photons) for k in kinds for p in _PLATES]
        for p, row, i in np.ndindex(2, settings * bool(self._errors[1]), photons):
            names.append(f"{_PLATES[p]} angle of photon {i} in setting {row}")
        return tuple(names)

    @cached_property
    def _plates(self) -> Reals:
        """The nominal angles, in radians, and retardances, in waves: (4, settings, photons)."""
        waves = (self._optics[f"{name}_retardance"] for name in ("qwp", "hwp"))
        return np.array(np.broadcast_arrays(*self._angles, *waves)).reshape(4, len(self.kets), -1)

    def _kets_of(self, plates: Reals) -> Complexes:
        """Return what ``analyser`` does for (4, ...), without its checks."""
        h, v = 1.0 + 0j, 0j
        for p in (1, 0) if self._optics["first"] == "qwp" else (0, 1):  # back from the polariser
            sine, cosine = np.sin(plates[p]), np.cos(plates[p])
            slow = (cosine * v - sine * h) * np.expm1(-2j * np.pi * plates[2 + p])
            h, v = h - sine * slow, v + cosine * slow
        return np.stack([h, v], -1)

    @cached_property
    def _first_settings(self) -> list[Any] | None:
        """For each photon, a setting that has each analyser of its site in the nominal grid.

        It is None unless that grid is a product in which no two positions of the plates are merged.
        """
        grid, detectors = grid_of(self.measurement), self._counters["detectors"]
        if len(grid.sites) != self.kets.shape[1] or grid.sites[0].ndim != 3 or self._errors[1]:
            return None
        firsts, picks = [], np.unravel_index(grid.rows, [len(site) for site in grid.sites])
        for photon, pick in enumerate(picks):
            firsts.append(first := np.unique(pick, return_index=True)[1])
            plates = self._plates[:, :, photon]
            if not np.array_equal(plates[:, first[pick // detectors]], plates):
                return None
        return firsts

    def _setups(self, points: Reals) -> list[Setup]:
        (count, _), (settings, photons, _) = points.shape, self.kets.shape
        if not points.any():
            return [Setup(None, self.measurement)] * count
        each = 4 if self._retardance_error else 2
        shifts = np.zeros((4, count, 1, photons))
        shifts[:each, :, 0] = np.moveaxis(
            points[:, : each * photons].reshape(count, -1, each), 2, 0
        )
        shifts[:2] *= self._unit
        plates = self._plates[:, None] + shifts
        if self._errors[1]:
            further = points[:, each * photons :].reshape(count, 2, settings, photons)
            plates[:2] += self._unit * further.swapaxes(0, 1)
        if (firsts := self._first_settings) is None:
            return [
                Setup(None, analyser_measurement(kets, **self._counters))
                for kets in self._kets_of(plates)
            ]
        # The nominal grid serves, with other operators at its sites. That is ten times quicker.
        nominal, (detectors, crosstalk) = self.measurement, self._counters.values()
        is_local = crosstalk is not None and crosstalk.shape[-1] == 2  # or else it is the identity
        mixing = np.broadcast_to(crosstalk if is_local else np.eye(2), (photons, 2, 2))
        sites = [
            analyser_site(self._kets_of(plates[:, :, first, photon]), mixing[photon], detectors)
            for photon, first in enumerate(firsts)
        ]
        rows, columns = grid_of(nominal).rows, grid_of(nominal).columns
        grids = (Grid(each, rows, columns) for each in zip(*sites, strict=True))
        return [Setup(None, with_grid(nominal, grid, nominal.labels)) for grid in grids]

    def __call__(self, rng: np.random.Generator) -> Measurement:
        """Draw a measurement whose plates have normally distributed errors."""
        plates = self._plates.copy()
        zeros = rng.normal(0, self._errors[0], plates[:2, :1].shape)
        plates[:2] = rng.normal(plates[:2] + zeros, self._errors[1])
        if self._retardance_error:
            plates[2:] += rng.normal(0, self._retardance_error, zeros.shape)
        return analyser_measurement(self._kets_of(plates), **self._counters)


def plate_fields(plates: WavePlates) -> dict[str, Any]:
    """Return the angles, in degrees, and the order of the ideal plates that a table gave."""
    return {"plate_angles": np.degrees(plates._plates[:2]), "first_plate": plates._optics["first"]}
