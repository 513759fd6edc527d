"""Where the numbers of the fits in the lanes lie, in one list of vectors for each precision.

The list begins with a record, which is all that a fit keeps between rounds. The rest is scratch.
"""

from qtomo._core.lbfgs_lanes cimport BornMap, even
from qtomo._core.newton cimport padded

cdef enum:
    # Pairs in the history of L-BFGS. For three qubits, two need 4 % more steps and five 2 % fewer.
    DEPTH = 3

# The places of the single numbers that L-BFGS remembers. The history has steps s and changes y in
# the gradient g, and these lists run from its newest pair to its oldest.
cdef enum:
    INVERSE_CURVATURES = 0      # 1 / s.y, or 0 for a pair that is not to be used
    SLOPES = DEPTH              # s.g
    OVERLAPS = 2 * DEPTH        # [i][j]: s_i.y_j, for i > j
    LENGTH = OVERLAPS + DEPTH * DEPTH  # the factor on the next step
    MEMORY = LENGTH + 1

# The index at which each part begins. A record begins with the parameters of L. Its parts from
# `max_gap` on never change, so they are not copied back.
cdef struct Layout:
    int dim
    int inputs        # 2 for a channel, and 1 for a state
    bint unit_trace   # whether the cost is taken at Tr G S = 1; such a cost has no offsets
    const BornMap* born
    int basis         # V
    int max_gap       # the gap per count that the tolerance allows
    int frequencies, offsets
    int record_end
    int operator_sum  # G, the same in every lane
    int factor        # T
    int rescaled      # the basis of a channel, after it is made trace preserving
    int s, z, scratch  # matrices; the last two also hold the lists of the Born map
    # Lists like L's parameters:
    int gradient, trial, trial_gradient, inverse_diagonal
    int history       # DEPTH steps, each followed by its change in the gradient
    int memory
    int end


cdef Layout layout_for(int d, int inputs, bint unit_trace, const BornMap* born) noexcept:
    cdef Layout at
    cdef int count = even(d) * even(d), matrix = 2 * count
    at.dim, at.inputs, at.unit_trace, at.born = d, inputs, unit_trace, born
    at.basis = padded(count)
    at.max_gap = padded(at.basis + matrix)
    at.frequencies = at.max_gap + 1
    at.offsets = at.frequencies + born.outcomes
    at.record_end = padded(at.offsets + (0 if unit_trace else born.outcomes))
    at.operator_sum = at.record_end
    at.factor = at.operator_sum + matrix
    at.s = at.factor + matrix
    at.z = at.s + matrix
    at.scratch = at.z + max(matrix, born.longest)
    at.gradient = at.scratch + max(matrix, born.longest)
    at.trial = at.gradient + count
    at.trial_gradient = at.trial + count
    at.inverse_diagonal = at.trial_gradient + count
    at.history = at.inverse_diagonal + count
    at.memory = at.history + 2 * DEPTH * count
    at.rescaled = at.memory + MEMORY
    at.end = at.rescaled + matrix
    return at
