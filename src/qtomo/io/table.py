"""Rows of cells as a table: which are data, which is the header, and what each column holds."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import zip_longest

from .._util import InputError
from .cells import LABEL, SHEET_ERROR, Row, Sheet
from .numbers import decimal_mark, is_number, parse, parse_real
from .options import Column

# Pauli strings as pyQuil writes them: "Z0_0 * Z0_1→(1+0j)*X0Y1".
TERM = re.compile(r"(?:.*\(1\+0j\)\*)?((?:[XYZ]\d ?)+)", re.IGNORECASE | re.ASCII)
_OUTCOME = re.compile(r"(?:n|c|p|counts?)?[ _]?[|(]?([01]{1,10}|[+-]{1,10})[>)⟩]?", re.IGNORECASE)
COUNTS = ("count", "counts", "coincidence", "coincidences", "coinc", "cc", "n")
_NAME = re.compile(r"(?!(?:nan|inf|infinity|n/?a|none|null)$)[^\W\d]", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|[-#°1]?|[mnuµ]?[sV]|sec|Hz|[1#]/s|cps|deg|degrees|rad|a\.u\.")


def is_label(cell: str) -> bool:
    return bool(LABEL.fullmatch(cell.replace(" ", "")) or TERM.fullmatch(cell[:200]))


def outcome_named(cell: str) -> str | None:
    """The bits of a column's name, such as "01", "n01" or "+-"."""
    match = _OUTCOME.fullmatch(cell)
    return match[1].replace("+", "0").replace("-", "1") if match else None


def simple(name: str) -> str:
    """A column's name in lower case, without its unit."""
    return re.sub(r"[\W_]+", " ", re.split(r"[(\[]", name.lower())[0]).strip()


