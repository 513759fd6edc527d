"""Linear methods for channels: the compiled inversion, and then the channel's own constraints."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from .._batch import Worker
from .._core.runtime import Status
from .._model import Model
from .._types import Complexes, Reals
from ..options import FitOptions
from .projection import nearest_choi, trace_preserving_part


def solver_options(model: Model, options: FitOptions) -> FitOptions:
    """The compiled projection is on states, so a channel's starts from the linear estimate."""
    if model.inputs and options.method == "projected":
        return dataclasses.replace(options, method="linear")
    return options


class ChoiWorker(Worker):
    def __init__(self, model: Model, options: FitOptions) -> None:
        super().__init__(model, solver_options(model, options))
        self._model, self._options = model, options

    @staticmethod
    def constrained(model: Model, options: FitOptions, linear: Complexes) -> Complexes:
        if not (d := model.inputs):
            return linear
        project = nearest_choi if options.method == "projected" else trace_preserving_part
        return project(d * linear, d) / d

    def fit(self, counts: Reals, rho: Complexes, gap: Reals, status: NDArray[np.int8]) -> None:
        super().fit(counts, rho, gap, status)
        if not self._options.optimises:
            for i in np.flatnonzero(status <= Status.OUT_OF_BUDGET):
                rho[i] = self.constrained(self._model, self._options, rho[i])
