# The vector primitives of simd.h and single.h, and simple loops over arrays. A module that cimports
# from here is built once for each instruction set.
#
# A `vec` holds LANES doubles, and an `fvec` holds FLANES floats. The positions in a vector are its
# lanes. Both types are declared as numbers, so that Cython passes + - * / through to the C
# compiler. `fvec` is declared as the widest kind of number, so that a literal does not change an
# expression's type. Never compare vectors or assign a number to one: use where_greater() and
# splat(). A literal in arithmetic with an `fvec` must be exact in single precision.

cdef extern from "single.h" nogil:
    ctypedef double vec "qt_vec"
    ctypedef long double fvec "qt_fvec"
    enum:
        LANES "QT_LANES"
        FLANES "QT_FLANES"
        PAD "QT_PAD"

    vec splat "qt_splat"(double x)
    fvec fsplat "qt_fsplat"(float x)
    vec alternate "qt_alternate"(double even, double odd)
    fvec falternate "qt_falternate"(float even, float odd)
    void prefetch "qt_prefetch"(const void* p, size_t ahead)
    vec vlog "qt_log"(vec x)
    vec load_first "qt_load_first"(const double* p, int n)
    void store_first "qt_store_first"(double* p, vec x, int n)
    void store_narrow "qt_store_narrow"(float* p, vec x)
    vec widen "qt_widen"(const float* p)

    vec qt_where_greater(vec a, vec b, vec x, vec y)
    fvec qt_fwhere_greater(fvec a, fvec b, fvec x, fvec y)
    fvec qt_fload_first(const float* p, int n)
    void qt_fstore_first(float* p, fvec x, int n)
    vec qt_max(vec a, vec b)
    fvec qt_fmax(fvec a, fvec b)
    vec qt_abs(vec x)
    fvec qt_fabs(fvec x)
    vec qt_sqrt(vec x)
    fvec qt_fsqrt(fvec x)
    vec qt_reciprocal(vec x)
    fvec qt_freciprocal(fvec x)
    double qt_sum(vec x)
    float qt_fsum(fvec x)
    vec qt_swap_pairs(vec x)
    fvec qt_fswap_pairs(fvec x)
    vec qt_partners(vec x, int step)
    fvec qt_fpartners(fvec x, int step)
    vec qt_pairs(const double* p)
    fvec qt_fpairs(const float* p)
    fvec qt_flog(fvec x)
    void qt_transpose(const vec* rows, Py_ssize_t step, vec* out, Py_ssize_t out_step)
    void qt_ftranspose(const fvec* rows, Py_ssize_t step, fvec* out, Py_ssize_t out_step)

# A kernel written for V serves both precisions. A pointer to V also stands for a `table`, a plain
# array of numbers in that precision. An argument called `kind` is not read: its type selects the
# precision.
ctypedef fused V:
    vec
    fvec


cdef inline int width(const V* kind) noexcept nogil:
    """Return the number of lanes in a vector of this precision."""
    return LANES if V is vec else FLANES


cdef inline V like(const V* kind, double x) noexcept nogil:
    """Return a vector with x in every lane, in the precision of `kind`."""
    if V is vec:
        return splat(x)
    else:
        return fsplat(<float> x)


cdef inline double get(const V* table, Py_ssize_t i) noexcept nogil:
    if V is vec:
        return (<const double*> table)[i]
    else:
        return (<const float*> table)[i]


cdef inline void put(V* table, Py_ssize_t i, double x) noexcept nogil:
    if V is vec:
        (<double*> table)[i] = x
    else:
        (<float*> table)[i] = <float> x


cdef inline V pick(const V* table, Py_ssize_t i) noexcept nogil:
    """Return a vector with number i of the table in every lane."""
    if V is vec:
        return splat((<const double*> table)[i])
    else:
        return fsplat((<const float*> table)[i])


cdef inline V pick_pair(const V* table, Py_ssize_t i) noexcept nogil:
    """Return a vector with numbers i and i + 1 of the table in every pair of lanes."""
    if V is vec:
        return qt_pairs(<const double*> table + i)
    else:
        return qt_fpairs(<const float*> table + i)


cdef inline V* after(const V* table, Py_ssize_t i) noexcept nogil:
    """Return a pointer to number i of the table."""
    if V is vec:
        return <V*> (<double*> table + i)
    else:
        return <V*> (<float*> table + i)


