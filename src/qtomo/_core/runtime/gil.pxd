# When a call releases the GIL.
#
# A thread that has released the GIL may have to wait for Python's switch interval, 5 ms, to get it
# back from a busy thread. So a short call keeps it.

cdef extern from "Python.h" nogil:
    ctypedef struct PyThreadState:
        pass
    PyThreadState* PyEval_SaveThread()
    void PyEval_RestoreThread(PyThreadState* state)

cdef enum:
    # Multiply-adds, which take about 50 microseconds. It is a rule of thumb: for less work, threads
    # would spend longer in passing the GIL to each other than they gain by working side by side.
    SHORT_WORK = 1 << 18


cdef inline PyThreadState* release_gil_for(double work) noexcept nogil:
    """Release the GIL unless the work, in multiply-adds, is short. Pass the result to regain_gil().

    The code between the two calls must be such as could stand in a `with nogil` block.
    """
    return PyEval_SaveThread() if work > SHORT_WORK else NULL


cdef inline void regain_gil(PyThreadState* state) noexcept nogil:
    if state != NULL:
        PyEval_RestoreThread(state)
