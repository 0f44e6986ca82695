"""Assign users to arms by a hash. Other systems compute the same arms, so this rule can never change."""

import hashlib
from collections.abc import Iterable

import numpy as np

from choicekit.arrays import Floats, Ints
from choicekit.designs.base import Design

_BITS = 52  # 13 hexadecimal digits, which a float holds exactly in any language


def points(users: Iterable[str], salt: str) -> Floats:
    """Each user's place in [0, 1): the first 52 bits of the SHA-256 of `salt:user` in UTF-8."""
    sha256 = hashlib.sha256
    digests = b"".join([sha256(f"{salt}:{user}".encode()).digest() for user in users])
    leading = np.frombuffer(digests, dtype=">u8")[::4] >> np.uint64(64 - _BITS)
    places: Floats = leading.astype(np.float64) / 2**_BITS
    return places


def assign_arms(users: Iterable[str], design: Design, salt: str) -> Ints:
    """(users,): each user's arm, as a row of the design.

    The arms lie side by side on [0, 1) in the byte order of their names, each as wide as its traffic. A user gets
    the arm that their place from `points` falls in.
    """
    order = np.array(sorted(np.flatnonzero(design.shares), key=lambda arm: design.arms[arm].encode()))
    ends = np.cumsum(design.shares[order])
    arms: Ints = order[np.searchsorted(ends[:-1], points(users, salt), side="right")]
    return arms
