import subprocess
import sys
import threading

import pytest
from factor_tasks import lake_on
from threadpoolctl import threadpool_info, threadpool_limits

import oracle
from hydrogym.support.threads import in_parallel

LATE_SOLVES = """\
import threading
import oracle

def solve():
    threading.main_thread().join()
    print([round(oracle.solve("nordic-season", solver).gap, 6) for solver in ("tree", "highs")])
    print(oracle.solve("snowmelt", resolution=1).solver)

threading.Thread(target=solve).start()
"""


def test_shared_work_keeps_its_order_may_be_nested_and_passes_on_errors():
    assert in_parallel(lambda n: sum(in_parallel(abs, range(n))), range(40)) == [n * (n - 1) // 2 for n in range(40)]
    with pytest.raises(ZeroDivisionError):
        in_parallel(lambda n: 1 / (n - 17), range(40))


def test_a_thread_can_solve_after_the_main_one_has_ended():
    ended = subprocess.run([sys.executable, "-c", LATE_SOLVES], capture_output=True, text=True)
    assert (ended.stdout.replace("-", ""), ended.stderr) == ("[0.0, 0.0]\ncontinuous\n", "")


def test_solves_that_overlap_leave_blas_as_they_found_it():
    task = lake_on({"stages": 3, "price": {"mean": 10, "loading": [1]}})
    second_began, first_ended = threading.Event(), threading.Event()

    def outlast(*_):
        second_began.set()
        first_ended.wait()

    def begin_second(*_):
        if not second_began.is_set():
            second.start()
            second_began.wait()

    oracle.solve(task, resolution=1)  # loads the libraries
    second = threading.Thread(target=lambda: oracle.solve(task, resolution=1, progress=outlast))
    with threadpool_limits(2):
        before = threadpool_info()
        try:
            oracle.solve(task, resolution=1, progress=begin_second)
        finally:
            first_ended.set()
        second.join()
        assert threadpool_info() == before
