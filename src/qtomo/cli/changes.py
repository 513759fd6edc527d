"""The command that looks for changes of the source in counts that are in the order of time."""

import collections
import json
from argparse import Namespace
from typing import Any

from .._util import InputError
from .._version import __version__
from ..io.series import ROUNDS, Members, member_name, members
from .analysis import caught_warnings, record_in
from .arguments import given, load_options, one_or_list, with_flags
from .console import printable, show, tell


def run(args: Namespace) -> bool:
    """Print the changes, and return whether every record could be read. The others are left out."""
    by = one_or_list(args.by) if args.by else ROUNDS
    records, errors = {}, []
    with caught_warnings() as caught:
        for key, read in _members(args.files, by, load_options(args)).items():
            try:
                records[key] = record_in(args.kind, "it", read())
            except InputError as error:
                errors.append(f"for {_place(key, by)}: {error}")
    if not records:
        raise InputError(errors[0])
    warnings = [caveat.text for caveat in caught]
    for severity, texts in (("warning", warnings), ("error", errors)):
        for text in texts:
            tell(severity, with_flags(text, args))
    changes = args.kind.find_changes(records, **given(args, "false_alarm_rate"))
    if args.json:
        keys = [{name: _plain(x) for name, x in change._asdict().items()} for change in changes]
        fields = {"records": len(records), "changes": keys, "warnings": warnings, "errors": errors}
        show(json.dumps({"qtomo": __version__, **fields}))
        return not errors
    lines = [
        f"The source changed at about {_place(began, by)}, which was seen at {_place(seen, by)}."
        for began, seen in changes
    ]
    show("\n".join([f"Compared {len(records)} records.", *(lines or ["No change was seen."])]))
    return not errors


def _members(files: list[str], by: Any, options: dict[str, Any]) -> Members:
    """Return the unread records. Among several files, one without several rounds is one record."""
    if len(files) == 1 or by != ROUNDS:
        return members(files[0] if len(files) == 1 else files, by, options)
    rounds = members(files, by, options)
    sizes, whole = collections.Counter(key[0] for key in rounds), members(files, None, options)
    found: Members = {}
    for key, read in rounds.items():
        found |= {key: read} if sizes[key[0]] > 1 else {key[:1]: whole[key[0]]}
    return found


def _place(key: Any, by: object) -> str:
    """Return a record's key for people, with the name of its column."""
    name = "line" if by == ROUNDS else by
    *outer, last = key if isinstance(key, tuple) else (key,)
    is_named = isinstance(name, str) and bool(outer or not isinstance(key, tuple))
    parts = [*map(member_name, outer), f"{name} " * is_named + member_name(last)]
    return printable(", ".join(parts))


def _plain(key: Any) -> Any:
    """Return a record's key in the types of JSON."""
    if isinstance(key, tuple):
        return [*map(_plain, key)] if len(key) > 1 else _plain(key[0])
    return key