class Table:
    """The data rows are the first that has the usual kinds of cell, and all after it."""

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', got {decimal!r}")
        self._decimal, self._default_decimal = decimal, sheet.decimal
        sample = sheet.rows[:: max(1, len(sheet.rows) // 200)]
        shapes = [kinds for row in sample if "n" in (kinds := _kinds(row.cells)) and len(kinds) > 1]
        if not shapes:
            raise InputError("there is no table here: no row has two cells, one of them a number")
        tally = Counter(shapes)
        self.kinds = max(reversed(shapes), key=lambda kinds: (tally[kinds], "l" in kinds))
        start = next(i for i, row in enumerate(sheet.rows) if self._is_data(row))
        self.header: list[str] = []
        self.units: list[str] = []
        start = self._read_heading(sheet.rows[:start])
        repeated = [cell.lower() for cell in self.header]
        self.rows = [r for r in sheet.rows[start:] if [c.lower() for c in r.cells] != repeated]
        self.width = max(len(self.header), len(self.kinds))
        for line, cells in self.rows:
            if len(cells) > self.width:
                raise InputError(
                    f"line {line}: {len(cells)} cells, where other rows have {self.width}"
                )
            cells += [""] * (self.width - len(cells))
        self.header = self.header and self.header + [""] * (self.width - len(self.header))

    def _read_heading(self, above: list[Row]) -> int:
        """Find the header and units. Returns where the data start, faulty first rows included."""
        first = next(filter(self._is_full, above), None)
        damaged = (i for i, row in enumerate(above) if self._is_damaged(row, row is first))
        start = next(damaged, len(above))
        # Between a header and the data, a row with a number where one belongs is no title.
        top = start
        while top and self._is_full(row := above[top - 1]) and ("n", "n") in self._pairs(row):
            top -= 1
        if top and self._is_full(above[top - 1]) and not self._names_outcomes(above[start - 1]):
            start = top
        for row in above[:start]:
            if self.header and all(_UNIT.fullmatch(cell) for cell in row.cells):
                self.units = row.cells
            elif self._is_full(row):
                self.header, self.header_line, self.units = row.cells, row.line, []
        return start

    def _is_full(self, row: Row) -> bool:
        return sum(map(bool, row.cells)) > 1 and len(row.cells) >= len(self.kinds)

    def _names_outcomes(self, row: Row) -> bool:
        cells = [
            c for c, (usual, _) in zip(row.cells, self._pairs(row), strict=False) if usual == "n"
        ]
        names = set(map(outcome_named, cells))
        distinct = {int(name, 2) for name in names if name} == set(range(len(cells)))
        numbered = cells == [str(i) for i in range(len(cells))]
        return len(cells) > 1 and "l" in self.kinds and (distinct or numbered)

    def _pairs(self, row: Row) -> list[tuple[str, str]]:
        return list(zip(self.kinds, _kinds(row.cells).ljust(len(self.kinds), "-"), strict=False))

    def _is_data(self, row: Row) -> bool:
        return all(usual == found for usual, found in self._pairs(row) if usual in "ln")

    def _is_damaged(self, row: Row, is_first: bool) -> bool:
        """Whether a row above the data is more like a faulty row of data than a title or header."""
        pairs = self._pairs(row)
        if self._names_outcomes(row):
            return ("l", "l") in pairs
        if 0 < pairs.count(("l", "l")) == self.kinds.count("l") and (
            self.kinds.count("l") == 1 or not self._is_lettered_header(row, is_first)
        ):
            return True
        counted = ("n", "n") in pairs and len(row.cells) >= len(self.kinds)
        # "Power, 12" is a title, but "HQ, 12" has a mistyped label.
        words = [c for c, (_, kind) in zip(row.cells, pairs, strict=False) if kind != "n"]
        titled = any(len(word) > 3 and not SHEET_ERROR.match(word) for word in words)
        return counted and (not titled or ("l", "l") in pairs)

    def _is_lettered_header(self, row: Row, is_first: bool) -> bool:
        """Whether letters name the columns of labels, as in "L,R,counts", and are not labels."""
        cells = list(zip_longest(self.kinds, row.cells, fillvalue=""))
        letters = [cell for usual, cell in cells if usual == "l"]
        names = [cell for usual, cell in cells if usual == "n"]
        if any(simple(name) in COUNTS for name in names):
            return True
        return is_first and len(set(letters)) == len(letters) and all(map(_NAME.match, names))

    def columns(self, kind: str) -> list[int]:
        """Those of labels ("l") or of numbers ("n"), less any that only numbers the rows."""
        found = [i for i, usual in enumerate(self.kinds) if usual == kind]
        if (
            kind == "n"
            and found[:1] == [0]
            and self.header
            and simple(self.header[0]) in ("", "index")
        ):
            return found[1:]
        return found

    def name(self, column: int) -> str:
        return repr(self.header[column]) if self.header else str(column)

    def find(self, option: str, given: Column | Sequence[Column]) -> list[int]:
        """The columns that an option names, by header or by position from 0."""
        found = []
        for key in given if isinstance(given, list | tuple) and given else [given]:
            if type(key) is int and -self.width <= key < self.width:
                found.append(key % self.width)
                continue
            wanted = " ".join(str(key).lower().split())
            matches = [
                i for i, cell in enumerate(self.header) if " ".join(cell.lower().split()) == wanted
            ]
            if len(matches) != 1:
                choices = f"the header is {self.header}" if self.header else "there is no header"
                raise InputError(f"{option}={key!r} matches {len(matches)} columns; {choices}")
            found += matches
        return found

    def pick(self, option: str, given: Column | None, names: Sequence[str]) -> int | None:
        """The column that an option names or, without it, the one with a usual name."""
        if given is not None:
            return self.find(option, [given])[0]
        matches = [i for i, cell in enumerate(self.header) if simple(cell) in names]
        if len(matches) > 1:
            listed = " and ".join(map(self.name, matches))
            raise InputError(f"line {self.header_line}: choose between {listed} with {option}=")
        return matches[0] if matches else None

    def mark(self, columns: Sequence[int], default: str | None = None) -> str:
        """The decimal mark of these columns, or failing that of the others."""
        if self._decimal:
            return self._decimal
        default = self._default_decimal or default
        try:
            return decimal_mark(((n, cells[i]) for n, cells in self.rows for i in columns), None)
        except InputError:
            every = sorted({*columns, *self.columns("n")})
            return decimal_mark(((n, cells[i]) for n, cells in self.rows for i in every), default)

    def reals(self, column: int, mark: str, what: str, least: float = 0) -> list[float]:
        return [parse_real(line, cells[column], mark, what, least) for line, cells in self.rows]

    def complexes(self, columns: Sequence[int]) -> list[list[complex]]:
        mark = self.mark(columns)
        return [[parse(line, cells[i], mark, "cell") for i in columns] for line, cells in self.rows]

    def each(self, read: Callable[[list[str]], str]) -> list[str]:
        """read(cells) for every row, with the line added to its errors."""
        results = []
        for line, cells in self.rows:
            try:
                results.append(read(cells))
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None
        return results


def _kinds(cells: list[str]) -> str:
    """A letter for each cell: number, label, text or nothing."""
    return "".join(
        "-" if not cell else "n" if is_number(cell) else "l" if is_label(cell) else "t"
        for cell in cells
    )
