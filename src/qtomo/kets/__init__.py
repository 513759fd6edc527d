"""Projective measurement, and estimating amplitudes to a requested precision."""

from .amplitudes import Amplitudes, estimate_amplitudes
from .projective import measure
from .source import SimulatedSource

__all__ = ["Amplitudes", "SimulatedSource", "estimate_amplitudes", "measure"]
