"""Users as buckets, the same on every machine and in every release, so that counts by bucket add."""

import numpy as np
import polars as pl

from choicekit.tables import ids

BUCKETS = 64

_LOW_BYTES = np.array([2 ** (8 * size) - 1 for size in range(9)], dtype=np.uint64)
_HASHED_BYTES = 256
_AT_ONCE = 2**14  # keeps the temporaries in the cache


def tidy_keys(column: pl.Series) -> pl.Series:
    """Users or cases as text, null where there is none. There are millions, so it does as little as it can."""
    text = column.to_frame().select(ids.trimmed(ids.as_text(pl.first(), column.dtype))).to_series()
    if column.dtype.is_numeric():
        return text
    if text.str.len_bytes().sum() != text.str.len_chars().sum():
        text = text.str.normalize("NFC")
    key = pl.first().str.strip_suffix(".0")
    return text.to_frame().select(pl.when(key != "").then(key)).to_series()


def buckets(users: pl.Series) -> pl.Series:
    numbers = (stable_hash(users) % BUCKETS).cast(pl.Int16)
    return numbers.set(users.is_null(), None) if users.has_nulls() else numbers


def stable_hash(texts: pl.Series) -> pl.Series:
    """A hash of each text's bytes, taken eight at a time. polars' own hash may change between releases."""
    lengths = texts.str.len_bytes().fill_null(0).to_numpy().astype(np.int64)
    data = texts.str.join("").cast(pl.Binary)[0] + bytes(_HASHED_BYTES + 8)
    words = np.ndarray(len(data) - 7, dtype="<u8", buffer=data, strides=(1,))
    starts, states = np.cumsum(lengths) - lengths, lengths.astype(np.uint64)
    for first in range(0, len(lengths), _AT_ONCE):
        length, start, state = (array[first : first + _AT_ONCE] for array in (lengths, starts, states))
        for offset in range(0, min(length.max(), _HASHED_BYTES), 8):
            mixed = state ^ (words[start + offset] & _LOW_BYTES.take(length - offset, mode="clip"))
            for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # from SplitMix64
                mixed ^= mixed >> np.uint64(shift)
                mixed *= np.uint64(factor)
            np.copyto(state, mixed, where=length > offset)
    return pl.Series(states >> np.uint64(32))
