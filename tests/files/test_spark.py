"""The Spark engine gives the local engine's bytes and messages, on two executor processes."""

import gzip
import os
import re
import subprocess
import sys
import warnings
from datetime import time
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import choicekit
from choicekit.errors import InputError
from choicekit.files.sources import expand
from choicekit.files.spark import hadoop, spark_session, spark_sources
from choicekit.logs import Tally
from choicekit.tables.chunks import SAMPLE_ROWS
from tests.helpers.logs import SHAPES, as_csv, dated
from tests.helpers.shops import Chain

pyspark = pytest.importorskip("pyspark", reason="PySpark is not installed: pip install 'choicekit[spark]'")
pytestmark = pytest.mark.xdist_group("spark")

MASTER = "local-cluster[2,1,1024]"
DESIGN = ("--design", "design.csv")
STALE_CRC = b"crc\0\0\0\2\0" + b"\1" * 400


@pytest.fixture(scope="module")
def spark():
    with spark_session(MASTER) as session:
        session.conf.set("spark.sql.files.maxPartitionBytes", 6000)  # several splits for each file
        session.conf.set("spark.sql.files.openCostInBytes", 1)
        session.conf.set("spark.sql.shuffle.partitions", 3)
        yield session
        assert session.sparkContext._jsc.sc().getExecutorMemoryStatus().size() == 3  # with the driver


@pytest.fixture
def both(spark, run, monkeypatch):
    """Runs `count` on each engine and compares all it writes. `on_driver` files are those not spread."""

    def both(*arguments, exit=0, on_driver=0):
        local = run("count", *arguments, exit=exit)
        rejects = Path("bad.csv").read_text() if "bad.csv" in arguments else None
        read, read_here = [], Tally.read
        with monkeypatch.context() as patch:
            patch.setattr(Tally, "read", lambda *call: read.append(call) or read_here(*call))
            result = run("count", *arguments, "--engine", "spark", exit=exit)
        assert (result.stdout, result.stderr, len(read)) == (local.stdout, local.stderr, on_driver)
        assert rejects is None or Path("bad.csv").read_text() == rejects
        return result

    return both


def test_all_shapes_with_days_users_and_weights(experiment, write, both):
    for shape in SHAPES:
        frame = pl.concat([dated(experiment.frame(shape))] * (1 if shape == "cases" else 3))
        frame = frame.sample(fraction=1, shuffle=True, seed=0).with_columns(
            store=pl.col("user").str.len_chars()
        )
        write("Title\n" + as_csv(frame, separator=";", line_terminator="\r\n"), f"logs/{shape} [1].csv")
        typed = frame.with_columns(pl.col("time").str.to_datetime(time_unit="ns"))
        typed.write_parquet(f"logs/{shape} 50%.parquet", row_group_size=100)
    write(dated(experiment.frame("offered")).with_columns(store=1).write_ndjson(), "logs/lines.jsonl")
    write(
        gzip.compress(as_csv(dated(experiment.frame("arm")).filter(arm="left").drop("arm")).encode()),
        "logs/store=9/arm=left/a.gz",
    )
    both("logs", *DESIGN, "--by", "day", "--by", "user", "--since", "2024-03-02", "--within", "store")


def test_sales_with_their_stock(write, both):
    chain = Chain.draw()
    lines = chain.order_lines.with_columns(quantity=(pl.col("order") % 9 - 1) / 4).sample(
        fraction=1, shuffle=True, seed=0
    )
    write(lines[:500].write_csv() + "s1,s1,soon,tea,1\n", "orders/a.csv")
    lines[500:].write_parquet("orders/b.parquet", row_group_size=50)
    chain.changes.with_columns(time=pl.format("{} 11:30", "time")).write_csv("stock.csv")
    chain.visits.write_csv("visits.csv")
    flags = ("--stock", "stock.csv", "--visits", "visits.csv", "--on-invalid", "drop", "--rejects", "bad.csv")
    result = both("orders", *flags)
    assert "row 502" in result.stderr
    assert both(write(result.stdout, "counts.csv")).stdout == result.stdout


def test_invalid_rows_have_the_same_numbers(experiment, write, both):
    write(experiment.csv("arm") + (experiment.csv("arm") + "\nleft\nleft,juice\n") * 9, "arm.csv")
    write(experiment.csv("cases") + "900,tea,false\n", "cases.csv")
    wrong = pl.concat([experiment.frame("offered")] * 30).with_row_index()
    wrong = wrong.with_columns(choice=pl.when(index=3500).then(pl.lit("tae")).otherwise("choice"))
    wrong.write_parquet("offered.parquet", row_group_size=500)
    result = both(
        "offered.parquet", "cases.csv", "arm.csv", *DESIGN, "--on-invalid", "drop", "--rejects", "bad.csv"
    )
    assert "dropped 20 invalid rows in 3 files" in result.stderr


