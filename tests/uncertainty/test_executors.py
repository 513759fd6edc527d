import functools
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import qtomo as qt

FIT = qt.fit(qt.simulate(qt.states.werner(0.8), qt.Measurement.pauli(2), 500, seed=1))
SIZE = 8000


def assert_same_as_local(executor):
    there, here = (
        qt.bootstrap(FIT, SIZE, seed=3, executor=executor),
        qt.bootstrap(FIT, SIZE, seed=3),
    )
    np.testing.assert_array_equal(there.rho, here.rho)
    np.testing.assert_array_equal(there.std, here.std)


def test_a_thread_pool():
    with ThreadPoolExecutor(3) as pool:
        assert_same_as_local(pool)


@pytest.mark.slow
def test_a_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same_as_local(pool)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")

    def purity_with_one_death(home, mark, rho):
        if os.getpid() != home:
            try:
                os.close(os.open(mark, os.O_CREAT | os.O_EXCL))
            except FileExistsError:
                pass
            else:
                os._exit(1)
        return qt.purity(rho)

    measure = functools.partial(purity_with_one_death, os.getpid(), str(tmp_path / "died"))
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_as_local(client)
        survived = qt.bootstrap(FIT, SIZE, seed=3, executor=client, keep={"purity": measure})
    assert (tmp_path / "died").exists()
    expected = qt.bootstrap(FIT, SIZE, seed=3).values(qt.purity)
    np.testing.assert_array_equal(survived.values("purity"), expected)
