# The C interface, for `cimport`. Compile with qtomo.capi.get_include() among the include folders.

from libc.stdint cimport int32_t, int64_t


cdef extern from "qtomo.h" nogil:
    const char* QTOMO_CAPSULE_NAME

    enum:
        QTOMO_API_VERSION
        QTOMO_CONVERGED
        QTOMO_UNFINISHED
        QTOMO_OUT_OF_BUDGET
        QTOMO_BAD_COUNTS
        QTOMO_IMPOSSIBLE
        QTOMO_BUSY

    ctypedef struct qtomo_fitter:
        int32_t version
        int32_t dim
        int64_t outcomes
        int (*fit)(
            const qtomo_fitter* self, const double* counts, double* rho, int warm, double* gap
        ) noexcept nogil
        void* state
        int (*fit_block)(
            const qtomo_fitter* self, const double* counts, const double* exposure,
            const double* background, double* rho, int warm, double* gap,
        ) noexcept nogil
        int (*fit_observables)(
            const qtomo_fitter* self, const double* counts, const double* exposure,
            const double* background, double* rho, int warm, double* gap, int count,
            const double* observables, double* means, double* stds,
        ) noexcept nogil
