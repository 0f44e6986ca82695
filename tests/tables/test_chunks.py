"""Equal rows are found, whether they are counted in an array or told apart by a hash."""

from collections import Counter

import numpy as np
import polars as pl
import pytest

from choicekit.tables import chunks

VALUES = {
    "codes": pl.Series([0, 1, 5, None], dtype=pl.Int32),
    "negative": pl.Series([-1, 0, 127, None], dtype=pl.Int8),
    "large": pl.Series([-1, 0, 2**62, None]),
    "flags": pl.Series([True, False, None]),
    "categories": pl.Series(["a", "b", None], dtype=pl.Categorical),
    "text": pl.Series(["", "a", "b", None]),
    "floats": pl.Series([0.5, 1.0, None]),
    "lists": pl.Series([["a"], ["a", "b"], ["a", "a"], ["b"], []], dtype=pl.List(pl.Categorical)),
}


@pytest.mark.parametrize("width", [1, 3, 70])
@pytest.mark.parametrize("kind", VALUES)
def test_distinct_rows(kind, width, monkeypatch):
    monkeypatch.setattr(chunks, "_CACHED_ROWS", 1000)
    rng = np.random.default_rng(0)
    # The last rows are new, so that their first places are not found early.
    patterns = rng.integers(len(VALUES[kind]), size=(40, width))
    picks = patterns[[*rng.integers(5, size=3000), *range(40)]]
    rows = list(map(tuple, picks.tolist()))
    found = chunks.distinct_rows([VALUES[kind].gather(column) for column in picks.T])
    assert sorted(found.rows()) == sorted((rows.index(row), count) for row, count in Counter(rows).items())
