"""A measurement as tables, for the Born map of sites.pxi.

Each site's operators are real combinations of its basis in coordinates.pxi, and a table holds the
coefficients. A measurement without product structure has a single site. A qubit that is
measured along the Pauli axes has the shorter form of lanes/pauli.pxd.
"""

import numpy as np

from qtomo._core.lbfgs_lanes cimport (
    MAX_SITES,
    Coordinates,
    Sparse,
    basis_weights,
    store_table,
    whole_tiles,
)
from qtomo._core.runtime cimport Workspace

# An operator lies along an axis if its other coefficients are below this, which is their rounding.
cdef const double OFF_AXIS = 4e-16

# Of each pair of tables, the first is in double precision and the second in single.
cdef struct Site:
    bint pauli                 # if so, `forward` holds only the six b
    int coordinates, outcomes  # both are padded to fill whole tiles
    const void* forward[2]     # [coordinate][outcome]
    const void* adjoint[2]     # [outcome][coordinate]

cdef struct BornMap:
    int site_count
    int coordinates, outcomes  # of all sites together
    int longest                # the length of the longest list between those two
    Site sites[MAX_SITES]
    Sparse to_coordinates, from_coordinates


cdef object pauli_form_of(weights):
    """Return the six b of a site, and each operator's place and scale; or None if it has none."""
    cdef double first, x, y, second, scale
    if weights.shape[1] != 4 or len(weights) <= 4:  # with few outcomes a plain table is smaller
        return None
    coefficients, places, scales = np.zeros(6), [], []
    for first, x, y, second in weights.tolist():
        scale = max(first, second)
        is_z, is_x, is_y = [abs(part) > OFF_AXIS * scale for part in (first - second, x, y)]
        if is_z + is_x + is_y != 1:
            return None
        place = int(second > first) if is_z else 2 + (x < 0) if is_x else 4 + (y < 0)
        if place in places or not scale > 0:
            return None
        coefficients[place] = (min(first, second) if is_z else x if is_x else y) / scale
        places.append(place)
        scales.append(scale)
    return coefficients, np.array(places), np.array(scales)


cdef class SiteTables(Workspace):
    """The tables of a measurement. They are only read, so threads share them.

    Each of the `sites` holds operators (m, d, d). `entries` gives each outcome's index among all
    their Kronecker products, in which the first site is the slowest. No index may occur twice.
    """

    cdef readonly int dim
    cdef readonly Py_ssize_t size
    # The least length of an operator's Bloch vector, if all sites are in Pauli form, and else 0.
    cdef readonly double contrast
    cdef readonly tuple pauli_form  # if so, the six b of each site, the places and the scales
    cdef BornMap born
    cdef const int* places     # of each outcome, in the padded list that the map gives
    cdef const double* scales  # each outcome's operator over the one that the map applies

    def __init__(self, Coordinates coordinates not None, sites, entries):
        cdef BornMap* born = &self.born
        cdef int i, length = coordinates.count
        if tuple([operators.shape[1] for operators in sites]) != coordinates.dims:
            raise ValueError("the sites must have the dimensions of the coordinates")
        self.keep(coordinates)
        self.dim, self.size, self.contrast = coordinates.dim, len(entries), 1
        born.to_coordinates, born.from_coordinates = coordinates.forward, coordinates.adjoint
        born.site_count, born.coordinates, born.longest = len(sites), length, length
        places, scales, forms = 0, 1, []
        for i, operators in enumerate(sites):
            form, own_places, own_scales = self.set_site(&born.sites[i], basis_weights(operators))
            forms.append(form)
            places = np.add.outer(places * born.sites[i].outcomes, own_places)
            scales = np.multiply.outer(scales, own_scales)
            length = length // born.sites[i].coordinates * born.sites[i].outcomes
            born.longest = max(born.longest, length)
        born.outcomes = length
        places, scales = places.ravel()[entries].astype(np.intc), scales.ravel()[entries]
        self.places, self.scales = <int*> self.aligned(places), <double*> self.aligned(scales)
        if self.contrast > 0:
            self.pauli_form = np.array(forms), places, scales

    cdef object set_site(self, Site* site, weights):
        """Fill in a site. Return its b or None, and each operator's place and scale."""
        cdef int outcomes = len(weights), coordinates = weights.shape[1]
        form = pauli_form_of(weights) if self.born.site_count > 1 else None
        site.pauli = form is not None
        if site.pauli:
            site.coordinates, site.outcomes = 4, 6
            store_table(self, form[0], site.forward)
            for i, b in enumerate(form[0].tolist()):
                self.contrast = min(self.contrast, abs(b) if i > 1 else (1 - b) / (1 + b))
            return form
        self.contrast = 0
        site.coordinates = whole_tiles(coordinates, self.born.site_count)
        site.outcomes = whole_tiles(outcomes, self.born.site_count)
        table = np.zeros((site.outcomes, site.coordinates))
        table[:outcomes, :coordinates] = weights
        store_table(self, table, site.adjoint)
        store_table(self, table.T, site.forward)
        return None, np.arange(outcomes), np.ones(outcomes)