def test_files_that_cannot_be_split_are_read_on_the_driver(experiment, write, both):
    write(experiment.csv("offered").encode("utf-16"), "wide_text.csv")
    write("offered,choice,note\n" + ('tea,tea,"' + "line\n" * 3000 + '"\n'), "long_note.csv")
    both("wide_text.csv", "long_note.csv", on_driver=2)


def test_untidy_text(write, both):
    header, rows = "offered,choice\n", "tea|cola,tea\ntea|cola,cola\n" * 300
    write(header + "a|b,a\n", "x.csv._COPYING_")
    write(header + "c|d,c\n", "logs/rewritten.csv")
    write(STALE_CRC, "logs/.rewritten.csv.crc")
    write('"my\nnote",offered,choice\nx,e|f,e\nx,e|f,tae\n', "logs/header.csv")
    write(header + "g|h,g\n\x1a", "logs/dos.csv")
    write(header + rows + "choice,offered\n" + "i,i|j\n" * 2000, "logs/stacked.csv")
    write(header + "k|l,k\n(1 row affected)\n", "logs/footer.csv")
    write(header + rows.replace("\n", "\n\n\n") + "tea,eat\n", "logs/spaced.csv")
    write('offered,choice,note\nm|n,m,"a\nm|n,n,b\nm|n,m,c"\n', "logs/quote.csv")
    write("choice,o,p,member\no,1,1,0\no,1,1,1\no,1,0,2\n", "logs/warns_of_its_columns.csv")
    write(header + '"q,r",q\n"q,r",r\n' * 30, "logs/commas.csv")
    write(header + '"q,r",q\n"q,r",r\n' * 30, "logs/commas_again.csv")
    result = both("logs", "x.csv._COPYING_", "--on-invalid", "drop", "--rejects", "bad.csv", on_driver=5)
    for part in ("row 1802", "footer", "another order", "member", "commas_again"):
        assert part in result.stderr


def test_parquet_types(write, both):
    def parquet(name, user, **options):
        columns = {
            "page": [{"shown": [name, "tea"], "clock": time(1)}] * 2,
            "the order": [{"sku": name}, None],
            "time": pa.array([last] * 2, pa.timestamp("ns", "+05:30")),
            "shop": pa.array([200, 1], pa.uint8()),
            "card": user,
            "clock": [time(1)] * 2,
            "half": np.float16([1, 2]),
            "key": uuids,
        }
        pq.write_table(pa.table(columns), f"{name}.parquet", **options)

    last, uuids = 1709510399_999_999_999, pa.array([b"\xff" * 16, b"\xfe" * 16], pa.uuid())
    parquet("nanos", pa.array([2**63 + 5, 1], pa.uint64()))
    parquet("int96", ["a", "b"], use_deprecated_int96_timestamps=True)
    parquet("brotli", ["a", "b"], use_deprecated_int96_timestamps=True, compression="brotli")
    parquet("uuid", uuids)
    line = '{"page": {"shown": ["tea"]}, "the order": {"sku": "tea"}, "shop": 1, "card": 2, "time": "%s"}\n'
    write(line % "2024-03-03 23:59:59.999999999" + line % last, "text.jsonl")
    columns = ["--column=offered=page.shown", "--column=choice=the order.sku", "--column=user=shop,card"]
    result = both("*.parquet", "text.jsonl", *columns, "--by", "day", "--by", "user", on_driver=2)
    assert set(pl.read_csv(result.stdout_bytes)["time"]) == {"2024-03-03"}


def test_cases_in_several_files(write, both):
    header = "case,alt,chosen\n"
    write(header + "".join(f"{case},tea,1\n{case},cola,0\n" for case in range(21)), "again/a.csv")
    write(header + "".join(f"{case},chai,{int(case > 9)}\n" for case in range(21)), "again/b.csv")
    assert "Read 42 choices" in both("again", "--unchosen", "outside").stderr
    write(header + "1,tea,1\n1,cola,0\n2,tea,0\n", "spread/a.csv")
    write((header + "1,chai,0\n2,cola,1\n").encode("utf-16"), "spread/b.csv")
    assert "Read 2 choices among 3 items" in both("spread", on_driver=1).stderr


