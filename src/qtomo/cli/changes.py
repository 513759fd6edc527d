"""The command that looks for changes of the source in counts that are in the order of time."""

import json
import os
from argparse import Namespace
from typing import Any

from .._util import InputError
from .._version import __version__
from ..io.loading import load
from ..io.series import member_name, members
from .analysis import caught_warnings, record_in
from .arguments import given, load_options, one_or_list, with_flags
from .console import printable, show, tell


def run(args: Namespace) -> None:
    """Read the files, and print the changes."""
    with caught_warnings() as caught:
        records = _records(args)
        changes = args.kind.find_changes(records, **given(args, "false_alarm_rate"))
    for caveat in caught:
        tell("warning", with_flags(caveat.text, args))
    is_series = isinstance(records, dict)
    if args.json:
        found = [{name: _plain(x) for name, x in change._asdict().items()} for change in changes]
        warnings = [caveat.text for caveat in caught]
        show(json.dumps({"qtomo": __version__, "changes": found, "warnings": warnings}))
        return

    def place(key: Any) -> str:
        return printable(member_name(key)) if is_series else f"row {key}"

    size = f"{len(records)} records" if is_series else f"{len(records.counts)} rows, from row 0"
    lines = [f"The source changed at about {place(x.began)}, seen at {place(x.seen)}." for x in changes]
    show("\n".join([f"Compared {size}.", *(lines or ["No change was seen."])]))


def _records(args: Namespace) -> Any:
    """Return the record of one file, or a dictionary of those of a series. All must be readable."""
    options, several = load_options(args), len(args.files) > 1
    if not (several or args.by):
        return record_in(args.kind, args.files[0], load(args.files[0], **options))
    found = members(args.files if several else args.files[0], one_or_list(args.by), options)
    records = {}
    for key, read in found.items():
        try:
            records[key] = record_in(args.kind, member_name(key), read())
        except InputError as error:
            raise InputError(f"for {member_name(key)}: {error}") from None
    return records


def _plain(key: Any) -> Any:
    """Return a record's key in the types of JSON."""
    if isinstance(key, tuple):
        return [*map(_plain, key)]
    return os.fspath(key) if isinstance(key, os.PathLike) else key
