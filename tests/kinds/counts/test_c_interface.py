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
    assert (interface.version, interface.fit(*arguments), gap.value) == (3, 0, fit.gap)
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


def with_observables(interface, counts, observables, exposure=None, background=None):
    rho, gap = np.zeros(observables.shape[1:], complex), np.empty(1)
    means, stds = np.empty((2, len(observables)))
    before = [None if x is None else x.ctypes.data for x in (counts, exposure, background, rho)]
    after = [x.ctypes.data for x in (observables, means, stds)]
    status = interface.fit_observables(
        interface.address, *before, 0, gap.ctypes.data, len(observables), *after
    )
    return status, means, stds


def test_the_error_of_a_mean_is_the_binomial_one():
    interface = qt.capi.Interface(qt.Fitter(qt.Measurement.pauli(1)))
    counts = np.array([[300.0, 100], [0, 0], [9000, 1000]])
    x_y_z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    status, means, stds = with_observables(interface, counts, x_y_z)
    assert status == 0
    assert means[::2] == pytest.approx([0.5, 0.8], abs=0.01)
    assert stds == pytest.approx([(0.75 / 400) ** 0.5, np.inf, (0.36 / 10_000) ** 0.5], rel=0.01)
    assert np.isnan(with_observables(interface, counts / 10_000, x_y_z)[2]).all()  # probabilities
    status, *results = with_observables(interface, -counts, x_y_z)
    assert status == 3
    assert np.isnan(results).all()


@pytest.mark.parametrize("own", [(), ("exposure",), ("background",), ("exposure", "background")])
@pytest.mark.parametrize(
    "brought", [(), ("exposure",), ("background",), ("exposure", "background")]
)
@pytest.mark.parametrize("n", [2, 4])
def test_errors_are_those_of_estimate_for_any_conditions(rng, own, brought, n):
    settings = qt.Measurement.pauli(n)
    first, second = ({x: rng.uniform(2, 6, settings.shape) for x in y} for y in (own, brought))
    ket = qt.states.random_ket(2**n, seed=rng)
    data = qt.simulate(
        qt.states.with_white_noise(ket, 0.2), settings, 3000, seed=rng, **first | second
    )
    interface = qt.capi.Interface(qt.Fitter(settings, **first))
    observable = np.outer(ket, ket.conj())
    _, means, stds = with_observables(interface, data.counts, observable[None], **second)
    expected = qt.fit(data).estimate(qt.expectation, observable)
    assert means[0] == pytest.approx(expected.value, abs=expected.std / 10)
    assert stds[0] == pytest.approx(expected.std, rel=0.01)
