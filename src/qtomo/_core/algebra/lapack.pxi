"""SciPy's BLAS and LAPACK, bound at import. A cimport would make every build install SciPy."""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer

import re

from scipy import LowLevelCallable
from scipy.linalg import cython_blas, cython_lapack


cdef void* routine(library, str name, str arguments) except NULL:
    """`arguments` has a letter for each pointer: to a char, an int, a double or a complex (z)."""
    found = LowLevelCallable.from_cython(library, name)
    types = {"c": "char", "i": "int", "d": r"(double|\w+_d)", "z": r"\w*double.complex"}
    pattern = r" \*, ".join([types[letter] for letter in arguments])
    if not re.fullmatch(rf"void \({pattern} \*\)", found.signature):
        raise ImportError(f"qtomo needs 32-bit BLAS integers, but {name} is {found.signature}")
    return PyCapsule_GetPointer(found.function, PyCapsule_GetName(found.function))


dgemv = <Dgemv> routine(cython_blas, "dgemv", "ciiddididdi")
zgemm = <Zgemm> routine(cython_blas, "zgemm", "cciiizzizizzi")
zpotrf = <Zpotrf> routine(cython_lapack, "zpotrf", "cizii")
zpotri = <Zpotrf> routine(cython_lapack, "zpotri", "cizii")
zheevd = <Zheevd> routine(cython_lapack, "zheevd", "ccizidzidiiii")
zgesvd = <Zgesvd> routine(cython_lapack, "zgesvd", "cciizidzizizidi")
