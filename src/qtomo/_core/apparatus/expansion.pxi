"""The Born map of an apparatus at any values of its parameters, from a Taylor expansion.

A polynomial in the operators themselves would make projectors negative, which counts near a pure
state would exploit. So each operator of each site is written as E = t A A^H / |A|^2, and the
expansion is of its *coefficients*: the d x r factor A, as pairs of real numbers, and then the trace
t. All of a site's operators follow each other, and then come those of the next site.

Any further parameters are the logarithms of the source's strength in each row of the counts. They
enter exactly.
"""

cimport cython
from libc.math cimport exp
from libc.string cimport memcpy, memset

from qtomo._core.born cimport Born, DenseBorn
from qtomo._core.runtime cimport Team, Workspace
from qtomo._core.vectors.simd cimport combine, dot, rescale

import numpy as np

from qtomo._core.born import ProductBorn

# The step of a forward difference, in prior widths. Its rounding, and its error from curvature, are
# then both below a millionth of the derivative.
cdef const double DIFFERENCE_STEP = 1e-6

cdef struct SiteShape:
    Py_ssize_t operators, levels, rank
    double* table  # the Born map's own, with levels^2 numbers for each operator


cdef inline const double* write_table(
    SiteShape site, Py_ssize_t d, Py_ssize_t rank, bint of_product, const double* a
) noexcept nogil:
    """Write a site's operators as its Born map holds them, and return the next coefficients."""
    cdef Py_ssize_t _, i, j, r, numbers = 2 * d * rank
    cdef double* out = site.table
    cdef const double* left
    cdef const double* right
    cdef double scale, real, imag
    for _ in range(site.operators):
        scale = 0
        for i in range(numbers):
            scale += a[i] * a[i]
        scale = a[numbers] / scale if scale > 0 and a[numbers] > 0 else 0
        for i in range(d):
            for j in range(i, d):
                left, right, real, imag = a + 2 * i * rank, a + 2 * j * rank, 0, 0
                for r in range(0, 2 * rank, 2):
                    real += left[r] * right[r] + left[r + 1] * right[r + 1]
                    imag += left[r + 1] * right[r] - left[r] * right[r + 1]
                imag = 0 if i == j else imag
                out[j * d + i] = scale * (imag if of_product else real - imag)
                out[i * d + j] = scale * (real if of_product else real + imag)
        a, out = a + numbers + 1, out + d * d
    return a


cdef inline void set_sensitivities(
    Py_ssize_t operators, Py_ssize_t d, Py_ssize_t rank, const double* s, const double* a,
    double* out,
) noexcept nogil:
    """Set the derivative of Tr(E s) by each coefficient of E, for the operators of a single site.

    With q = Tr(A^H s A) / |A|^2, that by t is q, and that by A is 2 t (s A - q A) / |A|^2.
    """
    cdef Py_ssize_t _, i, j, r, numbers = 2 * d * rank
    cdef const double* entry
    cdef double norm, q, real, imag
    for _ in range(operators):
        norm = q = 0
        for i in range(d):
            for r in range(0, 2 * rank, 2):
                real = imag = 0
                for j in range(d):
                    entry = s + 2 * (i * d + j)
                    real += entry[0] * a[2 * j * rank + r] - entry[1] * a[2 * j * rank + r + 1]
                    imag += entry[0] * a[2 * j * rank + r + 1] + entry[1] * a[2 * j * rank + r]
                out[2 * i * rank + r], out[2 * i * rank + r + 1] = real, imag
        for i in range(numbers):
            norm, q = norm + a[i] * a[i], q + a[i] * out[i]
        norm = 1 / norm if norm > 0 and a[numbers] > 0 else 0
        for i in range(numbers):
            out[i] = 2 * a[numbers] * norm * (out[i] - q * norm * a[i])
        out[numbers] = q * norm
        a, out = a + numbers + 1, out + numbers + 1


