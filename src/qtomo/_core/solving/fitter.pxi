"""The compiled method of a Fitter. A call through Python would add a third to a qubit's fit."""

cimport cython

from qtomo._core.solving cimport ArraySolver


cdef class CompiledFitter:
    """The base class of Fitter, which writes _fit_block() and _check_block()."""

    # For blocks that bring nothing of their own, an exposure, a background, and both.
    cdef ArraySolver plain, exposed, with_background, with_both

    def _call_directly(self, ArraySolver solver, bint has_exposure, bint has_background):
        """Have such blocks go straight to this solver. Call it once for each kind of block."""
        if has_exposure and has_background:
            self.with_both = solver
        elif has_exposure:
            self.exposed = solver
        elif has_background:
            self.with_background = solver
        else:
            self.plain = solver

    @cython.binding(True)  # which gives it a signature
    def fit_into(self, counts, out, warm=False, *, exposure=None, background=None):
        """Write the state to ``out``, a complex128 array (d, d), and return the gap.

        ``exposure`` and ``background`` are as for ``Data``, and replace the fitter's own for this
        block only. With arrays in the shape of the counts as arguments, it allocates nothing after
        the first such call. The start is cold unless ``warm``. Stopping at ``max_iterations`` or
        ``max_time`` gives no warning here, so compare the gap with your ``tol``; nor does a signal
        that is lost in the background. After an error, as for counts that are all zero, ``out`` is
        unchanged.
        """
        cdef ArraySolver solver
        if exposure is None:
            solver = self.plain if background is None else self.with_background
        else:
            solver = self.exposed if background is None else self.with_both
        if solver is None:
            outcome = self._fit_block(counts, out, warm, exposure, background)
        else:
            outcome = solver.fit_into(counts, out, warm, exposure, background)
        if type(outcome) is float:
            return outcome
        return self._check_block(outcome, counts, out, warm, exposure, background)
