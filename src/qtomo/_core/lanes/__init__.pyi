from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..arrays import Reals
from ..solving import Solver

PauliForm: TypeAlias = tuple[Reals, NDArray[np.intc], Reals]

class Lanes: ...

class NewtonLanes(Lanes):
    def __init__(
        self, solver: Solver, first_choice: Lanes | None = None, pauli_form: PauliForm | None = None
    ) -> None: ...
