"""The gradient for two qubits in Pauli form, in a quarter of the operations that a table takes.

pauli.pxd defines the form. Matrices are packed as in vectors/lane_algebra.pxd.
"""

from qtomo._core.lanes.pauli cimport divide_pair, pauli_adjoint, pauli_forward
from qtomo._core.vectors.lane_algebra cimport PACKED
from qtomo._core.vectors.simd cimport V, fvec, like, pick

cdef enum:
    PAIR_OUTCOMES = 36

cdef struct PauliPair:
    # The six b of each qubit. Those of X have a factor 2 and those of Y a factor -2, so that a
    # qubit's coordinates become the real and the imaginary part of its matrix's entry (0, 1).
    double b[12]
    float single_b[12]
    int outcomes[PAIR_OUTCOMES]  # the index in the counts of each product of the qubits' operators
    double offset_factors[PAIR_OUTCOMES]


cdef int set_pauli_pair(
    const double[:, ::1] b, const int[::1] places, const double[::1] scales, PauliPair* pair
) except -1:
    """Fill in a pair from each qubit's b, and each outcome's place and scale in their product."""
    cdef int k
    if (b.shape[0], b.shape[1], len(places), len(scales)) != (2, 6, PAIR_OUTCOMES, PAIR_OUTCOMES):
        raise ValueError("two qubits in Pauli form have six operators each")
    for k in range(12):
        pair.b[k] = b[k // 6, k % 6] * (1 if k % 6 < 2 else 2 if k % 6 < 4 else -2)
        pair.single_b[k] = <float> pair.b[k]
    for k in range(PAIR_OUTCOMES):
        pair.outcomes[places[k]], pair.offset_factors[places[k]] = k, 1 / scales[k]
    return 0


cdef void pair_gradient(
    const PauliPair* pair, const V* f, const V* offsets, const V* s, V* g
) noexcept nogil:
    """Set the gradient g as gradient_in_s() does, but no curvatures. g may be s."""
    cdef V x[PACKED]  # [the first qubit's coordinate][the second's]
    cdef V y[4 * 6]   # [the second qubit's coordinate][the first's outcome]
    cdef V b[6]
    cdef V p[6]
    cdef const V* table = <const V*> pair.single_b if V is fvec else <const V*> pair.b
    cdef const int* outcomes = &pair.outcomes[0]
    cdef int i, j
    x[0], x[1], x[2], x[3] = s[0], s[1], s[4], s[5]
    x[4], x[5], x[6], x[7] = s[2], 0.5 * (s[3] + s[6]), 0.5 * (s[12] - s[9]), s[7]
    x[8], x[9], x[10], x[11] = s[8], 0.5 * (s[12] + s[9]), 0.5 * (s[6] - s[3]), s[13]
    x[12], x[13], x[14], x[15] = s[10], s[11], s[14], s[15]
    for j in range(6):
        b[j] = pick(table, j)
    for i in range(4):
        pauli_forward(b, x + i, 4, y + 6 * i)
    for j in range(6):
        b[j] = pick(table, 6 + j)
    for i in range(6):
        pauli_forward(b, y + i, 6, p)
        if offsets != NULL:
            for j in range(6):
                p[j] += like(s, pair.offset_factors[6 * i + j]) * offsets[outcomes[6 * i + j]]
        for j in range(0, 6, 2):
            divide_pair(f[outcomes[6 * i + j]], f[outcomes[6 * i + j + 1]], p + j)
        pauli_adjoint(b, p, 6, y + i)
    for j in range(6):
        b[j] = pick(table, j)
    for i in range(4):
        pauli_adjoint(b, y + 6 * i, 4, x + i)
    g[0], g[1], g[2], g[3] = 1 - x[0], -x[1], -x[4], 0.5 * (x[10] - x[5])
    g[4], g[5], g[6], g[7] = -x[2], 1 - x[3], 0.5 * -(x[10] + x[5]), -x[7]
    g[8], g[9], g[10], g[11] = -x[8], 0.5 * (x[6] - x[9]), 1 - x[12], -x[13]
    g[12], g[13], g[14], g[15] = 0.5 * -(x[6] + x[9]), -x[11], -x[14], 1 - x[15]
