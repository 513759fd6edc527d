# One factor of a product measurement: a real map from `inputs` coordinates to `outputs` numbers.
cdef struct Site:
    int levels, inputs, outputs
    bint pauli
    const void* tables[2]     # outputs x inputs, in double precision and in single
    Py_ssize_t block          # the product of `inputs` over the later sites
    Py_ssize_t span           # the product of `outputs` over the later sites
