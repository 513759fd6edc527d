"""The means of Pauli strings, directly from the counts of Pauli settings."""

from collections.abc import Iterator

import numpy as np

from ..._engine.measured import CountProblem
from ..._experiment.labels import SETTINGS, letter_indices, qubit_operators
from ..._experiment.measurement import grid_of
from ..._uncertainty.mean_errors import jobs_by_setting
from ..._uncertainty.string_means import StringMeans, Strings, checked_readout
from ..._util import Indices, InputError, Reals

_ADVICE = "use qt.expectation(qt.fit(data), observable)"


def string_means(problem: CountProblem, counts: Reals, observable: object) -> StringMeans:
    """Return the means of an observable's strings, if these are plain counts of Pauli settings."""
    measurement, exposure = problem.measurement, problem.exposure
    labels, sites = measurement.labels, grid_of(measurement).sites
    if not (labels and measurement.complete_rows and {*"".join(labels)} <= {*SETTINGS}):
        raise InputError(f"a direct mean needs the counts of Pauli settings such as XZ; {_ADVICE}")
    if problem.background is not None or (exposure is not None and np.ptp(exposure, 1).any()):
        raise InputError(f"a direct mean cannot allow for a background or efficiencies; {_ADVICE}")
    if {site.shape for site in sites} != {(6, 2, 2)}:
        raise InputError(f"a direct mean cannot undo correlated readout errors; {_ADVICE}")
    readout = np.array([site[4:].diagonal(0, 1, 2).real for site in sites])  # from the setting Z
    if abs(np.array(sites) - [qubit_operators(x) for x in readout]).max() > 1e-12:
        raise InputError(f"a direct mean needs the axes to be exactly X, Y and Z; {_ADVICE}")
    ideal = (readout == np.eye(2)).all()
    axes = np.array(letter_indices(labels, {letter: i for i, letter in enumerate(SETTINGS)}))
    errors = None if ideal else checked_readout(readout, len(sites))
    return StringMeans(_Rows(axes, counts), observable, errors)


class _Rows:
    """Counts (settings, 2ⁿ) as a ``ShotSource``, whose blocks are the rows."""

    def __init__(self, axes: Indices, counts: Reals) -> None:
        used = counts.any(1)
        self.axes, self.counts = axes[used], counts[used]
        self.n, self.blocks = axes.shape[1], len(self.axes)
        self.groupings = jobs_by_setting(self.axes, self.blocks, float(counts.sum()))

    def _each(self, strings: Strings) -> Iterator[tuple[Indices, Reals]]:
        """Yield the rows that match each string, and the value (2ⁿ,) of each outcome."""
        bits = np.arange(2**self.n) >> np.arange(self.n)[::-1, None] & 1
        pairs = np.tile([1.0, -1.0], (self.n, 1)) if strings.values is None else strings.values
        values = np.take_along_axis(pairs, bits, 1)
        for start, stop in zip(strings.offsets, strings.offsets[1:], strict=False):
            qubits, axes = np.divmod(strings.factors[start:stop], 4)
            yield np.flatnonzero((self.axes[:, qubits] == axes).all(1)), values[qubits].prod(0)

    def sums(self, strings: Strings) -> Reals:
        table = np.zeros((self.blocks, len(strings.offsets) - 1, 3))
        for i, (rows, values) in enumerate(self._each(strings)):
            table[rows, i] = self.counts[rows] @ values[:, None] ** np.arange(3)
        return table

    def residual_squares(self, strings: Strings, weights: Reals, means: Reals) -> Reals:
        residuals = np.zeros(self.counts.shape)
        for (rows, values), weight, mean in zip(self._each(strings), weights, means, strict=True):
            residuals[rows] += weight * (values - mean)
        return np.asarray((self.counts * residuals**2).sum(1))
