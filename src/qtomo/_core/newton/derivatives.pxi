"""The gradient and the inverse Hessian of one fit.

The operators are rotated once into the basis V, where the factor is L itself. A d x d matrix holds
the same number in every lane, which costs no more than scalars would. Larger arrays have their
outcomes or their parameters across the lanes.
"""

from qtomo._core.newton cimport (
    OUTCOME_VECTORS,
    ROW_VECTORS,
    SQUARE,
    Tables,
    invert,
    padded,
    product,
    row_vectors,
    table_for,
    transposed,
    weighted_gram,
    weighted_sum,
)
from qtomo._core.newton.constants cimport LEAST_PROBABILITY
from qtomo._core.newton.method cimport inverse_diagonal
from qtomo._core.newton.triangle cimport derivative, parameter, pull_back
from qtomo._core.vectors.lane_algebra cimport MAX_DIM, PACKED, entry
from qtomo._core.vectors.simd cimport V, like, pick, put, quotient, transpose, vmax, width

# A mask is a row that selects some of L's parameters, or some packed entries, by its zeros. There
# is one of each kind below for each row or column, and each constant is the index of the first.
cdef enum:
    IN_ROW = 0                      # the parameters in a row of L
    REAL_PART = MAX_DIM             # those that are real parts in a column
    IMAGINARY_PART = 2 * MAX_DIM
    ENTRY_ROW = 3 * MAX_DIM         # the packed entries from a row of the upper triangle
    ENTRY_REAL = 4 * MAX_DIM        # those that are real parts in a column
    ENTRY_IMAGINARY = 5 * MAX_DIM
    UNITS = 6 * MAX_DIM             # as invert() takes them
    MASKS = UNITS + 2 * PACKED


cdef void fill_masks(int d, V* masks) noexcept:
    cdef int a, i, j, wide = row_vectors(d, masks)
    for a in range(d * d):
        put(masks + (UNITS + 2 * a) * wide, a, 1)
        for j in range(a):
            put(masks + (UNITS + 2 * a + 1) * wide, j, 1)
    for i in range(d):
        for j in range(i, d):
            a = parameter(d, i, j)
            put(masks + (IN_ROW + i) * wide, a, 1)
            put(masks + (REAL_PART + j) * wide, a, 1)
            put(masks + (ENTRY_ROW + i) * wide, i * d + j, 1 if j > i else 0.5)
            put(masks + (ENTRY_REAL + j) * wide, i * d + j, 1)
            if j > i:
                put(masks + (IN_ROW + i) * wide, a + 1, 1)
                put(masks + (IMAGINARY_PART + j) * wide, a + 1, 1)
                put(masks + (ENTRY_ROW + i) * wide, j * d + i, 1)
                put(masks + (ENTRY_IMAGINARY + j) * wide, j * d + i, 1)


