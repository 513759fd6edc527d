"""The roles that have been given to a table's columns so far, while its schema is being guessed."""

import re
from collections.abc import Iterable
from types import MappingProxyType
from typing import Any

from ..._util import DataWarning, InputError, warn
from ..._util.display import simple
from .names import has_whole_name
from .reader import read_field
from .schema import Field, FieldType, Schema
from .table import Table
from .unused import describe_unused

_OF_SEVERAL_COLUMNS = "label", "count", "input", "outcome", "qwp", "hwp", "singles"


class Roles:
    """A schema in the making.

    Attributes:
        given: For each role whose option, such as ``count_column``, was given, its columns.
        fields: The fields so far, by role.
        descriptions: What each column that is no longer free was taken for.
    """

    def __init__(self, table: Table) -> None:
        self.table, self.descriptions = table, dict(table.excluded)
        self.fields: dict[str, Field] = {}
        options = {x: key for x, key in vars(table.options).items() if key is not None}
        named = [x for x in options if x.endswith("_column") and x != "ignore_column"]
        self.given = {x.removesuffix("_column"): table.find(x, options[x]) for x in named}
        for role, columns in self.given.items():
            if len(columns) > 1 and role not in _OF_SEVERAL_COLUMNS:
                raise InputError(f"{role}_column must name one column, got {len(columns)}")

    def describe(self, columns: Iterable[int], description: str) -> None:
        """Say what these columns were taken for, after which they are not free."""
        self.descriptions.update(dict.fromkeys(columns, description))

    def assign(
        self, role: str, columns: list[int], text: str, type: FieldType = "number", **more: Any
    ) -> None:
        """Give these columns a role, described by ``text``. ``more`` go to the Field."""
        if type in ("number", "numbers", "complex") and "decimal" not in more:
            more["decimal"] = self.table.mark(columns)
        self.fields[role] = Field(role, tuple(columns), type, **more)
        self.describe(columns, text)

    def assign_qubits(self, role: str, columns: list[int], type: FieldType, **more: Any) -> None:
        """Give a role to one column, or to one for each qubit.

        The qubits are read from left to right, with a warning if their names say otherwise.
        """
        self.assign(role, columns, f"{role}s", type, **more)
        step = self.table.options.step("bit_order" if role == "outcome" else "label_order")
        if role not in self.given and are_out_of_order(map(self.table.title, columns[::step])):
            warn(
                f"{self.table.names(columns[::step])} are taken as the qubits in that order, "
                f"against their names; give the order with {role}_column=",
                DataWarning,
            )

    def values(self, role: str) -> Any:
        """Return the role's value in each row, for a guess that depends on those."""
        return read_field(self.table, self.fields[role])

    def free(self, cell_type: str | None = None) -> list[int]:
        """Return the columns, of any type or of this one, that have no role and were given none."""
        taken = {*self.descriptions, *(i for columns in self.given.values() for i in columns)}
        every = range(self.table.width) if cell_type is None else self.table.columns(cell_type)
        return [i for i in every if i not in taken]

    def meant(self, *meanings: str) -> list[int]:
        """Return the free columns that have cells, and a name with one of these meanings."""
        table = self.table
        return [i for i in self.free() if table.meaning(i) in meanings and any(table.cells(i))]

    def named(self, role: str, option: str | None = None) -> list[int]:
        """Return the columns that the option names, or else the one with a name of this role."""
        if (option := option or role) in self.given:
            return self.given[option]
        found = [i for i in self.free() if has_whole_name(self.table.title(i), role)]
        found = [i for i in found if role != "count" or not self.table.numbers_rows(i)]
        return self.at_most_one(found, option)

    def pick(self, role: str, *meanings: str) -> list[int]:
        """Return the column that is ``named``, or the only one with these meanings, or none."""
        found = self.named(role) or self.meant(role, *meanings)
        return found if len(found) == 1 else []

    def at_most_one(self, columns: list[int], role: str) -> list[int]:
        """Return these candidates for a role, or ask the caller to choose if there are several."""
        if len(columns) > 1:
            raise InputError(
                f"line {self.table.header_line}: choose between "
                f"{' and '.join(map(self.table.name, columns[:2]))} with {role}_column="
            )
        return columns

    def schema(self, layout: str, keys: Iterable[str] = (), **more: Any) -> Schema:
        """Return the finished schema. ``keys`` that have no field are left out."""
        table, keys = self.table, tuple(role for role in keys if role in self.fields)
        descriptions = tuple(
            self.descriptions.get(i) or describe_unused(table, i, summed=bool(keys))
            for i in range(table.width)
        )
        line, fields = table.header_line if table.header else None, MappingProxyType(self.fields)
        return Schema(layout, table.sheet.delimiter, line, fields, descriptions, keys, **more)


def are_out_of_order(titles: Iterable[str]) -> bool:
    """Return whether these names differ only in a last number or letter, which does not rise."""
    names = [simple(title).replace("alice", "a").replace("bob", "b") for title in titles]
    parts = [re.fullmatch(r"(.*?)(\d{1,3}|\b[a-j])", name) for name in names]
    ranks = [part[2].zfill(3) for part in parts if part]
    return len({part and part[1] for part in parts}) == 1 and ranks != sorted(ranks)
