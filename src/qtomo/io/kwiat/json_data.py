"""Quantum-Tomography's JSON data file.

With two detectors for each qubit, every outcome has an entry, and 2^n entries make up a setting.
"""

import functools
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ..._quantum.inputs import unit_kets
from ..._util import Complexes, InputError, Reals
from ..._util.checks import number, real_array, require_all, require_size, wrong
from ..._util.display import quoted
from ..json_text import Pairs
from .conf import Conf, array_of
from .record import Layout, Record

_REQUIRED = ("n_qubits", "n_detectors_per_qubit", "measurement_states", "data")


class _Entry(NamedTuple):
    where: str
    basis: list[str]
    counts: Reals
    time: float
    intensity: float | None
    detectors: list[int] | None


def _object(name: str, value: Any, required: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(value, Pairs):
        raise wrong(name, "a JSON object", value)
    fields = value.unique()
    if missing := [key for key in required if key not in fields]:
        raise InputError(f"{name} lacks {missing[0]!r}")
    return fields


def _entry(where: str, value: Any, states: dict[str, Complexes], n: int, signed: bool) -> _Entry:
    fields = _object(where, value, ("basis", "counts"))
    basis, used = fields["basis"], fields.get("detectors_used")
    if not isinstance(basis, list) or len(basis) != n or any(str(x) not in states for x in basis):
        raise wrong(f"{where}: basis", f"{n} of {list(states)}", basis)
    counts = real_array(f"{where}: counts", fields["counts"], nonnegative=not signed)
    if counts.shape != (2**n - 1,):
        raise InputError(
            f"{where}: counts must be {2**n - 1} numbers, the {n}-fold last; got {counts.size}"
        )
    require_all(f"{where}: counts", counts[:-1], counts[:-1] >= 0, "non-negative")
    if used is not None and not (
        type(used) is list
        and len(used) == n
        and all(type(x) is int and 0 <= x < 2 * n for x in used)
    ):
        raise InputError(f"{where}: detectors_used must be {n} of 0 to {2 * n - 1}, got {used}")
    time = number(f"{where}: integration_time", fields.get("integration_time", 1), 0)
    intensity = fields.get("relative_intensity")
    intensity = None if intensity is None else number(f"{where}: relative_intensity", intensity, 0)
    return _Entry(where, list(map(str, basis)), counts, time, intensity, used)


def read_json(document: Any, conf: Conf, *, signed: bool = False) -> Record:
    """Return the file's table, and put its settings into ``conf``.

    With ``signed``, coincidences may be negative, as they are after subtracting accidentals.
    """
    fields = _object("the file", document, _REQUIRED)
    conf.assign("NQubits", fields["n_qubits"])
    conf.assign("NDetectors", fields["n_detectors_per_qubit"])
    layout, states = Layout.of(conf), {}
    if "n_measurements_per_qubit" in fields:
        conf.assign("NMeasurementsPerQubit", fields["n_measurements_per_qubit"])
    if not isinstance(fields["measurement_states"], Pairs) or type(fields["data"]) is not list:
        raise InputError("measurement_states must be a JSON object, and data a list")
    for name, ket in fields["measurement_states"]:
        states[name] = array_of(f"the state {quoted(name)}", ket).astype(complex)
        if states[name].shape != (2,):
            raise wrong(f"the state {quoted(name)}", "two amplitudes", ket)
    entries = [
        _entry(f"data[{i}]", x, states, layout.n, signed) for i, x in enumerate(fields["data"])
    ]
    if len({entry.intensity is None for entry in entries}) != 1:
        raise InputError("data must have entries, and relative_intensity in all of them or in none")
    settings = (
        [[entry] for entry in entries] if layout.detectors == 1 else _grouped(entries, states)
    )
    require_size("the table", (len(settings), layout.width))
    table = np.zeros((len(settings), layout.width), complex)
    for row, group in zip(table, settings, strict=True):
        row[0], row[layout.coincidences] = group[0].time, [entry.counts[-1] for entry in group]
        ports = group[:1] if layout.detectors == 1 else (group[0], group[-1])
        row[layout.singles] = np.concatenate([entry.counts[: layout.n] for entry in ports])
        row[layout.kets] = np.concatenate([states[name] for name in group[0].basis])
    for key, name, default in (
        ("Efficiency", "relative_efficiency", 1),
        ("Window", "coincidence_window", 0),
    ):
        given = real_array(name, fields.get(name, default), nonnegative=True)
        if given.ndim > 1 and layout.detectors == 2:
            given = _by_detectors(name, given, settings)
        elif given.ndim > 1 and given.ndim == layout.n and min(given.shape) >= layout.n:
            given = np.asarray(given[tuple(range(layout.n))])
        conf[key] = np.full(layout.channels, given) if given.ndim == 0 else given
    crosstalk = real_array("crosstalk", fields.get("crosstalk", np.eye(2**layout.n)))
    if crosstalk.shape == (layout.n, 2, 2):
        crosstalk = functools.reduce(lambda a, b: np.asarray(np.kron(a, b), float), crosstalk)
    conf["Crosstalk"] = crosstalk
    intensities = [1 if group[0].intensity is None else group[0].intensity for group in settings]
    return Record(conf, table, np.array(intensities, float))


def _grouped(entries: list[_Entry], states: dict[str, Complexes]) -> list[list[_Entry]]:
    """Return each setting's entries in the order of their outcomes.

    Of two orthogonal states, the one that the file declares first is the outcome 0.
    """
    names, kets = list(states), unit_kets("measurement_states", np.array(list(states.values())))
    port = {}
    for i, name in enumerate(names):
        partners = np.flatnonzero(abs(kets.conj() @ kets[i]) < 1e-6)  # orthogonal, up to rounding
        port[name] = (names[partners[0]], 1) if len(partners) and partners[0] < i else (name, 0)
    groups: dict[tuple[str, ...], list[dict[int, _Entry]]] = {}
    seen = Counter[tuple[tuple[str, ...], int]]()
    for entry in entries:
        channel = int("".join(str(port[name][1]) for name in entry.basis), 2)
        repeats = groups.setdefault(setting := tuple(port[name][0] for name in entry.basis), [])
        if (repeat := seen[setting, channel]) == len(repeats):
            repeats.append({})
        repeats[repeat][channel], seen[setting, channel] = entry, repeat + 1
    settings = [
        [group[k] for k in sorted(group)] for repeats in groups.values() for group in repeats
    ]
    for first, *rest in settings:
        if 1 + len(rest) != 2 ** len(first.basis):
            raise InputError(
                f"{first.where}: with two detectors the setting of {first.basis} needs an entry "
                f"for each of its {2 ** len(first.basis)} outcomes, but has {1 + len(rest)}"
            )
        for entry in rest:
            if (entry.time, entry.intensity) != (first.time, first.intensity):
                raise InputError(
                    f"{entry.where}: its time or intensity differs from {first.where}'s"
                )
    return settings


def _by_detectors(name: str, table: Reals, settings: list[list[_Entry]]) -> Reals:
    """Return each outcome's entry of a table that is indexed by the detectors that were used."""
    found = []
    for entry in (entry for group in settings for entry in group):
        used = entry.detectors
        if used is None or len(used) != table.ndim or max(used) >= min(table.shape):
            raise InputError(f"{entry.where}: {name} needs detectors_used, to index it")
        found.append(table[tuple(used)])
    values = np.reshape(found, (len(settings), -1))
    if (values != values[0]).any():
        where = settings[int((values != values[0]).any(1).argmax())][0].where
        raise InputError(f"{where}: each outcome must use the same detectors in every setting")
    return np.asarray(values[0])
