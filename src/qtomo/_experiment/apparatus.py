"""Polarisation analysers as operators. ``qtomo.apparatus`` gives the order of their ports."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._quantum.inputs import outer, unit_kets
from .._util import ArrayLike, Complexes, DataWarning, InputError, Reals, warn
from .._util.checks import MAX_QUBITS, choice, complex_array, real_array, require_all, require_size
from . import labels as letters
from .grid import Grid, is_worth_a_product, stacked_kron
from .measurement import Measurement, measurement_on

# An angle beyond about two full turns, in radians, was probably given in degrees.
_MAX_RADIANS = 13
# A value in each unit is suspect within this fraction of a quarter or a half wave in the other.
# For waves that is narrower, since plates of 1.5 and 3.25 waves are usual.
_LIKE_A_PLATE = {"radians": 0.1, "waves": 0.03}


def wave_plate(
    angle: ArrayLike,
    retardance: ArrayLike | None = None,
    *,
    waves: ArrayLike | None = None,
    radians: ArrayLike | None = None,
) -> Complexes:
    """Return the Jones matrix (..., 2, 2) of a plate with its fast axis ``angle`` radians from H.

    The slow axis gains a phase. Give that as ``waves``, 0.25 for a quarter-wave plate, or as
    ``radians``, π/2 for the same. ``retardance`` is in radians too, but warns of a value that looks
    like waves, as ``waves`` does of one that looks like radians.

    >>> qt.apparatus.wave_plate(0, waves=0.5).diagonal().real
    array([ 1., -1.])
    """
    named = {"retardance": retardance, "waves": waves, "radians": radians}
    if len(given := {name: x for name, x in named.items() if x is not None}) != 1:
        raise InputError("give one of retardance, waves and radians")
    (theta, delay), (name,) = _broadcast(angle=angle, **given), given
    if name != "radians" and delay.size:
        unit, other, turn = (
            ("waves", "radians", 2 * math.pi) if name == "waves" else ("radians", "waves", 1)
        )
        misses = abs(abs(delay[..., None]) / turn / [0.25, 0.5] - 1).min(-1)
        if misses.max() < _LIKE_A_PLATE[unit]:
            warn(
                f"{name}={delay.flat[0]:.4g} is taken in {unit}, but looks like a quarter- or "
                f"half-wave plate in {other}; name the unit with waves= or radians=",
                DataWarning,
            )
    delay = 2 * math.pi * delay if name == "waves" else delay
    slow = np.stack([-np.sin(theta), np.cos(theta)], -1)
    jones: Complexes = np.eye(2) + np.expm1(1j * delay)[..., None, None] * outer("angle", slow + 0j)
    return jones


def analyser(
    qwp: ArrayLike,
    hwp: ArrayLike,
    *,
    degrees: bool = False,
    qwp_retardance: ArrayLike = 0.25,
    hwp_retardance: ArrayLike = 0.5,
    first: str = "qwp",
) -> Complexes:
    """Return the kets (..., 2) that two wave plates and a polariser along H transmit.

    Args:
        qwp, hwp: The angles of the fast axes, in radians unless ``degrees``.
        qwp_retardance, hwp_retardance: The retardances of the plates, in waves.
        first: The plate that the light meets first, "qwp" or "hwp".

    >>> qt.bloch(qt.analyser(45, 0, degrees=True)).round(12) + 0  # R
    array([0., 1., 0.])
    """
    choice("first", first, ("qwp", "hwp"))
    q, h, q_waves, h_waves = _broadcast(
        qwp=qwp, hwp=hwp, qwp_retardance=qwp_retardance, hwp_retardance=hwp_retardance
    )
    quarter, half = _plate("qwp", q, q_waves, degrees), _plate("hwp", h, h_waves, degrees)
    return np.asarray((half @ quarter if first == "qwp" else quarter @ half)[..., 0, :].conj())


def _plate(name: str, angles: Reals, waves: Reals, degrees: bool) -> Complexes:
    """Return the Jones matrices of one of an analyser's plates, after checking the units."""
    require_all(f"{name}_retardance", waves, (waves >= 0) & (waves <= 1), "in waves, from 0 to 1")
    angles = np.radians(angles) if degrees else angles
    require_all(name, angles, abs(angles) < _MAX_RADIANS, "in radians, or given with degrees=True")
    return wave_plate(angles, radians=2 * math.pi * waves)


