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
