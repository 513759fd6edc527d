"""Channels, their measures, and process tomography."""

from ._kinds.process.fitting import ProcessFitter, fit_process
from ._kinds.process.record import ProcessData, simulate_process
from ._kinds.process.result import ProcessFit, ProcessFits
from ._quantum.channels.channel import Channel
from ._quantum.channels.diamond import DiamondDistance, diamond_distance
from ._quantum.channels.measures import (
    average_gate_fidelity,
    process_fidelity,
    unitarity,
)
from ._quantum.channels.projection import nearest_channel
from ._quantum.channels.textbook import (
    beta_matrix,
    channel_from_outputs,
    lambda_matrix,
    qubit_chi,
    standard_inputs,
)
from ._quantum.channels.worst_case import WorstCase, min_fidelity

__all__ = [
    "Channel", "DiamondDistance", "ProcessData", "ProcessFit", "ProcessFits", "ProcessFitter",
    "WorstCase", "average_gate_fidelity", "beta_matrix", "channel_from_outputs", "diamond_distance",
    "fit_process", "lambda_matrix", "min_fidelity", "nearest_channel", "process_fidelity",
    "qubit_chi", "simulate_process", "standard_inputs", "unitarity",
]  # fmt: skip
