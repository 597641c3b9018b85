"""The limit of a chi-square, from its degrees of freedom.

SciPy has this too, but to import it would add to the start of every node.
"""

import math
from functools import cache


@cache
def chi_square_limit(degrees: int, chance: float) -> float:
    """Return the value that a chi-square exceeds with this chance. It is found by bisection."""
    low, high = 0.0, 100.0 + 10.0 * degrees
    while high - low > 1e-6:
        middle = (low + high) / 2
        low, high = (middle, high) if _tail(degrees, middle) > chance else (low, middle)
    return high


def _tail(degrees: int, value: float) -> float:
    """Return the chance of more than this value, by the recurrence in the degrees k:

    Q(k + 2) = Q(k) + h^(k / 2) exp(-h) / Gamma(k / 2 + 1),  where h is half the value
    """
    half = value / 2
    chance = math.erfc(math.sqrt(half)) if degrees % 2 else 0.0
    for k in range(degrees % 2, degrees, 2):
        chance += half ** (k / 2) * math.exp(-half) / math.gamma(k / 2 + 1)
    return chance
