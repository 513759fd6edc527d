"""Stand-ins for other tools: ``kwiat`` for Quantum-Tomography, ``qiskit`` for its fitters."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import kwiat, qiskit
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return importlib.import_module(f"{__name__}.{name}")


__all__ = ["kwiat", "qiskit"]
