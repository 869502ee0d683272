import shutil

import pytest

import agents
from agents.challenges import yardsticks


@pytest.fixture(scope="package")
def roughly_solved(tmp_path_factory):
    """A folder with the first case of each group, solved far less closely than a user's."""
    folder = tmp_path_factory.mktemp("solved")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(yardsticks, "_MOST_TRIAL_PATHS", 60)
        for name in ("rivers", "history", "climate"):
            agents.challenge(name, "even", cases=1, out=folder)
    shutil.rmtree(folder / "runs")
    return folder


@pytest.fixture
def out(roughly_solved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(roughly_solved, tmp_path / "out")
