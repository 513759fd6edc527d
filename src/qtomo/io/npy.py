"""Reading an .npy array without trusting its header."""

import math
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .._util import InputError
from .._util.checks import require_size
from .tables.cells import MAX_COLUMNS

MAGIC = b"\x93NUMPY"


def read_array(file: IO[bytes], size: int) -> NDArray[Any]:
    """Return the array in an .npy file, after checking its header against the ``size`` in bytes."""
    try:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = read(file)
        if dtype.hasobject:
            raise ValueError(
                "it holds pickled Python objects; if you trust it, read it with "
                "numpy.load(allow_pickle=True), and pass any dictionary to qt.Data.from_dict"
            )
        if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > size:
            raise ValueError("it is cut short")
        if 0 in shape and math.prod(shape[: shape.index(0)]) > MAX_COLUMNS:
            raise ValueError(f"it has the shape {shape}, but no numbers")
        require_size("the array", shape, dtype.itemsize)
        flat = np.frombuffer(file.read(math.prod(shape) * dtype.itemsize), dtype)
        return _with_quiet_nans(flat).reshape(shape, order="F" if fortran else "C")
    except InputError:
        raise
    except Exception as error:  # NumPy passes on whatever Python's tokenizer raises
        raise InputError(f"the array cannot be read: {error}") from None


def _with_quiet_nans(array: NDArray[Any]) -> NDArray[Any]:
    """Replace signalling NaNs, on which NumPy would warn before any check could name them."""
    for field in array.dtype.names or [...]:
        if array[field].dtype.kind in "fc" and (missing := np.isnan(array[field])).any():
            array = array.copy()
            array[field][missing] = np.nan
    return array
