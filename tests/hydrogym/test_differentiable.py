import numpy as np
import pytest
import torch
from factor_tasks import market_factor_spec, random_factor_spec
from random_tasks import add_state, discounted_spec, head_spec, market_spec, one_dam, random_spec, state_spec

import hydrogym
from hydrogym import HydrogymError
from hydrogym.differentiable import DifferentiableSimulator
from hydrogym.simulation.replay import replay


def any_task(seed):
    if seed >= 300:
        if seed % 4 == 3:
            spec = random_factor_spec(seed)
            return hydrogym.load(add_state(spec, spec["process"]["factors"]["stages"], np.random.default_rng(seed)))
        return hydrogym.load(state_spec(seed, (discounted_spec, market_spec, head_spec)[seed % 4]))
    if seed >= 200:
        return hydrogym.load(head_spec(seed))
    if seed >= 100:
        draws = (market_spec, market_spec, discounted_spec)
        spec = draws[seed % 4](seed, rules="physical", delays=False) if seed % 4 < 3 else market_factor_spec(seed)
        return hydrogym.load(spec)
    if seed % 3 == 0:
        return hydrogym.load(random_factor_spec(seed))
    return hydrogym.load(random_spec(seed, rules="physical", delays=False))


def play(simulator, paths, flows):
    volume, total, shown = simulator.initial(paths), 0, []
    for stage, wanted in enumerate(flows):
        shown.append(simulator.observe(paths, stage, volume))
        volume, reward, _ = simulator.step(paths, stage, volume, wanted)
        total = total + reward
    return total, shown


def random_flows(task, seed, paths):
    shape = (task.stages - 1, paths, len(task.system.waterways))
    return np.random.default_rng(seed).uniform(-0.2, 1.2, shape) * task.system.max_flow


@pytest.mark.parametrize("seed", [*range(90), *range(100, 124), *range(200, 230), *range(300, 340)])
def test_it_shows_and_pays_what_the_simulator_does(seed):
    task, kind, seen = any_task(seed), ("belief", "raw")[seed % 2], []
    course, flows = task.information.draw(6, np.random.default_rng(seed)), random_flows(task, seed, 6)

    class Planned(hydrogym.Policy):
        def __call__(self, knowledge):
            seen.append(knowledge.observation(kind))
            return flows[knowledge.time - 1]

    played = replay(course, Planned())
    simulator = DifferentiableSimulator(task, kind, torch.float64)
    total, shown = play(simulator, simulator._along(course), torch.tensor(flows))
    assert total.numpy() == pytest.approx(played.path_returns(), rel=1e-9, abs=1e-9)
    assert torch.stack(shown).numpy() == pytest.approx(np.array(seen), abs=1e-5)


@pytest.mark.parametrize("seed", [*range(30), *range(100, 112), *range(200, 210), *range(300, 312)])
def test_its_gradients_are_finite_differences(seed):
    simulator = DifferentiableSimulator(task := any_task(seed), dtype=torch.float64)
    paths, flows = simulator.sample(2, seed), torch.tensor(random_flows(task, seed, 2), requires_grad=True)
    assert torch.autograd.gradcheck(lambda flows: play(simulator, paths, flows)[0], flows)


@pytest.mark.parametrize(
    ("task", "cause"), [("martingale", "physical"), (one_dam([1, 2], information={"inflow_delay": 1}), "late inflow")]
)
def test_what_it_does_not_cover_is_refused(task, cause):
    with pytest.raises(HydrogymError, match=cause):
        DifferentiableSimulator(task)


def test_a_flow_earns_its_price_and_costs_the_last_one():
    simulator = DifferentiableSimulator(one_dam([3, 5, 7], settlement="spot"))
    flows = torch.ones(2, 1, 1, requires_grad=True)
    play(simulator, simulator.sample(1), flows)[0].backward()
    assert flows.grad.flatten().tolist() == [3 - 7, 5 - 7]


def test_a_flow_that_is_no_number_is_refused():
    simulator = DifferentiableSimulator("nordic-season")
    paths = simulator.sample(2)
    with pytest.raises(HydrogymError, match="at time 1 a flow is NaN"):
        simulator.step(paths, 0, simulator.initial(paths), torch.tensor([[1.0], [torch.nan]]))
