"""Risk over the total, in SDDP's kernels.

With a threshold η, the aim is η + E u(z) at the end, where z is the money so far less η, and u has the slope
`least_density` above 0 and `most_density` below. So z is one more entry of the cuts, the first after the state's, and
counts in the money of its own time. A cut's slope λ in z lies between those two.

A period's money moves z, and the simplex cannot put that sum into a row. So a future keeps each cut *inverted*:

    V ≤ a + g·x + λ z        becomes        -z ≤ (a + g·x - V) / λ

At a fixed V the right-hand side is an ordinary cut, and the usual LP gives U(V), the most that -z may be for the node
to be worth V. Newton's method finds the V at which that is the true -z. Any V gives a valid cut, once that is inverted
again.
"""

from hydrogym.lp.basis import dot
from hydrogym.support.arrays import Array

MOST_STEPS = 20  # of Newton's method, which otherwise stops at this miss
CLOSE = 1e-8


def height_at(cut: Array, point: Array) -> float:
    return dot(cut, point, len(point)) + cut[len(point)]


def invert(cut: Array, entry: int) -> None:
    """In place, from the form with the slope λ in `entry` to that with -1 / λ, or back."""
    slope = cut[entry]
    for i in range(len(cut)):
        cut[i] /= abs(slope)
    cut[entry] = -1 / slope


def take_utility(cut: Array, point: Array, entry: int, money: float, least: float, most: float) -> None:
    """At the last time: from a cut of the money that is still to come, to one of u."""
    slope = least if height_at(cut, point) + money >= 0 else most
    for i in range(len(cut)):
        cut[i] *= slope
    cut[entry] = slope