def _broadcast(**values: ArrayLike) -> tuple[Reals, ...]:
    """Return these arguments as real arrays of one shape."""
    arrays = [real_array(name, value) for name, value in values.items()]
    try:
        return tuple(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = ", ".join(f"{name} {a.shape}" for name, a in zip(values, arrays, strict=True))
        raise InputError(f"the shapes do not match: {shapes}") from None


def _kets_of(analysers: Any, r_sign: int) -> tuple[Complexes, tuple[str, ...] | None]:
    """Return the unit kets (settings, photons, 2) of analysers, and their labels if any."""
    if isinstance(analysers, list | tuple | np.ndarray) and np.ndim(analysers[:1]) == 1:
        names = letters.clean_labels(analysers, "analysers")
        indices = letters.letter_indices(names, letters.projection_indices(r_sign))
        return letters.qubit_kets()[indices], names
    kets = complex_array("analysers", analysers)
    kets = kets[:, None] if kets.ndim == 2 else kets
    if kets.ndim != 3 or kets.shape[2] != 2 or not kets.size or kets.shape[1] > MAX_QUBITS:
        raise InputError(
            f"analysers must be labels, or kets (settings, photons, 2) of up to {MAX_QUBITS} "
            f"photons; got shape {kets.shape}"
        )
    return unit_kets("analysers", kets), None


def analyser_measurement(
    analysers: Sequence[str] | ArrayLike,
    *,
    detectors: int = 1,
    crosstalk: ArrayLike | None = None,
    r_sign: int = 1,
) -> Measurement:
    """Return the measurement of polarisation analysers, with counts (settings,) or (settings, 2ⁿ).

    ``detectors`` is the number for each photon, 1 or 2. ``photon_data`` describes the rest.

    >>> qt.apparatus.analyser_measurement(["HH", "HD", "RD"], detectors=2).shape
    (3, 4)
    """
    kets, names = _kets_of(analysers, r_sign)
    n, flat = kets.shape[1], choice("detectors", detectors, (1, 2)) == 1
    mixing = None if crosstalk is None else letters.confusion_matrices("crosstalk", crosstalk, n)
    if mixing is None or np.array_equal(mixing, np.eye(mixing.shape[-1])):
        mixing = np.eye(2)
    if mixing.shape[-1] == 2:
        mixing = np.broadcast_to(mixing, (n, 2, 2))
        grid = _product_grid(kets, mixing, detectors) or _dense_grid(kets, mixing, detectors)
    else:
        grid = _dense_grid(kets, mixing[None], detectors)
    complete = not flat and bool(abs(mixing.sum(-2) - 1).max() < 1e-9)
    return measurement_on(
        grid, flat=flat, complete_rows=complete, labels=names, r_sign=r_sign, of_analysers=True
    )


def analyser_site(kets: Complexes, crosstalk: Reals, detectors: int) -> Complexes:
    """Return the operators (..., m · detectors, 2, 2) of one photon's analysers (..., m, 2)."""
    through = outer("analysers", kets)[..., None, :, :]
    kept, leaked = crosstalk[:detectors].T[..., None, None]
    operators: Complexes = kept * through + leaked * (np.eye(2) - through)
    return operators.reshape(*kets.shape[:-2], -1, 2, 2)


def _product_grid(kets: Complexes, mixing: Reals, detectors: int) -> Grid | None:
    """Return a grid with a site for each photon, or None if too few of its entries are measured."""
    sites, places = [], []
    for photon, crosstalk in enumerate(mixing):
        projectors = outer("analysers", kets[:, photon])
        seen: dict[bytes, int] = {}
        place = [seen.setdefault(key.tobytes(), len(seen)) for key in projectors.round(14) + 0]
        distinct = np.empty((len(seen), 2), complex)
        distinct[place] = kets[:, photon]
        sites.append(analyser_site(distinct, crosstalk, detectors))
        places.append(np.array(place) * detectors)
    sizes, outcomes = [*map(len, sites)], len(kets) * detectors ** len(sites)
    if not is_worth_a_product(math.prod(sizes), outcomes):
        return None
    ports = np.indices([detectors] * len(sites)).reshape(len(sites), -1)
    return Grid(tuple(sites), *(np.ravel_multi_index(tuple(x), sizes) for x in (places, ports)))


def channel_kets(kets: Complexes) -> Complexes:
    """Return the product ket of each coincidence channel, (settings, 2ⁿ, 2ⁿ).

    ``kets`` (settings, photons, 2) are the unit kets that the analysers transmit.
    """
    require_size("the analysers' kets", (len(kets), 4 ** kets.shape[1]))
    ports = np.stack([kets, kets[..., ::-1].conj() * [1, -1]], 2)  # transmitted, then reflected
    return stacked_kron(ports.swapaxes(0, 1))


def _dense_grid(kets: Complexes, mixing: Reals, detectors: int) -> Grid:
    """Return a grid of one site. The crosstalk is the Kronecker product of ``mixing``."""
    every, width = channel_kets(kets), detectors ** kets.shape[1]
    weights, d = stacked_kron(mixing), every.shape[-1]
    if np.array_equal(weights, np.eye(d)):
        return Grid.single(every[:, :width].reshape(-1, d), (len(kets), width))
    require_size("the operators", (len(kets), width, d, d))
    operators = np.einsum("kl,sli,slj->skij", weights[:width], every, every.conj(), optimize=True)
    return Grid.single(operators.reshape(-1, d, d), (len(kets), width))


def channel_products(values: Reals) -> Reals:
    """Return the product of values (..., photons, detectors) for each coincidence channel."""
    return stacked_kron(np.moveaxis(values, -2, 0)[..., None])[..., 0]
