"""Choose the reader that a file needs."""

from ..data import Data
from ..errors import InputError
from .text import Path, decode, naming, read_bytes


def load(path: Path) -> Data:
    """Read a table of labels and counts."""
    with naming(path):
        counts: dict[str, float] = {}
        r_sign = 1
        for number, line in enumerate(decode(read_bytes(path)).split("\n"), 1):
            if line.startswith("# r_sign:"):
                r_sign = int(line.partition(":")[2])
            elif line and not line.startswith(("#", "setting")):
                label, _, count = line.partition(",")
                if not count.isdecimal():
                    raise InputError(f"line {number}: {count!r} is not a count")
                counts[label] = counts.get(label, 0) + int(count)
        return Data.from_dict(counts, r_sign=r_sign)
