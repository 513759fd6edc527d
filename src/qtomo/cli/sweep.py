"""The analyses of all the records that one command names. Each record is a member of a sweep."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from .._kinds.kind import Figure
from .._util import InputError
from .._util.display import Rows, listed
from .._util.immutable import column_rows
from ..io.loading import load
from ..io.series import KEY, member_name, members
from .analysis import Analysis, caught_warnings
from .arguments import load_options, one_or_list


class Sweep(NamedTuple):
    """The analyses of several records, each under a key such as its file or its parameter."""

    parameters: list[str]  # what each part of a key is
    members: dict[tuple[Any, ...], Analysis | str]  # a result, or why there is none
    warnings: list[str]  # of the source as a whole
    single: Analysis | None = None  # of one file without --by, which is shown in full

    @property
    def results(self) -> dict[tuple[Any, ...], Analysis]:
        """The members that did not fail."""
        return {key: x for key, x in self.members.items() if isinstance(x, Analysis)}

    @property
    def figures(self) -> list[Figure]:
        """The figures that any member has, each once."""
        every = (figure for result in self.results.values() for figure in result.figures)
        return list({figure.key: figure for figure in every}.values())

    @property
    def axis(self) -> str:
        """The header of the last parameter's column, which includes any unit."""
        columns = (
            x for result in self.results.values() for x in getattr(result.fit.data, "columns", ())
        )
        titles = (name.strip("'\"").replace("\\\\", "\\") for name, role in columns if role == KEY)
        last = self.parameters[-1]
        return next((title for title in titles if title.lower().startswith(last.lower())), last)

    @property
    def options(self) -> dict[str, Any]:
        """The options in effect. One that differs between results is listed "by_member"."""
        results, merged = [*self.results.values()], {}
        for name, first in results[0].options.items():
            each = [result.options[name] for result in results]
            merged[name] = first if all(x == first for x in each) else {"by_member": each}
        return merged

    def grouped(self, texts_of: Callable[[Analysis], Iterable[Any]]) -> dict[Any, list[str]]:
        """Return the names of the members that have each ("error", text) or ("warning", text).

        A member that failed has its error, and any other has ``texts_of(result)`` as warnings.
        """
        names: dict[tuple[str, str], list[str]] = {}
        for key, x in self.members.items():
            severity, texts = ("error", [x]) if isinstance(x, str) else ("warning", texts_of(x))
            for text in texts:
                names.setdefault((severity, str(text)), []).append(member_name(key))
        return names

    def messages(self) -> list[tuple[str, str]]:
        """Return each "error" and "warning" once. In a sweep, it names its members."""
        found: dict[tuple[str, str], list[str]] = {("warning", x): [] for x in self.warnings}
        found |= self.grouped(lambda result: result.warnings)
        return [
            (severity, f"for {listed(names)}: {text}" if names and not self.single else text)
            for (severity, text), names in found.items()
        ]

    @property
    def columns(self) -> Rows:
        """The role that each of the members' columns was read in, such as "counts"."""
        rows = (row for x in self.results.values() for row in column_rows(x.fit.data))
        return list(dict.fromkeys(rows))


def analyse_all(args: Namespace) -> Sweep:
    """Return the analyses of all records. In a sweep, a bad one leaves its error in its place."""
    files, options = [args.run.read("data", name) for name in args.files], load_options(args)
    options |= {x: args.run.read(x, options[x]) for x in ("conf", "vacuum") if x in options}
    if not args.run.in_sweep:
        result = Analysis(
            args, args.files[0], lambda: load(files if args.per_setting else files[0], **options)
        )
        return Sweep(["file"], {(result.file,): result}, [], result)
    several, by = len(files) > 1, args.by or []
    # A name that is listed twice must stay so, to be refused.
    named = dict(zip(args.files, files, strict=True))
    source = files[0] if not several else named if len(named) == len(files) else args.files
    with caught_warnings() as caught:
        found = members(source, one_or_list(args.by), options)
    keys = [key if isinstance(key, tuple) else (key,) for key in found]
    width = max(map(len, keys))
    outer = ["file", "sheet"][not several :][: max(width - len(by), several)]
    whole = Sweep([*outer, *map(str, by)][:width], {}, [caveat.text for caveat in caught])
    for key, read in zip(keys, found.values(), strict=True):
        name = os.fspath(key[0]) if several else args.files[0]
        try:
            outcome: Analysis | str = Analysis(args, name, read)
        except InputError as error:
            outcome = str(error)
        whole.members[(*key, *[""] * (width - len(key)))] = outcome
    return whole
