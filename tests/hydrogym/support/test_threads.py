import os
import subprocess
import sys

import pytest

from hydrogym.support.threads import in_parallel

LATE_SOLVES = """\
import threading
import oracle

def solve():
    threading.main_thread().join()
    print([round(oracle.solve("nordic-season", solver).gap, 6) for solver in ("tree", "highs")])

threading.Thread(target=solve).start()
"""


OVERLAP = """\
import threading
import oracle, scipy.linalg, threadpoolctl

def show():
    print(sorted(pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"))

def solve(progress):
    factors = {"stages": 3, "start": {"mean": [0], "covariance": [[1]]}, "transition": [[0]], "noise": [[1]]}
    task = {
        "reservoirs": [{"name": "lake", "capacity": 10, "initial": 5}],
        "waterways": [{"name": "turbine", "from": "lake", "max_flow": 4}],
        "process": {"factors": factors | {"price": {"mean": 10, "loading": [1]}}},
    }
    oracle.solve(task, resolution=1, progress=progress)

def begin_second(*_):
    if not began.is_set():
        second.start()
        began.wait()

began = threading.Event()
first = threading.Thread(target=solve, args=[begin_second])
second = threading.Thread(target=solve, args=[lambda *_: (began.set(), first.join())])
show()
first.start(), first.join(), second.join()
show()
"""


def test_shared_work_keeps_its_order_may_be_nested_and_passes_on_errors():
    assert in_parallel(lambda n: sum(in_parallel(abs, range(n))), range(40)) == [n * (n - 1) // 2 for n in range(40)]
    with pytest.raises(ZeroDivisionError):
        in_parallel(lambda n: 1 / (n - 17), range(40))


def test_a_thread_can_solve_after_the_main_one_has_ended():
    ended = subprocess.run([sys.executable, "-c", LATE_SOLVES], capture_output=True, text=True)
    assert (ended.stdout.replace("-", ""), ended.stderr) == ("[0.0, 0.0]\n", "")


def test_solves_that_overlap_leave_blas_as_they_found_it():
    printed = subprocess.check_output([sys.executable, "-c", OVERLAP], env=os.environ | {"OPENBLAS_NUM_THREADS": "2"})
    before, after = printed.splitlines()
    assert before == after


LATE_BLAS = """\
from threadpoolctl import threadpool_info
from hydrogym.support.threads import one_blas_thread
with one_blas_thread():
    import scipy.linalg
    print({library["num_threads"] for library in threadpool_info()})
"""


def test_a_blas_that_is_loaded_later_has_one_thread_too():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", LATE_BLAS], env=environment, text=True) == "{1}\n"
