"""Heuristics, learners, and their evaluation against the bound."""

from agents.backtesting import Backtest, backtest
from agents.comparison import Comparison, compare
from agents.evaluation import Result, evaluate
from agents.lookup import make_policy
from agents.offline import export_minari
from agents.regret import Regret, explain
from agents.runs import Run
from agents.sweeps.summary import Leaderboard
from agents.sweeps.sweep import benchmark
from agents.training import train

__all__ = [
    "Backtest",
    "Comparison",
    "Leaderboard",
    "Regret",
    "Result",
    "Run",
    "backtest",
    "benchmark",
    "compare",
    "evaluate",
    "explain",
    "export_minari",
    "make_policy",
    "train",
]
