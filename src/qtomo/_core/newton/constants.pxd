# The constants of Newton's method, for one fit and for a batch.
#
# None of them decides whether a fit is accepted, since the gap is tested in double precision
# afterwards. They affect only its speed. Each is a rule of thumb unless a derivation is given, and
# tests/core/test_single_precision.py bounds the numbers of steps that result.

cdef enum:
    MAX_OUTCOMES = 128  # bounds the arrays on the stack
    NEWTON_STEPS = 60   # a fit that needs more goes to the general optimiser
    JACOBI_SWEEPS = 2   # for the start's eigenvectors, which need not be exact
    # A Hessian costs about as much as three steps, so each serves about that many. In a batch it
    # serves fewer, because the lanes that have converged wait for the others.
    DIAGONAL_STEPS = 3
    BATCH_STEPS_PER_HESSIAN = 3
    FIT_STEPS_PER_HESSIAN = 5

# A .pxd file cannot define a real constant, so each of these is a name for a C literal. One that
# multiplies a vector of floats must be exact in single precision.
cdef extern from *:
    # Each precision aims at this share of the allowed gap, so that its result passes the final test
    # in spite of rounding.
    const double SINGLE_GAP_SHARE "0.9"
    const double DOUBLE_GAP_SHARE "0.98"
    # The least gap per count that single precision aims at: about 17 times its epsilon.
    const double SINGLE_GAP_FLOOR "2e-6"

    # The start is mixed with white noise, because a row of L that is zero has no gradient. The
    # weight is this multiple of the linear estimate's most negative eigenvalue, within these
    # limits. The upper one is relative to the trace.
    const double NOISE_PER_NEGATIVITY "0.5"
    const double LEAST_NOISE "1e-12"
    const double MOST_NOISE "0.1"

    # The regularisation of Z is at most half the root of this times the squared gradient norm.
    const double REGULARISATION_LIMIT "1024.0"
    # The Hessian's diagonal is modelled as SCALE w / (1 + SATURATION w) + 2 z, for a row of weight
    # w. The form and both numbers are empirical.
    const double CURVATURE_SCALE "10.0"
    const double CURVATURE_SATURATION "1.25"

    # A step s is accepted if s.y < ACCEPTANCE |s.g|, where y is the change in the gradient g. For a
    # quadratic cost, that is Armijo's condition with the constant 1 - ACCEPTANCE / 2 = 1/32.
    const double ACCEPTANCE "1.9375"
    const double BACKTRACKING "0.375"  # the factor on the step's length after a rejection
    const double MAX_STEP "0.5"        # in the norm of L, which is about 1

    # These floors prevent division by zero.
    const double LEAST_TRACE "1e-6"
    const double LEAST_PROBABILITY "1e-15"  # its inverse square still fits in a float
    const double LEAST_CURVATURE "1e-12"
    const double LEAST_SINGLE_PIVOT "1e-7"  # about the rounding error of a pivot near 1
    const double LEAST_DOUBLE_PIVOT "1e-14"
    const double TINY "1e-30"               # its inverse still fits in a float
