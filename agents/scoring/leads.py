"""How much a few real years prove: one agent's mean lead over another, with Student's interval."""

from dataclasses import dataclass

import numpy as np

from hydrogym.support.arrays import Array, estimate


@dataclass(frozen=True)
class Lead:
    """In money a year, over the `years` in which both have earnings. A 95% interval takes two of them."""

    mean: float | None
    low: float | None
    high: float | None
    years: int

    def verdict(self, agent: str, first: str) -> str:
        if self.low is None or self.high is None:
            return f"It takes at least two years to tell {agent} and {first} apart."
        if self.low <= 0 <= self.high:
            return f"These {self.years} years cannot tell {agent} and {first} apart."
        side = "ahead of" if self.low > 0 else "behind"
        return f"These {self.years} years can tell them apart: {agent} is {side} {first}."


def lead_over(earnings: Array, first: Array) -> Lead:
    from scipy.special import stdtrit  # slow to load

    differences = (earnings - first)[np.isfinite(earnings - first)]
    if len(differences) < 2:
        return Lead(float(differences[0]) if len(differences) else None, None, None, len(differences))
    mean, stderr = estimate(differences)
    reach = float(stdtrit(len(differences) - 1, 0.975)) * stderr
    return Lead(mean, mean - reach, mean + reach, len(differences))
