"""Normal draws from Halton's sequence, as Train (2009, Section 9.3.3) takes them."""

from functools import lru_cache
from itertools import count, islice

import numpy as np

from choicekit.arrays import Floats

_DROPPED = 100  # the first points of different primes are correlated


def _sequence(prime: int, length: int) -> Floats:
    points, step = np.zeros(1), 1.0
    while len(points) < length:
        step /= prime
        points = (points + step * np.arange(min(prime, -(-length // len(points))))[:, None]).ravel()
    return points[:length]


@lru_cache(maxsize=4)
def halton_normals(blocks: int, dimensions: int, draws: int) -> Floats:
    """(blocks, dimensions, draws): a prime for each dimension, and a stretch of its sequence for each block."""
    from scipy.special import ndtri

    normals = np.empty((blocks, dimensions, draws))
    primes = (number for number in count(2) if all(number % own for own in range(2, number)))
    for dimension, prime in enumerate(islice(primes, dimensions)):
        normals[:, dimension] = ndtri(_sequence(prime, _DROPPED + blocks * draws)[_DROPPED:]).reshape(
            blocks, draws
        )
    return normals
