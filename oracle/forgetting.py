"""Whether the `belief` observation forgets something that the optimal policy on scenarios acts on.

It has the latest figures and a few expectations, which on a chain say all about the future. Scenarios can depend on
their whole past. Rows are compared by a random projection, which keeps apart all that differ.
"""

from collections.abc import Iterator

import numpy as np

from hydrogym.model.physics import sizes_of
from hydrogym.model.tree import Tree
from hydrogym.simulation.replay import Replay, knowledge_at
from hydrogym.support.arrays import Array, group_means
from hydrogym.support.randomness import stream

_SAME = 1e-6  # of a lake's size or a figure's scale, below which float32 shows no difference


def on_forgetting(played: Replay) -> Iterator[str]:
    """`played` is the oracle on the whole tree."""
    course = played.course
    tree = played.course.tree
    system = played.course.information.system
    sizes = sizes_of(system) + 1e-300
    nodes = np.arange(tree.inner) if tree.shared_decision is None else np.unique(tree.decision, return_index=True)[1]
    for stage, here in enumerate(np.split(nodes, np.searchsorted(nodes, tree.starts[1:-2]))):
        flows = played.flow[here] / sizes[system.source]
        if tree.shared_decision is None and not _differ_within(tree.price[here], flows):  # which saves observing
            continue
        knowledge, _ = knowledge_at(course, stage, played.state[tree.stage(stage)])
        observation = np.round(knowledge.observation() / _SAME / 10)
        if _differ_within(observation, flows, _futures(tree, stage)):
            yield (
                f"at time {stage + 1} the observation 'belief' is the same after two pasts that have different futures "
                "and call for different flows, so an agent without memory may not reach the bound"
            )
            return


def _projected(rows: Array) -> Array:
    return (rows * stream("projection").uniform(1, 2, rows.shape[1])).sum(axis=1)


def _differ_within(keys: Array, *tables: Array) -> bool:
    """Whether some rows with the same `keys` differ in each of the `tables`."""
    _, first, group = np.unique(_projected(keys), return_index=True, return_inverse=True)
    differs = [(np.abs(table - table[first][group]) > _SAME).any(axis=1) for table in tables]
    return bool(np.all([np.bincount(group, each) > 0 for each in differs], axis=0).any())


def _futures(tree: Tree, stage: int) -> Array:
    """(decisions of the stage, 1): a figure that is the same for those whose futures have the same law."""
    figures = np.hstack([np.vstack([tree.price, tree.terminal_value]), tree.inflow, tree.demands])
    marks = _projected(figures / (np.abs(figures).max(axis=0) + 1e-300))[:, None]
    future = np.zeros((tree.nodes - tree.inner, 1))
    for earlier in reversed(range(stage, tree.stages - 1)):
        future = tree.expected_next(earlier, np.sin(marks[tree.stage(earlier + 1)] + 2 * future))
    decision = tree.decision[tree.stage(stage)] - tree.decision[tree.stage(stage)].min()
    return group_means(decision, tree.probability[tree.stage(stage)], future, decision.max() + 1)
