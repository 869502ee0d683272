"""Heuristics, learners, and their evaluation against the bound."""

from agents.evaluation import Result, evaluate
from agents.lookup import make_policy
from agents.runs import Run
from agents.training import train

__all__ = ["Result", "Run", "evaluate", "make_policy", "train"]
