"""Notes on the rules that the advice itself is likely to miss."""

import numpy as np

from hydrogym.simulation.replay import Replay
from hydrogym.support.arrays import Array

_ROUNDING = 1e-3  # of a minimum
_LIKELY = 0.5


def on_missed_rules(future: Replay, periods: int) -> list[str]:
    """In the first so many periods."""
    tree = future.course.tree
    system = future.course.information.system
    rules = system.operating

    def likely(stage: int, found: Array, least: Array) -> Array:
        return tree.probability[tree.stage(stage)] @ (found[tree.stage(stage)] < (1 - _ROUNDING) * least) > _LIKELY

    passed = future.flow[: tree.starts[periods]] @ rules.covers.T
    flows = np.sum([likely(t, passed, rules.min_flow[t]) for t in range(periods)], axis=0)
    levels = np.sum([likely(t + 1, future.volume, rules.min_level[t + 1]) for t in range(periods)], axis=0)
    missed = {f"the minimum flow {name!r}": count for name, count in zip(rules.minimum_flows, flows, strict=True)}
    missed |= {f"the minimum level of {name!r}": count for name, count in zip(system.reservoirs, levels, strict=True)}
    notes = []
    for rule, count in missed.items():
        when = "this period" if periods == 1 else f"{count} of the next {periods} periods"
        if count:
            notes.append(f"the plan misses {rule} in {when}. The water values and the cash count what that costs")
    return notes
