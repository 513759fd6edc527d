import copy
import os
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from independent import (
    assert_close,
    assert_physical,
    likelihood_gap,
    pauli_operators,
    random_rho,
    sample_rows,
)

import qtomo as qt


def counts_of(rng, n, shots=1000):
    return sample_rows(rng, pauli_operators(n), random_rho(rng, 2**n, 1, 0.05), shots).astype(float)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_fit_into_allocates_nothing(run_python, rng, n):
    # tracemalloc counts every thread, and the test runner has one of its own.
    peak = run_python(f"""
        import tracemalloc, numpy as np, qtomo as qt
        fitter = qt.Fitter(qt.Measurement.pauli({n}))
        counts = np.array({counts_of(rng, n).tolist()})
        out, rounds = np.empty(({2**n}, {2**n}), complex), iter([None] * 200)
        fitter.fit_into(counts, out)
        tracemalloc.start()
        for _ in rounds:
            fitter.fit_into(counts, out)
        print(tracemalloc.get_traced_memory()[1])
    """)
    assert int(peak) <= 64  # the float that it returns


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's measure of memory")
def test_a_million_fits_leave_memory_flat(run_python):
    growth = run_python("""
        import resource, numpy as np, qtomo as qt
        fitter, out = qt.Fitter(qt.Measurement.pauli(1)), np.empty((2, 2), complex)
        counts, peaks = np.array([[60., 40], [50, 50], [100, 0]]), []
        for rounds in (1000, 10**6):
            for _ in range(rounds):
                fitter.fit_into(counts, out)
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        print(peaks[1] - peaks[0])
    """)
    assert int(growth) < 512  # KiB


def test_a_cold_fit_forgets_the_last_and_a_warm_one_uses_it(rng):
    fitter, first, second = qt.Fitter(qt.Measurement.pauli(3)), counts_of(rng, 3), counts_of(rng, 3)
    cold = fitter.fit(first)
    assert fitter.fit(first, warm=True).iterations == 0 < cold.iterations
    far = fitter.fit(second, warm=True)
    assert likelihood_gap(pauli_operators(3), second, far.rho) <= far.tol
    np.testing.assert_array_equal(fitter.fit(first).rho, cold.rho)


def test_a_budget_gives_a_valid_state_with_its_true_gap(rng):
    counts, operators, out = counts_of(rng, 3), pauli_operators(3), np.empty((8, 8), complex)
    logs = []
    for budget in [{"max_iterations": k} for k in (0, 1, 3, 6)] + [{"max_time": 1e-9}]:
        gap = qt.Fitter(qt.Measurement.pauli(3), **budget).fit_into(counts, out)
        assert_physical(out)
        assert gap > 0.1
        assert_close(gap, likelihood_gap(operators, counts, out), 1e-6)
        logs.append(np.vdot(counts, np.log(qt.Measurement.pauli(3).probabilities(out))))
    assert logs[:4] == sorted(logs[:4])


def test_out_is_untouched_by_bad_counts():
    out = np.full((2, 2), 7 + 0j)
    with pytest.raises(qt.InputError):
        qt.Fitter(qt.Measurement.pauli(1)).fit_into(np.full((3, 2), np.nan), out)
    assert (out == 7).all()


def test_a_shared_fitter_runs_without_the_gil_and_refuses_a_second_thread():
    settings = qt.Measurement.pauli(6)
    counts = qt.simulate(qt.states.w(6), settings, 100, seed=1).counts
    fitter, refusals = qt.Fitter(settings), []
    expected, barrier = fitter.fit(counts).rho, threading.Barrier(2)

    def work(_):
        out = np.empty((64, 64), complex)
        barrier.wait()
        for _ in range(200):
            try:
                fitter.fit_into(counts, out)
            except RuntimeError as error:
                refusals.append(str(error))
            else:
                np.testing.assert_array_equal(out, expected)
            if refusals:
                break

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(work, range(2)))
    assert "another thread" in refusals[0]


def test_fit_may_be_called_from_many_threads(rng):
    datasets = [qt.Data(qt.Measurement.pauli(2), counts_of(rng, 2)) for _ in range(300)]
    with ThreadPoolExecutor(4) as pool:
        results = [fit.rho for fit in pool.map(qt.fit, datasets)]
    np.testing.assert_array_equal(results, [qt.fit(data).rho for data in datasets])


def test_fitters_copy_and_pickle_with_their_options(rng):
    fitter = qt.Fitter(qt.Measurement.pauli(2), method="hedged", exposure=np.arange(1, 10))
    counts = counts_of(rng, 2)
    for other in (copy.copy(fitter), pickle.loads(pickle.dumps(fitter))):
        np.testing.assert_array_equal(other.fit(counts).rho, fitter.fit(counts).rho)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it needs an interval timer")
@pytest.mark.parametrize(
    "work",
    ["qt.fit(large, tol=1e-300)", "qt.bootstrap(qt.fit(small), 10**8, keep={'p': qt.purity})",
     "qt.bayes(small, draws=8 * 10**6)"],
)  # fmt: skip
def test_ctrl_c_stops_long_work_and_leaves_qtomo_usable(run_python, work):
    code = f"""
        import signal, qtomo as qt
        noisy = lambda n: qt.states.with_white_noise(qt.states.ghz(n), 0.1)
        large, small = (qt.simulate(noisy(n), qt.Measurement.pauli(n), 99, seed=1) for n in (8, 2))
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.5)
        try:
            {work}
        except KeyboardInterrupt:
            print("stopped", qt.fit(small).converged)
    """
    assert run_python(code) == "stopped True"
