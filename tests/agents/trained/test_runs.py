import json

import pytest
from random_tasks import CASES, STORED

import agents
from hydrogym import HydrogymError


def test_a_run_folder_of_the_first_format_opens_and_refuses_a_task_that_it_does_not_fit():
    folder = STORED / "run-1"
    task = CASES / "hidden-inflow.yaml"
    recorded = json.loads((folder / "run.json").read_text())["curve"][0]["value"]
    assert agents.evaluate(task, folder).value == pytest.approx(recorded, rel=1e-5)
    for other in ("nordic-season", "hidden-inflow"):
        with pytest.raises(HydrogymError, match="does not fit"):
            agents.evaluate(other, folder)
