"""The nearest channel to a linear map, in the Frobenius norm of the Choi matrix."""

from __future__ import annotations

import numpy as np

from ..._core.solving import project_on_channels
from ..._util import Complexes, InputError
from .channel import Channel, as_channel, channel_of_choi


def trace_preserving_part(choi: Complexes, inputs: int) -> Complexes:
    """Return the nearest Choi matrix that preserves traces, whether it is positive or not."""
    outputs = len(choi) // inputs
    blocks = choi.reshape(inputs, outputs, inputs, outputs)
    deficit = np.eye(inputs) - blocks.trace(0, 1, 3)
    correction = deficit[:, None, :, None] * np.eye(outputs)[:, None, :]  # deficit ⊗ I
    return np.asarray(blocks + correction / outputs).reshape(choi.shape)


def nearest_choi(choi: Complexes, inputs: int) -> Complexes:
    """Return the nearest Choi matrix that is positive and preserves traces."""
    nearest = project_on_channels(trace_preserving_part(choi, inputs), inputs)
    if nearest is None:
        raise InputError(
            f"the Choi matrix, with entries of up to {abs(choi).max():.3g}, is too far from every "
            "channel for the nearest to be found"
        )
    return nearest


def nearest_channel(channel: object) -> Channel:
    """Return the completely positive, trace-preserving map with the nearest Choi matrix.

    >>> transpose = qt.Channel.from_ptm(np.diag([1, 1, -1, 1]))  # a Channel or a process fit
    >>> qt.nearest_channel(transpose).ptm.diagonal().round(3)
    array([ 1.   ,  0.333, -0.333,  0.333])
    """
    given = as_channel("channel", channel)
    return channel_of_choi(nearest_choi(given.choi, given.input_dim), given.input_dim)
