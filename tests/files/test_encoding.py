"""Damage to what we write is noticed, and Parquet keeps its types and has even row groups."""

from itertools import pairwise
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
import pytest
import zstandard

from choicekit.api.workspace import Workspace
from choicekit.errors import InputError


def written(frames, path="out.parquet"):
    with Workspace(output=path) as files:
        files.write_table(frames)
    return path


def read(path):
    with Workspace() as files:
        return pl.concat(files.table(path, "it", ["item"]).frames())


def test_a_flipped_bit_in_zstd_is_refused(run):
    whole = Path(written(pl.DataFrame({"item": ["espresso", "chai", "milk"]}), "out.csv.zst")).read_bytes()
    assert zstandard.get_frame_parameters(whole).has_checksum
    Path("out.csv.zst").write_bytes(whole.replace(b"chai", b"chah"))
    with pytest.raises(InputError, match="damaged zstd"):
        read("out.csv.zst")


@pytest.mark.parametrize("frames", [1, 3])
def test_a_flipped_bit_in_parquet_is_refused(frames, run):
    path = Path(written([pl.DataFrame({"item": ["chai", "espresso", "milk"]})] * frames))
    # Only the value in the middle is not repeated in the statistics. So few bytes are stored as they are.
    path.write_bytes(path.read_bytes().replace(b"espresso", b"espressn"))
    with pytest.raises(InputError, match="checksum"):
        read(path)


@pytest.mark.parametrize("rows", [0, 2])
def test_a_frame_reads_back_as_polars_would_have_written_it(rows, run):
    frame = pl.DataFrame(
        {
            "item": pl.Series(["a", "b"], dtype=pl.Enum(["a", "b", "c"])),
            "text": ["x", None],
            "offered": [["a"], []],
            "bucket": pl.Series([1, 2], dtype=pl.UInt8),
            "day": pl.Series([1, 2], dtype=pl.Date),
            "share": [0.5, None],
            "kept": [True, False],
            "nothing": [None, None],
        }
    ).head(rows)
    frame.cast({"item": pl.String}).write_parquet("polars.parquet")
    assert pq.read_table(written(frame)).equals(pq.read_table("polars.parquet"))
    assert pl.read_parquet("out.parquet").schema == pl.read_parquet("polars.parquet").schema


def test_row_groups_are_even_whatever_the_frames(run):
    numbers = pl.int_range(3_000_700, eager=True, dtype=pl.Int32).to_frame("n")
    cuts = [0, 0, 1_000_000, 1_000_300, 1_999_000, 2_999_000, 3_000_700]
    metadata = pq.read_metadata(written(numbers[start:end] for start, end in pairwise(cuts)))
    sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
    assert sizes == [1_000_000] * 3 + [700]
    assert pl.read_parquet("out.parquet").equals(numbers)
