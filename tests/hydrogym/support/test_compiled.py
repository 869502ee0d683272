import os
import subprocess
import sys

import pytest

PROGRAM = """\
import numpy as np
from hydrogym.support.compiled import compiled

def first(values):
    return values[0]

print(compiled(first)(np.ones(1)))
"""


def test_kernels_run_without_a_cache_and_with_a_damaged_one(tmp_path):
    def run(**variables):
        environment = os.environ | {"NUMBA_CACHE_DIR": "", **variables}
        return subprocess.check_output([sys.executable, tmp_path / "program.py"], env=environment, text=True)

    (tmp_path / "program.py").write_text(PROGRAM, encoding="utf-8")
    (blocked := tmp_path / "__pycache__").write_text("a file, where even root cannot make a folder")
    assert run(HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "1.0\n"
    blocked.unlink()
    run()
    (index,) = blocked.glob("*.nbi")
    index.write_bytes(b"")
    assert run() == "1.0\n"
    assert index.stat().st_size > 100  # it is mended


EVERY_KERNEL = """\
import gymnasium, oracle, sys, yaml
from random_tasks import CASES
for name, solver in [("cascade-physical", "tree"), ("cascade-physical", "markov"), ("two-areas", "tree")]:
    assert abs(oracle.solve(CASES / f"{name}.yaml", solver, target_gap=0.05).gap) < 0.05
for name in ("head", "never-below"):
    spec = yaml.safe_load((CASES / "fines" / f"{name}.yaml").read_text())
    spec["process"]["markov"]["stages"] = 3
    assert oracle.solve(spec, "markov", resolution=1).gap < 0.1
for name in ("nordic-season", "nordic-continuous"):
    envs = gymnasium.make_vec("hydrogym/Hydro-v0", 4096, task=name)
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
"""


@pytest.mark.slow
def test_kernels_run_with_numbas_compiler_switched_off():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-W", "error::RuntimeWarning", "-c", EVERY_KERNEL], env=environment, check=True)
