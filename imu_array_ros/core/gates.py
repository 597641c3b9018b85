"""The limit of a chi-square, from its degrees of freedom."""

import math
from functools import cache
from statistics import NormalDist


@cache
def chi_square_limit(degrees: int, chance: float) -> float:
    """Return the value that a chi-square exceeds with this chance.

    The cube root of a chi-square over its degrees k is nearly normal, with the variance 2 / 9k
    (Wilson and Hilferty, PNAS 17(12), 1931). SciPy's exact one would add to every node's start.
    """
    variance = 2 / (9 * degrees)
    return degrees * (1 - variance - NormalDist().inv_cdf(chance) * math.sqrt(variance)) ** 3
