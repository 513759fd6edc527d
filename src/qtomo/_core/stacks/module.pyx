"""Linear algebra on stacks of matrices, with one matrix in each vector lane."""

include "eigenvalues.pxi"
