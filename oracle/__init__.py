"""The optimal policy of a task, and a certified upper bound on every policy."""

from oracle.advising.advice import Advice, advise
from oracle.advising.what_if import WhatIf, what_if
from oracle.analysis.closed_form import ClosedForm, closed_form
from oracle.analysis.information_value import InformationValue, value_of_information
from oracle.critic.critic import Critic
from oracle.lp.multipliers import Multipliers, certify
from oracle.lp.plan import InfeasibleError, SolverError
from oracle.solution import Solution
from oracle.solving import solve
from oracle.storage import load_solution, save_solution

__all__ = [
    "Advice",
    "ClosedForm",
    "Critic",
    "InfeasibleError",
    "InformationValue",
    "Multipliers",
    "Solution",
    "SolverError",
    "WhatIf",
    "advise",
    "certify",
    "closed_form",
    "load_solution",
    "save_solution",
    "solve",
    "value_of_information",
    "what_if",
]
