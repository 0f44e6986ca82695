"""A user is in the same bucket in every release."""

import random

import polars as pl
import pytest

from choicekit.tables import users


def bucket(name):
    """The hash, one byte string at a time."""
    data = name.encode()
    state = len(data)
    for start in range(0, min(len(data), 256), 8):
        state ^= int.from_bytes(data[start : start + 8], "little")
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            state = (state ^ state >> shift) * factor % 2**64
    return (state >> 32) % 64


def test_the_buckets_of_users_never_change():
    names = ["1", "zoë", "12345678", "123456789", "f81d4fae-7dec-11d0-a765-00a0c91e6bf6"]
    assert users.buckets(pl.Series([*names, None])).to_list() == [*map(bucket, names), None]
    for same in [pl.Series([12]), pl.Series([12.0]), pl.Series([" 12.0"]), pl.Series(["12.0"])]:
        assert users.buckets(users.tidy_keys(same))[0] == users.buckets(same)[0] == bucket("12")


@pytest.mark.parametrize("sizes", [range(1, 20), range(16, 18), range(250, 270), [3], [8], [36], [300]])
def test_ids_of_any_length_at_any_place(sizes, monkeypatch):
    monkeypatch.setattr(users, "_AT_ONCE", 64)
    rng = random.Random(0)
    names = ["".join(rng.choices("abc123@.", k=rng.choice(sizes))) for _ in range(500)]
    assert users.buckets(pl.Series(names)).to_list() == list(map(bucket, names))


@pytest.mark.parametrize(
    ("written", "name"),
    [("ann\t", "ann"), ("\u00a0ann", "ann"), ("zoe\u0308", "zoë"), ("7.0", "7"), ("", None)],
)
def test_one_untidy_id_among_tidy_ones(written, name):
    column = pl.Series(["a.b", written, None])
    assert users.tidy_keys(column).to_list() == ["a.b", name, None]
    assert users.buckets(column).to_list() == [bucket("a.b"), name and bucket(name), None]
