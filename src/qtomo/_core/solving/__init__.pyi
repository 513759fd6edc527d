from enum import IntEnum
from typing import TypeAlias

from numpy.typing import ArrayLike

from ..arrays import Complexes, Reals
from ..born import Born
from ..newton import Newton, Tables
from ..runtime import Team, Watch

class Loss(IntEnum):
    POISSON = 0
    GAUSSIAN = 1
    LEAST_SQUARES = 2

class Cost:
    born: Born
    total: float
    needs_warning: bool
    has_newton_form: bool
    def __init__(
        self,
        born: Born,
        rows: int,
        loss: Loss,
        exposure: Reals | None = None,
        background: Reals | None = None,
        errors: Reals | None = None,
    ) -> None: ...

class Constraint:
    def __init__(self, dim: int) -> None: ...

class UnitTrace(Constraint): ...

class TracePreserving(Constraint):
    def __init__(self, inputs: int, outputs: int, fixes_trace: bool) -> None: ...

class Form(IntEnum):
    FREE = 0
    LOWER = 1
    UPPER = 2
    UPPER_REAL_COLUMN = 3
    LOWER_REAL_COLUMN = 4

def qubit_start(form: Form, s1: float, s2: float, s3: float) -> tuple[list[float], Form]: ...
def in_form(form: Form, factor: Complexes) -> Complexes: ...

class Objective:
    def __init__(
        self,
        cost: Cost,
        constraint: Constraint,
        team: Team,
        beta: float = 0,
        linear_term: Complexes | None = None,
    ) -> None: ...

class Optimiser:
    watch: Watch
    iterations: int
    restarts: int
    left_form: bool
    def __init__(
        self, objective: Objective, watch: Watch, form: Form = ..., rank: int = 0
    ) -> None: ...

class Inversion:
    def __init__(self, cost: Cost, dual: Born | None = None) -> None: ...

def least_norm_coefficients(
    born: Born, weights: Reals, goal: Complexes, max_steps: int
) -> tuple[Reals, float]: ...
def solve_normal_equations(
    born: Born, weights: Reals, goal: Complexes, centred: bool, max_steps: int
) -> Reals | None: ...
def project_on_channels(choi: Complexes, inputs: int) -> Complexes | None: ...

class Method(IntEnum):
    OPTIMUM = 0
    LINEAR = 1
    PROJECTED = 2

class Solver:
    optimiser: Optimiser
    watch: Watch
    newton: Newton | None
    cost: Cost
    dim: int
    size: int
    uses_blas: bool

# The status, rho, the gap, tol, the intensity, the iterations, the empty rows, whether outcomes are
# missing that the state may need, the signal over the background's scatter, the factor of a
# triangular form, and whether the fit left that form. The intensity is Tr S times the total count,
# divided by the unit of the exposure if the solver has found that itself.
Outcome: TypeAlias = tuple[
    int, Complexes, float, float, float, int, int, bool, float, Complexes | None, bool
]

class Whitener:
    def __init__(self, dim: int, lower: bool) -> None: ...
    def __call__(self, total: Complexes) -> tuple[Complexes | None, Complexes | None]: ...

class Whitened:
    born: Born
    def __init__(self, plain: Born) -> None: ...

class ArraySolver(Solver):
    def __init__(
        self,
        shape: tuple[int, ...],
        optimiser: Optimiser,
        inversion: Inversion | None,
        method: Method = ...,
        tol: float = 0,
        start: Complexes | None = None,
        whitening: Complexes | None = None,
        tables: Tables | None = None,
        /,
    ) -> None: ...
    def allow_conditions(
        self, whitened: Whitened | None, dual: Whitened | None, lower: bool, /
    ) -> None: ...
    def use_own_conditions(self) -> bool: ...
    def replace_operators(self, rows: Reals) -> None: ...
    def fit_into(
        self, counts: object, out: object, warm: bool, exposure: object, background: object
    ) -> float | tuple[int, float, bool] | None: ...
    def fit(
        self,
        counts: Reals,
        warm: bool = False,
        exposure: Reals | None = None,
        background: Reals | None = None,
    ) -> Outcome: ...

class CompiledFitter:
    def _call_directly(
        self, solver: ArraySolver, has_exposure: bool, has_background: bool
    ) -> None: ...
    def fit_into(
        self,
        counts: ArrayLike,
        out: Complexes,
        warm: bool = False,
        *,
        exposure: ArrayLike | None = None,
        background: ArrayLike | None = None,
    ) -> float:
        """Write the state to ``out``, a complex128 array (d, d), and return the gap."""

class MeanError: ...

class Handle:
    def __init__(self, solvers: list[ArraySolver], errors: list[MeanError]) -> None: ...
    version: int
    address: int
    function_addresses: tuple[int, int, int]
    def capsule(self) -> object: ...
