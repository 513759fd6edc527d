"""Error bars: ensembles of states, the bootstrap, and an interval for the fidelity to a ket."""

from .bootstrapping import bootstrap
from .ensemble import Ensemble
from .estimate import Estimate
from .profile import fidelity_interval

__all__ = ["Ensemble", "Estimate", "bootstrap", "fidelity_interval"]
