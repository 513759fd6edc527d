import pytest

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
