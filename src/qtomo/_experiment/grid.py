"""How a measurement's operators are stored, and which compiled Born map serves them.

A *site* is a subsystem with its own list of operators, and each operator of the measurement is a
Kronecker product of one from each site. All such products, with the first site slowest, form a
*grid*. Outcome j of setting i is its entry rows[i] + columns[j]. A measurement without product
structure has a single site.
"""

import math
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from .._core.born import Born, DenseBorn, KetBorn, ProductBorn, TransformedBorn
from .._core.records import projector_coordinates
from .._quantum.inputs import outer
from .._util import Complexes, Flags, Indices, InputError, Reals, frozen
from .._util.checks import MAX_DIMENSION, require_size, shape_before_reading

MAX_OUTCOMES = 2**26
# The Born map is one dense real matrix if that has at most this many entries, outcomes · d². Beyond
# the first limit the product map is faster, and beyond the second the map of kets.
_DENSE_PRODUCT, _DENSE_KETS = 2**11, 2**15
# A pseudo-inverse takes about outcomes · d⁴ operations. It is computed up to these costs, which are
# rules of thumb, for a whole measurement and for one site of a product.
_DUAL_COST, _SITE_DUAL_COST = 2**23, 2**26
# The product map evaluates every combination of its sites' operators. As a rule of thumb, it is
# used if there are at most this many combinations, or at most this many for each measured outcome.
_SMALL_GRID, _ENTRIES_PER_OUTCOME = 4096, 64

Table = TypeVar("Table")
_TABLES: weakref.WeakValueDictionary[tuple[object, ...], Any] = weakref.WeakValueDictionary()


def real_coordinates(operators: Complexes) -> Reals:
    """Return Re E + Im E. In these coordinates, Tr(A B) of Hermitian matrices is a dot product."""
    return operators.real + operators.imag


def from_real_coordinates(rows: Reals) -> Complexes:
    """Return the Hermitian matrices that have these ``real_coordinates``."""
    mirrored = rows.swapaxes(-2, -1)
    return (rows + mirrored) / 2 + 0.5j * (rows - mirrored)


def dual_rows(rows: Reals, measured: Flags | None = None) -> Reals:
    """Return the dual frame of the measured operators, by a pseudo-inverse, in real coordinates."""
    rows = rows if measured is None else rows * measured[:, None, None]
    dual = np.linalg.pinv(rows.reshape(len(rows), -1), 1e-10)
    return np.ascontiguousarray(dual.T, float).reshape(rows.shape)


def inverse(matrix: Complexes) -> Complexes:
    return np.asarray(np.linalg.inv(matrix), complex)


def stacked_kron(factors: Iterable[NDArray[Any]]) -> NDArray[Any]:
    """Return the Kronecker product of matrices (..., m, n), for each index of the leading axes."""
    total = np.ones((1, 1))
    for factor in factors:
        rows, columns = total.shape[-2] * factor.shape[-2], total.shape[-1] * factor.shape[-1]
        total = total[..., :, None, :, None] * factor[..., None, :, None, :]
        total = total.reshape(*factor.shape[:-2], rows, columns)
    return total


def is_worth_a_product(entries: int, outcomes: int) -> bool:
    """Return whether a grid of so many entries should serve the outcomes that are measured."""
    return entries <= min(max(_SMALL_GRID, _ENTRIES_PER_OUTCOME * outcomes), MAX_OUTCOMES)


def require_limits(dim: int, outcomes: int) -> None:
    """Refuse a measurement whose dimension or number of outcomes is out of range."""
    if not 2 <= dim <= MAX_DIMENSION:
        raise InputError(f"the dimension must be from 2 to the limit of {MAX_DIMENSION}, got {dim}")
    if outcomes > MAX_OUTCOMES:
        raise InputError(
            f"a measurement of {outcomes} outcomes is beyond the limit, {MAX_OUTCOMES}"
        )


def require_room(name: str, operators: object) -> None:
    """Refuse kets or operators that are beyond the limits, before they are copied."""
    require_size(name, shape := shape_before_reading(operators))
    if len(shape) > 1 and shape[-1] > MAX_DIMENSION:
        require_limits(shape[-1], 1)


