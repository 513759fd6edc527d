"""The T-matrix forms: ρ = T†T / Tr T†T, with T triangular in one of four ways.

    A = [[t1, 0], [t3 + i t4, t2]]      B = [[t2, t3 + i t4], [0, t1]]
    C = [[0, t1], [t3 + i t4, t2]]      D = [[t2, t3 + i t4], [t1, 0]]

In dimension d, A and B are lower and upper triangular with a real diagonal. C is zero above the
anti-diagonal with its last column real, and D is zero below it with its first column real. The
vector t holds the d real entries (top down for A and C, bottom up for B and D), then the real and
imaginary part of each complex one: diagonal by diagonal for A and B, and row by row for C and D.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ._checks import MAX_DIMENSION, choice, real_array
from ._core.solving import Form, in_form
from ._state_input import density_matrix
from ._types import Complexes, Indices, Reals
from .errors import InputError
from .measures import sqrtm
from .options import FORMS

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
    """The matrix T of the d² parameters ``t``."""
    vector = real_array("t", t)
    d = math.isqrt(vector.size)
    if vector.shape != (d * d,) or not 2 <= d <= MAX_DIMENSION:
        raise InputError(f"t must be a vector of d² numbers, got shape {vector.shape}")
    reals, complexes = _places(form, d)
    matrix = np.zeros(d * d, complex)
    matrix[reals], matrix[complexes] = vector[:d], vector[d:].view(complex)
    return matrix.reshape(d, d)


def t_to_rho(t: ArrayLike, form: str = "A") -> Complexes:
    """T†T / Tr T†T."""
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
    """Parameters of unit length for a state of any rank."""
    return t_of_factor(sqrtm(density_matrix("state", state)), form)


def _inside_ball(stokes: ArrayLike) -> Reals:
    s = real_array("stokes", stokes)
    if s.shape != (3,):
        raise InputError(f"stokes must be (s1, s2, s3), got shape {s.shape}")
    # On the sphere t1 = 0, a stationary point, and outside it t1² is negative.
    return s / max(1, math.hypot(*s) / (1 - 1e-6))


def starting_t(stokes: ArrayLike, form: str = "A") -> Reals:
    """A qubit's closed-form starting values, from measured (s1, s2, s3) = (⟨X⟩, ⟨Y⟩, ⟨Z⟩).

    s is first brought just inside the unit ball. The result has t2 = 1, except for C and D at
    s1 = s2 = 0, where the formula is singular: there t2 = 0.

    >>> starting_t([0.6, 0, 0], "B")
    array([ 0.8,  1. ,  0.6, -0. ])
    """
    s1, s2, s3 = s = _inside_ball(stokes)
    mixed, transverse = math.sqrt(1 - s @ s), math.hypot(s1, s2)
    side = 1 + s3 if choice("form", form, FORMS) in "BC" else 1 - s3
    sign = 1 if form in "AC" else -1
    if form in "AB":
        return np.array([mixed / side, 1, s1 / side, sign * s2 / side])
    if transverse < 1e-100:
        return np.array([mixed, 0, side, 0])
    scale = side / transverse**2
    return np.array([mixed / transverse, 1, scale * s1, sign * scale * s2])


def stable_form(stokes: ArrayLike, preferred: str = "A") -> str:
    """The backup rule: ``preferred``, unless s3 is within 0.1 of the pole where it is unstable.

    Form A is unstable at s3 = +1 and form B at s3 = −1, so each covers the other.
    """
    s3 = _inside_ball(stokes)[2]
    if choice("preferred", preferred, ("A", "B")) == "A":
        return "B" if s3 > 0.9 else "A"
    return "A" if s3 < -0.9 else "B"
