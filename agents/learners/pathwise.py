"""The learner `pathwise`: follow the gradient of the return through the differentiable simulator. Needs the `rl` extra.

Alvo, Russo and Kanoria (2023) do this for inventories. It knows the rules and can sample the process, but never sees
the oracle.
"""

import io
import json
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from pydantic import Field
from torch import nn

from agents.learners.checkpoints import opened
from agents.learners.settings import Settings
from hydrogym.differentiable import DifferentiableSimulator, Paths
from hydrogym.information.knowledge import Knowledge, Policy
from hydrogym.information.observation import Layout
from hydrogym.simulation.actions.dispatch import Dispatch
from hydrogym.simulation.seasons import calendar_inputs
from hydrogym.support.arrays import Array
from hydrogym.support.validation import Count, Source, Strict
from hydrogym.task.task import Task

_NODES_AT_ONCE = 200_000  # that are drawn, for several updates
_NOISE = 0.2  # in the actions at first, and fading with the rate. It carries them out of the sigmoids' flat ends
# Adam moves every weight by about the rate, so a layer that sums a wide one moves by its width times that. At the full
# rate such layers drive the actions far into those flat ends, from which a run may never come back. So their rate
# is capped at the first rate times this, over the width.
_INPUTS_AT_FULL_RATE = 16


class _Arguments(Strict):
    width: Count = Field(ge=1, le=4096, description="the number of units in each of the two hidden layers")
    memory: Count = Field(le=4096, description="the number of units that remember raw observations, or 0 for none")


class _Network(nn.Module):
    """What the actions cannot change is read for all times at once, so that little is left in the loop over time."""

    def __init__(self, task: Task, layout: Layout, outputs: int, width: int, memory: int, calendar: bool) -> None:
        super().__init__()
        entries = len(layout.names)
        self.state_entries = torch.tensor(np.append(layout.state, layout.money))
        self.calendar = torch.as_tensor(calendar_inputs(task)[:-1, : None if calendar else 0])
        self.memory = nn.GRU(entries, memory) if memory else None
        self.outside = nn.Linear(entries + memory + self.calendar.shape[1], width)
        self.times = nn.Parameter(torch.zeros(task.stages - 1, 1, width))
        self.levels = nn.Parameter(torch.randn(len(self.state_entries), width) / len(self.state_entries) ** 0.5 / 2)
        self.hidden = nn.Linear(width, width)
        self.last = nn.Linear(width, outputs)
        self.sharpness = nn.Parameter(torch.zeros(()))  # the logarithm of a factor on the sigmoids' slope
        self.shortcut = nn.Linear(self.outside.in_features, outputs)
        for layer in (self.last, self.shortcut):
            nn.init.zeros_(layer.weight)
            nn.init.zeros_(layer.bias)

    def read(
        self, stages: slice, shown: torch.Tensor, state: torch.Tensor | None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor | None]:
        """`shown: (stages, batch, entries)` has zeros for the state. A heavy tail is tamed, and keeps its order."""
        inputs = [torch.asinh(shown), self.calendar[stages, None].expand(-1, shown.shape[1], -1)]
        if self.memory:
            remembered, state = self.memory(inputs[0], state)
            inputs.append(remembered)
        joined = torch.cat(inputs, dim=2)
        return self.outside(joined) + self.times[stages], self.shortcut(joined), state

    def act(self, first: torch.Tensor, shortcut: torch.Tensor, observation: torch.Tensor) -> torch.Tensor:
        layer = nn.functional.silu(torch.addmm(first, observation.index_select(1, self.state_entries), self.levels))
        return self.last(nn.functional.silu(self.hidden(layer))) + shortcut


