"""Which files a folder or a pattern stands for, on disk and in an object store alike."""

import os
import sys
import tempfile
from contextlib import ExitStack

import pytest

from choicekit.files.selection import table_files
from choicekit.files.sources import Source
from tests.helpers.processes import as_ordinary_user
from tests.helpers.store import store  # noqa: F401

ROW = "offered,choice\na,a\n"


@pytest.fixture(params=["shop", "s3://shop"])
def root(request):
    return request.param


@pytest.fixture
def files(write):
    return lambda *names: [write(ROW, f"shop/{name}") for name in names]


@pytest.fixture
def count(run):
    """How many files were counted, and the warnings."""

    def count(*logs):
        result = run("count", *logs, "--quiet")
        return int(result.stdout.rpartition(",")[2]), result.stderr

    return count


def test_a_wildcard_stands_for_no_bookkeeping(root, files, count):
    files("logs/day=1/a.csv", "logs/_day=2/a.csv", "logs/day=1/_a.csv", "logs/.hive-staging/a.csv")
    files("logs/_temporary/a.csv", "logs/_temporary/0/day=1/a.csv", "logs/day=1/_temporary/a.csv")
    for pattern in ["logs", "logs/**/*.csv", "logs/*/*.csv", "logs/*", "logs/*/", "logs/**", "*/**/a.cs?"]:
        assert count(f"{root}/{pattern}") == (2, ""), pattern


def test_what_is_spelled_out_is_read(root, files, count, refusal):
    files("_staging/a.csv", "_staging/x/_staging/a.csv", "logs/_new/a.csv", "logs/_b.csv", "logs/c.csv.tmp")
    for pattern in ["_staging", "_staging/**/*.csv", "_stag*/*.csv", "l*/_new/*", "logs/_*.csv"]:
        assert count(f"{root}/{pattern}") == (1, ""), pattern
    assert count("shop/logs/*.tmp") == count("shop/logs/c.csv.tmp") == (1, "")
    assert "matches only hidden" in refusal("count", f"{root}/logs/*/a.csv")


def test_unfinished_files_are_skipped_with_a_warning(root, files, count):
    endings = ["._COPYING_", ".tmp", ".part", ".crdownload", ".inprogress", ".inprogress.7f", ".TMP.gz"]
    for number, name in enumerate([*(f"b.csv{ending}" for ending in endings), "day=1.tmp/b.csv"]):
        files(f"{number}/a.csv", f"{number}/a.part.csv", f"{number}/{name}")
        for pattern in ["", "/*", "/**/*.csv*"]:
            counted, warning = count(f"{root}/{number}{pattern}")
            assert (counted, name.partition("/")[0] in warning, "unfinished" in warning) == (2, True, True)


@pytest.mark.parametrize(
    "mark", ["_delta_log/0.json", ".hoodie/hoodie.properties", "metadata/v1.metadata.json"]
)
def test_no_way_into_a_versioned_table(mark, root, files, count, refusal):
    files(f"lake/table/{mark}", "lake/table/data/day=1/a.csv", "lake/plain/b.csv")
    inside = ["table/data/day=1", "table/data/day=1/*.csv", "table/data/day=*", "table/**/*.csv"]
    for pattern in ["", "table", "**/*.csv", "*/*/*/a.csv", *inside]:
        assert "versioned table" in refusal("count", f"{root}/lake/{pattern}"), pattern
    for pattern in ["plain", "**/b.csv", "table/data/day=1/a.csv"]:
        assert count(f"{root}/lake/{pattern}") == (1, "")


def test_a_versioned_table_is_found_from_inside_and_through_a_link(files, refusal, monkeypatch):
    files("_delta_log/0.json", "day=1/a.csv")
    os.symlink("shop/day=1", "latest")
    assert "versioned table" in refusal("count", "latest")
    monkeypatch.chdir("shop/day=1")
    assert "versioned table" in refusal("count", "*.csv")


def test_a_pattern_that_the_shell_expanded_gets_a_warning(files, count):
    for stray in ["a.csv._COPYING_", "_temporary/a.csv"]:
        assert "unfinished" in count(*files("a.csv", stray))[1]
    files("_delta_log/0.json")
    assert "versioned table" in count(*files("a.csv", "b.csv"))[1]


def test_a_folder_whose_name_looks_like_a_file_or_a_pattern(root, files, count):
    for folder in ["logs.2024", "v1.2", "export.csv", *["logs[1]"] * ("://" not in root)]:
        files(f"{folder}/a.csv", f"{folder}/b.csv")
        assert count(f"{root}/{folder}") == (2, "")


@pytest.mark.skipif(os.name != "posix", reason="needs modes")
@pytest.mark.parametrize("pattern", ["shop/*/*.csv", "shop/**/*.csv", "shop/*/a.csv"])
def test_a_pattern_does_not_pass_over_a_closed_folder_in_silence(pattern, files):
    files("open/a.csv", "closed/a.csv")
    os.chmod(".", 0o755)
    os.chmod("shop/closed", 0)
    done = as_ordinary_user("from choicekit.files.sources import expand", f"print(len(expand({pattern!r})))")
    os.chmod("shop/closed", 0o755)
    assert (done.stdout, "skipped shop/closed/: you have no permission" in done.stderr) == ("1\n", True)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_the_copy_of_a_pipe_has_no_name_to_leave_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with ExitStack() as stack, Source.at("-").copied([b"rows"], stack).opened() as copy:
        assert (copy.read(), os.listdir(tmp_path)) == (b"rows", [])


def test_matches_that_hadoop_has_qualified():
    pattern, found = "hdfs:///_raw/{_new,old}/*", ["_raw/_new/a.csv", "_raw/old/b.csv", "_raw/old/_temporary"]
    found = [f"hdfs://node:8020/{path}" for path in found]
    assert table_files(pattern, lambda asked: found if asked == pattern else [], lambda _: None) == found[:2]
