"""The report's figures, for notebooks. Each returns a matplotlib Figure. Most take an `agents.compare(...)`."""

from hydrogym_cli.figures.diagrams import information_tree, system_diagram
from hydrogym_cli.figures.paths import agent_fans, process_fans, water_values
from hydrogym_cli.figures.scores import gaps, learning_curves, regret, value_of_information

__all__ = [
    "agent_fans",
    "gaps",
    "information_tree",
    "learning_curves",
    "process_fans",
    "regret",
    "system_diagram",
    "value_of_information",
    "water_values",
]
