# The changes of a matrix on input x output that keep Tr_out S proportional to the identity. For a
# state there is one input.


cdef inline void keep_allowed_part(
    Py_ssize_t d, Py_ssize_t inputs, bint free_trace, double* x
) noexcept nogil:
    """Project the complex d x d matrix x on those changes. Unless it is free, the trace stays."""
    cdef Py_ssize_t a, b, i, part, m = d // inputs, step = 2 * (d + 1)
    cdef double mean, whole = 0
    cdef double* block
    if free_trace and inputs == 1:
        return
    for i in range(d if free_trace else 0):
        whole += x[i * step] / d
    for a in range(inputs):
        for b in range(inputs):
            for part in range(2):  # real and imaginary
                block, mean = x + 2 * m * (a * d + b) + part, 0
                for i in range(m):
                    mean += block[i * step]
                mean = mean / m - (whole if a == b and part == 0 else 0)
                for i in range(m):
                    block[i * step] -= mean
