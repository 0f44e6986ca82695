"""A damaged file or a doubtful path is refused, and nothing is counted from it."""

import bz2
import gzip
import io
import lzma
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zstandard

from choicekit.tables.chunks import SAMPLE_ROWS
from tests.helpers.logs import SHAPES

DESIGN = ("--design", "design.csv")


def test_a_short_row_and_a_long_one_do_not_cancel(write, refusal):
    assert "2 invalid rows" in refusal("count", write("offered,choice,x\na,a\na,a,1,2\na,a,1\n"))


def test_a_quote_left_open_cannot_be_dropped(write, refusal):
    for rest in ["a,a,x\na,a,x\n", 'a,a,x\na,a,"y\na,a,z\n']:
        write('offered,choice,note\na,a,x\na,a,"x\n' + rest)
        assert "row 3: a quote opens" in refusal("count", "log.csv", "--on-invalid", "drop")


def test_a_bad_line_of_json(write, refusal):
    write('{"offered": ["a"], "choice": "a"}\n\n{"offered": ["a"], "cho\n', "log.jsonl")
    assert "row 3: it is not a JSON object" in refusal("count", "log.jsonl")


@pytest.mark.parametrize("kind", ["gzip", "zstd", "Parquet", "UTF-16"])
def test_a_truncated_file_is_refused_wherever_it_ends(kind, experiment, write, refusal):
    text, parquet = experiment.csv("arm"), io.BytesIO()
    experiment.frame("arm").write_parquet(parquet)
    packed = {"gzip": gzip.compress(text.encode()), "zstd": zstandard.compress(text.encode())}
    whole = (packed | {"Parquet": parquet.getvalue(), "UTF-16": text.encode("utf-16")})[kind]
    for size in [11, len(whole) // 2 | 1, len(whole) - 5, len(whole) - 1]:
        message = refusal("count", write(whole[:size], "log"), *DESIGN, "--on-invalid", "drop")
        assert f"truncated or damaged {kind}" in message


def test_paths_that_would_miscount(experiment, write, refusal):
    write(experiment.csv("offered"), "logs/log.csv")
    assert "did you mean 'log.csv'" in refusal("count", "logs/lgo.csv")
    assert "no file matches" in refusal("count", "logs/*.parquet")
    assert "would count twice" in refusal("count", "logs", "./logs/log.csv")
    assert "stdin can be read only once" in refusal("count", "-", "--design", "-", stdin="arm,item\na,x\n")
    write("{}", "logs/_delta_log/0.json")
    assert "versioned table" in refusal("count", "logs")


@pytest.mark.parametrize("pack", [gzip.compress, zstandard.compress, bz2.compress, lzma.compress])
def test_every_member_of_a_compressed_file_is_read_or_the_file_is_refused(pack, write, table, refusal):
    first, second = pack(b"offered,choice\na,a\n"), pack(b"a,a\n" * 9)
    assert table("count", write(first + bytes(8) + second))["count"].to_list() == [10]
    for damaged in [second[:-3], b"?" + second[1:]]:
        assert "truncated or damaged" in refusal("count", write(first + damaged))


@pytest.mark.parametrize("shape", SHAPES)
def test_a_parquet_page_that_fails_its_checksum(shape, experiment, write, counted, refusal):
    """The damage lies beyond the rows from which the shape is told."""
    frame = experiment.frame(shape).to_arrow()
    with pq.ParquetWriter("log.parquet", frame.schema, compression=None, write_page_checksum=True) as writer:
        writer.write_table(pa.concat_tables([frame] * (1 + SAMPLE_ROWS // len(frame))))
        writer.write_table(frame)
    column = pq.read_metadata("log.parquet").row_group(1).column(0)
    data = bytearray(Path("log.parquet").read_bytes())
    data[(column.dictionary_page_offset or column.data_page_offset) + column.total_compressed_size - 1] ^= 1
    assert "checksum" in refusal("count", write(bytes(data)), *DESIGN, "--on-invalid", "drop")


@pytest.mark.parametrize("command", [("count",), ("design", "--items")], ids=["log", "items"])
def test_a_sound_parquet_file_with_an_unusable_type_is_not_called_truncated(command, refusal):
    columns = {"arm": ["a", "a"], "item": [{"sku": "tea"}, {"sku": "cola"}], "count": [1, 2]}
    pq.write_table(pa.table(columns), "table.parquet")
    message = refusal(*command, "table.parquet")
    assert "item.sku" in message
    assert "truncated" not in message
