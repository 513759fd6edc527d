"""The worst-case fidelity of a channel: the lowest over all inputs."""

from __future__ import annotations

from typing import Self

import numpy as np

from ..._core.channels import lowest_fidelities
from ..._core.stacks import StackEigensolver
from ..._util import Complexes, InputError, Reals, frozen
from ..descriptions import Description
from .channel import channel_of_choi
from .measures import are_unitary, choi_states, second_channel
from .stack import ChannelStack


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


def _min_fidelities(maps: ChannelStack, target: object = None, *, squared: bool = False) -> Reals:
    values = _worst_cases(maps, target)[0]
    return values if squared else np.sqrt(values)


@Description(range=(0, 1), of_channel_stack=_min_fidelities)
def min_fidelity(channel: object, target: object = None, *, squared: bool = False) -> WorstCase:
    """Return the lowest fidelity, over all inputs, between the output and a unitary target's.

    Both are given as for ``process_fidelity``, and the target is the identity by default. The
    value is attained, by the result's ``state`` (d,). Each output of a lossy map is normalised, as
    in an experiment with post-selection. The problem is not convex. For one qubit it is solved
    exactly, unless some input is all but lost. Otherwise this is the best of many descents from
    fixed starts, and is not proved to be the lowest.

    >>> round(qt.min_fidelity(qt.channels.dephasing(0.36)), 9)
    0.8
    """
    values, kets = _worst_cases(ChannelStack.of_one("a", channel), target)
    ket = kets[0] * np.exp(-1j * np.angle(kets[0, abs(kets[0]).argmax()]))
    return WorstCase(values[0] if squared else values[0] ** 0.5, ket)


def _worst_cases(maps: ChannelStack, target: object) -> tuple[Reals, Complexes]:
    """Return the lowest squared fidelity that was found for each map, and its ket."""
    ideal, d = second_channel(maps, target), maps.input_dim
    if not are_unitary(ChannelStack.of_one("b", ideal)).all():
        raise InputError("target must be a unitary channel")
    # Asking for the Kraus operators of the least positive map raises if it has none.
    lowest = StackEigensolver(d * d)(maps.chois)[:, 0]
    channel_of_choi(maps.chois[lowest.argmin()], d).kraus  # noqa: B018
    undo_target = np.kron(np.eye(d), ideal.kraus[0].conj().T)
    errors = undo_target @ choi_states(maps.chois) @ undo_target.conj().T
    values, kets = lowest_fidelities(errors, d)
    return values.clip(0, 1), kets
