"""Check a task's `risk`."""

from hydrogym.model.risk import Risk
from hydrogym.support.validation import Source
from hydrogym.task.schema import TaskSpec


def read_risk(spec: TaskSpec, source: Source) -> Risk | None:
    """A measure that is the mean is none, so such a task is the same as one without the key."""
    if spec.risk is None or spec.risk.weight == 0 or spec.risk.tail == 1:
        return None
    for delay in ("price_delay", "inflow_delay"):
        if getattr(spec.information, delay):
            raise source.error(("information", delay), "risk allows no delays, since the manager must know its money")
    return Risk(spec.risk.weight, spec.risk.tail, spec.risk.over)
