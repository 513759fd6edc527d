"""Measures of channels. Each takes a Channel or a process fit.

Of a lossy map they describe the events that survive, unless they are asked to count the loss.
"""

from __future__ import annotations

from typing import Self

import numpy as np

from ..._util import Complexes, DataWarning, InputError, Reals, frozen, warn
from ..measures import fidelity
from .channel import Channel, as_channel

_STARTS, _POLISHED = 48, 4


def _choi_state(channel: Channel) -> Complexes:
    trace = np.trace(channel.choi).real
    if not trace > 1e-300:
        raise InputError(f"the channel lets nothing through: its Choi matrix has trace {trace:g}")
    state: Complexes = channel.choi / trace
    return state


def channel_pair(a: object, b: object) -> tuple[Channel, Channel]:
    first = as_channel("a", a)
    second = as_channel("b", Channel.from_unitary(np.eye(first.input_dim)) if b is None else b)
    dims = [(channel.input_dim, channel.output_dim) for channel in (first, second)]
    if dims[0] != dims[1]:
        raise InputError(f"a and b must have the same dimensions, got {dims[0]} and {dims[1]}")
    return first, second


def _is_pure(state: Complexes) -> bool:
    return bool(abs(state @ state - state).max() < 1e-13)


def _transmission(given: object, channel: Channel) -> float:
    """The mean over all inputs."""
    if getattr(given, "lossy", False) and getattr(getattr(given, "data", 0), "sent", 0) is None:
        warn(
            "without sent, a lossy fit knows its transmission only relative to the best input's, "
            "so loss that is common to all inputs is not counted",
            DataWarning,
        )
    return float(np.trace(channel.choi).real / channel.input_dim)


def process_fidelity(a: object, b: object = None, *, count_loss: bool = False) -> float:
    """The squared fidelity of the two Choi states. By default b is the identity.

    Each is a Channel, a process fit, a Qiskit or QuTiP channel or a unitary (d, d). If one is
    unitary, the other may be a linear estimate, and the result may then exceed 1. A lossy map is
    scaled to a mean transmission of 1 or, with ``count_loss``, what it loses counts as an error.

    >>> round(qt.process_fidelity(qt.channels.amplitude_damping(0.36)), 12)
    0.81
    >>> round(qt.process_fidelity(qt.Channel.from_kraus([0.9 * np.eye(2)]), count_loss=True), 12)
    0.81
    """
    first, second = channel_pair(a, b)
    x, y = _choi_state(first), _choi_state(second)
    if _is_pure(y) or _is_pure(x):
        value = float(np.vdot(x, y).real)
    else:
        value = float(fidelity(x, y, squared=True))
    if count_loss:
        value *= _transmission(a, first) * _transmission(b, second)
    return min(value, 1.0) if value < 1 + 1e-12 else value


def average_gate_fidelity(a: object, b: object = None, *, count_loss: bool = False) -> float:
    """The squared fidelity of the outputs, averaged over kets. One of the two must be unitary.

    The arguments are those of ``process_fidelity``. With ``count_loss`` it is (d F + T) / (d + 1),
    for the process fidelity F that counts the loss and the mean transmission T.

    >>> round(qt.average_gate_fidelity(qt.channels.depolarizing(0.1), np.eye(2)), 12)
    0.95
    """
    first, second = channel_pair(a, b)
    if not any(_is_unitary(channel) for channel in (second, first)):
        raise InputError("one of a and b must be a unitary channel")
    value = (first.input_dim * process_fidelity(first, second) + 1) / (first.input_dim + 1)
    return value * _transmission(a, first) * _transmission(b, second) if count_loss else value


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
    attained, by its ``state`` (d,), and is not proved to be the least. Each output of a lossy
    map is normalised, as an experiment that keeps only what arrives sees it.

    >>> round(qt.min_fidelity(qt.channels.dephasing(0.36)), 9)
    0.8
    """
    from scipy.optimize import minimize

    actual, ideal = channel_pair(channel, target)
    if not _is_unitary(ideal):
        raise InputError("target must be a unitary channel")
    d = actual.input_dim
    kraus = ideal.kraus[0].conj().T @ actual.kraus
    kraus /= np.sqrt(np.vdot(kraus, kraus).real / d)
    rows, passing = kraus.reshape(len(kraus), -1), np.einsum("kji,kjl->li", kraus.conj(), kraus)

    def evaluate(kets: Complexes) -> tuple[Reals, Complexes]:
        """Σ |<ψ|K|ψ>|² / Σ ‖Kψ‖² for unit kets (count, d), and its gradient along the sphere."""
        overlaps = (kets.conj()[:, :, None] * kets[:, None, :]).reshape(len(kets), -1) @ rows.T
        mix, passed = (overlaps.conj() @ rows).reshape(-1, d, d), kets @ passing
        share = (kets.conj() * passed).sum(1).real.clip(1e-300)[:, None]
        value = (abs(overlaps) ** 2).sum(1, keepdims=True) / share
        pull = np.einsum("sij,sj->si", mix + mix.conj().swapaxes(1, 2), kets)
        return value[:, 0], 2 * ((pull - value * passed) / share - value * kets)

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
