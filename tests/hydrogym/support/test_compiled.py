import os
import subprocess
import sys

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

    (tmp_path / "program.py").write_text(PROGRAM)
    (blocked := tmp_path / "__pycache__").write_text("a file, where even root cannot make a folder")
    assert run(HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "1.0\n"
    blocked.unlink()
    run()
    (index,) = blocked.glob("*.nbi")
    index.write_bytes(b"")
    assert run() == "1.0\n"
    assert index.stat().st_size > 100  # it is mended