@pytest.mark.parametrize(
    "options", [{"use_dictionary": True}, {"use_dictionary": False, "data_page_version": "2.0"}]
)
def test_a_flipped_bit_beyond_the_rows_that_the_driver_sees(options, write, both):
    table = pa.table({"offered": ["tea|cola"], "choice": ["tea"], "count": [0x1122334455]})
    plain = {"compression": "zstd", "write_statistics": False, "write_page_checksum": True}
    with pq.ParquetWriter("log.parquet", table.schema, **plain, **options) as writer:
        writer.write_table(pa.concat_tables([table.set_column(2, "count", [[1]])] * 2 * SAMPLE_ROWS))
        writer.write_table(table)
    write(Path("log.parquet").read_bytes().replace(b"\x55\x44\x33", b"\x54\x44\x33"), "log.parquet")
    assert "damaged Parquet file" in both("log.parquet", exit=2, on_driver=1).stderr


def test_the_first_error_is_that_of_the_first_file(write, both):
    write(gzip.compress(b"offered,choice\n" + (b"a" * 999 + b",\n") * 20_000)[:-200], "a.csv.gz")
    write("no,log\n1,2\n", "b.csv")
    assert "a.csv.gz is a truncated" in both("a.csv.gz", "b.csv", exit=2, on_driver=1).stderr


def test_the_clusters_file_system(experiment, write, spark, run):
    write(experiment.csv("offered"), "logs/a.csv")
    write(STALE_CRC, "logs/.a.csv.crc")
    write("", "logs/_SUCCESS")
    experiment.frame("wide").write_parquet("logs/b.parquet")
    assert (
        run("count", Path("logs").absolute().as_uri(), "--engine", "spark").stdout
        == run("count", "logs").stdout
    )


@pytest.mark.parametrize(
    "path",
    [
        *("logs", "logs/*", "logs/*/*.csv", "logs/**/*.csv", "logs/**", "logs/_temporary", "absent/*"),
        *("logs/[1] {.csv", "logs/*/b.csv", "delta", "delta/day=1/*.csv", "delta/day=1/a.csv"),
    ],
)
def test_an_address_stands_for_the_files_that_its_path_would(path, spark, write):
    def outcome(find):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                found = [source.path for source in find(os.path.abspath(path))]
            except InputError as error:
                found = str(error)
        return re.sub("file:(//)?", "", str([found, *(str(own.message) for own in caught)]))

    for name in ("[1] {.csv", "a.csv._COPYING_", "_temporary/a.csv", "x/a.csv", "x/y/a.csv", "[2]/b.csv"):
        write("", f"logs/{name}")
    write("", "delta/_delta_log/0.json")
    write("", "delta/day=1/a.csv")
    assert outcome(lambda path: spark_sources(spark, f"file://{path}")) == outcome(expand)


def test_only_the_folders_above_an_address_may_be_closed(write, spark, monkeypatch):
    from py4j.protocol import Py4JError

    def denied(*_):
        raise Py4JError("org.apache.hadoop.security.AccessControlException: Permission denied")

    folder = Path(write("", "logs/a.csv")).parent.absolute().as_uri()
    monkeypatch.setattr(hadoop, "_statuses", denied)
    assert len(spark_sources(spark, folder)) == 1
    with pytest.raises(InputError, match=r"cannot read .*Permission denied"):
        spark_sources(spark, f"{folder}/*.csv")


def test_a_file_is_known_under_its_address(write, spark, refusal):
    address = Path(write("offered,choice\ntea,tea\n")).absolute().as_uri()
    assert "given twice" in refusal("count", "log.csv", address, "--engine", "spark")


def test_the_callers_session_keeps_its_settings(spark):
    spark.conf.set("spark.sql.session.timeZone", "Asia/Tokyo")
    with spark_session(None):
        assert spark.conf.get("spark.sql.session.timeZone") == "UTC"
    assert spark.conf.get("spark.sql.session.timeZone") == "Asia/Tokyo"


def test_under_spark_submit(experiment, write, run):
    scripts = Path(sys.executable).parent
    write(experiment.csv("cases"))
    command = [
        Path(pyspark.__file__).parent / "bin/spark-submit",
        "--master",
        "local[2]",
        "--conf",
        "spark.ui.enabled=false",
    ]
    command += [write("from choicekit.cli.main import main\nmain()\n", "job.py")]
    environment = os.environ | {
        "SPARK_LOCAL_IP": "127.0.0.1",
        "PATH": f"{scripts}{os.pathsep}{os.environ['PATH']}",
    }
    arguments = ["count", "log.csv", "--engine", "spark", "-o", "counts.csv"]
    subprocess.run([*command, *arguments], env=environment, capture_output=True, check=True)
    assert Path("counts.csv").read_text() == run("count", "log.csv").stdout


def test_a_case_that_lies_in_a_file_and_in_a_frame(spark, write):
    logs = [write("case,alt,chosen\n1,tea,1\n"), pl.DataFrame({"case": [1], "alt": ["cola"], "chosen": [0]})]
    assert choicekit.count(logs, engine="spark")["item", "count"].rows() == [("cola", 0), ("tea", 1)]