cdef inline V load_some(const V* table, int n) noexcept nogil:
    """Return the table's first n numbers followed by zeros, or a whole vector if n is 0."""
    if V is vec:
        return load_first(<const double*> table, n) if n else table[0]
    else:
        return qt_fload_first(<const float*> table, n) if n else table[0]


cdef inline void store_some(V* table, V x, int n) noexcept nogil:
    """Store the first n lanes of x, or all of them if n is 0."""
    if n == 0:
        table[0] = x
    elif V is vec:
        store_first(<double*> table, x, n)
    else:
        qt_fstore_first(<float*> table, x, n)


cdef inline V alternating(const V* kind, double even, double odd) noexcept nogil:
    """Return the vector (even, odd, even, odd, ...)."""
    if V is vec:
        return alternate(even, odd)
    else:
        return falternate(<float> even, <float> odd)


cdef inline V where_greater(V a, V b, V x, V y) noexcept nogil:
    """Return x in the lanes where a > b, and y in the others, which include lanes with NaN."""
    if V is vec:
        return qt_where_greater(a, b, x, y)
    else:
        return qt_fwhere_greater(a, b, x, y)


cdef inline V interleave(V even, V odd) noexcept nogil:
    """Return the even lanes of the first vector and the odd lanes of the second."""
    return where_greater(alternating(&even, 1, -1), like(&even, 0), even, odd)


cdef inline V vmax(V a, V b) noexcept nogil:
    """Return the greater in each lane, or b where either is NaN."""
    if V is vec:
        return qt_max(a, b)
    else:
        return qt_fmax(a, b)


cdef inline V vmin(V a, V b) noexcept nogil:
    """Return the lesser in each lane, or a where either is NaN."""
    return where_greater(a, b, b, a)


cdef inline V vabs(V x) noexcept nogil:
    if V is vec:
        return qt_abs(x)
    else:
        return qt_fabs(x)


cdef inline V vsqrt(V x) noexcept nogil:
    if V is vec:
        return qt_sqrt(x)
    else:
        return qt_fsqrt(x)


cdef inline V reciprocal(V x) noexcept nogil:
    if V is vec:
        return qt_reciprocal(x)
    else:
        return qt_freciprocal(x)


cdef inline V quotient(V a, V b) noexcept nogil:
    """Return a / b, by way of reciprocal() where that is faster."""
    return a * reciprocal(b) if LANES == 8 else a / b


cdef inline double vsum(V x) noexcept nogil:
    if V is vec:
        return qt_sum(x)
    else:
        return qt_fsum(x)


cdef inline V swap_pairs(V x) noexcept nogil:
    if V is vec:
        return qt_swap_pairs(x)
    else:
        return qt_fswap_pairs(x)


cdef inline V partners(V x, int step) noexcept nogil:
    """Return the vector whose lane i is lane i ^ step of x. The step must be a constant."""
    if V is vec:
        return qt_partners(x, step)
    else:
        return qt_fpartners(x, step)


cdef inline V logarithm(V x) noexcept nogil:
    if V is vec:
        return vlog(x)
    else:
        return qt_flog(x)


cdef inline void transpose(
    const V* rows, Py_ssize_t step, V* out, Py_ssize_t out_step
) noexcept nogil:
    """Transpose the square block whose rows are rows[0], rows[step], ..."""
    if V is vec:
        qt_transpose(rows, step, out, out_step)
    else:
        qt_ftranspose(rows, step, out, out_step)


cdef inline Py_ssize_t vectors_for(Py_ssize_t doubles) noexcept nogil:
    """Return the number of vectors that hold so many doubles."""
    return (doubles + LANES - 1) // LANES


cdef inline double overlap(Py_ssize_t n, const V* a, const V* b) noexcept nogil:
    """Return the dot product of n numbers, which is Re Tr(a^H b) for n / 2 complex ones.

    Separate partial sums let the processor overlap the additions.
    """
    cdef V even = like(a, 0), odd = like(a, 0), third = like(a, 0), fourth = like(a, 0)
    cdef Py_ssize_t i = 0, whole = <size_t> n // width(a)
    cdef int rest = <int> (<size_t> n % width(a))
    if whole >= 8:
        while i + 4 <= whole:
            even += a[i] * b[i]
            odd += a[i + 1] * b[i + 1]
            third += a[i + 2] * b[i + 2]
            fourth += a[i + 3] * b[i + 3]
            i += 4
        even, odd = even + third, odd + fourth
    while i + 2 <= whole:
        even += a[i] * b[i]
        odd += a[i + 1] * b[i + 1]
        i += 2
    if i < whole:
        even += a[i] * b[i]
    if rest:
        odd += load_some(a + whole, rest) * load_some(b + whole, rest)
    return vsum(even + odd)


