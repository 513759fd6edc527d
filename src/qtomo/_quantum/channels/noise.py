"""The usual noise channels."""

from __future__ import annotations

import math

import numpy as np

from ..._util import InputError
from ..._util.checks import integer, number
from ..paulis import PAULIS
from .channel import Channel


def identity(dim: int = 2) -> Channel:
    """Return the channel ρ → ρ, on states (dim, dim).

    >>> qt.channels.identity().ptm.diagonal()
    array([1., 1., 1., 1.])
    """
    return Channel.from_unitary(np.eye(integer("dim", dim, 2, 32)))


def depolarizing(p: float, dim: int = 2) -> Channel:
    """Return the channel ρ → (1 − p) ρ + p I/d, on states (dim, dim).

    >>> qt.channels.depolarizing(0.2).ptm.diagonal()
    array([1. , 0.8, 0.8, 0.8])
    """
    ideal = identity(dim)
    d = ideal.input_dim
    p = number("p", p, 0, d * d / (d * d - 1))
    return Channel.from_choi((1 - p) * ideal.choi + p * np.eye(d * d) / d)


def pauli(x: float, y: float, z: float) -> Channel:
    """Return the channel that applies X, Y or Z with these probabilities, on states (2, 2).

    >>> qt.channels.pauli(0.1, 0.2, 0.3).chi().diagonal().real
    array([0.4, 0.1, 0.2, 0.3])
    """
    errors = [number(name, p, 0, 1) for name, p in zip("xyz", (x, y, z), strict=True)]
    if sum(errors) > 1 + 1e-12:
        raise InputError(f"x + y + z must be at most 1, got {sum(errors):g}")
    return Channel.from_kraus(np.sqrt([max(0, 1 - sum(errors)), *errors])[:, None, None] * PAULIS)


def bit_flip(p: float) -> Channel:
    """Return the channel that applies X with probability p, on states (2, 2).

    >>> qt.channels.bit_flip(0.1)([1, 0]).diagonal().real
    array([0.9, 0.1])
    """
    return pauli(number("p", p, 0, 1), 0, 0)


def dephasing(p: float) -> Channel:
    """Return the channel that applies Z with probability p, on states (2, 2).

    >>> qt.channels.dephasing(0.1).ptm.diagonal()
    array([1. , 0.8, 0.8, 1. ])
    """
    return pauli(0, 0, number("p", p, 0, 1))


def phase_damping(gamma: float) -> Channel:
    """Return the channel that shrinks the coherences of states (2, 2) by √(1 − gamma).

    >>> qt.channels.phase_damping(0.36).ptm.diagonal()
    array([1. , 0.8, 0.8, 1. ])
    """
    return dephasing((1 - math.sqrt(1 - number("gamma", gamma, 0, 1))) / 2)


def amplitude_damping(gamma: float, excited: float = 0) -> Channel:
    """Return the channel on states (2, 2) in which |1> decays with probability ``gamma``.

    At a finite temperature, ``excited`` is the population of |1> in equilibrium.

    >>> qt.channels.amplitude_damping(0.3)([0, 1]).diagonal().real
    array([0.3, 0.7])
    """
    gamma, excited = number("gamma", gamma, 0, 1), number("excited", excited, 0, 1)
    down = np.array([[[1, 0], [0, math.sqrt(1 - gamma)]], [[0, math.sqrt(gamma)], [0, 0]]])
    up = down[:, ::-1, ::-1]
    return Channel.from_kraus([*(math.sqrt(1 - excited) * down), *(math.sqrt(excited) * up)])


def thermal_relaxation(t1: float, t2: float, time: float, excited: float = 0) -> Channel:
    """Return the channel of a qubit's relaxation over this ``time``, on states (2, 2).

    Populations relax as exp(−time / t1), toward the population ``excited`` of |1>. Coherences decay
    as exp(−time / t2). Either time may be infinite.

    >>> np.log(qt.channels.thermal_relaxation(50, 20, 10).ptm.diagonal()[1:])
    array([-0.5, -0.5, -0.2])
    """
    t1 = t1 if np.array_equal(t1, math.inf) else number("t1", t1, 0, strict=True)
    t2 = t2 if t1 == math.inf and np.array_equal(t2, t1) else number("t2", t2, 1e-300, 2 * t1)
    time, rate = number("time", time, 0), 2 / t2 - 1 / t1
    return amplitude_damping(-math.expm1(-time / t1), excited).then(
        phase_damping(-math.expm1(-time * max(rate, 0)))
    )
