"""Process tomography beside qiskit-experiments, on the same counts."""

from collections.abc import Iterator

import baselines
import cases
import numpy as np
import peers
from harness import Row, measure

import qtomo as qt


def channel_gap(data: qt.ProcessData, choi: np.ndarray) -> float:
    """Tr L + d λmax(R − L ⊗ I) − N, with the multiplier L that this channel suggests."""
    d, inputs = data.measurement.dim, data.inputs
    maps = baselines.pauli_maps(d.bit_length() - 1)
    outputs = np.tensordot(inputs, choi.reshape(d, d, d, d), ((1, 2), (0, 2)))
    slopes = [
        maps.adjoint(n / maps.forward(rho).clip(1e-300))
        for n, rho in zip(data.counts, outputs, strict=True)
    ]
    r = np.tensordot(inputs, slopes, (0, 0)).transpose(1, 2, 0, 3).reshape(d * d, -1)
    dual = (r @ choi).reshape(d, d, d, d).trace(0, 1, 3)
    dual = (dual + dual.conj().T) / 2
    top = np.linalg.eigvalsh(r - np.kron(dual, np.eye(d)))[-1]
    return np.trace(dual).real + d * top - data.counts.sum()


def rows() -> Iterator[Row]:
    from qiskit_experiments.library.tomography.fitters import cvxpy_gaussian_lstsq

    for n in (1, 2, 3, 4):
        data, case = cases.process_data(n), f"{n}-qubit process"
        fit, seconds, memory = measure(lambda data=data: qt.fit_process(data, tol=0.1))
        yield Row(case, "`fit_process`", seconds, channel_gap(data, fit.channel.choi), memory)
        if n < 4:
            arguments, named = peers.qiskit_call(n, data.counts)
            result, seconds, memory = measure(
                lambda a=arguments, k=named: cvxpy_gaussian_lstsq(*a, **k)
            )
            choi = qt.nearest_channel(qt.Channel.from_choi(result[0])).choi
            yield Row(case, "Qiskit cvxpy_gaussian_lstsq", seconds, channel_gap(data, choi), memory)