cdef inline double dot(Py_ssize_t n, const void* first, const void* second) noexcept nogil:
    """Return overlap() for two arrays of n doubles."""
    return overlap(n, <const vec*> first, <const vec*> second)


cdef inline void combine(
    Py_ssize_t n, double alpha, const void* first, double beta, const void* second, void* result
) noexcept nogil:
    """result = alpha * first + beta * second, over n doubles. result may be either of them."""
    cdef const double* a = <const double*> first
    cdef const double* b = <const double*> second
    cdef double* out = <double*> result
    cdef Py_ssize_t i = 0
    cdef int rest
    while i + LANES <= n:
        (<vec*> (out + i))[0] = alpha * (<vec*> (a + i))[0] + beta * (<vec*> (b + i))[0]
        i += LANES
    if i < n:
        rest = <int> (n - i)
        store_first(out + i, alpha * load_first(a + i, rest) + beta * load_first(b + i, rest), rest)


cdef inline void rescale(Py_ssize_t n, double alpha, const void* source, void* out) noexcept nogil:
    """out = alpha * source, over n doubles. out may be source."""
    cdef const double* a = <const double*> source
    cdef double* b = <double*> out
    cdef Py_ssize_t i = 0
    while i + LANES <= n:
        (<vec*> (b + i))[0] = alpha * (<vec*> (a + i))[0]
        i += LANES
    if i < n:
        store_first(b + i, alpha * load_first(a + i, <int> (n - i)), <int> (n - i))


cdef inline void add_multiple(
    Py_ssize_t n, double real, double imag, const double complex* source, double complex* target
) noexcept nogil:
    """target += (real + i imag) * source, over n complex numbers."""
    cdef const double* a = <const double*> source
    cdef double* out = <double*> target
    cdef vec x, signed_imag = alternate(-imag, imag)
    cdef Py_ssize_t i = 0
    cdef int rest
    if LANES == 1:
        for i in range(n):
            out[2 * i] += real * a[2 * i] - imag * a[2 * i + 1]
            out[2 * i + 1] += real * a[2 * i + 1] + imag * a[2 * i]
        return
    while i + LANES <= 2 * n:
        x = (<vec*> (a + i))[0]
        (<vec*> (out + i))[0] = (<vec*> (out + i))[0] + real * x + signed_imag * swap_pairs(x)
        i += LANES
    if i < 2 * n:
        rest = <int> (2 * n - i)
        x = load_first(a + i, rest)
        store_first(
            out + i, load_first(out + i, rest) + real * x + signed_imag * swap_pairs(x), rest
        )


cdef inline double first_lane(V x) noexcept nogil:
    return get(&x, 0)


cdef inline void convert(
    Py_ssize_t n, double scale, const void* doubles, V* table
) noexcept nogil:
    """Set table = scale * doubles, in the table's precision.

    It reads and writes whole vectors of doubles, so both arrays must be padded.
    """
    cdef Py_ssize_t i
    for i in range(vectors_for(n)):
        if V is vec:
            table[i] = scale * (<const vec*> doubles)[i]
        else:
            store_narrow(<float*> table + i * LANES, scale * (<const vec*> doubles)[i])


cdef inline void restore(Py_ssize_t n, double scale, const V* table, void* doubles) noexcept nogil:
    """Set doubles = scale * table. Both arrays must be padded, as for convert()."""
    cdef Py_ssize_t i
    for i in range(vectors_for(n)):
        if V is vec:
            (<vec*> doubles)[i] = scale * table[i]
        else:
            (<vec*> doubles)[i] = scale * widen(<const float*> table + i * LANES)


cdef inline void mix(
    Py_ssize_t n, double alpha, const V* a, double beta, const V* b, V* out
) noexcept nogil:
    """Set out = alpha a + beta b. It works on whole vectors, so all three must be padded."""
    cdef V x = like(a, alpha), y = like(a, beta)
    cdef Py_ssize_t i
    for i in range((n + width(a) - 1) // width(a)):
        out[i] = x * a[i] + y * b[i]
