"""Travel time: water that takes a while to reach the lake below.

A travel time is shared between the two whole delays around it. With 1.25 periods, three quarters of a flow arrive one
period late, and a quarter two periods late. What is *under way* to a lake is an entry of the state for each period in
which some of it arrives. The first is for the period that starts now.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from hydrogym.model.state.layout import WATER, Entries
from hydrogym.support.arrays import Array


def share_delayed(travel_time: Array, delay: Array | int) -> Array:
    """The share of a flow that arrives so many whole periods late."""
    return np.maximum(1 - np.abs(travel_time - delay), 0)


def longest_delays(enters: Array, travel_time: Array) -> Array:
    """(reservoirs,), from `enters: (reservoirs, waterways)`, which is 1 where a waterway ends in a lake."""
    return np.ceil(enters * travel_time).max(axis=1).astype(np.int64)


def water_under_way(
    reservoirs: Sequence[str],
    enters: Array,
    travel_time: Array,
    past_flows: Mapping[int, Array],
    most_flow: Array,
) -> Entries:
    longest = longest_delays(enters, travel_time)
    lake = np.repeat(np.arange(len(reservoirs)), longest)
    delay = np.concatenate([np.arange(1, periods + 1) for periods in longest])
    is_same_lake = lake[:, None] == lake
    adds = enters[lake] * share_delayed(travel_time, delay[:, None])

    initial = np.zeros(len(lake))
    for k, flows in past_flows.items():
        age = np.arange(len(flows))
        initial += enters[lake, k] * (share_delayed(travel_time[k], delay[:, None] + age) @ flows)
    is_as_late = is_same_lake & (delay[:, None] <= delay)
    return Entries(
        names=tuple(f"under_way:{reservoirs[i]}:{periods}" for i, periods in zip(lake.tolist(), delay, strict=True)),
        unit=WATER,
        high=is_as_late @ adds @ most_flow,
        initial=initial,
        owner=lake,
        keeps=1.0 * (is_same_lake & (delay[:, None] + 1 == delay)),
        adds=adds,
        delivers=np.eye(len(reservoirs))[:, lake] * (delay == 1),
    )
