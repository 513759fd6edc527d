"""Channels, their measures, and process tomography."""

from .channel import Channel
from .data import ProcessData, simulate_process
from .fitting import ProcessFitter, fit_process
from .measures import (
    WorstCase,
    average_gate_fidelity,
    min_fidelity,
    process_fidelity,
    unitarity,
)
from .projection import nearest_channel
from .results import ProcessFit, ProcessFits
from .textbook import channel_from_outputs, lambda_matrix, qubit_chi, standard_inputs

__all__ = [
    "Channel",
    "ProcessData",
    "ProcessFit",
    "ProcessFits",
    "ProcessFitter",
    "WorstCase",
    "average_gate_fidelity",
    "channel_from_outputs",
    "fit_process",
    "lambda_matrix",
    "min_fidelity",
    "nearest_channel",
    "process_fidelity",
    "qubit_chi",
    "simulate_process",
    "standard_inputs",
    "unitarity",
]
