import ctypes
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import qtomo as qt

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "downstream"
DATA = qt.simulate(qt.states.random_ket(4, seed=1), qt.Measurement.pauli(2), 500, seed=1)


def test_ctypes_gives_the_fitters_own_result_and_a_status():
    interface, fit = qt.capi.Interface(qt.Fitter(DATA.measurement)), qt.fit(DATA)
    counts, rho, gap = DATA.counts.copy(), np.zeros((4, 4), complex), ctypes.c_double()
    arguments = (interface.address, counts.ctypes.data, rho.ctypes.data, 0, ctypes.addressof(gap))
    assert (interface.version, interface.fit(*arguments), gap.value) == (2, 0, fit.gap)
    counts[0, 0] = -1
    assert interface.fit(*arguments) == 3
    np.testing.assert_array_equal(rho, fit.rho)


@pytest.mark.slow
def test_numba_calls_it_without_python():
    numba = pytest.importorskip("numba")
    interface = qt.capi.Interface(qt.Fitter(DATA.measurement))
    fit = interface.fit

    @numba.njit(nogil=True)
    def compiled(address, counts, rho, gap):
        return fit(address, counts.ctypes, rho.ctypes, 0, gap.ctypes)

    rho = np.empty((4, 4), complex)
    assert compiled(interface.address, DATA.counts.copy(), rho, np.empty(1)) == 0
    np.testing.assert_array_equal(rho, qt.fit(DATA).rho)


@pytest.mark.slow
def test_the_downstream_example_compiles_and_runs(tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "downstream")
    for command in (["setup.py", "build_ext", "--inplace"], ["run.py"]):
        done = subprocess.run(
            [sys.executable, *command], cwd=folder, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
    from_c, from_cython, from_python = (line.partition(":")[2] for line in done.stdout.splitlines())
    assert from_c.strip() == from_cython.strip() == from_python.strip() != ""
