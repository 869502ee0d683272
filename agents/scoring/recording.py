"""Score an agent from the episodes that it plays in a loop of the user's own."""

from collections import Counter
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from agents.scoring.evaluation import Evaluator, Result
from agents.scoring.leaks import FixedFlows, reward_leaks
from agents.scoring.returns import drawn_returns
from hydrogym.env import Simulated
from hydrogym.model.period import STATE
from hydrogym.simulation.episodes import TERMINATED
from hydrogym.simulation.instruments.starts import Start
from hydrogym.simulation.replay import replay
from hydrogym.simulation.simulator import Simulator
from hydrogym.support import limits
from hydrogym.support.arrays import Array, estimate
from hydrogym.support.errors import HydrogymError, warn
from hydrogym.support.text import counted
from hydrogym.vector_env import ModeForwarding
from oracle.sharp import lookout_on_tree, sharp_returns
from oracle.solution import Solution
from oracle.value_policy import ValuePolicy

_CHOSEN = "on a chosen scenario or a future that was drawn anew, and so not drawn by its probability"
_MOVED = "from a chosen time or level, and so not of the task that has the bound"
_REPEATED = "on a path that was played before, as after a reset with the same seed"
_UNFINISHED = "reset before the end; if that depended on the outcome, the value is biased"
_HASTY = "that began too late for a full one to finish, since only the short among those are known"
_FALSE_ALARMS = 1e-4  # the chance that honest play gets the note on luck
_OLDEST = "from the start, to stay within the limit on paths x stages"


class RecordScore:
    """A wrapper that scores whatever plays the environment, with any library, memory or randomness.

    Put it innermost, add your wrappers, run your loop, and call `result`. It changes nothing that passes through.

    Args:
        env: hydrogym's scalar environment, or its native vector environment.
        solution: the task's solution, to save solving it.

    Raises:
        HydrogymError: for any other environment, or a solution of another task.
    """

    def __new__(cls, *arguments: Any, **keywords: Any) -> "RecordScore":
        if cls is RecordScore:
            env = arguments[0] if arguments else keywords.get("env")
            cls = _RecordVectorScore if isinstance(env, VectorEnv) else _RecordScalarScore
        return object.__new__(cls)

    def __init__(self, env: Any, solution: Solution | None = None) -> None:
        base = getattr(env, "unwrapped", env)
        if not isinstance(base, Simulated):
            raise HydrogymError(
                f"RecordScore takes hydrogym's scalar or native vector environment, not a {type(base).__name__}. "
                'Make one with gymnasium.make or gymnasium.make_vec, and the id "hydrogym/Hydro-v0"'
            )
        super().__init__(env)  # type: ignore[call-arg]
        self._evaluator, self._episodes = Evaluator(base.task, solution), _Episodes(base._simulator)
        self._debug = base._debug

    def result(self) -> Result:
        """The `Result` of all episodes finished so far. Its `notes` say what the loop could see, and what is left out.

        Raises:
            HydrogymError: if fewer than two episodes count.
        """
        evaluator, episodes = self._evaluator, self._episodes
        finished, left_out = episodes.counted()
        notes = [f"left out: {counted(count, 'episode')} {why}" for why, count in left_out.items() if count]
        if len(finished) < 2:
            needs = f"a standard error needs at least 2 finished episodes, not {len(finished)}"
            raise HydrogymError("; ".join([needs, *notes]))
        rows, flows, returns = (np.stack(part, axis=-1) for part in zip(*finished, strict=True))
        played, solution = replay(episodes.futures.course(rows), FixedFlows(flows)), evaluator.solution
        as_paid = drawn_returns(returns)
        shown = ["debug=True puts the hidden state into `info`"] if self._debug else []
        leaks = ", and ".join(shown + reward_leaks(evaluator.task, flows))
        evaluator.plain = bool(leaks)
        if leaks:  # its luck need not have mean zero, so the returns stay as they came
            notes.append(f"the loop can see more than the manager does: {leaks}. The bound need not hold for it")
        else:
            oracle = solution.policy
            lookout = oracle.outlook if isinstance(oracle, ValuePolicy) else lookout_on_tree(solution, rows)
            plain, returns = returns, sharp_returns(lookout, played)
            notes += _on_luck(plain, returns, evaluator.task.money_scale)
        for note in notes:
            warn(note)
        result = evaluator.scored([played], as_paid, *estimate(returns))
        return result._annexed(notes=(*result.notes, *notes))


