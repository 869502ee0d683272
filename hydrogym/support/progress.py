"""How long work reports on itself."""

from collections.abc import Callable

# Called with the share of the work that is done, and a line about where it stands.
Progress = Callable[[float, str], None]


def silent(done: float, status: str) -> None:
    """The `Progress` that shows nothing."""


Tick = Callable[[float], None]  # called with the share of a piece of work that is done, above 0. It may raise


def unwatched(share: float) -> None:
    pass


def part_of(progress: Progress, number: int, count: int, label: str) -> Progress:
    """For one of `count` pieces of work that take about as long. Their numbers start at 0."""
    return lambda done, status: progress((number + done) / count, f"{label}: {status}")
