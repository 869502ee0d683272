import numpy as np
import pandas as pd
import pytest
from histories import INFLOW, PLANT, PRICE

import oracle
from hydrogym import HydrogymError
from hydrogym.data import fit

HOURS = pd.date_range(PRICE.index[0], periods=168 * 110, freq="h")
HOURLY = pd.Series(np.repeat(PRICE[:110].to_numpy(), 168) * np.array([0.5, 1, 1.5])[HOURS.hour // 8], HOURS)


def test_blocks_earn_the_dear_hours_and_keep_the_plants_limits():
    turbine, gate = PLANT["waterways"][0], {"name": "gate", "from": "lake", "max_flow": "9 m3/s", "energy": 0}
    plant = PLANT | {
        "waterways": [turbine | {"price_factor": 0.8}, turbine | {"name": "old"}, gate],
        "shared_limits": [{"waterways": ["turbine", "old", "gate"], "max_flow": "150 m3/s"}],
        "minimum_flows": [{"waterways": ["old", "gate"], "min_flow": "2 m3/s", "cost": "1 EUR/m3"}],
    }
    whole, split = (fit(HOURLY, INFLOW[:110], plant, blocks=n, horizon=4, regimes=1).task for n in (1, 3))
    system = split.system
    assert system.waterways == tuple(f"{name}-{block}" for name in ("turbine", "old", "gate") for block in (1, 2, 3))
    assert system.max_flow == pytest.approx(np.repeat(whole.system.max_flow / 3, 3))
    np.testing.assert_allclose(system.operating.price_factor[2], [1.2, 0.8, 0.4, 1.5, 1, 0.5, 1, 1, 1], rtol=1e-6)
    assert system.shared_max_flow == pytest.approx(0.6048 * np.array([50, 50, 50]))
    assert system.shared.tolist() == np.tile(np.eye(3), 3).tolist()
    assert system.operating.covers.tolist() == (np.tile(np.eye(3), 3) * (np.arange(9) > 2)).tolist()
    assert oracle.solve(split, "markov").value > 1.1 * oracle.solve(whole, "markov").upper_bound


@pytest.mark.parametrize("model", ["chain", "factors"])
@pytest.mark.parametrize("ways", [["turbine"], ["turbine", "gate"]])
def test_a_minimum_flow_runs_in_every_block(model, ways):
    """The lake holds a week of 10 m³/s and gets nothing, so each quarter of the week has a quarter of 6.048 Mm³."""
    plant = {
        "reservoirs": [{"name": "lake", "capacity": "500 Mm3"}],
        "waterways": [*PLANT["waterways"], {"name": "gate", "from": "lake", "max_flow": "20 m3/s", "energy": 0}],
        "minimum_flows": [{"name": "fish", "waterways": ways, "min_flow": "10 m3/s", "cost": "1 EUR/m3"}],
    }
    task = fit(HOURLY, None, plant, blocks=4, horizon=1, model=model).task
    flows = oracle.advise(task, 1, "6.048 Mm3").flows
    assert [flows[f"turbine-{block}"] for block in (1, 2, 3, 4)] == pytest.approx([1.512] * 4, rel=1e-5)
    assert ("gate" in flows) == ("gate" not in ways)  # a gate that no rule ties to a turbine stays whole
    assert task.system.operating.minimum_flows == ("fish-1", "fish-2", "fish-3", "fish-4")


def test_blocks_need_prices_within_a_period():
    with pytest.raises(HydrogymError, match="3 blocks need at least 3 prices within a week"):
        fit(PRICE[:110], INFLOW[:110], PLANT, blocks=3, regimes=1)
