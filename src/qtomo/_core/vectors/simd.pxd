# The primitives of simd.h. A module that cimports from here is built once per instruction set.
#
# `vec` is declared a double so that Cython passes + - * / through to the C compiler. Never compare
# vecs or assign a number to one: use where_greater and splat.

cdef extern from "simd.h" nogil:
    ctypedef double vec "qt_vec"
    enum:
        LANES "QT_LANES"

    vec splat "qt_splat"(double x)
    # x in the lanes where a > b, and y elsewhere, which includes lanes with NaN.
    vec where_greater "qt_where_greater"(vec a, vec b, vec x, vec y)
    vec vmax "qt_max"(vec a, vec b)
    vec vmin "qt_min"(vec a, vec b)
    vec vsqrt "qt_sqrt"(vec x)
    vec vlog "qt_log"(vec x)
    vec reciprocal "qt_reciprocal"(vec x)
    double vsum "qt_sum"(vec x)
    vec swap_pairs "qt_swap_pairs"(vec x)
    vec alternate "qt_alternate"(double even, double odd)
    vec load_first "qt_load_first"(const double* p, int n)
    void store_first "qt_store_first"(double* p, vec x, int n)
    void transpose "qt_transpose"(const vec* rows, Py_ssize_t step, vec* out, Py_ssize_t out_step)


cdef inline Py_ssize_t vectors_for(Py_ssize_t doubles) noexcept nogil:
    return (doubles + LANES - 1) // LANES


cdef inline double dot(Py_ssize_t n, const void* first, const void* second) noexcept nogil:
    """The dot product of n doubles, which is Re Tr(a^H b) for n / 2 complex numbers."""
    cdef const double* a = <const double*> first
    cdef const double* b = <const double*> second
    cdef vec even = splat(0), odd = splat(0)
    cdef Py_ssize_t i = 0
    while i + 2 * LANES <= n:
        even += (<vec*> (a + i))[0] * (<vec*> (b + i))[0]
        odd += (<vec*> (a + i))[1] * (<vec*> (b + i))[1]
        i += 2 * LANES
    if i + LANES <= n:
        even += (<vec*> (a + i))[0] * (<vec*> (b + i))[0]
        i += LANES
    if i < n:
        odd += load_first(a + i, <int> (n - i)) * load_first(b + i, <int> (n - i))
    return vsum(even + odd)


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
    cdef vec x, turn = alternate(-imag, imag)
    cdef Py_ssize_t i = 0
    cdef int rest
    if LANES == 1:
        for i in range(n):
            out[2 * i] += real * a[2 * i] - imag * a[2 * i + 1]
            out[2 * i + 1] += real * a[2 * i + 1] + imag * a[2 * i]
        return
    while i + LANES <= 2 * n:
        x = (<vec*> (a + i))[0]
        (<vec*> (out + i))[0] = (<vec*> (out + i))[0] + real * x + turn * swap_pairs(x)
        i += LANES
    if i < 2 * n:
        rest = <int> (2 * n - i)
        x = load_first(a + i, rest)
        store_first(out + i, load_first(out + i, rest) + real * x + turn * swap_pairs(x), rest)
