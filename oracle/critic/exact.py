"""Values on a tree, from the LP of what is left after each observation."""

from functools import cached_property

import numpy as np

from hydrogym.information.base import Course
from hydrogym.information.knowledge import Knowledge
from hydrogym.model.tree import Tree
from hydrogym.simulation.replay import Replay, knowledge_at, replay
from hydrogym.support.arrays import Array, group_sums
from hydrogym.support.errors import warn
from hydrogym.support.randomness import stream
from hydrogym.task.task import Task
from oracle.cache import solve_once
from oracle.critic.reading import Nearest, Shown
from oracle.replanning import replanned
from oracle.solution import TreePolicy
from oracle.solving import bound_on, is_relaxed_on_its_tree

_CELLS_AT_ONCE = 30_000
_SAME_OBSERVATION = 1e-6
_SAME_FUTURE = 1e-5
_TRIALS = 100
_NOTEWORTHY = 1e-3  # a gap, as a share of the bound
_LP_ROUNDING = 1e-6  # of the size of a return


class ExactValues:
    """Money is that of each observation's own time. Where no policy can keep to paper rules, the value is -inf."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.tree = task.tree
        self._nodes: dict[tuple[int, str], tuple[Nearest, Array]] = {}
        solution = solve_once(task)
        gap = max(solution.upper_bound - solution.value, 0)
        if is_relaxed_on_its_tree(task):
            gap = max(gap, self._widest_gap())
        if gap > _NOTEWORTHY * abs(solution.upper_bound) + _LP_ROUNDING * task.money_scale:
            warn(
                f"{task.name}: with head or negative inflows the LP allows more than the simulator does. So the "
                f"critic's values are those of its plans, and were up to {gap:.3g} below their bounds in trials"
            )
        self.error = gap + _LP_ROUNDING * task.money_scale

    def _widest_gap(self) -> float:
        """Between the bound and the value, at random nodes with random states. Many lakes are empty or full."""
        tree = self.tree
        system = self.task.system
        generator = stream("critic's error")
        gaps = []
        for stage in generator.integers(tree.stages - 1, size=_TRIALS).tolist():
            node = generator.integers(tree.starts[stage], tree.starts[stage + 1], size=1)
            state = generator.uniform(-0.2, 1.2, (1, len(system.state))).clip(0, 1) * system.state.high
            gap = bound_on(self.task, stage, self._what_is_left(node, state)) - self._best(stage, node, state)[0].item()
            gaps.append(system.discounts[stage] * gap)
        return float(max(gaps))

    def value(self, shown: Shown) -> Array:
        return self._best(shown.stage, *self._situations(shown))[0]

    def flows(self, shown: Shown) -> Array:
        return self._best(shown.stage, *self._situations(shown))[1]

    def action_value(self, shown: Shown, flows: Array) -> Array:
        nodes, state = self._situations(shown)
        pieces = self._pieces(shown.stage, len(nodes))
        return np.concatenate([self._after(shown.stage, nodes[rows], state[rows], flows[rows]) for rows in pieces])

    def _after(self, stage: int, nodes: Array, state: Array, flows: Array) -> Array:
        rest = self._what_is_left(nodes, state)
        played = self._played(rest, np.pad(flows, ((0, rest.inner - rest.roots), (0, 0))))
        then = rest.stage(1)
        worth = played.reward[then].copy()
        if rest.stages > 2:
            parent = rest.parent[then]
            children = (
                self.tree.first_child[nodes[parent]] + np.arange(then.start, then.stop) - rest.first_child[parent]
            )
            later = self._best(stage + 1, children, self.task.system.state.clipped(played.state[then]))[0]
            worth += self.task.system.discount * later
        worth[played.violated[then]] = -np.inf
        return np.bincount(rest.parent[then], rest.chance[then] * worth)

    def _best(self, stage: int, nodes: Array, state: Array) -> tuple[Array, Array]:
        """The value and the flows."""
        situations, row = np.unique(np.column_stack([nodes, state]), axis=0, return_inverse=True)
        values = []
        flows = []
        for rows in self._pieces(stage, len(situations)):
            rest = self._what_is_left(situations[rows, 0].astype(np.int64), situations[rows, 1:])
            played = self._played(rest, replanned(self.task.system.onward(stage), rest))
            root = rest.sums_so_far(np.arange(rest.nodes) * (rest.parent < 0))
            value = np.bincount(root, rest.probability * played.reward) / rest.probability[: rest.roots]
            value[root[played.violated]] = -np.inf
            values.append(value)
            flows.append(played.flow[: rest.roots])
        return np.concatenate(values)[row.ravel()], np.concatenate(flows)[row.ravel()]

    def _pieces(self, stage: int, count: int) -> list[Array]:
        tree = self.tree
        mean_size = (tree.nodes - tree.starts[stage]) / (tree.starts[stage + 1] - tree.starts[stage])
        cells = count * self.task.system.width * mean_size
        return np.array_split(np.arange(count), min(1 + int(cells // _CELLS_AT_ONCE), count))

    def _what_is_left(self, nodes: Array, state: Array) -> Tree:
        return self.tree.subtrees(
            nodes, np.arange(len(nodes)), state, self.task.system.unstored(self.tree.inflow[nodes])
        )

    def _played(self, rest: Tree, flows: Array) -> Replay:
        unused = np.zeros(rest.nodes, dtype=np.int64)
        return replay(Course(self.task.information, rest, unused, unused[:, None]), TreePolicy(flows))

    def _situations(self, shown: Shown) -> tuple[Array, Array]:
        """The node and the state of each observation."""
        key = shown.stage, shown.kind
        if key not in self._nodes:
            self._nodes[key] = self._index(*key)
        nearest, is_undetermined = self._nodes[key]
        own = nearest.find(shown, shown.layout.others)
        shown.refuse_undetermined(is_undetermined[own], "histories with different futures lead to it")
        return self.tree.starts[shown.stage] + own, self.task.system.state.clipped(shown.figures(shown.layout.state))

    def _index(self, stage: int, kind: str) -> tuple[Nearest, Array]:
        """What finds a stage's nodes, and for each whether another looks like it and has another future."""
        from scipy.spatial import KDTree  # slow to load

        information = self.task.information
        future = self._futures[self.tree.stage(stage)]
        knowledge: Knowledge = knowledge_at(information.course, stage, np.tile(self.tree.initial[0], (len(future), 1)))[
            0
        ]
        table = knowledge.observation(kind)[:, information.observer.layout(kind).others]
        kinds, own = np.unique(np.column_stack([table, future.round(9)]), axis=0, return_inverse=True)
        one, other = KDTree(kinds[:, :-1]).query_pairs(_SAME_OBSERVATION, np.inf, output_type="ndarray").T
        differ = np.abs(kinds[one, -1] - kinds[other, -1]) > _SAME_FUTURE
        return Nearest(table), np.isin(own.ravel(), [one[differ], other[differ]])

    @cached_property
    def _futures(self) -> Array:
        """(nodes,): a figure that is the same where all that can follow is, and otherwise differs but by chance."""
        tree = self.tree
        generator = stream("futures")

        def folded(table: Array) -> Array:
            size = np.abs(table).max(axis=0)
            return (table / np.where(size > 0, size, 1)) @ generator.uniform(1, 2, table.shape[1])

        prices = np.vstack([tree.price, tree.terminal_value])
        future = folded(np.hstack([prices, tree.demands, self.task.system.unstored(tree.inflow)]))
        arriving = folded(tree.inflow)
        chance = tree.chance
        for stage in reversed(range(tree.stages - 1)):
            now = tree.stage(stage)
            then = tree.stage(stage + 1)
            marks = chance[then] * np.sin(future[then] + arriving[then])
            future[now] += group_sums(tree.parent[then] - now.start, marks[:, None], now.stop - now.start)[:, 0]
        return future
