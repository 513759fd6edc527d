"""What a state's matrix does not tell: its subsystems, or that it describes a mode of light."""

import dataclasses
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclasses.dataclass(frozen=True)
class Traits:
    """The subsystems of a state, or the units of its quadratures.

    Calling it on an array returns a view of the array that has these two attributes.
    """

    dims: tuple[int, ...] | None = None  # the subsystems' dimensions, leftmost factor first
    vacuum_variance: float | None = None  # set only for one mode in the Fock basis

    def __call__(self, array: NDArray[Any]) -> NDArray[Any]:
        view = array.view(Carrier)
        vars(view).update(vars(self))
        return view


MODE = Traits(vacuum_variance=0.5)


class Carrier(np.ndarray[Any, Any]):
    """An array with the attributes of ``Traits``. Its slices and arithmetic results lose them."""

    dims: tuple[int, ...] | None = None
    vacuum_variance: float | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: Any = None) -> Any:
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return Traits(self.dims, self.vacuum_variance), (np.asarray(self),)


def qudit_traits(dims: tuple[int, ...]) -> Traits | None:
    """Return the traits of these subsystems, or None for the defaults: qubits, or one system."""
    return Traits(dims) if len(dims) > 1 and set(dims) != {2} else None


def unvectorised(state: Any) -> Any:
    """Return QuTiP's operator-ket or operator-bra as its matrix, and any other Qobj as it is."""
    if state.isoperket or state.isoperbra:
        return sys.modules["qutip"].vector_to_operator(state if state.isoperket else state.dag())
    return state


def traits_of(state: Any) -> Traits:
    """Return the traits of a fit, a Carrier, a QuTiP or Qiskit object, or a list of these."""
    if isinstance(state, list | tuple) and state:
        return traits_of(state[0])
    dims, variance = getattr(state, "dims", None), getattr(state, "vacuum_variance", None)
    if hasattr(state, "isbra"):  # QuTiP, where one system of over two levels is taken for a mode
        sizes = unvectorised(state).dims[bool(state.isbra)]
        dims = [size for size in np.ravel(sizes).tolist() if size > 1]
        variance = MODE.vacuum_variance if len(dims) == 1 and dims[0] > 2 else None
    elif callable(dims):
        dims = dims()[::-1]  # Qiskit lists the rightmost factor first
    known = isinstance(dims, list | tuple) and all(isinstance(x, int | np.integer) for x in dims)
    return Traits(tuple(map(int, dims or ())) if known and len(dims or ()) > 1 else None, variance)
