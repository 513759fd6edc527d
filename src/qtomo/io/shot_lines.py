"""Text with one shot on each line, which is read in pieces so that its size has no limit.

One layout begins with the number of qubits, and its lines read ``Z 1 X -1 Y 1``, with eigenvalues.
The other has two columns of fixed width, a setting and its bits. Every other table of shots is held
in memory, and read by ``tables/shots.py``.
"""

import re
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np

from .._kinds.shots.inputs import AXES, bits_of
from .._kinds.shots.planes import MAX_REGISTER, Bytes
from .._kinds.shots.record import Shots
from .._uncertainty.string_means import places_in
from .._util import DataWarning, InputError, warn
from .._util.checks import MAX_QUBITS, integer
from .._util.display import quoted
from .options import Options
from .tables.names import meaning, section_title

_Lines = list[tuple[int, str]]
_Read = tuple[Bytes, Bytes, Sequence[int]]  # the bases, the bits, and the line of each shot

_PIECE, _LONGEST_LINE = 2**22, 64 * MAX_REGISTER  # bytes
# The starts of the two layouts, below any byte-order mark, blank lines and comments.
_ABOVE = rb"(?:\xef\xbb\xbf)?(?:[ \t\r]*+(?:#[^\n]*+)?\n)*+"
_PAIR = rb"[ \t]*+[XYZxyz][ \t]++(?:[+-]|\xe2\x88\x92)?[01](?:\.0)?"
_FIRST_SHOT = rb"(?=" + _ABOVE + rb"((?:" + _PAIR + rb")++)[ \t\r]*+(?:[#\n]|$))"
_COUNTED = re.compile(_ABOVE + rb"[ \t]*+(\d{1,9})[ \t\r]*+\n" + _FIRST_SHOT)
_TABLE = re.compile(
    _ABOVE + rb"(?:([A-Za-z_]+)[,;\t ]([A-Za-z_]+)\r?\n)??(?=([XYZ]+)[,;\t ]([01]+)\r?\n)"
)
_BIT_OF = {
    f"{sign}1{end}": "01"[sign in ("-", "−")] for sign in ("", "+", "-", "−") for end in ("", ".0")
}
_PLACES = places_in(AXES)


def read_lines(file: BinaryIO, given: Options, refused: bool = False) -> Shots | None:
    """Return the shots, or None if the file has neither layout or the options are for a table.

    A file with few enough qubits for Data also gives None, unless that reading has ``refused`` it.
    """
    file.seek(0)
    head = file.read(2 * _LONGEST_LINE)
    match = _COUNTED.match(head) or (None if refused else _TABLE.match(head))
    if not match or given.other_than("bit_order", "label_order"):
        return None
    n = len(match[2].split()) // 2 if match.re is _COUNTED else len(match[3])
    if n <= MAX_QUBITS and given.layout != "shots" and not refused:
        return None
    above = head[: match.end()].decode("utf-8-sig", "replace").split("\n")
    comments = list(enumerate(above, 1))
    file.seek(match.end())
    if match.re is _COUNTED:
        n = integer(f"line {len(above) - 1}: the number of qubits", int(match[1]), 1, MAX_REGISTER)
        return _with_eigenvalues(file, n, comments, given)
    names = [x.decode() for x in match.group(1, 2) if x]
    if n > MAX_REGISTER or [*map(meaning, names)] not in ([], ["label", "outcome"]):
        return None
    if (shots := _two_columns(file, n, given.with_comments(comments))) is None:
        return None
    titles = [*map(quoted, names)] or ["column 0", "column 1"]
    vars(shots)["columns"] = tuple(zip(titles, ("labels", "outcomes"), strict=True))
    return shots


def _pieces(file: BinaryIO) -> Iterator[bytes]:
    """Yield the file in pieces of whole lines, each line with its end."""
    while piece := file.read(_PIECE) + file.readline(_LONGEST_LINE):
        yield piece if piece.endswith(b"\n") else piece + b"\n"


