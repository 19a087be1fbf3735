"""The limit on BLAS's threads reaches the threads that solve, where it is kept for each thread."""

import threading

import pytest
from threadpoolctl import ThreadpoolController

import prism
from prism import workers
from prism.desk.batch import remote
from prism.desk.batch.entry import versions


class PerThreadBlas(threading.local):
    """As MKL and an OpenMP OpenBLAS behave: every new thread starts with all the cores."""

    num_threads, user_api, internal_api, prefix = 8, "blas", "mkl", "libmkl_rt"
    filepath = "libmkl_rt.so"

    def set_num_threads(self, count):
        self.num_threads = count

    def info(self, **_):
        names = ("user_api", "internal_api", "prefix", "num_threads")
        return {name: getattr(self, name) for name in names}


@pytest.fixture
def blas(monkeypatch):
    library = PerThreadBlas()
    monkeypatch.setattr(
        ThreadpoolController, "__init__", lambda self: setattr(self, "lib_controllers", [library])
    )
    workers._blas_libraries.cache_clear()
    yield library
    workers._blas_libraries.cache_clear()


def test_local_workers_have_one_thread_and_the_caller_gets_its_own_back(blas):
    problem, seen = prism.Problem(prism.FactorRisk([[0.1], [0.2]], 0.04)), set()

    def build():
        seen.add((threading.current_thread() is threading.main_thread(), blas.num_threads))
        return problem

    prism.rebalance(dict.fromkeys("abcd", build), workers=2)
    assert seen == {(False, 1)}
    assert blas.num_threads == 8


def test_every_thread_of_a_remote_worker_has_one(blas):
    seen = []

    def task():
        remote.prepare_worker("cpu", versions()["prism"])
        seen.append(blas.num_threads)

    for _ in range(2):
        thread = threading.Thread(target=task)
        thread.start()
        thread.join()
    assert seen == [1, 1]
