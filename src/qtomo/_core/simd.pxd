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
