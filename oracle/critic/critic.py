"""The optimal values and actions for any batch of observations."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hydrogym.information.chain import ChainInformation
from hydrogym.information.factors import FactorInformation
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError
from hydrogym.task.loading import TaskLike, load
from hydrogym.task.task import Task, require_no_risk
from oracle.critic.exact import ExactValues
from oracle.critic.reading import as_numbers, by_stage

if TYPE_CHECKING:
    from oracle.critic.functions import FunctionValues

_EXACT_NODES = 3000  # of a chain's tree. Each value takes an LP on a part of it
_FLOAT32 = 2.0**-24  # the share of a lake to which an observation shows its level
_COARSEST = 1e-3  # the share of a return that this may be worth


class Critic:
    """The optimal value V*, the optimal action value Q* and the best action, for any observations of a task.

    A value is the expected sum of the environment's rewards to come, so a task's discount is in it. Observations are
    the environment's own, as an array whose last axis is one observation. They may be of any times.

    Args:
        task: a `Task`, or whatever `hydrogym.load` takes.
        time_limit: on a long chain, the seconds after which the value function is refined no further.

    Attributes:
        task: the `Task`.
        error: how far off a value may be, in money. On a tree it is rounding, unless the task has head or
            negative inflows. Otherwise it is measured in trials from the states of poor agents, and is no bound.

    Raises:
        HydrogymError: under `risk`, with late inflow reports, or under paper rules on a task too large for a tree.
    """

    def __init__(self, task: TaskLike, *, time_limit: float = 30) -> None:
        if not (isinstance(time_limit, int | float | np.number) and time_limit > 0):
            raise HydrogymError(f"time_limit must be a positive number of seconds, not {time_limit!r}")
        self.task = task = load(task)
        require_no_risk(task, "a critic")
        if task.inflow_delay:
            raise HydrogymError(
                f"{task.name}: with late inflow reports an observation does not determine the value, "
                "since it does not show the level"
            )
        rounding = _worth_of_rounding(task)
        self._values = _values_of(task, time_limit)
        self.error = float(self._values.error + rounding)

    def __repr__(self) -> str:
        return f"Critic({self.task.name!r}, error={self.error:.3g})"

    def value(self, observations: Any) -> Array:
        """V*: what the best policy earns from here on.

        Args:
            observations: (..., entries).

        Returns:
            (...). It is 0 at the last time, and -inf where no policy can keep to paper rules.

        Raises:
            HydrogymError: if an observation is not one of the task, or does not determine the value.
        """
        rows, shape = _as_rows(observations)
        values = np.zeros(len(rows))
        for shown in by_stage(self.task.information, rows):
            values[shown.rows] = self.task.system.discounts[shown.stage] * self._values.value(shown)
        return values.reshape(shape)

    def action_value(self, observations: Any, actions: Any) -> Array:
        """Q*: what is earned by taking an action, and following the best policy after it.

        Args:
            observations: (..., entries). They are broadcast, so that one may go with many actions.
            actions: (..., waterways), as the environment takes them. They are made feasible as they are there.

        Returns:
            (...), as for `value`.

        Raises:
            HydrogymError: as for `value`, or if there is not one action for each observation.
        """
        system = self.task.system
        observations = as_numbers(observations, "observations")
        actions = as_numbers(actions, "actions")
        waterways = len(system.waterways)
        if actions.shape[-1] != waterways or actions.ndim < observations.ndim:
            raise _misshapen(observations, actions, waterways)
        try:
            observations = np.broadcast_to(observations, (*actions.shape[:-1], observations.shape[-1]))
        except ValueError:
            raise _misshapen(observations, actions, waterways) from None
        rows, shape = _as_rows(observations)
        flows = system.flows(actions).reshape(len(rows), waterways)
        values = np.zeros(len(rows))
        for shown in by_stage(self.task.information, rows):
            values[shown.rows] = system.discounts[shown.stage] * self._values.action_value(shown, flows[shown.rows])
        return values.reshape(shape)

    def action(self, observations: Any) -> Array:
        """The best action. Where several are as good, it is one of them.

        Args:
            observations: (..., entries).

        Returns:
            (..., waterways), as float32 in [-1, 1]. At the last time every waterway is shut.

        Raises:
            HydrogymError: as for `value`.
        """
        system = self.task.system
        rows, shape = _as_rows(observations)
        flows = np.zeros((len(rows), len(system.waterways)))
        for shown in by_stage(self.task.information, rows):
            flows[shown.rows] = self._values.flows(shown)
        return system.action(flows).astype(np.float32).reshape(*shape, len(system.waterways))


def _misshapen(observations: Array, actions: Array, waterways: int) -> HydrogymError:
    return HydrogymError(
        f"actions must have the shape {(*observations.shape[:-1], waterways)}, with an entry for each observation and "
        f"waterway, but have {actions.shape}"
    )


def _as_rows(observations: Any) -> tuple[Array, tuple[int, ...]]:
    given = as_numbers(observations, "observations")
    shape = given.shape[:-1]
    return given.reshape(int(np.prod(shape)), given.shape[-1]), shape


def _worth_of_rounding(task: Task) -> float:
    state = task.system.state
    worth = _FLOAT32 * state.high.sum() * task.information.water_worth
    if worth > _COARSEST * task.money_scale:
        raise HydrogymError(
            f"{task.name}: an observation does not determine the value, since it shows "
            f"{state.names[state.high.argmax()]} only to {_FLOAT32 * state.high.max():.2g}. Give it a smaller capacity"
        )
    return float(worth)


def _values_of(task: Task, time_limit: float) -> "ExactValues | FunctionValues":
    information = task.information
    if not isinstance(information, FactorInformation):
        is_small = task.unrolls if task.system.paper_rules else not information.tree_exceeds(_EXACT_NODES)
        if is_small or not isinstance(information, ChainInformation):
            return ExactValues(task)
    if task.system.paper_rules:
        raise HydrogymError(f"{task.name}: under paper rules a critic needs a task that fits in a tree")

    from oracle.critic import building  # SciPy's linear algebra is slow to load

    return (
        building.on_factors(task)
        if isinstance(information, FactorInformation)
        else building.on_a_chain(task, time_limit)
    )
