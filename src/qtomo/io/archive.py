"""qtomo's own file: a zip of one JSON manifest and .npy arrays. docs/saving.md describes it."""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._util import InputError
from .._util.checks import MAX_ARRAY_BYTES
from .._version import __version__
from . import saved_fields
from .json_text import parse_json
from .npy import read_array
from .text import Path
from .writing import write_atomically

VERSION = 1
_MANIFEST = "qtomo.json"
_MOST_MANIFEST = 2**26


def save(path: Path, value: object) -> None:
    """Write data, a fit or batch with its data and options, an ensemble or a channel, for ``load``.

    The file is replaced in one step, so a failure leaves an older one whole.

    >>> qt.save("noise.qtomo", qt.channels.dephasing(0.1))
    >>> qt.load("noise.qtomo").ptm.diagonal()
    array([1. , 0.8, 0.8, 1. ])
    """
    if not isinstance(path, str | os.PathLike) and isinstance(value, str | os.PathLike):
        path, value = value, path
    arrays: dict[str, NDArray[Any]] = {}

    def store(array: NDArray[Any]) -> str:
        arrays[name := f"{len(arrays)}.npy"] = array
        return name

    content = saved_fields.encode(value, store)
    manifest = {"version": VERSION, "qtomo": __version__, "content": content}
    sizes = [array.nbytes for array in arrays.values()]
    if max(sizes, default=0) > MAX_ARRAY_BYTES or sum(sizes) > 2 * MAX_ARRAY_BYTES - _MOST_MANIFEST:
        raise InputError(
            f"a saved file holds under {MAX_ARRAY_BYTES >> 29} GiB; pickle has no limit"
        )

    def write(file: BinaryIO) -> None:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(_MANIFEST, json.dumps(manifest, indent=1, allow_nan=False))
            for name, array in arrays.items():
                with archive.open(name, "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)

    write_atomically(path, write)


def is_archive(file: BinaryIO) -> bool:
    """Return whether a zip file is one that ``save`` wrote."""
    try:
        with zipfile.ZipFile(file) as archive:
            return _MANIFEST in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"the file is cut short or damaged: {error}") from None


def read(file: BinaryIO) -> Any:
    """Return the object in a saved file. Any damage gives an InputError."""
    try:
        with zipfile.ZipFile(file) as archive:
            total = sum(item.file_size for item in archive.infolist())
            if archive.getinfo(_MANIFEST).file_size > _MOST_MANIFEST or total > 2 * MAX_ARRAY_BYTES:
                raise InputError(
                    f"it unpacks to more than the limit of {MAX_ARRAY_BYTES >> 29} GiB"
                )
            parse_json(text := archive.read(_MANIFEST).decode())
            manifest = json.loads(text)
            if manifest["version"] != VERSION:
                raise InputError(
                    f"its format is version {manifest['version']!r}, and this qtomo reads up to "
                    f"{VERSION}; upgrade qtomo"
                )

            unread = set(archive.namelist())

            def fetch(name: str) -> NDArray[Any]:
                if name not in unread:  # or the limit on the total would not hold
                    raise InputError(f"its member {name[:40]!r} is missing, or is used twice")
                unread.remove(name)
                with archive.open(name) as member:
                    array = read_array(member, archive.getinfo(name).file_size)
                    member.read(1)  # the checksum is tested at the end
                if array.dtype.kind not in "biufc":
                    raise InputError(f"its member {name[:40]!r} is no array of numbers")
                return array

            return saved_fields.decode(manifest["content"], fetch)
    except InputError:
        raise
    except (
        ArithmeticError, AttributeError, EOFError, LookupError, RuntimeError, TypeError, ValueError,
        zipfile.BadZipFile, zlib.error,
    ) as error:  # fmt: skip
        raise InputError(f"the saved file is damaged: {repr(error)[:200]}") from None
