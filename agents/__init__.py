"""Heuristics, learners, and their evaluation against the bound."""

from agents.challenges.cases import Case
from agents.challenges.running import challenge
from agents.challenges.standing import Standing
from agents.learners.runs import Run, load_generalist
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
    "Case",
    "Comparison",
    "Leaderboard",
    "RecordScore",
    "Regret",
    "Result",
    "Run",
    "Standing",
    "backtest",
    "benchmark",
    "challenge",
    "compare",
    "evaluate",
    "explain",
    "export_minari",
    "load_generalist",
    "make_policy",
    "train",
]
