import base64
import io
import json
import os
import pickle
import shutil
import zipfile

import pytest
import torch
from random_tasks import CASES, STORED

import agents
from hydrogym import HydrogymError


def test_a_run_folder_of_the_first_format_opens_and_refuses_a_task_that_it_does_not_fit():
    folder = STORED / "run-1"
    task = CASES / "hidden-inflow.yaml"
    recorded = json.loads((folder / "run.json").read_text(encoding="utf-8"))["curve"][0]["value"]
    assert agents.evaluate(task, folder).value == pytest.approx(recorded, rel=1e-5)
    for other in ("nordic-season", "hidden-inflow"):
        with pytest.raises(HydrogymError, match="does not fit"):
            agents.evaluate(other, folder)


class Trap:
    def __init__(self, folder):
        self.folder = str(folder)

    def __reduce__(self):
        return os.mkdir, (self.folder,)


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | change(members)).items():
            archive.writestr(name, content)


def resume(folder):
    run = agents.Run.open(folder)
    return agents.train("hidden-inflow", run.algo, out=folder, settings=run.settings)


@pytest.mark.parametrize("algo", ["ppo", "recurrent-ppo", "sac", "td3"])
def test_a_released_run_is_played_and_resumed_without_running_its_pickles(tmp_path, algo):
    def trapped(members):
        trap = {":serialized:": base64.b64encode(pickle.dumps(Trap(tmp_path / "sprung"))).decode()}
        data = json.loads(members["data"])
        return {"data": json.dumps({key: trap if isinstance(value, dict) else value for key, value in data.items()})}

    folder = shutil.copytree(STORED / "unfinished-1" / algo, tmp_path / "run")
    for path in folder.glob("*.zip"):
        rewrite(path, trapped)
    (first,) = agents.Run.open(folder).curve
    assert agents.evaluate("hidden-inflow", folder).value == pytest.approx(first["value"], rel=1e-5)
    run = resume(folder)
    assert (run.finished, run.curve[0], len(run.curve)) == (True, first, 3)
    assert first["steps"] < 400 <= run.curve[-1]["steps"] < 600
    assert not (tmp_path / "sprung").exists()


def test_code_among_the_tensors_or_in_a_replay_buffer_is_refused_and_not_run(tmp_path):
    folder, trap = shutil.copytree(STORED / "unfinished-1/sac", tmp_path / "run"), Trap(tmp_path / "sprung")
    (folder / "resume-1.pkl").write_bytes(pickle.dumps(trap))
    with pytest.raises(HydrogymError, match="resume-1.pkl: cannot be loaded"):
        resume(folder)
    torch.save(trap, content := io.BytesIO())
    rewrite(folder / "model.zip", lambda _: {"policy.pth": content.getvalue()})
    with pytest.raises(HydrogymError, match="model.zip: cannot be loaded: .* more than tensors"):
        agents.evaluate("hidden-inflow", folder)
    assert not (tmp_path / "sprung").exists()
