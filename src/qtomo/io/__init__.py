"""Reading labs' files, and saving data and results."""

from .archive import save
from .loading import load

__all__ = ["load", "save"]
