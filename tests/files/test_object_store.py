"""`s3://` addresses, against a small stand-in for a store on this machine."""

import gzip
import os
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import choicekit
from choicekit.files import listing
from choicekit.files.sources import expand
from tests.helpers.sample import LOG, TRUTH
from tests.helpers.store import store  # noqa: F401

ROW = "offered,choice\na,a\n"


def test_objects_patterns_and_folders(experiment, write, counted):
    for (arm,), rows in experiment.frame("arm").partition_by("arm", as_dict=True).items():
        rows.drop("arm").write_parquet(write("", f"shop/logs/arm={arm}/part.parquet"))
    write("{}", "shop/logs/_SUCCESS")
    write(gzip.compress(experiment.csv("cases", separator=";").encode()), "shop/cases.csv.gz")
    for address in ["logs", "logs/", "logs/*/*.parquet", "cases.csv.gz"]:
        assert counted(f"s3://shop/{address}") == experiment.expected


def test_remote_files_get_the_same_checks(write, refusal):
    write("offered,choice\na|b,a\na|b\n", "shop/ragged.csv")
    assert "row 3: it has 1 field" in refusal("count", "s3://shop/ragged.csv")
    write(gzip.compress(b"offered,choice\n" + b"a|b,a\n" * 9999)[:-9], "shop/cut.csv.gz")
    for name in ["cut.csv.gz", "absent.parquet"]:
        assert f"cannot read s3://shop/{name}" in refusal("count", f"s3://shop/{name}")
    assert "no file matches" in refusal("count", "s3://shop/nothing/*.csv")


def test_an_object_is_read_without_the_right_to_list(write, table, refusal):
    write("", "shop/unlisted")
    write(ROW, "shop/logs/a.csv")
    assert table("count", "s3://shop/logs/a.csv")["count"].to_list() == [1]
    assert "cannot read s3://shop/logs" in refusal("count", "s3://shop/logs/*.csv")


@pytest.mark.parametrize("content", [ROW, b"PAR1\xff\n"], ids=["text", "binary"])
def test_a_name_that_is_an_object_and_a_prefix_is_refused(content, write, monkeypatch):
    write(content, "shop/logs.csv")
    monkeypatch.setattr(listing, "list_objects", lambda _: ["s3://shop/logs.csv/a.csv"])
    with pytest.raises(choicekit.InputError, match="both an object and a folder"):
        expand("s3://shop/logs.csv")
    assert [source.path for source in expand("s3://shop/logs.csv/")] == ["s3://shop/logs.csv/a.csv"]
    write("", "shop/logs.csv")  # a mark for the folder
    assert [source.path for source in expand("s3://shop/logs.csv")] == ["s3://shop/logs.csv/a.csv"]


def test_a_store_that_lists_other_addresses_than_it_is_given(monkeypatch):
    found = ["s3://mirror/v1/logs/_temporary/a.csv", "s3://mirror/v1/logs/day=1/a.csv"]
    monkeypatch.setattr(listing, "list_objects", lambda _: found)
    for address in ["s3://shop/logs", "s3://shop/logs/*/*.csv"]:
        assert [source.path for source in expand(address)] == found[1:]


def test_a_signature_is_never_shown(write, run, table, refusal):
    shutil.copy(TRUTH, write("", "shop/model.json"))
    write("item,nest\nstranger,x\n", "shop/nests.csv")
    shop, query = os.environ["AWS_ENDPOINT_URL"] + "/shop", "?signature=secret"
    scores = table(
        "evaluate", f"{shop}/model.json{query}", "-", "--truth", TRUTH, "--raw-text", stdin=TRUTH.read_text()
    )
    assert set(scores["model"]) == {f"{shop}/model.json", "-"}
    for arguments in [
        ["evaluate", f"{shop}/model.json{query}", f"{shop}/model.json{query}2", "--truth", TRUTH],
        ["fit", *LOG, "--nests", f"{shop}/nests.csv{query}"],
        ["count", *LOG, "-o", f"{shop}/out.csv{query}"],
        ["count", f"s3://shop/log.csv{query}"],
    ]:
        message = refusal(*arguments)
        assert ("/shop/" in message, "secret" in message) == (True, False)


def test_remote_parquet_with_an_offset_zone_a_uuid_and_a_struct(write, run):
    columns = {
        "offered": ["a|b"] * 2,
        "order": [{"sku": "a"}, {"sku": "b"}],
        "user": pa.array([b"\xff" * 16] * 2, pa.uuid()),
    }
    columns["time"] = pa.array([79_200] * 2, pa.timestamp("s")).view(pa.timestamp("s", "+05:30"))
    pq.write_table(pa.table(columns), write("", "shop/log.parquet"))
    flags = ["--column", "choice=order.sku", "--by", "day"]
    assert (
        run("count", "s3://shop/log.parquet", *flags).stdout
        == run("count", "shop/log.parquet", *flags).stdout
    )