@dataclass(frozen=True, eq=False)
class Grid:
    """The operators of a measurement, as entries of the Kronecker product of its sites."""

    sites: tuple[Complexes, ...]  # each holds kets (m, d) or operators (m, d, d)
    rows: Indices
    columns: Indices

    @classmethod
    def single(cls, site: Complexes, shape: tuple[int, ...]) -> Self:
        """Return a grid of one site, whose operators are the outcomes of counts of this shape."""
        width = shape[1] if len(shape) == 2 else 1
        return cls((site,), np.arange(0, len(site), width), np.arange(width))

    @classmethod
    def product(cls, grids: list[Self]) -> Self:
        """Return the grid of all combinations of these grids' settings, and of their outcomes."""
        require_limits(math.prod(g.dim for g in grids), math.prod(g.entries for g in grids))
        require_limits(2, math.prod(g.size for g in grids))
        rows = columns = np.zeros(1, np.intp)
        for grid in grids:
            rows = np.add.outer(rows * grid.entries, grid.rows).ravel()
            columns = np.add.outer(columns * grid.entries, grid.columns).ravel()
        return cls(tuple(site for grid in grids for site in grid.sites), rows, columns)

    @property
    def dims(self) -> tuple[int, ...]:
        """The dimension of each site."""
        return tuple([site.shape[1] for site in self.sites])

    @property
    def dim(self) -> int:
        return math.prod(self.dims)

    @property
    def entries(self) -> int:
        """The number of products of the sites' operators, whether they are measured or not."""
        return math.prod(len(site) for site in self.sites)

    @property
    def size(self) -> int:
        """The number of outcomes, over all settings."""
        return len(self.rows) * len(self.columns)

    @property
    def full(self) -> bool:
        """Whether each entry of the grid is measured exactly once."""
        return self.size == self.entries and bool(np.diff(np.sort(self.rows)).all())

    def indices(self) -> Indices:
        """Return the entry of the grid that each outcome measures."""
        return np.add.outer(self.rows, self.columns).ravel()

    def site_operators(self) -> list[Complexes]:
        """Return each site's operators (m, d, d), with kets turned into projectors."""
        return [outer("the operators", site) if site.ndim == 2 else site for site in self.sites]

    def operators(self) -> Complexes:
        """Return every outcome's operator, (size, dim, dim)."""
        require_size("the operators", (self.size, self.dim, self.dim))
        if len(self.sites) == 1:
            return self.site_operators()[0][self.indices()]
        picks = np.unravel_index(self.indices(), [len(site) for site in self.sites])
        return stacked_kron(x[pick] for x, pick in zip(self.site_operators(), picks, strict=True))

    @property
    def dense(self) -> bool:
        """Whether one real matrix is the fastest form of the Born map."""
        entries = self.size * self.dim**2
        if len(self.sites) > 1:
            return entries <= _DENSE_PRODUCT
        return self.sites[0].ndim == 3 or entries <= _DENSE_KETS

    def _shared(self, name: str, make: Callable[[], Table], *given: NDArray[Any] | None) -> Table:
        """Return a read-only table, which is made once and kept while any thread's map holds it."""
        key = self, name, *(None if array is None else array.tobytes() for array in given)
        if (table := _TABLES.get(key)) is None:
            table = _TABLES[key] = make()
        return cast(Table, table)

    def dense_rows(self, whitening: Complexes | None = None) -> Reals:
        """Return the real coordinates of each K† E K, where K is the whitening or the identity."""

        if whitening is None and self.sites[0].ndim == 2 and len(self.sites) == 1:
            require_size("the operators", (self.size, *self.dims * 2))
            return projector_coordinates(self.sites[0], self.rows, self.columns)

        def make() -> Reals:
            operators = self.operators()
            if whitening is not None:
                operators = whitening.conj().T @ operators @ whitening
            return frozen(np.ascontiguousarray(real_coordinates(operators)))

        return self._shared("rows", make, whitening)

    def _dual_rows(self, whitening: Complexes | None, measured: Flags | None) -> Reals:
        def make() -> Reals:
            return frozen(dual_rows(self.dense_rows(whitening), measured))

        return self._shared("dual", make, whitening, measured)

    def _ket_born(self, whitening: Complexes | None) -> Born:
        def make() -> KetBorn:
            bras = self.sites[0][self.indices()].conj()
            return KetBorn(bras if whitening is None else bras @ whitening)

        return self._shared("kets", make, whitening).copy_for_thread()

    def born(self, whitening: Complexes | None = None) -> Born:
        """Return a new Born map S → Tr(E_k K S K†), where K is the whitening or the identity."""
        if self.dense:
            return DenseBorn(self.dense_rows(whitening))
        if len(self.sites) == 1:
            return self._ket_born(whitening)
        born = ProductBorn(self.site_operators(), self.rows, self.columns)
        return born if whitening is None else TransformedBorn(born, whitening)

    def dual(self, whitening: Complexes | None, measured: Flags | None) -> Born | None:
        """Return a map whose adjoint inverts ``born`` on the measured outcomes, if it is cheap."""
        if self.dense and self.size * self.dim**4 <= _DUAL_COST:
            return DenseBorn(self._dual_rows(whitening, measured))
        cheap = all(len(site) * site.shape[1] ** 4 <= _SITE_DUAL_COST for site in self.sites)
        if len(self.sites) == 1 or measured is not None or not (cheap and self.full):
            return None
        sites = map(real_coordinates, self.site_operators())
        duals = [from_real_coordinates(dual_rows(site)) for site in sites]
        dual = ProductBorn(duals, self.rows, self.columns)
        return dual if whitening is None else TransformedBorn(dual, inverse(whitening).conj().T)
