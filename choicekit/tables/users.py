"""Users as buckets, the same on every machine and in every release, so that counts by bucket add."""

import numpy as np
import polars as pl

from choicekit.tables import ids

BUCKETS = 64

_LOW_BYTES = np.array([2 ** (8 * size) - 1 for size in range(9)], dtype=np.uint64)
_HASHED_BYTES = 256
_AT_ONCE = 2**16  # keeps the temporaries in the cache


def tidy_keys(column: pl.Series) -> pl.Series:
    """Users or cases as text, null where there is none. There are millions, so it does as little as it can."""
    text = column.to_frame().select(ids.as_text(pl.first(), column.dtype)).to_series()
    if column.dtype.is_numeric() or _is_tidy(text, _joined(text)):
        return text
    text = ids.apply(ids.trimmed, text)
    if text.str.len_bytes().sum() != text.str.len_chars().sum():
        text = text.str.normalize("NFC")
    return text.str.strip_suffix(".0").replace("", None)


def buckets(column: pl.Series) -> pl.Series:
    """Each user's bucket, from a hash of the tidied id; null where there is no user."""
    if column.dtype != pl.String or not _is_tidy(column, data := _joined(column)):
        data = _joined(column := tidy_keys(column))
    numbers = (stable_hash(column, data) % BUCKETS).cast(pl.Int16)
    return numbers.set(column.is_null(), None) if column.has_nulls() else numbers


def _joined(texts: pl.Series) -> bytes:
    """All the bytes, and enough zeros that `stable_hash` never reads past the end."""
    data: bytes = texts.str.join("").cast(pl.Binary).item()
    return data + bytes(_HASHED_BYTES + 8)


def _is_tidy(texts: pl.Series, joined: bytes) -> bool:
    """A quick look that clears most columns of ids."""
    if not joined.isascii() or any(space in joined for space in b" \t\r\n") or (texts == "").any():
        return False
    return b"." not in joined or not texts.str.ends_with(".0").any()


def stable_hash(texts: pl.Series, joined: bytes | None = None) -> pl.Series:
    """A hash of each text's bytes, taken eight at a time. polars' own hash may change between releases."""
    data, sizes = joined or _joined(texts), texts.str.len_bytes().fill_null(0).to_numpy().astype(np.int64)
    words = np.ndarray(len(data) - 7, dtype="<u8", buffer=data, strides=(1,))
    starts, states = np.cumsum(sizes) - sizes, sizes.astype(np.uint64)
    for first in range(0, len(sizes), _AT_ONCE):
        size, start, state = (array[first : first + _AT_ONCE] for array in (sizes, starts, states))
        for offset in range(0, min(size.max(), _HASHED_BYTES), 8):
            mixed = state ^ (words[offset:][start] & _LOW_BYTES.take(size - offset, mode="clip"))
            for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # from SplitMix64
                mixed ^= mixed >> np.uint64(shift)
                mixed *= np.uint64(factor)
            np.copyto(state, mixed, where=size.min() > offset or size > offset)
    return pl.Series(states >> np.uint64(32))
