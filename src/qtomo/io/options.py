"""The options of ``load``, which a table may also state about itself in comments."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias

from .._experiment.labels import order_step
from .._experiment.outcomes import register_places
from .._kinds import FOLDERS
from .._kinds.kind import Kind, kinds
from .._kinds.reading import Layout
from .._util import InputError
from .._util.checks import choice
from .._util.display import quoted
from .._util.immutable import cached_property
from .text import Path

Column: TypeAlias = str | int
TABLE_OPTIONS = ("ignore_column", "sheet", "delimiter", "decimal")  # which suit any table

# The options that a table may state in a comment.
STATED = "r_sign|bit_order|label_order|efficiency|vacuum_variance|alpha_scale|noise_photons"
_STATEMENT = re.compile(rf"""[\s"']*\#[\s"',;]*({STATED})\s*[:=](.*)""", re.IGNORECASE)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword arguments of ``load``, whose docstring describes them."""

    label_column: Column | Sequence[Column] | None = None
    count_column: Column | Sequence[Column] | None = None
    outcome_column: Column | Sequence[Column] | None = None
    input_column: Column | Sequence[Column] | None = None
    time_column: Column | None = None
    background_column: Column | None = None
    error_column: Column | None = None
    shots_column: Column | None = None
    ignore_column: Column | Sequence[Column] | None = None
    aliases: Mapping[Any, str] | None = None
    phase_column: Column | None = None
    quadrature_column: Column | None = None
    r_sign: int | None = None
    bit_order: str | None = None
    label_order: str | None = None
    efficiency: float | None = None
    vacuum_variance: float | None = None
    degrees: bool = False
    phase_sign: int = 1
    conf: Path | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    kind: str | None = None
    real_column: Column | None = None
    imaginary_column: Column | None = None
    parity_column: Column | None = None
    alpha_scale: float | None = None
    noise_photons: float | None = None
    vacuum: Path | None = None
    use_bits: Sequence[int] | None = None
    key: str | None = None
    background_time_ratio: float | None = None
    angles: bool = False
    qwp_column: Column | Sequence[Column] | None = None
    hwp_column: Column | Sequence[Column] | None = None
    first_plate: str | None = None
    singles_column: Column | Sequence[Column] | None = None
    window: float | None = None

    def with_comments(self, comments: list[tuple[int, str]]) -> Self:
        """Return these options, completed by the (line, comment) such as ``# r_sign: -1``."""
        stated: dict[str, Any] = {}
        for line, comment in comments:
            if match := _STATEMENT.match(comment):
                name, text = match[1].lower(), match[2].strip(" \t\"',;|\xa0").lower()
                value: Any = text
                if not name.endswith("order"):
                    try:
                        value = float(text.replace("−", "-").replace(",", "."))
                    except ValueError:
                        raise InputError(
                            f"line {line}: {name} must be a number, got {quoted(text)}"
                        ) from None
                if stated.setdefault(name, value) != value:
                    raise InputError(f"line {line}: {name} is stated twice, differently")
        return dataclasses.replace(
            self, **{name: value for name, value in stated.items() if getattr(self, name) is None}
        )

    @cached_property
    def asked(self) -> Kind | None:
        """The kind that ``kind=`` names, by its name, its folder or its command."""
        if self.kind is None:
            return None
        known = {kind.name: kind for kind in kinds()} | dict(zip(FOLDERS, kinds(), strict=True))
        known |= {kind.command: kind for kind in kinds()}
        return known[choice("kind", self.kind, known)]

    @property
    def layout(self) -> Layout | None:
        """The layout of the tables of the kind that was asked for."""
        return self.asked.reading.layout if self.asked else None

    @property
    def circular_sign(self) -> int:
        return int(choice("r_sign", 1 if self.r_sign is None else self.r_sign, (1, -1)))

    @property
    def places(self) -> list[int] | None:
        """The indices of ``use_bits`` in a bit string."""
        return register_places(self.use_bits, self.step("bit_order"))

    def column(self, role: str) -> Column | None:
        """Return the column that was named for this role, if any was."""
        return vars(self).get(f"{role}_column")

    def step(self, name: str) -> int:
        """Return the step, 1 or −1, that slices a label or a bit string into qtomo's order."""
        return order_step(name, getattr(self, name) or "big")

    def other_than(self, *names: str) -> list[str]:
        """Return the options that were given, apart from these and those that suit any file."""
        fields = (x for x in dataclasses.fields(self) if x.name not in (*names, "encoding", "kind"))
        values = ((x, getattr(self, x.name)) for x in fields)
        return [
            x.name for x, y in values if (y is not None if x.default is None else y != x.default)
        ]

    def allow(self, content: str, *names: str) -> None:
        """Refuse any option but these, since it would be ignored for a file with this content."""
        for name in self.other_than(*names):
            raise InputError(f"{name} has no meaning for {content}")