@cython.final
cdef class ExpandedBorn(Born):
    """The map of sites with these `shapes`, each (operators, levels, rank of the factors).

    `rows` and `columns` are as for a ProductBorn. A single site lists the outcomes in their order.
    The operators depend on `parameters` numbers. If `strength_unit` is not 0, more follow: the
    logarithms of the strengths, in that unit.
    """

    cdef Born inner
    cdef DenseBorn dense  # `inner` again, if that must be given a copy of its table
    cdef SiteShape* sites
    cdef int site_count
    cdef readonly int parameters
    cdef Py_ssize_t of_operators, length, settings, width, axis_count
    cdef double strength_unit
    cdef object expansion  # which owns the next five arrays
    cdef const double* centre
    cdef const double* value
    cdef const double* slopes     # (of_operators, length)
    cdef const double* axes       # (axis_count, of_operators)
    cdef const double* curvature  # (axis_count, axis_count, length)
    cdef double* coefficients
    cdef double* bends            # how the slope along each axis differs from that at the centre
    cdef double* along
    cdef double* moved
    cdef double* sensitivities
    cdef double* strengths
    cdef double* scaled

    def __init__(self, shapes, rows, columns, int parameters, double strength_unit):
        cdef int i
        self.site_count, self.settings, self.width = len(shapes), len(rows), len(columns)
        if self.site_count == 1:
            tables = [np.zeros((shapes[0][0], shapes[0][1], shapes[0][1]))]
            self.inner = DenseBorn(tables[0])
            self.dense = None if self.inner.uses_blas else self.inner
        else:
            blank = [np.zeros((count, d, d), complex) for count, d, _ in shapes]
            self.inner = ProductBorn(blank, rows, columns, adjustable=True)
            tables = self.inner.tables
        if self.inner.size != self.settings * self.width or parameters < 0:
            raise ValueError("a single site must have one operator for each outcome")
        self.reserve(self.inner.dim, self.inner.size)
        self.uses_blas, self.costly = self.inner.uses_blas, self.inner.costly
        self.sites = <SiteShape*> self.take(self.site_count * sizeof(SiteShape))
        for i, (count, d, rank) in enumerate(shapes):
            self.sites[i] = SiteShape(
                count, d, rank, <double*> self.require(tables[i], float, count * d * d)
            )
            self.length += count * (2 * d * rank + 1)
        self.of_operators, self.strength_unit = parameters, strength_unit
        self.parameters = parameters + (self.settings if strength_unit else 0)
        self.coefficients, self.moved = self.reals(self.length), self.reals(self.length)
        self.sensitivities = self.reals(self.length)
        self.strengths, self.scaled = self.reals(self.settings), self.reals(self.size)

    def expand(self, centre, value, slopes, axes, curvature):
        """Take the coefficients value + s . slopes + v . curvature . v / 2, where v = axes . s.

        s is the distance of the parameters from `centre`. Call this before any other method.
        """
        cdef Py_ssize_t n = self.of_operators, m = len(axes)
        cdef Workspace held = Workspace()
        self.centre = <double*> held.require(centre, float, n)
        self.value = <double*> held.require(value, float, self.length)
        self.slopes = <double*> held.require(slopes, float, n * self.length)
        self.axes = <double*> held.require(axes, float, m * n)
        self.curvature = <double*> held.require(curvature, float, m * m * self.length)
        self.bends, self.along = held.reals(m * self.length), held.reals(m)
        self.expansion, self.axis_count = held, m

    cdef void write_operators(self, const double* a) noexcept nogil:
        """Give the inner map the operators of these coefficients."""
        cdef SiteShape site
        cdef int i
        for i in range(self.site_count):
            site = self.sites[i]
            # Constant sizes let the compiler unroll the usual cases.
            if self.site_count == 1 and site.levels == 4 and site.rank == 1:
                a = write_table(site, 4, 1, False, a)
            elif self.site_count > 1 and site.levels == site.rank == 2:
                a = write_table(site, 2, 2, True, a)
            else:
                a = write_table(site, site.levels, site.rank, self.site_count > 1, a)
        if self.dense is not None:
            self.dense.set_rows(self.sites[0].table)

    cdef void move_to(self, const double* x) noexcept nogil:
        """Make this the map of the parameters x."""
        cdef Py_ssize_t a, b, j, n = self.of_operators, m = self.axis_count, length = self.length
        cdef double* total = self.coefficients
        cdef double* bend
        memcpy(total, self.value, length * sizeof(double))
        for j in range(n):
            combine(length, 1, total, x[j] - self.centre[j], self.slopes + j * length, total)
        for a in range(m):
            self.along[a] = dot(n, self.axes + a * n, x) - dot(n, self.axes + a * n, self.centre)
        for a in range(m):
            bend = self.bends + a * length
            memset(bend, 0, length * sizeof(double))
            for b in range(m):
                combine(length, 1, bend, self.along[b], self.curvature + (a * m + b) * length, bend)
            combine(length, 1, total, self.along[a] / 2, bend, total)
        self.write_operators(total)
        for j in range(n, self.parameters):
            self.strengths[j - n] = exp(self.strength_unit * x[j])

    cdef void apply_strengths(self, const double* values, double* out) noexcept nogil:
        cdef Py_ssize_t row, width = self.width
        for row in range(self.settings):
            rescale(width, self.strengths[row], values + row * width, out + row * width)

    cdef void forward(self, const double complex* s, double* p, Team team) noexcept nogil:
        self.inner.forward(s, p, team)
        if self.strength_unit:
            self.apply_strengths(p, p)

    cdef void adjoint(self, const double* weights, double complex* g, Team team) noexcept nogil:
        if self.strength_unit:
            self.apply_strengths(weights, self.scaled)
            weights = self.scaled
        self.inner.adjoint(weights, g, team)

    cdef void set_slope(self, Py_ssize_t j) noexcept nogil:
        """Set `moved` to the derivative of the present coefficients by parameter j."""
        cdef Py_ssize_t a, length = self.length
        memcpy(self.moved, self.slopes + j * length, length * sizeof(double))
        for a in range(self.axis_count):
            combine(
                length, 1, self.moved, self.axes[a * self.of_operators + j],
                self.bends + a * length, self.moved,
            )

    cdef void differentiate_site(self, const double complex* s, double* jacobian) noexcept nogil:
        """Set the rows of the operators' parameters, for a single site."""
        cdef SiteShape site = self.sites[0]
        cdef Py_ssize_t j, k, each = self.length // self.size
        set_sensitivities(
            self.size, site.levels, site.rank, <const double*> s, self.coefficients,
            self.sensitivities,
        )
        for j in range(self.of_operators):
            self.set_slope(j)
            for k in range(self.size):
                jacobian[k] = dot(each, self.sensitivities + k * each, self.moved + k * each)
            if self.strength_unit:
                self.apply_strengths(jacobian, jacobian)
            jacobian += self.size

    cdef void differentiate_product(
        self, const double complex* s, const double* p, double* jacobian, Team team
    ) noexcept nogil:
        """Set the same rows for a product, by forward differences from its values p."""
        cdef Py_ssize_t j
        for j in range(self.of_operators):
            self.set_slope(j)
            combine(self.length, 1, self.coefficients, DIFFERENCE_STEP, self.moved, self.moved)
            self.write_operators(self.moved)
            self.forward(s, jacobian, team)
            combine(self.size, 1, jacobian, -1, p, jacobian)
            rescale(self.size, 1 / DIFFERENCE_STEP, jacobian, jacobian)
            jacobian += self.size
        self.write_operators(self.coefficients)

    cdef void differentiate(
        self, const double complex* s, double* p, double* jacobian, Team team
    ) noexcept nogil:
        """Do forward(), and set each row of the Jacobian to the derivative by one parameter."""
        cdef Py_ssize_t j, first, n = self.of_operators
        cdef double* row
        self.forward(s, p, team)
        if n and self.site_count == 1:
            self.differentiate_site(s, jacobian)
        elif n:
            self.differentiate_product(s, p, jacobian, team)
        for j in range(n, self.parameters):
            row, first = jacobian + j * self.size, (j - n) * self.width
            memset(row, 0, self.size * sizeof(double))
            rescale(self.width, self.strength_unit, p + first, row + first)

    def probabilities(self, parameters, matrix):
        """Return what apply() gives for these parameters."""
        cdef Workspace held = Workspace()
        self.move_to(<double*> held.require(parameters, float, self.parameters))
        return self.apply(matrix)
