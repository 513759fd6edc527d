import pytest

from qtomo._util import threads

SCRIPT = """
    import os
    for name in [x for x in os.environ if x.endswith("_NUM_THREADS")]:
        del os.environ[name]
    import threading, scipy.linalg, threadpoolctl
    from concurrent.futures import ThreadPoolExecutor
    from qtomo._util.threads import single_threaded_blas

    def threads():
        pools = threadpoolctl.threadpool_info()
        return {x["num_threads"] for x in pools if x["user_api"] == "blas"}

    before, first, second = threads(), ThreadPoolExecutor(1), ThreadPoolExecutor(1)
    holds = {pool: single_threaded_blas() for pool in (first, second)}
    for pool, hold in holds.items():
        pool.submit(hold.__enter__).result()
    first.submit(holds[first].__exit__, None, None, None).result()
    during = second.submit(threads).result()
    second.submit(holds[second].__exit__, None, None, None).result()
    after = threads()
    with threadpoolctl.threadpool_limits(1):  # the caller's own limits still work
        own = threads()
    print(max(before, default=1), after == before, during | own)
"""


def test_blas_gets_its_threads_back_when_the_first_fit_to_start_is_the_first_to_end(run_python):
    before, outcome = run_python(SCRIPT).split(" ", 1)
    if before == "1":
        pytest.skip("BLAS has only one thread here")
    assert outcome == "True {1}"


# Seven qubits are the first whose products are shared among threads and are large enough for BLAS.
WORKERS = """
    import os
    for name in [x for x in os.environ if x.endswith("_NUM_THREADS")]:
        del os.environ[name]
    import numpy as np, threadpoolctl, qtomo as qt

    def blas_threads(rho):
        pools = threadpoolctl.threadpool_info()
        return max(x["num_threads"] for x in pools if x["user_api"] == "blas")

    def data(n):
        state = qt.states.random_state(2**n, seed=1)
        return qt.simulate(state, qt.Measurement.pauli(n), 100, seed=1)

    fit, before = qt.fit(data(6), tol=1), blas_threads(None)
    seen = qt.bootstrap(fit, 12, seed=1, threads=3, keep={"n": blas_threads}).values("n")
    stacks = [qt.bootstrap(fit, 6, seed=1, threads=k).rho for k in (1, 3)]
    fits = [qt.fit(data(7), tol=1, threads=k).rho for k in (1, 3)]
    print(seen.max(), np.array_equal(*stacks), np.array_equal(*fits), blas_threads(None) == before)
"""


@pytest.mark.slow
def test_every_worker_keeps_blas_to_one_thread(run_python):
    """With MKL or an OpenMP build each thread has its own limit. `make blas` tests with those."""
    assert run_python(WORKERS) == "1.0 True True True"


@pytest.mark.slow
def test_the_threads_of_one_fit_set_their_own_blas_limit(run_python):
    script = """
        import ctypes, threading, qtomo as qt
        from qtomo._core.runtime import set_blas_limiters
        data, calls = qt.simulate(qt.states.w(7), qt.Measurement.pauli(7), 10, seed=1), []
        qt.fit(data, threads=1, tol=100)
        record = lambda n: calls.append((threading.get_ident(), n))
        limiter = ctypes.CFUNCTYPE(None, ctypes.c_int)(record)
        set_blas_limiters([ctypes.cast(limiter, ctypes.c_void_p).value])
        qt.fit(data, threads=3, tol=100)
        print(len({thread for thread, _ in calls}), {n for _, n in calls})
    """
    assert run_python(script) == "2 {1}"


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ("0::/host/path", {"cpu.max": "20000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, None),
        (
            "5:memory:/x\n3:cpu,cpuacct:/x",
            {"cpu,cpuacct/cpu.cfs_quota_us": "400000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            4,
        ),
        (
            "3:cpuacct,cpu:/",
            {"cpu,cpuacct/cpu.cfs_quota_us": "200000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            2,
        ),
        ("3:cpuacct,cpu:/", {"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
        ("", {}, None),
    ],
)
def test_the_cpu_quota_of_a_control_group(tmp_path, groups, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert threads.cpu_quota(str(tmp_path)) == (cores or threads.MAX_THREADS)


def test_the_quota_limits_the_default_threads_only(monkeypatch):
    monkeypatch.setattr(threads, "cpu_quota", lambda: 1)
    assert (threads.thread_count(None), threads.thread_count(3)) == (1, 3)
