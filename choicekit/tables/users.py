"""Users as buckets, the same on every machine and in every release, so that counts by bucket add."""

import numpy as np
import polars as pl

from choicekit.tables import ids

BUCKETS = 64

_LOW_BYTES = np.array([2 ** (8 * size) - 1 for size in range(9)], dtype=np.uint64)
_HASHED_BYTES = 256


def tidy_keys(column: pl.Series) -> pl.Series:
    """Users or cases as text, null where there is none. There are millions, so it does as little as it can."""
    text = column.to_frame().select(ids.trimmed(ids.as_text(pl.first(), column.dtype))).to_series()
    if column.dtype.is_numeric():
        return text
    if text.str.len_bytes().sum() != text.str.len_chars().sum():
        text = text.str.normalize("NFC")
    return text.str.strip_suffix(".0").replace("", None)


def buckets(users: pl.Series) -> pl.Series:
    return (stable_hash(users) % BUCKETS).cast(pl.Int16).set(users.is_null(), None)


def stable_hash(users: pl.Series) -> pl.Series:
    """A hash of each id's bytes, taken eight at a time. polars' own hash may change between releases."""
    lengths = users.str.len_bytes().fill_null(0).cast(pl.Int64).to_numpy()
    data = users.str.join("").cast(pl.Binary)[0] + bytes(_HASHED_BYTES + 8)
    words = np.ndarray(len(data) - 7, dtype="<u8", buffer=data, strides=(1,))
    starts = np.cumsum(lengths) - lengths
    state = lengths.astype(np.uint64)
    for offset in range(0, min(lengths.max(initial=0), _HASHED_BYTES), 8):
        mixed = state ^ (words[starts + offset] & _LOW_BYTES[np.clip(lengths - offset, 0, 8)])
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64's finaliser
            mixed ^= mixed >> np.uint64(shift)
            mixed *= np.uint64(factor)
        state = np.where(lengths > offset, mixed, state)
    return pl.Series(state >> np.uint64(32))