class PathwiseLearner:
    def __init__(self, task: Task, settings: Settings, seed: int, believed: Task | None = None) -> None:
        believed = believed or task
        arguments = Source("settings for pathwise").validate(_Arguments, settings.arguments)
        self.task = task
        self.settings = settings
        system = task.system
        self.simulator = DifferentiableSimulator(task, settings.observation, believes=believed)
        self.dispatch = Dispatch(believed, settings.observation, torch, _tensor) if settings.action != "flow" else None
        self.half_flow = _tensor(system.max_flow / 2)
        layout = believed.information.observer.layout(settings.observation)
        outputs = len(system.reservoirs if self.dispatch else system.waterways)
        memory = arguments.memory * (settings.observation == "raw")
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            self.network = _Network(believed, layout, outputs, arguments.width, memory, settings.calendar)
        slower = dict.fromkeys(("hidden.weight", "last.weight"), _INPUTS_AT_FULL_RATE / arguments.width)
        groups = [{"params": [part], "share": slower.get(name, 1)} for name, part in self.network.named_parameters()]
        self.optimiser = torch.optim.Adam(groups, betas=(0.9, 0.99), eps=1e-12)
        # An update takes longer the deeper the river, almost whatever its batch. So there are fewer and larger ones.
        self.batch = settings.envs * max(system.depth, 2) // 2
        self.steps = 0
        self.rollout = self.batch * (task.stages - 1)

    def flows(self, stage: int, observation: torch.Tensor, first: torch.Tensor, shortcut: torch.Tensor) -> torch.Tensor:
        action = self.network.act(first, shortcut, observation)
        return (
            self.dispatch(stage, observation, action, self.network.sharpness.exp())
            if self.dispatch
            else (torch.tanh(action) + 1) * self.half_flow
        )

    def policy(self) -> Policy:
        return _PathwisePolicy(self)

    def _aim(self, paths: Paths, noise: float, generator: torch.Generator) -> torch.Tensor:
        simulator = self.simulator
        first, shortcut, _ = self.network.read(slice(None), paths.shown, None)
        shortcut = shortcut + noise * torch.randn(shortcut.shape, generator=generator)
        state = simulator.initial(paths)
        rewards = []
        for stage, read in enumerate(zip(first.unbind(), shortcut.unbind(), strict=True)):
            flows = self.flows(stage, simulator.observe(paths, stage, state), *read)
            state, reward, _ = simulator.step(paths, stage, state, flows)
            rewards.append(reward)
        returns = torch.stack(rewards).sum(dim=0)
        risk = self.task.system.risk
        if risk is None or risk.over != "total":
            return returns.mean()
        even = np.full(len(returns), 1 / len(returns))
        return returns @ _tensor(risk.worst_chances(returns.detach().numpy(), even, np.zeros(len(returns))))

    def learn(self, steps: int, seed: int, rates: tuple[float, float]) -> None:
        updates = -(-steps // self.rollout)
        batch = self.batch
        at_once = max(min(_NODES_AT_ONCE // self.rollout, updates), 1)
        generator = torch.Generator().manual_seed(seed)
        for update, rate in enumerate(np.linspace(*rates, updates, endpoint=False).tolist()):
            if not (first := update % at_once * batch):
                drawn = self.simulator.sample(at_once * batch, seed * 2**32 + update)
            warmed = min((1 + self.steps / self.rollout) / 10, 1)
            for group in self.optimiser.param_groups:
                group["lr"] = warmed * min(rate, group["share"] * self.settings.learning_rate)
            self.optimiser.zero_grad()
            noise = _NOISE * rate / (self.settings.learning_rate or 1)
            (-self._aim(drawn[first : first + batch], noise, generator) / self.task.money_scale).backward()
            # Every gradient gets one length, so that a rare penalty does not undo what was learnt.
            if nn.utils.clip_grad_norm_(self.network.parameters(), 1e-4).isfinite():
                self.optimiser.step()
            self.steps += self.rollout

    def savers(self) -> dict[str, Callable[[Path], None]]:
        return {".zip": self._save}

    def _save(self, path: Path) -> None:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("data", json.dumps({"num_timesteps": self.steps}))
            for name, part in (("network", self.network), ("optimiser", self.optimiser)):
                torch.save(part.state_dict(), content := io.BytesIO())
                archive.writestr(f"{name}.pth", content.getvalue())

    def load(self, path: Path, resuming: bool) -> None:
        with opened(path) as (tensors, data):
            self.network.load_state_dict(tensors("network"))
            # Only the moments are taken, since older runs have one group of weights.
            self.optimiser.load_state_dict(self.optimiser.state_dict() | {"state": tensors("optimiser")["state"]})
            self.steps = int(data["num_timesteps"])


def _tensor(values: Array) -> torch.Tensor:
    return torch.tensor(np.array(values), dtype=torch.float32)


class _PathwisePolicy(Policy):
    def __init__(self, learner: PathwiseLearner) -> None:
        self.learner = learner
        self._state: torch.Tensor | None = None

    def __call__(self, knowledge: Knowledge) -> Array:
        learner = self.learner
        stage = knowledge.time - 1
        observation = torch.as_tensor(knowledge.observation(learner.settings.observation))
        shown = observation.clone()
        shown[:, learner.network.state_entries] = 0
        state = None if self._state is None or knowledge.previous is None else self._state[:, knowledge.previous]
        with torch.no_grad():
            first, shortcut, self._state = learner.network.read(slice(stage, stage + 1), shown[None], state)
            return learner.flows(stage, observation, first[0], shortcut[0]).double().numpy()
