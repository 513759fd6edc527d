"""Files as bytes and text: size limits, encodings, line ends, and file names in errors."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from .._util import InputError
from .._util.checks import wrong
from .._util.display import encodable
from .tables.frames import is_frame

Path: TypeAlias = str | os.PathLike[str]

MAX_TEXT_BYTES = 2**26
MAX_NESTING = 32  # of brackets, which keeps the recursive parsers far from Python's own limit

# Labels and numbers are the same in every Windows code page, so reading another as Windows-1252
# can only garble titles and headers. Latin-1 takes the bytes that Windows-1252 leaves undefined.
# UTF-16 and UTF-32 need their byte-order mark, since almost any bytes fit UTF-16 without one.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]


class MissingFileError(InputError, FileNotFoundError):
    """There is no such file. Either base class catches it."""


def path_name(path: object) -> str:
    """Return the path as a string, or raise InputError if it cannot name a file."""
    if isinstance(path, str | os.PathLike):
        name = os.fsdecode(path)
        if name and "\0" not in name:
            return name
    raise wrong("path", "the name of a file", path)


@contextmanager
def naming(path: Any) -> Iterator[None]:
    """Put the file's name before the message of any InputError that is raised inside.

    An OSError becomes an InputError, and so does an overflow as the file's numbers are summed or
    multiplied.
    """
    name = f"the {type(path).__name__}" if is_frame(path) else path_name(path)
    try:
        with np.errstate(over="raise"):
            yield
    except FloatingPointError:
        raise InputError(f"{name}: its numbers are so large or small that they overflow") from None
    except FileNotFoundError:
        raise MissingFileError(f"{name}: no such file or folder") from None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None
    except InputError as error:
        # JSON can spell half a character, and a message that quotes it must still print.
        raise InputError(f"{name}: {encodable(str(error))}") from None


def read_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    """Return the file's content. A file beyond the limit is refused unread."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        # Pipes report no size, so the read is bounded too.
        raw = file.read((size or limit) + 1) if size <= limit else b""
    if max(size, len(raw)) > limit:
        raise InputError(f"the file is larger than the limit of {limit // 2**20} MiB")
    return raw


def decode(raw: bytes, encoding: str | None = None) -> str:
    """Return the text, with "\\n" for line ends and without byte-order marks.

    Without an ``encoding``, charset-normalizer chooses among _ENCODINGS.
    """
    try:
        text = raw.decode(encoding) if encoding else _detected_text(raw)
    except UnicodeError as error:
        raise InputError(f"the file is cut short or is not {encoding} text: {error}") from None
    except (LookupError, TypeError, ValueError):
        raise InputError(f"encoding must name a text encoding, got {encoding!r}") from None
    # Joined files have marks in the middle. The mark of UTF-8 reads as "ï»¿" if another program has
    # added bytes that are not UTF-8. DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("ï»¿", "").removesuffix("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"line {line}: a zero byte, so this is a binary or damaged file, not text. If it is "
            "UTF-16 without a byte-order mark, give encoding='utf-16-le' or 'utf-16-be'"
        )
    return text


def _detected_text(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    # The library prefers the encoding whose text most resembles prose. A table does not, and by
    # that score "µ" or "−" in UTF-8 can be taken for Windows-1252. Scoring a single byte leaves the
    # choice to the byte-order mark and to which encodings fit all the bytes. Latin-1 always fits.
    matches = from_bytes(
        raw,
        steps=1,
        chunk_size=1,
        threshold=math.inf,
        cp_isolation=_ENCODINGS,
        preemptive_behaviour=False,
    )
    return str(matches.best())


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return the decoded content of a text file. Errors name the file."""
    with naming(path):
        return decode(read_bytes(path), encoding)
