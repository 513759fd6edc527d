"""Reading labs' files, and saving data and results."""

from .loading import load

__all__ = ["load"]
