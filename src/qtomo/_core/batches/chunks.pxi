"""Handing out the rows of a batch to threads, without a lock or the GIL."""

cimport cython

from qtomo._core.runtime cimport Workspace
from qtomo._core.vectors.system cimport add_atomically, exchange


@cython.final
cdef class Chunks(Workspace):
    """The rows up to `total`, in `count` chunks of `size` rows. The last chunk may be shorter.

    A free thread takes the next chunk. Results do not depend on which thread that is, because each
    chunk is fitted by itself.
    """

    cdef readonly Py_ssize_t total, size, count
    cdef long* next_chunk  # alone in its cache line, since every thread writes it

    def __init__(self, Py_ssize_t total, Py_ssize_t size):
        if total < 0 or size < 1:
            raise ValueError("chunks need a positive size")
        self.total, self.size, self.count = total, size, (total + size - 1) // size
        self.next_chunk = <long*> self.take(sizeof(long))

    cdef (Py_ssize_t, Py_ssize_t) claim(self) noexcept nogil:
        """Take the next chunk, and return its first row and its length, which is 0 at the end."""
        cdef Py_ssize_t first = min(add_atomically(self.next_chunk, 1) * self.size, self.total)
        return first, min(self.size, self.total - first)

    def take_next(self):
        """Return what claim() does."""
        return self.claim()

    def cancel(self):
        """Hand out no more chunks."""
        exchange(self.next_chunk, <long> self.count)

    @property
    def taken(self):
        """The number of rows that have been handed out."""
        return min(add_atomically(self.next_chunk, 0) * self.size, self.total)
