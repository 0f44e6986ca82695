"""Users as buckets, the same on every machine and in every release, so that counts by bucket add."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from choicekit.tables import ids

BUCKETS = 64

_LOW_BYTES = np.array([2 ** (8 * size) - 1 for size in range(9)], dtype=np.uint64)
_HASHED_BYTES = 256
_AT_ONCE = 2**15  # keeps the temporaries in the cache


def tidy_keys(column: pl.Series) -> pl.Series:
    """Users or cases as text, null where there is none. There are millions, so it does as little as it can."""
    text = column.to_frame().select(ids.as_text(pl.first(), column.dtype)).to_series()
    if column.dtype.is_numeric() or _is_tidy(text, *_as_bytes(text)):
        return text
    text = ids.apply(ids.trimmed, text)
    if text.str.len_bytes().sum() != text.str.len_chars().sum():
        text = text.str.normalize("NFC")
    return text.str.strip_suffix(".0").replace("", None)


def buckets(users: pl.Series) -> pl.Series:
    """Each user's bucket, from a hash of the tidied id; null where there is no user."""
    if users.dtype != pl.String or not _is_tidy(users, *(text := _as_bytes(users))):
        text = _as_bytes(users := tidy_keys(users))
    numbers = pl.Series(_hashes(*text) & np.uint8(BUCKETS - 1))
    return numbers.set(users.is_null(), None) if users.has_nulls() else numbers


def _as_bytes(texts: pl.Series) -> tuple[bytes, NDArray[np.uint32]]:
    """The texts end to end, and the size of each."""
    return texts.str.join("").cast(pl.Binary).item(), texts.str.len_bytes().fill_null(0).to_numpy()


def _is_tidy(texts: pl.Series, data: bytes, sizes: NDArray[np.uint32]) -> bool:
    """A quick look that clears most columns of ids."""
    if not data.isascii() or any(space in data for space in b" \t\r\n"):
        return False
    return np.count_nonzero(sizes) == texts.count() and not (b"." in data and texts.str.ends_with(".0").any())


def _hashes(data: bytes, sizes: NDArray[np.uint32]) -> NDArray[np.uint8]:
    """A byte of a hash of each text, read eight bytes at a time. polars' own hash may change between releases."""
    words = np.ndarray(len(data) + _HASHED_BYTES, "<u8", data + bytes(_HASHED_BYTES + 8), strides=(1,))
    hashes, end = np.empty(len(sizes), dtype=np.uint8), 0
    for first in range(0, len(sizes), _AT_ONCE):
        size = sizes[first : first + _AT_ONCE].astype(np.int64)
        shortest, longest, state = size.min(), size.max(), size.view(np.uint64)
        begin, end = end, end + size.sum()
        # Ids of one length, as most are, lie at even steps and need not be looked up.
        even = shortest == longest
        starts = slice(begin, end, longest) if even else np.cumsum(size) - size + begin
        for offset in range(0, min(longest, _HASHED_BYTES), 8):
            mixed = words[offset:][starts] & _LOW_BYTES.take(
                (longest if even else size) - offset, mode="clip"
            )
            mixed ^= state
            for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # from SplitMix64
                mixed ^= mixed >> shift
                mixed *= factor
            state = mixed if shortest > offset else np.where(size > offset, mixed, state)
        hashes[first : first + _AT_ONCE] = state >> 32
    return hashes
