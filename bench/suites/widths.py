"""The gain from each vector width, on one thread, and the time that importing takes."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Row

from qtomo._core import AVAILABLE

_TIMES = """
import json, cases, numpy as np, qtomo as qt
from harness import measure
times = {}
for n in (2, 4, 6):
    data, out = cases.pauli_data(n), np.empty((2**n, 2**n), complex)
    fitter = qt.Fitter(data.measurement, tol=0.1, threads=1)
    times[f"{n} qubits, by width"] = measure(lambda: fitter.fit_into(data.counts, out), 1)[1]
counts = np.array([cases.pauli_data(2, seed).counts for seed in range(2000)])
fitter = qt.Fitter(qt.Measurement.pauli(2), tol=0.1, threads=1)
times["2-qubit batch, by width"] = measure(lambda: fitter.fit_many(counts), 1)[1] / len(counts)
print(json.dumps(times))
"""
_IMPORT = """
import time, numpy, scipy.linalg
begun = time.perf_counter()
import qtomo
imported = time.perf_counter()
qtomo.fit(qtomo.Data(qtomo.Measurement.pauli(1), [[1, 2], [3, 4], [5, 6]]))
print([imported - begun, time.perf_counter() - begun])
"""


def _output(code: str, **variables: str):
    place = Path(__file__).parents[1]
    command = [sys.executable, "-c", code]
    return json.loads(subprocess.check_output(command, cwd=place, env=os.environ | variables))


def rows() -> Iterator[Row]:
    times = {name: _output(_TIMES, QTOMO_SIMD=name) for name in AVAILABLE}
    for case in times[AVAILABLE[0]]:
        yield from (Row(case, name, found[case]) for name, found in times.items())
    with tempfile.TemporaryDirectory() as cache:  # with bytecode, as pip installs it
        variables = {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        seconds = np.median([_output(_IMPORT, **variables) for _ in range(7)], 0)
    for tool, value in zip(("`import qtomo`", "and a first fit"), seconds, strict=True):
        yield Row("After NumPy and scipy.linalg", tool, value)
