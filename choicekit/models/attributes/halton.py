"""Normal draws from Halton's sequence, as Train (2009, Section 9.3.3) takes them."""

import threading
from functools import lru_cache
from itertools import count, islice
from statistics import NormalDist

import numpy as np

from choicekit.arrays import Floats

_DROPPED = 100  # the first points of different primes are correlated
_lock = threading.Lock()


def _sequence(prime: int, length: int) -> Floats:
    points, step = np.zeros(1), 1.0
    while len(points) < length:
        step /= prime
        points = (points + step * np.arange(min(prime, -(-length // len(points))))[:, None]).ravel()
    return points[:length]


def halton_normals(blocks: int, dimensions: int, draws: int) -> Floats:
    """(blocks, dimensions, draws): a prime for each dimension, and a stretch of its sequence for each block."""
    with _lock:  # else each thread would make its own
        return _normals(blocks, dimensions, draws)


@lru_cache(maxsize=4)
def _normals(blocks: int, dimensions: int, draws: int) -> Floats:
    quantile = NormalDist().inv_cdf  # scipy's is faster, but takes 25 MB to load
    normals = np.empty((blocks, dimensions, draws))
    primes = (number for number in count(2) if all(number % own for own in range(2, number)))
    for dimension, prime in enumerate(islice(primes, dimensions)):
        points = _sequence(prime, _DROPPED + blocks * draws)[_DROPPED:]
        normals[:, dimension] = np.fromiter(map(quantile, points.data), float, len(points)).reshape(
            blocks, draws
        )
    return normals
