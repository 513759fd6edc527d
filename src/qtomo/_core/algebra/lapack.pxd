ctypedef double complex* Z

ctypedef void (*Dgemv)(
    char*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*
) noexcept nogil
ctypedef void (*Dgemm)(
    char*, char*, int*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*
) noexcept nogil
ctypedef void (*Dtrsm)(
    char*, char*, char*, char*, int*, int*, double*, double*, int*, double*, int*
) noexcept nogil
ctypedef void (*Dtrsv)(char*, char*, char*, int*, double*, int*, double*, int*) noexcept nogil
ctypedef void (*Dsymv)(
    char*, int*, double*, double*, int*, double*, int*, double*, double*, int*
) noexcept nogil
ctypedef void (*Dsyrk)(
    char*, char*, int*, int*, double*, double*, int*, double*, double*, int*
) noexcept nogil
ctypedef void (*Dpotrf)(char*, int*, double*, int*, int*) noexcept nogil
ctypedef void (*Zgemm)(
    char*, char*, int*, int*, int*, Z, Z, int*, Z, int*, Z, Z, int*
) noexcept nogil
ctypedef void (*Zpotrf)(char*, int*, Z, int*, int*) noexcept nogil
ctypedef void (*Zheevd)(
    char*, char*, int*, Z, int*, double*, Z, int*, double*, int*, int*, int*, int*
) noexcept nogil
ctypedef void (*Zgesvd)(
    char*, char*, int*, int*, Z, int*, double*, Z, int*, Z, int*, Z, int*, double*, int*
) noexcept nogil

cdef Dgemv dgemv
cdef Dgemm dgemm
cdef Dtrsm dtrsm
cdef Dtrsv dtrsv
cdef Dsymv dsymv
cdef Dsyrk dsyrk
cdef Dpotrf dpotrf
cdef Zgemm zgemm, cgemm  # the second takes single precision behind the same pointers
cdef Zpotrf zpotrf, zpotri
cdef Zheevd zheevd
cdef Zgesvd zgesvd
