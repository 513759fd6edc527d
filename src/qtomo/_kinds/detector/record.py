"""The counts of a detector for known probes, measured or simulated."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from ..._engine.noise.counting import Multinomial
from ..._experiment.indexed import in_order
from ..._experiment.measurement import Measurement
from ..._experiment.preparations import preparations
from ..._quantum.effects import checked_effects
from ..._util import ArrayLike, Complexes, InputError, Reals, Record, Seed
from ..._util.checks import numeric_array, real_array, require_all
from .counter import MAX_LEVELS, photon_probabilities


def _mean_photons(probes: Any) -> Reals | None:
    """Return the mean photon numbers of coherent probes, or None for probes of any other kind."""
    given = probes.to_numpy() if hasattr(probes, "to_numpy") else probes
    if isinstance(given, np.ndarray) and given.ndim != 1:
        return None
    if not isinstance(given, list | tuple | range | np.ndarray) or not len(given):
        return None
    if not all(isinstance(x, numbers.Number) for x in given[:64]):
        return None
    if np.iscomplexobj(numeric_array("probes", given)):
        raise InputError("coherent probes are given by their mean photon number, abs(alpha) ** 2")
    means = real_array("probes", given, nonnegative=True)
    if {*means.tolist()} == {0, 1}:
        raise InputError(
            "the probes 0 and 1 could be labels or mean photon numbers; write labels as text, "
            "'0' and '1'"
        )
    require_all("probes", means, means <= MAX_LEVELS, f"at most {MAX_LEVELS} photons")
    return means


class DetectorData(Record):
    """How often a detector gave each outcome, for each of some known probes.

    Args:
        probes: Labels such as "HD" or "0+i", kets (probes, d) or density matrices (probes, d, d).
            Numbers (probes,) are the mean photons of coherent pulses, sent to a photon counter.
        counts: Of shape (probes, outcomes). Every shot must have an outcome; a counter's first is
            "no click". A DataFrame's columns are put in order, if they are named by digits.
        r_sign: The sign in R = (H ± iV)/√2. The label +i is (|0> + i|1>)/√2 for either.

    Attributes:
        mean_photons: The mean photon numbers (probes,) of coherent probes, and otherwise None.

    >>> qt.DetectorData(["0", "1", "+", "+i"], [[98, 2], [5, 95], [52, 48], [50, 50]])
    <DetectorData: 400 shots, 4 probes of dimension 2, 2 outcomes>
    """

    counts: Reals
    mean_photons: Reals | None
    _states: Measurement | None

    def __init__(self, probes: object, counts: ArrayLike, *, r_sign: int = 1) -> None:
        means = _mean_photons(probes)
        states = preparations(probes, r_sign, "probes") if means is None else None
        size = states.shape[0] if states else len(np.asarray(means))
        ordered = in_order("counts", counts, [states])
        tally = real_array("counts", ordered, nonnegative=True)
        if tally.ndim != 2 or len(tally) != size or tally.shape[1] < 2:
            raise InputError(
                f"counts must have a row for each of the {size} probes, and two or more "
                f"outcomes in each; got shape {tally.shape}"
            )
        names = [str(name) for name in getattr(counts, "columns", ())]
        if names and all(name.isascii() and name.isdecimal() for name in names):
            tally = np.ascontiguousarray(tally[:, np.argsort([*map(int, names)], kind="stable")])
        if not (tally.max() < 1e25 and tally.sum() > 1e-30):
            raise InputError(f"counts must be below 1e25 and not all zero, but reach {tally.max()}")
        tally[tally < 1e-200] = 0  # the deviance divides by them
        self._set(counts=tally, mean_photons=means, _states=states)

    @property
    def probes(self) -> Complexes | Reals | None:
        """The probes' density matrices (probes, d, d), or their mean photons (probes,)."""
        return self.mean_photons if self._states is None else self._states.operators()

    @property
    def probe_labels(self) -> tuple[str, ...] | None:
        """The probes' labels in the letters H, V, D, A, R and L, or None if they had none."""
        return None if self._states is None else self._states.labels

    def _headline(self) -> str:
        (size, outcomes), states = self.counts.shape, self._states
        probes = "coherent probes" if states is None else f"probes of dimension {states.dim}"
        return f"{self.counts.sum():.10g} shots, {size} {probes}, {outcomes} outcomes"


def states_of(data: DetectorData) -> Measurement | None:
    """Return the probes' states as a flat measurement, or None for coherent probes."""
    return data._states


def simulate_detector(
    detector: object, probes: object, shots: ArrayLike, *, seed: Seed = None
) -> DetectorData:
    """Return random counts (probes, outcomes), for one number of ``shots`` or one for each probe.

    The detector is a fit, its effects (outcomes, d, d) or, for a photon counter, its response
    (levels, outcomes), whose last row holds for all further levels.

    >>> qt.simulate_detector([[[1, 0], [0, 0]], [[0, 0], [0, 1]]], ["0", "1"], 100).counts
    array([[100.,   0.],
           [  0., 100.]])
    """
    effects = checked_effects(detector, physical=True)
    if (means := _mean_photons(probes)) is not None:
        response = effects if effects.ndim == 2 else effects.diagonal(0, 1, 2).T
        p = photon_probabilities(means, len(response)) @ response.real
        return DetectorData(means, Multinomial(len(p)).simulate(p, shots, seed))
    states = preparations(probes, 1, "probes")
    if states.dim != (dim := len(effects) if effects.ndim == 2 else effects.shape[1]):
        raise InputError(f"probes must be of dimension {dim}, got {states.dim}")
    matrices = states.operators()
    if effects.ndim == 2:
        p = matrices.diagonal(0, 1, 2).real @ effects.real
    else:
        p = np.tensordot(matrices, effects, ((1, 2), (2, 1))).real
    return DetectorData(states, Multinomial(len(p)).simulate(p, shots, seed))
