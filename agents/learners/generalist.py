"""The learner `generalist`: pathwise gradients on ever new rivers. Needs the `rl` extra.

It sees what `hydrogym/Rivers-v0` shows, and never the oracle. The hidden layers move by Muon (Jordan and others, 2024),
which makes each step's singular values equal, and all else by Adam.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from agents.generalist.allocation import WaterProblem
from agents.generalist.allocator import PLAYING_BARRIER, Allocator, conditions_of_rows, works_of_rows
from agents.generalist.features import Inputs, inputs_of
from agents.generalist.graph import Graph
from agents.generalist.network import OUTPUTS, Operations, prepared, shapes_of, values_of
from agents.generalist.weights import Arguments, read_weights, write_weights
from agents.learners.settings import Settings
from hydrogym.rivers.dice import WEEKS
from hydrogym.rivers.differentiable import DifferentiableRivers
from hydrogym.rivers.rows import entries_of
from hydrogym.rivers.years import RiverYears
from hydrogym.support.arrays import Array
from hydrogym.support.validation import Source

_FIRST_BARRIER, _LAST_BARRIER = 1e-3, 3e-5  # of the dispatch, which is softer and gives more gradient at first
_NOISE = 0.1  # in the outputs at first, and fading with the rate
_WARM_UP = 20  # updates
_MOMENTUM, _MEMORY = 0.9, 0.99
_DECAY = 0.03
_CALM = 0.15  # added to a river's spread of prices, by which its return is divided, as a score divides by the gain


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, matrix: Any, figures: torch.Tensor) -> torch.Tensor:
        context.matrix = matrix
        return torch.from_numpy(matrix @ figures.detach().numpy())

    @staticmethod
    def backward(context: Any, worth: torch.Tensor) -> Any:
        return None, torch.from_numpy(context.matrix.T @ worth.numpy())


class _Allocation(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, allocator: Allocator, barrier: float, most: Array, *figures: torch.Tensor
    ) -> torch.Tensor:
        gain, fall, given = (each.detach().numpy() for each in figures)
        context.allocator = allocator
        context.amount, context.give = allocator.solved(WaterProblem(gain, fall, most, given), barrier)
        return _tensor(context.amount)

    @staticmethod
    def backward(context: Any, worth: torch.Tensor) -> Any:
        of_gain, of_given = context.allocator.pulled_back(context.give, worth.numpy())
        return None, None, None, _tensor(of_gain), _tensor(-context.amount * of_gain), _tensor(of_given)


def _tensor(values: Array) -> torch.Tensor:
    return torch.from_numpy(values if values.dtype.kind == "i" else values.astype(np.float32, copy=False))


def _allocate(allocator: Allocator, problem: WaterProblem, barrier: float) -> torch.Tensor:
    return _Allocation.apply(allocator, barrier, problem.most, problem.gain, problem.fall, problem.given)


TORCH = Operations(torch, _tensor, torch.nn.functional.silu, _Product.apply, _allocate)


class GeneralistLearner:
    def __init__(self, settings: Settings, seed: int) -> None:
        self.settings = settings
        self.arguments = Source("settings for generalist").validate(Arguments, settings.arguments)
        self.simulator = DifferentiableRivers()
        generator = torch.Generator().manual_seed(seed)
        self.weights = {
            name: _first_weights(name, shape, generator).requires_grad_()
            for name, shape in shapes_of(self.arguments.width, self.arguments.layers).items()
        }
        # The mean of each one's gradient, and that of its square.
        self.moments = {name: torch.zeros(2, *weight.shape) for name, weight in self.weights.items()}
        self.steps = 0
        self.rollout = settings.envs * WEEKS

    def returns(self, years: RiverYears, barrier: float = PLAYING_BARRIER, noise: Any = 0.0) -> torch.Tensor:
        """(rivers,), in their reward units. `noise: (weeks, lakes, outputs)` is added to the network's outputs."""
        lakes = years.rivers.lakes
        rows = np.stack([years.rows(stage, lakes.capacity) for stage in range(WEEKS)])
        graph = Graph(lakes.river, lakes.below, rows[0])
        allocator = Allocator(graph, works_of_rows(graph, rows[0]))
        by_week = Inputs._make(_tensor(table).transpose(0, 1) for table in inputs_of(graph, rows.swapaxes(0, 1)))
        (first, shortcut), *others = prepared(self.weights, by_week)
        water_unit = _tensor(lakes.largest(lakes.mean_flow))
        level = _tensor(years.rivers.initial)
        rewards = []
        for stage, features in enumerate(zip(first.unbind(), (shortcut + noise).unbind(), strict=True)):
            inputs = Inputs(features, *(table[stage] for table in others))
            scaled = level / water_unit
            values = values_of(TORCH, self.weights, graph, inputs, scaled)
            flows = allocator.flows(TORCH, conditions_of_rows(graph, rows[stage]), scaled, values, barrier)
            plant, gate = flows.view(-1, 2).T * water_unit
            level, _, _, reward = years.week(stage, level, plant, gate)
            rewards.append(reward)
        return torch.stack(rewards).sum(dim=0)

    def validation_returns(self, seed: int) -> Array:
        with torch.no_grad():
            years = self.simulator.sample(self.settings.validation_episodes, seed).years
            return self.returns(years).double().numpy()

    def learn(self, steps: int, seed: int, rates: tuple[float, float]) -> None:
        generator = torch.Generator().manual_seed(seed)
        updates = -(-steps // self.rollout)
        for update, rate in enumerate(np.linspace(*rates, updates, endpoint=False).tolist()):
            years = self.simulator.sample(self.settings.envs, seed * 2**32 + update).years
            rivers = years.rivers
            earliness = rate / (self.settings.learning_rate or 1)
            noise = _NOISE * earliness * torch.randn(WEEKS, len(rivers.initial), OUTPUTS, generator=generator)
            returns = self.returns(years, _LAST_BARRIER * (_FIRST_BARRIER / _LAST_BARRIER) ** earliness, noise)
            spread = years.rows(0, rivers.initial)[rivers.place == 0, entries_of("price_spread")]
            gradients = torch.autograd.grad(returns @ _tensor(1 / (spread + _CALM)), list(self.weights.values()))
            self.steps += self.rollout
            self._move(gradients, rate)

    @torch.no_grad()
    def _move(self, gradients: tuple[torch.Tensor, ...], rate: float) -> None:
        """Every gradient gets one length, so that a rare fine does not undo what was learnt."""
        length = torch.cat([gradient.ravel() for gradient in gradients]).norm()
        if not 0 < length < np.inf:
            return
        updates = self.steps // self.rollout
        rate *= min(updates / _WARM_UP, 1)
        for (name, weight), gradient in zip(self.weights.items(), gradients, strict=True):
            mean, square = self.moments[name]
            mean.lerp_(gradient / length, 1 - _MOMENTUM)
            square.lerp_((gradient / length) ** 2, 1 - _MEMORY)
            if _is_hidden(weight.shape):
                left, _, right = torch.linalg.svd(mean.lerp(gradient / length, 1 - _MOMENTUM), full_matrices=False)
                weight += rate * (left @ right - _DECAY * weight)
            else:
                weight += rate / 8 * mean / (square / (1 - _MEMORY**updates) + 1e-20).sqrt()

    def savers(self) -> dict[str, Callable[[Path], None]]:
        return {
            ".zip": lambda path: write_weights(path, _arrays(self.weights)),
            ".npz": lambda path: write_weights(path, _arrays(self.moments) | {"steps": np.array(self.steps)}),
        }

    def load(self, path: Path, resuming: bool) -> None:
        shapes = {name: tuple(weight.shape) for name, weight in self.weights.items()}
        self.weights = {name: _tensor(array).requires_grad_() for name, array in read_weights(path, shapes).items()}
        if resuming:
            paired = {name: (2, *shape) for name, shape in shapes.items()}
            stored = read_weights(path.with_suffix(".npz"), paired | {"steps": ()})
            self.steps = int(stored.pop("steps"))
            self.moments = {name: _tensor(array) for name, array in stored.items()}


def _is_hidden(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and shape[1] != OUTPUTS


def _first_weights(name: str, shape: tuple[int, ...], generator: torch.Generator) -> torch.Tensor:
    """At first each lake's price is the mean price to come."""
    if not _is_hidden(shape):
        return torch.zeros(shape)
    return torch.randn(shape, generator=generator) / shape[0] ** 0.5 * (0.5 if name.startswith("add") else 1)


def _arrays(tensors: dict[str, torch.Tensor]) -> dict[str, Array]:
    return {name: tensor.detach().numpy() for name, tensor in tensors.items()}
