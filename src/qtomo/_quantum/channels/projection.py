"""The nearest channel to a linear map, in the Frobenius norm of the Choi matrix.

It is the positive part of C + L ⊗ I for the one Hermitian L that makes that trace preserving. L
minimises a smooth convex dual, and Newton's method finds it in a few eigendecompositions.
"""

from __future__ import annotations

import numpy as np

from ..._util import Complexes
from .channel import Channel, as_channel


def trace_out(matrix: Complexes, inputs: int) -> Complexes:
    return np.asarray(matrix.reshape(inputs, len(matrix) // inputs, inputs, -1).trace(0, 1, 3))


def lifted(matrix: Complexes, outputs: int) -> Complexes:
    """matrix ⊗ I."""
    blocks = matrix[:, None, :, None] * np.eye(outputs)[:, None, :]
    return blocks.reshape(len(matrix) * outputs, -1)


def trace_preserving_part(choi: Complexes, inputs: int) -> Complexes:
    """The nearest matrix that preserves traces, positive or not."""
    outputs = len(choi) // inputs
    return choi + lifted(np.eye(inputs) - trace_out(choi, inputs), outputs) / outputs


class _Point:
    """The dual at one matrix C + L ⊗ I."""

    def __init__(self, matrix: Complexes, inputs: int) -> None:
        self.matrix, self.inputs = matrix, inputs
        self.values, self.vectors = np.linalg.eigh(matrix)
        self.factor = (self.vectors * np.sqrt(self.values.clip(0))).reshape(inputs, -1)
        self.excess = self.factor @ self.factor.conj().T - np.eye(inputs)
        self.error = float(np.linalg.norm(self.excess))
        self.dual = (self.values.clip(0) ** 2).sum() / 2 - self.values.sum() * inputs / len(matrix)

    def newton_step(self) -> Complexes:
        """Solve (Jacobian + damping) step = −excess, roughly, by conjugate gradients."""
        values, v, n = self.values, self.vectors, self.inputs
        positive = values.clip(0)
        weights = np.add.outer(positive, positive) / np.add.outer(abs(values), abs(values)).clip(
            1e-300
        )
        damping, wide = 1e-3 * min(self.error, 1) + 1e-12, v.reshape(n, -1)
        step, residual = np.zeros((n, n), complex), -self.excess
        direction, size = residual, self.error**2
        for _ in range(2 * n * n):
            inner = weights * (v.conj().T @ (direction @ wide).reshape(v.shape))
            image = (v @ inner).reshape(n, -1) @ wide.conj().T + damping * direction
            length = size / np.vdot(direction, image).real
            step, residual = step + length * direction, residual - length * image
            previous, size = size, np.vdot(residual, residual).real
            if size < (min(0.1, self.error) * self.error) ** 2 + 1e-30:
                break
            direction = residual + size / previous * direction
        return lifted((step + step.conj().T) / 2, len(v) // n)


def nearest_choi(choi: Complexes, inputs: int) -> Complexes:
    point = _Point(trace_preserving_part(choi, inputs), inputs)
    for _ in range(200):
        if point.error < 1e-14 * len(choi) * max(1, abs(point.values).max()):
            break
        step = point.newton_step()
        for _ in range(60):
            trial = _Point(point.matrix + step, inputs)
            if trial.dual < point.dual or trial.error < point.error / 2:
                break
            step = step / 2
        else:
            break
        point = trial
    # Rescaling the Kraus operators removes the last error in the trace, and keeps positivity.
    values, vectors = np.linalg.eigh(point.excess + np.eye(inputs))
    factor = (vectors / np.sqrt(values) @ vectors.conj().T @ point.factor).reshape(choi.shape)
    nearest: Complexes = factor @ factor.conj().T
    return nearest


def nearest_channel(channel: object) -> Channel:
    """The completely positive, trace-preserving map whose Choi matrix is nearest to this one's.

    >>> transpose = qt.Channel.from_ptm(np.diag([1, 1, -1, 1]))  # a Channel or a process fit
    >>> qt.nearest_channel(transpose).ptm.diagonal().round(3)
    array([ 1.   ,  0.333, -0.333,  0.333])
    """
    given = as_channel("channel", channel)
    return Channel.from_choi(nearest_choi(given.choi, given.input_dim), input_dim=given.input_dim)
