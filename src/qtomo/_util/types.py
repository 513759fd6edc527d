"""Type aliases shared across the package."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Reals: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
# Quoted so that importing qtomo does not import numpy.random.
Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"
