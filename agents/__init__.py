"""Heuristics, learners, and their evaluation against the bound."""

from agents.learners.runs import Run
from agents.scoring.backtesting import Backtest, backtest
from agents.scoring.comparison import Comparison, compare
from agents.scoring.evaluation import Result, evaluate
from agents.scoring.lookup import make_policy
from agents.scoring.recording import RecordScore
from agents.scoring.regret import Regret, explain
from agents.sweeps.summary import Leaderboard
from agents.sweeps.sweep import benchmark
from agents.training.loop import train
from agents.training.offline import export_minari

__all__ = [
    "Backtest",
    "Comparison",
    "Leaderboard",
    "RecordScore",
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
