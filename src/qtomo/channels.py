"""The usual noise channels. All but the first two are of one qubit; ``tensor`` joins them."""

from ._quantum.channels.noise import (
    amplitude_damping,
    bit_flip,
    dephasing,
    depolarizing,
    identity,
    pauli,
    phase_damping,
    thermal_relaxation,
)

__all__ = [
    "amplitude_damping", "bit_flip", "dephasing", "depolarizing", "identity", "pauli",
    "phase_damping", "thermal_relaxation",
]  # fmt: skip
