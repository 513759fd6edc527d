"""Writing a file so that a failure loses nothing."""

import os
import secrets
import shutil
import stat
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import IO, Any, BinaryIO

from .._util import InputError
from .text import MAX_TEXT_BYTES, Path, naming, path_name

_PAUSES = (0.01, 0.05, 0.2, 0.7)  # seconds between the retries, which take about one in all


def _is_device_or_link(name: str) -> bool:
    """Return whether renaming a file over this one would cut off a device, pipe or hard link."""
    try:
        status = os.stat(name)
    except FileNotFoundError:
        return False
    return _is_stream(name) or not stat.S_ISREG(status.st_mode) or status.st_nlink > 1


def _is_stream(name: str) -> bool:
    return os.path.abspath(name).startswith(("/dev/std", "/dev/fd/", "/proc/"))


def _overwrite(path: Path, content: IO[bytes]) -> None:
    """Write into a file that has other hard links, and put its old content back if that fails."""

    def fill(source: IO[bytes]) -> None:
        # The file is cut only at the end, so its old content can be restored on a full disk.
        with open(path, "r+b") as file:
            shutil.copyfileobj(source, file)
            file.truncate()
            os.fsync(file.fileno())

    handle, backup = tempfile.mkstemp(f"-{os.path.basename(path)[-80:]}", "old-")
    with ExitStack() as cleanup, open(handle, "w+b") as old:
        cleanup.callback(os.remove, backup)
        with open(path, "r+b") as file:
            shutil.copyfileobj(file, old)
        old.seek(0)
        try:
            fill(content)
        except BaseException as error:
            try:
                fill(old)
            except OSError:
                cleanup.pop_all()
                raise InputError(f"{error}; its old content is in {backup}") from None
            raise


def _try_replace(source: str, target: str) -> bool:
    """Rename a file over the target, with retries, and return whether that worked.

    Windows refuses while any program has either file open, as virus scanners briefly do.
    """
    for pause in (0, *_PAUSES):
        time.sleep(pause)
        with suppress(PermissionError):
            os.replace(source, target)
            return True
    return False


def write_atomically(path: Path, content: bytes | Callable[[BinaryIO], object]) -> None:
    """Write beside the target and then rename, so that a failure leaves any old file whole.

    A device or a hard link is written through instead, once the content is complete, and a failure
    restores a link's old content. If the target cannot be replaced, the new file stays beside it,
    and the error names it.
    """

    def write(file: Any) -> None:
        file.write(content) if isinstance(content, bytes) else content(file)

    with naming(path):
        if _is_device_or_link(path_name(path)):
            with tempfile.SpooledTemporaryFile(MAX_TEXT_BYTES) as whole:
                write(whole)
                whole.seek(0)
                if os.path.isfile(path) and not _is_stream(path_name(path)):
                    return _overwrite(path, whole)
                with open(path, "wb") as file:
                    return shutil.copyfileobj(whole, file)
        target = os.path.realpath(path_name(path))
        stem, suffix = os.path.splitext(target)
        beside = f"{stem}.{secrets.token_hex(4)}{suffix}"
        partial = f"{beside}.partial"
        try:
            with open(partial, "xb") as file:
                write(file)
                file.flush()
                os.fsync(file.fileno())
            if os.path.isfile(target):
                shutil.copymode(target, partial)
            if _try_replace(partial, target):
                return
        except BaseException:
            with suppress(OSError):
                os.remove(partial)
            raise
        raise InputError(
            "it is open in another program, or is not ours to replace; "
            f"the new content is in {beside if _try_replace(partial, beside) else partial}"
        )
