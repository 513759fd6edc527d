# The Born map of one qubit in Pauli form, for a different state in each vector lane.
#
# A qubit that is measured along the three Pauli axes, with any efficiencies and readout errors,
# needs only one coefficient for each outcome. Its operators are scaled to these, in this order:
#
#     diag(1, b0),  diag(b1, 1),  I + b2 X,  I + b3 X,  I + b4 Y,  I + b5 Y.
#
# Scaling an operator and its offset alike changes the cost only by a constant.
# The qubit's coordinates are its traces with diag(1, 0), X, Y and diag(0, 1).

from qtomo._core.newton.constants cimport LEAST_PROBABILITY
from qtomo._core.vectors.simd cimport V, like, reciprocal, vmax


cdef inline void pauli_forward(const V* b, const V* x, int step, V* p) noexcept nogil:
    """Set six probabilities from a qubit's four coordinates, which lie `step` apart."""
    cdef V first = x[0], re = x[step], im = x[2 * step], second = x[3 * step]
    cdef V trace = first + second
    p[0], p[1] = first + b[0] * second, second + b[1] * first
    p[2], p[3] = trace + b[2] * re, trace + b[3] * re
    p[4], p[5] = trace + b[4] * im, trace + b[5] * im


cdef inline void pauli_adjoint(const V* b, const V* w, int step, V* x) noexcept nogil:
    """Apply the transpose of pauli_forward()."""
    cdef V trace = (w[2] + w[3]) + (w[4] + w[5])
    x[0], x[step], x[2 * step], x[3 * step] = (
        trace + (w[0] + b[1] * w[1]), b[2] * w[2] + b[3] * w[3],
        b[4] * w[4] + b[5] * w[5], trace + (w[1] + b[0] * w[0]),
    )


cdef inline void divide_pair(V f0, V f1, V* p) noexcept nogil:
    """Replace two probabilities by the ratios f / p, with one division."""
    cdef V least = like(p, LEAST_PROBABILITY)
    cdef V first = vmax(p[0], least), second = vmax(p[1], least)
    cdef V inverse = reciprocal(first * second)
    p[0], p[1] = f0 * second * inverse, f1 * first * inverse
