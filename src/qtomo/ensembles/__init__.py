"""Error bars: ensembles of states, the bootstrap, and profile-likelihood intervals."""

from .ensemble import Ensemble
from .estimate import Estimate

__all__ = ["Ensemble", "Estimate"]