cdef inline void set_columns(int d, int size, const V* rows, V* columns) noexcept nogil:
    """Transpose a table with a row for each outcome, to PACKED columns per vector of outcomes."""
    cdef int j, part, wide = row_vectors(d, rows), lanes = width(rows)
    for j in range(padded(size) // lanes):
        for part in range(wide):
            transpose(rows + j * lanes * wide + part, wide, columns + j * PACKED + part * lanes, 1)


cdef inline void rotate_operators(
    int d, Tables tables, const V* masks, const V* v, V* rows, V* columns
) noexcept nogil:
    """Set `rows` and `columns` to the tables of the operators V E V^H."""
    cdef V rotation[SQUARE]
    cdef V left[2 * MAX_DIM]
    cdef V right[2 * MAX_DIM]
    cdef V re, im, real, imaginary
    cdef int part, j, m, n, wide = row_vectors(d, v)
    cdef int rounded = (tables.size + 3) // 4 * 4
    for part in range(wide):
        for m in range(0, 2 * d, 2):
            left[m], left[m + 1], re, im = like(v, 0), like(v, 0), like(v, 0), like(v, 0)
            for j in range(d):
                real = masks[(ENTRY_REAL + j) * wide + part]
                imaginary = masks[(ENTRY_IMAGINARY + j) * wide + part]
                re = re + real * v[2 * j * d + m] - imaginary * v[2 * j * d + m + 1]
                im = im + real * v[2 * j * d + m + 1] + imaginary * v[2 * j * d + m]
                left[m] += masks[(ENTRY_ROW + j) * wide + part] * v[2 * j * d + m]
                left[m + 1] += masks[(ENTRY_ROW + j) * wide + part] * v[2 * j * d + m + 1]
            right[m], right[m + 1] = re, im
        for m in range(d):
            for n in range(d):
                rotation[(m * d + n) * wide + part] = derivative(left, right, m, n)
    product(
        rounded, wide, d * d, <const V*> table_for(tables, v).rows, padded(d * d), 1, 0, rotation,
        wide, rows,
    )
    for j in range(rounded * wide, padded(tables.size) * wide):
        rows[j] = like(v, 0)
    set_columns(d, tables.size, rows, columns)


cdef inline void evaluate(
    int d, int size, const V* rows, const V* columns, const V* f, const V* offsets,
    const V* s, V trace, V* gradient, V* curvatures,
) noexcept nogil:
    """Set the gradient at the packed s / trace, and each outcome's curvature f / (p + offset)^2.

    `trace` must be 1 if there are offsets.
    """
    cdef V total[ROW_VECTORS]
    cdef V weights[OUTCOME_VECTORS]
    cdef V sums[4]
    cdef V predicted, inverse
    cdef int i, k, vectors = padded(size) // width(s)
    for k in range(vectors):
        for i in range(4):
            sums[i] = s[i] * columns[k * PACKED + i]
        for i in range(4, d * d):
            sums[i % 4] += s[i] * columns[k * PACKED + i]
        predicted = (sums[0] + sums[1] + offsets[k]) + (sums[2] + sums[3])
        inverse = quotient(trace, vmax(predicted, like(s, LEAST_PROBABILITY)))
        weights[k] = f[k] * inverse
        curvatures[k] = weights[k] * inverse
    weighted_sum(row_vectors(d, s), size, weights, rows, row_vectors(d, s), total)
    for i in range(d * d):
        gradient[i] = like(s, i % (d + 1) == 0) - pick(total, i)


cdef inline void estimate_diagonal(
    int d, const V* masks, const V* row, const V* z, V* inverse
) noexcept nogil:
    """Set inverse_diagonal() for each parameter of L. `row` holds the parameters."""
    cdef V weight, z_diagonal, real, l
    cdef int part, j, wide = row_vectors(d, masks)
    for part in range(wide):
        weight, z_diagonal = like(z, 0), like(z, 0)
        for j in range(d):
            l, real = pick(row, parameter(d, j, j)), masks[(REAL_PART + j) * wide + part]
            weight += l * l * masks[(IN_ROW + j) * wide + part] * (1 + real)
            z_diagonal += z[j * (d + 1)] * (real + masks[(IMAGINARY_PART + j) * wide + part])
        inverse[part] = inverse_diagonal(weight, z_diagonal)


cdef inline void add_gradient_term(
    int d, int j, const V* masks, const V* z, V* hessian
) noexcept nogil:
    """Add the Hessian's term from row j of Z, to one vector of each of the Hessian's rows."""
    cdef V by_real = like(z, 0), by_imaginary = like(z, 0), re, im, real, imaginary, mask
    cdef int c, k, wide = row_vectors(d, masks)
    if j >= d:
        return
    for k in range(d):
        re, im = entry(d, z, j, k)
        real, imaginary = masks[(REAL_PART + k) * wide], masks[(IMAGINARY_PART + k) * wide]
        by_real = by_real + re * real + im * imaginary
        by_imaginary = by_imaginary + re * imaginary - im * real
    for c in range(j + 1):
        mask = 2 * masks[(IN_ROW + c) * wide]
        hessian[parameter(d, c, j) * wide] += mask * by_real
        if c < j:
            hessian[(parameter(d, c, j) + 1) * wide] += mask * by_imaginary


cdef inline void invert_hessian(
    int d, int size, const V* masks, const V* rows, const V* curvatures, const V* l, const V* z,
    V* inverse,
) noexcept nogil:
    """Form the Hessian in L, which is K^T F K plus the term from Z, and invert() it."""
    cdef V half[SQUARE]
    cdef V square[SQUARE]
    cdef int i, j, wide = row_vectors(d, l), lanes = width(l)
    weighted_gram(d, size, rows, curvatures, square)
    for j in range(wide):
        pull_back(d, l, square + j, half + j, wide)
    for i in range(d * d * wide, wide * lanes * wide):
        half[i] = like(l, 0)
    transposed(wide, half, square)
    for j in range(wide):
        pull_back(d, l, square + j, inverse + j, wide)
        add_gradient_term(d, 0, masks + j, z, inverse + j)
        add_gradient_term(d, 1, masks + j, z, inverse + j)
        add_gradient_term(d, 2, masks + j, z, inverse + j)
        add_gradient_term(d, 3, masks + j, z, inverse + j)
    invert(d, masks + UNITS * wide, inverse)
