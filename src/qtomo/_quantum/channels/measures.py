"""Measures of channels. Each takes a Channel or a process fit.

A lossy map is first scaled to a mean transmission of 1, which describes the events that survive.
"""

from __future__ import annotations

from typing import Self

import numpy as np

from ..._util import Complexes, InputError, Reals, frozen
from ..measures import fidelity
from .channel import Channel, as_channel

_STARTS, _POLISHED = 48, 4


def _choi_state(channel: Channel) -> Complexes:
    trace = np.trace(channel.choi).real
    if not trace > 1e-300:
        raise InputError(f"the channel lets nothing through: its Choi matrix has trace {trace:g}")
    state: Complexes = channel.choi / trace
    return state


def _pair(a: object, b: object) -> tuple[Channel, Channel]:
    first = as_channel("a", a)
    second = as_channel("b", Channel.from_unitary(np.eye(first.input_dim)) if b is None else b)
    dims = [(channel.input_dim, channel.output_dim) for channel in (first, second)]
    if dims[0] != dims[1]:
        raise InputError(f"a and b must have the same dimensions, got {dims[0]} and {dims[1]}")
    return first, second


def _is_pure(state: Complexes) -> bool:
    return bool(abs(state @ state - state).max() < 1e-13)


def process_fidelity(a: object, b: object = None) -> float:
    """The squared fidelity of the two Choi states. By default b is the identity.

    Each is a Channel, a process fit or a unitary (d, d). If one is unitary, the other may be a
    linear estimate, and the result may then exceed 1.

    >>> round(qt.process_fidelity(qt.channels.amplitude_damping(0.36)), 12)
    0.81
    """
    x, y = map(_choi_state, _pair(a, b))
    if not (_is_pure(y) or _is_pure(x)):
        return float(fidelity(x, y, squared=True))
    overlap = float(np.vdot(x, y).real)
    return min(overlap, 1.0) if overlap < 1 + 1e-12 else overlap


def average_gate_fidelity(a: object, b: object = None) -> float:
    """The squared fidelity of the outputs, averaged over kets. One of the two must be unitary.

    They are given as for ``process_fidelity``.

    >>> round(qt.average_gate_fidelity(qt.channels.depolarizing(0.1), np.eye(2)), 12)
    0.95
    """
    first, second = _pair(a, b)
    if not any(_is_unitary(channel) for channel in (second, first)):
        raise InputError("one of a and b must be a unitary channel")
    return (first.input_dim * process_fidelity(first, second) + 1) / (first.input_dim + 1)


def _is_unitary(channel: Channel) -> bool:
    square = channel.input_dim == channel.output_dim
    return square and channel.is_tp() and _is_pure(_choi_state(channel))


def unitarity(channel: object) -> float:
    """The mean squared length of a pure state's Bloch vector after it, less the shift: 0 to 1.

    >>> round(qt.unitarity(qt.channels.depolarizing(0.1)), 12)  # of a Channel or a process fit
    0.81
    """
    channel = as_channel("channel", channel)
    n, m = channel.input_dim, channel.output_dim
    blocks = n * _choi_state(channel).reshape(n, m, n, m)
    blocks = blocks - np.einsum("ij,kakb->iajb", np.eye(n) / n, blocks)
    blocks = blocks - np.einsum("ab,icjc->iajb", np.eye(m) / m, blocks)
    return float(np.vdot(blocks, blocks).real / (n * n - 1))


class WorstCase(float):
    """A fidelity, as a float, whose ``state`` is the ket (d,) that attains it.

    >>> abs(qt.min_fidelity(qt.channels.amplitude_damping(0.3)).state).round(3)
    array([0., 1.])
    """

    state: Complexes

    def __new__(cls, value: float, state: Complexes) -> Self:
        self = super().__new__(cls, value)
        self.state = frozen(state)
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (float(self), self.state)

    @property
    def value(self) -> float:
        return float(self)


def min_fidelity(channel: object, target: object = None, *, squared: bool = False) -> WorstCase:
    """The least fidelity, over all inputs, between the output and a unitary target's.

    Both are given as for ``process_fidelity``, and the target is the identity by default. The
    problem is not convex: this is the best of many descents from fixed starts, so it is always
    attained, by its ``state`` (d,), and is not proved to be the least.

    >>> round(qt.min_fidelity(qt.channels.dephasing(0.36)), 9)
    0.8
    """
    from scipy.optimize import minimize

    actual, ideal = _pair(channel, target)
    if not _is_unitary(ideal):
        raise InputError("target must be a unitary channel")
    d = actual.input_dim
    kraus = ideal.kraus[0].conj().T @ actual.kraus
    kraus /= np.sqrt(np.vdot(kraus, kraus).real / d)
    rows = kraus.reshape(len(kraus), -1)

    def evaluate(kets: Complexes) -> tuple[Reals, Complexes]:
        """Σ |<ψ|K|ψ>|² for unit kets (count, d), and its gradient along the sphere."""
        overlaps = (kets.conj()[:, :, None] * kets[:, None, :]).reshape(len(kets), -1) @ rows.T
        value, mix = (abs(overlaps) ** 2).sum(1), (overlaps.conj() @ rows).reshape(-1, d, d)
        pull = np.einsum("sij,sj->si", mix + mix.conj().swapaxes(1, 2), kets)
        return value, 2 * (pull - 2 * value[:, None] * kets)

    kets = np.random.default_rng(0).normal(size=(_STARTS + 4 * d, 2 * d)).view(complex)
    for _ in range(40):
        kets /= np.linalg.norm(kets, axis=1, keepdims=True)
        values, slopes = evaluate(kets)
        # A channel near its target has a shallow landscape, so steps scale with its depth.
        depth = max(1 - values.min(), values.max() - values.min(), 1e-9)
        kets -= 0.1 / depth * slopes

    def cost(x: Reals) -> tuple[float, Reals]:
        norm = np.linalg.norm(x)
        value, slope = evaluate((x / norm).view(complex)[None])
        return value[0] / depth, slope[0].view(float) / (norm * depth)

    starts = kets[np.argsort(values)[:_POLISHED]].view(float)
    runs = [minimize(cost, x, jac=True, method="BFGS", options={"gtol": 1e-11}) for x in starts]
    best = min(runs, key=lambda run: run.fun)
    value, ket = min(best.fun * depth, 1.0), (best.x / np.linalg.norm(best.x)).view(complex)
    ket *= np.exp(-1j * np.angle(ket[abs(ket).argmax()]))
    return WorstCase(value if squared else value**0.5, ket)
