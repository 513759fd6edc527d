"""A detector as a channel from its probes to its outcomes, and so as a Problem on a Choi state.

That state is Σ Eₖᵀ ⊗ |k><k| / d. The channel preserves the trace exactly if the effects sum to I.
"""

import functools

import numpy as np

from ..._engine.constraints import BlockDiagonal
from ..._engine.measured import CountProblem, MeasurementModel
from ..._experiment.measurement import Measurement
from ..._experiment.preparations import joint_measurement, unspanned
from ..._util import Complexes, Flags, InputError, Reals
from ..._util.checks import MAX_DIMENSION

_MOST_OUTCOMES = 256  # The projectors on the outcomes take memory as the cube of their number.


@functools.lru_cache(8)
def _outcomes(count: int) -> Measurement:
    return Measurement.from_kets(np.eye(count)[None])


class DetectorModel(MeasurementModel):
    """The operators d ρᵀ ⊗ |k><k|, for each probe ρ and outcome k."""

    _states: Measurement
    is_state = measures_evenly = False
    remedy = ""

    def __init__(self, states: Measurement, outcomes: int) -> None:
        if states.dim * outcomes > MAX_DIMENSION or outcomes > _MOST_OUTCOMES:
            raise InputError(
                f"a detector of dimension {states.dim} with {outcomes} outcomes is beyond the "
                f"limits: {_MOST_OUTCOMES} outcomes, and {MAX_DIMENSION} for the product of the two"
            )
        super().__init__(joint_measurement(states, _outcomes(outcomes)))
        self._set(_states=states, wrap=None)

    def undetermined(self, measured: Flags | None) -> str | None:
        states = self._states
        if measured is not None:
            states = states.select(np.flatnonzero(measured.reshape(self.shape)[:, 0]))
        return unspanned(states, "probes", "detector")

    def probabilities_with(self, apparatus: object, rho: Complexes) -> Reals:
        raise InputError("apparatus has no meaning for the fit of a detector")

    def row_names(self) -> tuple[str, tuple[str, ...] | None]:
        return "probe", self._states.labels

    def reported(self, fitted: Complexes) -> Complexes:
        d, outcomes = self._states.dim, self.shape[1]
        parts = np.einsum("bikjk->bkji", fitted.reshape(-1, d, outcomes, d, outcomes))
        return np.ascontiguousarray(d * parts)


class DetectorProblem(CountProblem):
    """The problem of a detector's effects, from the counts of known probes."""

    _ARGUMENTS = ("states", "outcomes")

    def __init__(self, states: Measurement, outcomes: int) -> None:
        super().__init__((model := DetectorModel(states, outcomes)).measurement)
        self._set(model=model, constraint=BlockDiagonal(states.dim))
        self._set(states=states, outcomes=outcomes)
