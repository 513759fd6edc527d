"""The compiled kernels: raw arrays in and out, no labels, no files, no GIL in their loops.

Each folder is compiled as one module of its name. Those with vector code exist once per instruction
set, in ``avx512``, ``avx2`` and ``portable``. The widest that this processor and its operating
system run joins the package's path, so every import sees one set. QTOMO_SIMD forces another.
"""

import os

from .cpu import supports

_HERE = os.path.dirname(__file__)
AVAILABLE = tuple(
    name
    for name in ("avx512", "avx2", "portable")
    if supports(name) and os.path.isdir(os.path.join(_HERE, name))
)
SIMD = os.environ.get("QTOMO_SIMD") or (*AVAILABLE, "portable")[0]
if SIMD not in AVAILABLE:
    raise ImportError(
        f"qtomo cannot use the instruction set {SIMD!r} (see QTOMO_SIMD): "
        f"this build and processor offer {', '.join(AVAILABLE) or 'none'}"
    )
__path__.append(os.path.join(_HERE, SIMD))
