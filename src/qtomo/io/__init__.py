"""Reading labs' files, and saving data and results."""

from .archive import save
from .loading import load
from .series import load_series

__all__ = ["load", "load_series", "save"]