def _on_luck(plain: Array, sharp: Array, money_scale: float) -> list[str]:
    """The two returns differ by luck, whose mean is zero for any agent that cannot see ahead."""
    from scipy.special import stdtrit  # slow to load

    luck, stderr = estimate(plain - sharp)
    if abs(luck) <= stdtrit(len(plain) - 1, 1 - _FALSE_ALARMS / 2) * stderr + 1e-5 * money_scale:
        return []
    return [
        f"the plain mean of {plain.mean():.6g} and the sharp one of {sharp.mean():.6g} disagree beyond chance, by "
        f"{abs(luck):.3g} ± {stderr:.2g}. The agent may see the future, as through copies of the environment, or the "
        "episodes are too few to hold a rare outcome"
    ]


class _RecordScalarScore(RecordScore, gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    def __init__(self, env: Any, solution: Solution | None = None) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)  # a spec has no room for the solution, and needs none
        super().__init__(env, solution)


class _RecordVectorScore(RecordScore, ModeForwarding):
    pass


class _Episodes:
    """A listener that keeps each finished episode's path, executed flows and return, by the key that drew it."""

    def __init__(self, simulator: Simulator) -> None:
        self.run, self.keys, self.futures = simulator.run, simulator.keys, simulator.futures
        self.task = simulator.task
        stages, batch = self.run.path.shape
        self.flows, self.returns = np.zeros((stages - 1, *self.run.flow.shape)), np.zeros(batch)
        self.counts = np.zeros(batch, dtype=bool)  # whether each copy's episode will count
        self.started = np.zeros(batch, dtype=bool)  # whether it has taken a step
        self.finished: dict[int, tuple[Array, Array, Array]] = {}
        self.left_out: Counter[str] = Counter()
        # The step at which an episode that ended early would have ended otherwise, its copy and its key. If play stops
        # before that step, a longer episode in its place would not have counted, so neither may this one.
        self.steps, self.early = 0, list[tuple[int, int, int]]()
        simulator.listeners.append(self)

    def _is_under_way(self) -> Array:
        return self.counts & self.started

    def _is_elsewhere(self, copies: Array) -> Array:
        """Whether each stands at another time or state than the task's first."""
        return ~Start(self.run.stage[copies], self.run.water[STATE].T[copies]).is_usual(self.task)

    def _hasty(self, copies: Array) -> set[int]:
        """The keys of the episodes that may not count, if play in these copies stops now."""
        stopped = set(copies.tolist()) if self._is_under_way()[copies].any() else set()
        return {key for _, copy, key in self.early if copy in stopped and key in self.finished}

    def counted(self) -> tuple[list[tuple[Array, Array, Array]], Counter[str]]:
        """The episodes that count by now, and the number left out for each reason."""
        hasty = self._hasty(np.arange(len(self.counts)))
        kept = [episode for key, episode in self.finished.items() if key not in hasty]
        return kept, self.left_out + Counter({_HASTY: len(hasty)})

    def restarted(self, copies: Array, drawn: bool, anew: bool) -> None:
        for key in self._hasty(copies):
            del self.finished[key]
            self.left_out[_HASTY] += 1
        self.left_out[_UNFINISHED] += int(self._is_under_way()[copies].sum()) if anew else 0
        if not drawn:
            moved = int(self._is_elsewhere(copies).sum()) if anew else 0
            self.left_out[_MOVED] += moved
            self.left_out[_CHOSEN] += len(copies) - moved
        self.counts[copies], self.started[copies] = drawn, False
        self.flows[:, :, copies], self.returns[copies] = 0, 0

    def stepped(self, running: Array) -> None:
        run, copies = self.run, np.flatnonzero(running & self.counts)
        self.flows[run.stage[copies] - 1, :, copies] = run.flow.T[copies]
        self.returns[copies] += run.reward[copies]
        self.started[copies] = True
        self.steps += 1
        for copy in copies[run.ended[TERMINATED, copies]].tolist():
            self.counts[copy], key = False, int(self.keys[copy])
            if key in self.finished:
                self.left_out[_REPEATED] += 1
                continue
            self.finished[key] = self.futures.drawn(run, copy), self.flows[:, :, copy].copy(), self.returns[copy]
            self.early.append((self.steps + len(self.flows) - int(run.stage[copy]), copy, key))
        self.early = [entry for entry in self.early if entry[0] > self.steps]
        if (surplus := len(self.finished) - limits.NODES // len(run.path)) > 0:
            dropped = max(surplus, len(self.finished) // 10)
            self.finished = dict(list(self.finished.items())[dropped:])
            self.left_out[_OLDEST] += dropped