def _rows(text: bytes, width: int) -> Bytes | None:
    """Return the characters (lines, width), or None unless every line has this width."""
    if len(text) % (width + 1):
        return None
    rows = np.frombuffer(text, np.uint8).reshape(-1, width + 1)
    return rows[:, :-1] if (rows[:, -1] == ord("\n")).all() else None


def _no_shots(n: int) -> Shots:
    return Shots(*np.zeros((2, 0, n), np.uint8))


def _two_columns(file: BinaryIO, n: int, options: Options) -> Shots | None:
    """Return the shots of lines such as "XZY,010", or None if any line is not of that form."""
    shots = _no_shots(n)
    for piece in _pieces(file):
        text = piece.replace(b"\r\n", b"\n").strip(b"\n")
        if (rows := _rows(text and text + b"\n", 2 * n + 1)) is None:
            return None
        bases, bits = _PLACES.take(rows[:, :n]), rows[:, n + 1 :] - np.uint8(ord("0"))
        if (bases > 2).any() or (bits > 1).any() or rows[:, n].tobytes().strip(b",;\t "):
            return None
        shots.extend(
            bases[:, :: options.step("label_order")], bits[:, :: options.step("bit_order")]
        )
    return shots


def _with_eigenvalues(file: BinaryIO, n: int, comments: _Lines, given: Options) -> Shots:
    """Return the shots of lines such as "Z 1 X -1".

    ``comments`` holds all lines above the first shot, and gains the comments that follow.
    """
    shots, line, first, last = _no_shots(n), len(comments), 0, 0
    for piece in _pieces(file):
        bases, bits, lines = _at_once(piece, n, line) or _line_by_line(piece, n, line, comments)
        shots.extend(bases, bits)
        line += piece.count(b"\n")
        if lines:
            first, last = first or lines[0], lines[-1]
    options = given.with_comments(comments)
    if options.bit_order not in (None, options.label_order or "big"):
        raise InputError("here each outcome follows its basis, so only label_order has a meaning")
    for line, text in comments:
        if first < line < last and (title := section_title(text)):
            warn(
                f"the shots below line {line}, {quoted(title)}, are joined to those above it; "
                "if they are another experiment, give them a file of their own",
                DataWarning,
            )
            break
    return shots if options.step("label_order") == 1 else shots.select(range(n)[::-1])


def _at_once(piece: bytes, n: int, first: int) -> _Read | None:
    """Convert lines that hold only letters, 1 and -1 between blanks, or return None."""
    text = piece.replace(b"-1", b"0").translate(None, b" \t\r")
    if b"0" in piece or (rows := _rows(text, 2 * n)) is None:
        return None
    bases, bits = _PLACES.take(rows[:, ::2]), np.uint8(ord("1")) - rows[:, 1::2]
    if (bases > 2).any() or (bits > 1).any():
        return None
    return bases, bits, range(first, first + len(rows))


def _line_by_line(piece: bytes, n: int, first: int, comments: _Lines) -> _Read:
    """Convert lines in any spelling, collect their comments, and name a faulty one."""
    letters: list[str] = []
    outcomes: list[str] = []
    numbers = []
    for number, line in enumerate(piece.decode("utf-8", "replace").split("\n"), first):
        if not (cells := line.partition("#")[0].strip("\x1a").upper().split()):
            if "#" in line:
                comments.append((number, line.strip()))
            continue
        if len(cells) != 2 * n:
            raise InputError(
                f"line {number}: {n} qubits need a basis and an eigenvalue each, so {2 * n} "
                f"cells; got {len(cells)}"
            )
        for what, found, known in (
            ("basis", cells[::2], {*AXES}),
            ("eigenvalue", cells[1::2], {*_BIT_OF}),
        ):
            if not known.issuperset(found):
                bad = quoted(next(x for x in found if x not in known))
                allowed = "X, Y or Z" if what == "basis" else "1 or -1"
                raise InputError(f"line {number}: each {what} must be {allowed}, got {bad}")
        numbers.append(number)
        letters += cells[::2]
        outcomes += map(_BIT_OF.__getitem__, cells[1::2])
    bases = _PLACES.take(np.frombuffer("".join(letters).encode(), np.uint8))
    return bases.reshape(-1, n), bits_of(outcomes, n), numbers
