"""Between states and the parameters of the T-matrix forms, which ``qtomo.forms`` defines."""

from __future__ import annotations

import math

import numpy as np

from .._core.solving import Form, in_form, qubit_start
from .._util import ArrayLike, Complexes, Indices, InputError, Reals
from .._util.checks import MAX_DIMENSION, choice, real_array
from .inputs import density_matrix
from .measures import sqrtm

FORMS = ("A", "B", "C", "D")
CORE_FORMS = {
    "auto": Form.FREE,
    "A": Form.LOWER,
    "B": Form.UPPER,
    "C": Form.UPPER_REAL_COLUMN,
    "D": Form.LOWER_REAL_COLUMN,
}


def _places(form: str, d: int) -> tuple[Indices, Indices]:
    """The flat indices in T of its real and of its complex entries, in the order of t."""
    i, j = np.divmod(np.arange(d * d), d)
    real, free = {
        "A": (i == j, i > j),
        "B": (i == j, i < j),
        "C": (j == d - 1, (i + j >= d - 1) & (j < d - 1)),
        "D": (j == 0, (i + j <= d - 1) & (j > 0)),
    }[choice("form", form, FORMS)]
    reals, complexes = np.flatnonzero(real), np.flatnonzero(free)
    if form in "AB":
        complexes = complexes[np.argsort(abs(i - j)[complexes], kind="stable")]
    return reals if form in "AC" else reals[::-1], complexes


def t_matrix(t: ArrayLike, form: str = "A") -> Complexes:
    """The matrix T (d, d) of the parameters ``t``, (d²,).

    >>> qt.forms.t_matrix([1, 2, 3, 4], "A").tolist()
    [[(1+0j), 0j], [(3+4j), (2+0j)]]
    """
    vector = real_array("t", t)
    d = math.isqrt(vector.size)
    if vector.shape != (d * d,) or not 2 <= d <= MAX_DIMENSION:
        raise InputError(f"t must be a vector of d² numbers, got shape {vector.shape}")
    reals, complexes = _places(form, d)
    matrix = np.zeros(d * d, complex)
    matrix[reals], matrix[complexes] = vector[:d], vector[d:].view(complex)
    return matrix.reshape(d, d)


def t_to_rho(t: ArrayLike, form: str = "A") -> Complexes:
    """T†T / Tr T†T, of shape (d, d), from the parameters (d²,).

    >>> qt.forms.t_to_rho([1, 2, 0, 0], "A").diagonal().real
    array([0.2, 0.8])
    """
    matrix = t_matrix(t, form)
    if not matrix.any():
        raise InputError("t is all zero")
    matrix /= abs(matrix).max()
    rho: Complexes = matrix.conj().T @ matrix / np.vdot(matrix, matrix).real
    return rho


def t_of_factor(factor: Complexes, form: str) -> Reals:
    """The unit vector t that gives the same state as any square factor."""
    reals, complexes = _places(form, len(factor))
    matrix = in_form(CORE_FORMS[form], factor)
    entries = (matrix[::-1] if form in "CD" else matrix).ravel()
    t = np.concatenate([entries[reals].real, entries[complexes].view(float)])
    return np.asarray(t / math.sqrt(t @ t))


def rho_to_t(state: object, form: str = "A") -> Reals:
    """Parameters (d²,) of unit length, for a ket (d,) or a state (d, d) of any rank.

    >>> qt.forms.rho_to_t(np.diag([0.36, 0.64]))[:2]
    array([0.6, 0.8])
    """
    return t_of_factor(sqrtm(density_matrix("state", state)), form)


def _start(stokes: ArrayLike, form: str) -> tuple[list[float], Form]:
    s = real_array("stokes", stokes)
    if s.shape != (3,):
        raise InputError(f"stokes must be (s1, s2, s3), got shape {s.shape}")
    return qubit_start(CORE_FORMS[form], *s)


def starting_t(stokes: ArrayLike, form: str = "A") -> Reals:
    """A qubit's closed-form starting values (4,), from measured (s1, s2, s3) = (⟨X⟩, ⟨Y⟩, ⟨Z⟩).

    s is first brought just inside the unit ball. The result has t2 = 1, except for C and D at
    s1 = s2 = 0, where the formula is singular: there t2 = 0. A fit in that form starts here.

    >>> qt.forms.starting_t([0.6, 0, 0], "B")
    array([ 0.8,  1. ,  0.6, -0. ])
    """
    return np.array(_start(stokes, choice("form", form, FORMS))[0])


def stable_form(stokes: ArrayLike, preferred: str = "A") -> str:
    """The backup rule: ``preferred``, unless ``stokes`` (3,) has s3 within 0.1 of its bad pole.

    Form A is unstable at s3 = +1 and form B at s3 = −1, so each covers the other.

    >>> qt.forms.stable_form([0.1, 0.2, 0.97])
    'B'
    """
    return (
        "A" if _start(stokes, choice("preferred", preferred, ("A", "B")))[1] == Form.LOWER else "B"
    )
