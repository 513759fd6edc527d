# The clock and the atomic flag and counter of platform.h, for modules with or without vector code.

cdef extern from "platform.h" nogil:
    double seconds "qt_seconds"()
    long exchange "qt_exchange"(long* flag, long value)
    long add_atomically "qt_add"(long* counter, long amount)
