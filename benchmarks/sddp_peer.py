"""Textbook SDDP on highspy: one warm-started LP a node, one path a round, and cuts shared across a stage.

It covers river trees under `inflow_first` and spot settlement, on a chain whose states are all seen.
"""

import math
import time

import highspy
import numpy as np

import hydrogym


class _Node:
    """The columns are the flows, the spill, the water left and the future's worth. Each lake has a balance."""

    def __init__(self, task: hydrogym.Task, stage: int, state: int) -> None:
        system, chain = task.system, task.process
        lakes, ways, last = len(system.reservoirs), len(system.waterways), stage == task.stages - 2
        final_price = chain.transition[stage % len(chain.transition), state] @ chain.price[:, -1, 0]
        gain = [
            system.energy * chain.price[state, stage, 0],
            -system.spill_cost,
            system.terminal_value(final_price) * last,
            [1],
        ]
        most_money = chain.price.max() * (
            task.stages * system.energy @ system.max_flow + system.stored_energy @ system.capacity
        )
        highest = [system.max_flow, np.full(lakes, np.inf), system.capacity, [0 if last else most_money]]
        self.lp = lp = highspy.Highs()
        for option, value in {"output_flag": False, "solver": "simplex", "presolve": "off"}.items():
            lp.setOptionValue(option, value)
        lp.addVars(ways + 2 * lakes + 1, np.zeros(ways + 2 * lakes + 1), np.concatenate(highest))
        lp.changeColsCost(lp.getNumCol(), np.arange(lp.getNumCol(), dtype=np.int32), -np.concatenate(gain))
        for row in np.hstack([-system.balance, np.eye(lakes), np.eye(lakes)]):
            (columns,) = np.nonzero(row)
            lp.addRow(0, 0, len(columns), columns.astype(np.int32), row[columns])
        self.inflow, self.balances = chain.inflow[state, stage], np.arange(lakes, dtype=np.int32)
        self.in_cuts = np.arange(ways + lakes, ways + 2 * lakes + 1, dtype=np.int32)

    def solve(self, water: np.ndarray) -> tuple[float, highspy.HighsSolution]:
        at_hand = water + self.inflow
        self.lp.changeRowsBounds(len(water), self.balances, at_hand, at_hand)
        self.lp.run()
        if self.lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:  # a warm start can fail on rounding
            self.lp.clearSolver()
            self.lp.run()
            assert self.lp.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return -self.lp.getObjectiveValue(), self.lp.getSolution()

    def add_cut(self, value: float, slope: np.ndarray, water: np.ndarray) -> None:
        self.lp.addRow(-np.inf, value - slope @ water, len(self.in_cuts), self.in_cuts, np.append(-slope, 1))


def peer_bound(task: hydrogym.Task, seconds: float = math.inf, rounds: float = math.inf) -> tuple[float, int]:
    """The bound after that long or that many rounds, and the number of rounds. Building the LPs is not timed."""
    chain, lakes, generator = task.process, len(task.system.reservoirs), np.random.default_rng(0)
    states, periods = len(chain.start), task.stages - 1
    nodes = [[_Node(task, stage, state) for state in range(states)] for stage in range(periods)]
    began, done = time.perf_counter(), 0
    while time.perf_counter() - began < seconds and done < rounds:
        waters, chances = [task.system.initial], chain.start
        for stage in range(periods - 1):
            state = generator.choice(states, p=chances / chances.sum())
            waters.append(np.array(nodes[stage][state].solve(waters[-1])[1].col_value[-lakes - 1 : -1]))
            chances = chain.transition[stage % len(chain.transition), state]
        for stage in range(periods - 1, 0, -1):
            found = [node.solve(waters[stage]) for node in nodes[stage]]
            values, slopes = (
                np.array([value for value, _ in found]),
                -np.array([each.row_dual[:lakes] for _, each in found]),
            )
            for node, chances in zip(
                nodes[stage - 1], chain.transition[(stage - 1) % len(chain.transition)], strict=True
            ):
                node.add_cut(chances @ values, chances @ slopes, waters[stage])
        done += 1
    first = zip(chain.start, nodes[0], strict=True)
    return float(sum(chance * node.solve(task.system.initial)[0] for chance, node in first if chance)), done
