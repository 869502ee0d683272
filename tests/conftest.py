import gc
import itertools
import os
import signal

import pytest

# Test processes run side by side, and thread pools that spin would slow them all.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

# The manual's plots need no window.
os.environ.setdefault("MPLBACKEND", "Agg")

# A shell starts background jobs with Ctrl-C ignored, and the tests of interrupts would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """The collector would keep looking at all that the libraries and the tests' parameters hold."""
    gc.freeze()
    gc.set_threshold(50_000)


_NUMBERS = itertools.count()


@pytest.fixture(scope="session", autouse=True)
def caches(tmp_path_factory):
    """Fixtures that outlive a test stay out of the user's cache too."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HYDROGYM_CACHE", "off")
        patch.delenv("HYDROGYM_CACHE_MB", raising=False)
        yield tmp_path_factory.mktemp("caches")


@pytest.fixture(autouse=True)
def cache(caches, monkeypatch):
    folder = caches / str(next(_NUMBERS))
    monkeypatch.setenv("HYDROGYM_CACHE", str(folder))
    return folder
