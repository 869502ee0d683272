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
    assert system.waterways == ("turbine-1", "turbine-2", "turbine-3", "old-1", "old-2", "old-3", "gate")
    assert system.max_flow[:6] == pytest.approx(whole.system.max_flow[0] / 3)
    np.testing.assert_allclose(system.operating.price_factor[2], [1.2, 0.8, 0.4, 1.5, 1, 0.5, 1], rtol=1e-6)
    assert system.shared_max_flow == pytest.approx(0.6048 * np.array([50, 50, 50, 150]))
    assert system.shared[0].tolist() == [1, 0, 0, 1, 0, 0, 0]
    assert system.operating.covers.tolist() == [[0, 0, 0, 1, 1, 1, 1]]
    assert oracle.solve(split, "markov").value > 1.1 * oracle.solve(whole, "markov").upper_bound


def test_blocks_need_prices_within_a_period():
    with pytest.raises(HydrogymError, match="3 blocks need at least 3 prices within a week"):
        fit(PRICE[:110], INFLOW[:110], PLANT, blocks=3, regimes=1)
