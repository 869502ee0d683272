import pytest
from random_tasks import one_dam, random_spec

import agents
import hydrogym


def test_the_heuristics_earn_what_is_worked_out_by_hand():
    task = hydrogym.load(one_dam([1, 10, 2, 6], [1, 2, 3], terminal_weight=0.5))
    values = {name: agents.evaluate(task, name) for name in ("hold", "max", "even", "oracle")}
    assert values["hold"].value == pytest.approx(10 * 3)  # 5 + 6 units, of which 1 is spilled
    assert values["hold"].spill == pytest.approx(1)
    assert values["max"].value == pytest.approx(4 * 10 + 2 * 2 + 2 * 6 + 3 * 3)
    assert values["even"].value == pytest.approx(2 * (10 + 2 + 6) + 5 * 3)
    assert values["oracle"].value == pytest.approx(4 * 10 + 4 * 6 + 3 * 3)
    assert values["max"].gap == pytest.approx((73 - 65) / 73)
    assert [values[name].score for name in ("even", "max", "oracle")] == pytest.approx([0, 100 * 14 / 22, 100])


@pytest.mark.parametrize("seed", range(25))
def test_mpc_is_optimal_when_the_future_is_certain(seed):
    spec = random_spec(seed, kind="scenarios", rules="physical")
    first = spec["process"]
    spec["process"] = hydrogym.Scenarios([1], first.price[:1], first.inflow[:1].clip(0))
    result = agents.evaluate(spec | {"information": {}}, "mpc")
    assert result.value == pytest.approx(result.upper_bound, abs=1e-5)
