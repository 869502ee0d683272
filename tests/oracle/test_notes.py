"""What a solution says of a task that is valid, but probably not meant."""

import numpy as np
import pytest
from random_tasks import one_dam

import hydrogym
import oracle


def notes_on(process, **options):
    return " ".join(oracle.solve(one_dam(0, terminal_weight=0, **options) | {"process": process}).notes)


def test_years_that_share_their_first_weeks_still_give_the_future_away():
    price = np.random.default_rng(0).uniform(10, 50, (30, 40))
    price[:, 0] = 30
    price[:10, 1:3], price[10:16, 1] = price[0, 1:3], price[10, 1]
    notes = notes_on(hydrogym.Scenarios(np.full(30, 1 / 30), price, np.ones((30, 39))))
    assert "at 95% of the decisions only one scenario is still possible" in notes


def cued(last_prices):
    """A cue at time 2 says which price will come at time 5. At time 3 all looks alike, and the next price is 20."""
    price = np.array([[1, 1, 1, 20, last, 0] for last in last_prices], dtype=float)
    cue = np.array([[0, sign, 0, 0, 0, 0] for sign in (1, -1)], dtype=float)
    return hydrogym.Scenarios([0.5, 0.5], price, np.zeros((2, 5)), {"cue": cue})


@pytest.mark.parametrize(("last_prices", "forgets"), [((10, 30), True), ((25, 30), False), ((20, 20), False)])
def test_an_observation_that_forgets_a_cue_which_matters_is_owned_up_to(last_prices, forgets):
    notes = notes_on(cued(last_prices), initial=4, information={"sees": ["cue"]})
    assert ("at time 3 the observation 'belief' is the same" in notes) == forgets


@pytest.mark.parametrize(("cost", "exported"), [(40, True), (497, False), (500, False)])
def test_a_deficit_that_can_be_exported_is_warned_of(cost, exported):
    spec = one_dam([1, 1, 1], settlement="spot")
    spec["waterways"][0]["area"] = "city"
    spec["areas"] = [
        {"name": "farm", "demand": 1, "deficit_cost": cost},
        {"name": "junction"},
        {"name": "city", "demand": 50, "deficit_cost": 500},
    ]
    spec["lines"] = [
        {"from": a, "to": b, "max": 30, "cost": 2} for a, b in (("farm", "junction"), ("junction", "city"))
    ]
    assert any("energy that nobody made" in note for note in oracle.solve(spec).notes) == exported
