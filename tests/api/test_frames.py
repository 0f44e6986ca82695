"""The functions take the tables of polars, pandas and Arrow as they take files."""

import io
from datetime import date

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pytest
from polars.testing import assert_frame_equal

import choicekit
from tests.helpers.sample import SAMPLE, TRUTH

READERS = {
    "text": str,
    "polars": pl.read_csv,
    "lazy": pl.scan_csv,
    "pandas": pd.read_csv,
    "pandas objects": lambda path: pd.read_csv(path, dtype=object),
    "pandas categories": lambda path: pd.read_csv(path, dtype="category"),
    "pandas index": lambda path: pd.read_csv(path, index_col=0),
    "arrow": pyarrow.csv.read_csv,
    "arrow stream": pyarrow.csv.open_csv,
    "duckdb": lambda path: duckdb.connect().read_csv(str(path)),
}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_every_kind_of_table_reads_as_its_file_does(read):
    def results(read):
        log, design, items, rankings = (
            SAMPLE / f"{name}.csv" for name in ("log", "design", "items", "rankings")
        )
        yield choicekit.check(read(log), design=read(design))
        yield choicekit.count([read(log)], design=read(design))
        yield choicekit.design(read(items), method="predictive")
        yield choicekit.optimize(TRUTH, read(items), max_size=4)
        yield choicekit.predict(TRUTH, design=read(design))
        yield choicekit.simulate(read(design), read(rankings), 900)

    for ours, expected in zip(results(read), results(lambda path: path), strict=True):
        assert_frame_equal(ours, expected)


@pytest.mark.parametrize(
    "column", [list, tuple, np.array, pd.Series, pd.Index, pl.Series, iter, dict.fromkeys]
)
def test_a_single_column_is_a_list_of_items(column):
    assert set(choicekit.design(column(["tea", "chai", "milk"]))["item"]) == {"tea", "chai", "milk"}


@pytest.mark.parametrize(
    "table", [pd.DataFrame, pl.DataFrame, pa.table, dict, lambda d: {k: np.array(v) for k, v in d.items()}]
)
def test_the_names_of_columns_are_never_taken_for_items(table):
    frame = table({"sku": ["tea", "chai"], "price": [2, 3]})
    with pytest.raises(choicekit.InputError, match="no column 'item'"):
        choicekit.design(frame)
    assert set(choicekit.design(frame, column={"item": "sku"})["item"]) == {"tea", "chai"}


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (choicekit.design, "items"),
        (lambda table: choicekit.fit(SAMPLE / "log.csv", design=SAMPLE / "design.csv", nests=table), "nests"),
        (lambda table: choicekit.simulate(SAMPLE / "design.csv", table, customers=100), "rankings"),
        (lambda table: choicekit.assign(table, design=SAMPLE / "design.csv", salt="spring"), "users"),
    ],
)
def test_a_message_says_which_table_is_at_fault(call, name):
    with pytest.raises(choicekit.InputError, match=f"^the {name} table has no column"):
        call(pl.DataFrame({"other": ["tea"]}))


def test_pandas_cells_of_mixed_types_and_missing_choices():
    log = pd.DataFrame(
        {"offered": [[7, "a|b"], [7, "a|b"], [7, "a|b"], [7]], "choice": [7, "a|b", np.nan, None]}
    )
    counts = choicekit.count(log).group_by("item").agg(pl.col("count").sum())
    assert dict(counts.iter_rows()) == {"7": 1, "a|b": 1, "(none)": 2}
    with pytest.raises(choicekit.InputError, match="2 columns named 'choice'"):
        choicekit.count(pd.concat([log, log["choice"]], axis=1))


def test_files_and_tables_add_up_and_a_bad_row_is_placed(tmp_path):
    log = pl.DataFrame(
        {"offered": "a|b", "choice": ["a", "c", "b"], "time": [date(2025, 3, d) for d in (1, 2, 3)]}
    )
    log.head(1).write_csv(path := tmp_path / "log.csv")
    with pytest.raises(choicekit.InputError, match="in log 2:\n  row 2: the choice 'c'"):
        choicekit.count([path, log.lazy()], rejects=tmp_path / "rejects.csv")
    assert pl.read_csv(tmp_path / "rejects.csv")["choice"].to_list() == ["c"]
    counts = choicekit.count([path, log], on_invalid="drop", until=date(2025, 3, 2))
    assert dict(counts["item", "count"].iter_rows()) == {"a": 2, "b": 0}


@pytest.mark.parametrize(
    "log", [[{"offered": "a", "choice": "a"}], np.ones((2, 2)), 3, None, io.StringIO("offered,choice")]
)
def test_what_is_no_table_is_refused(log):
    with pytest.raises(TypeError, match="polars, pandas or Arrow"):
        choicekit.boost(log)


@pytest.mark.parametrize(
    "items", [io.StringIO("item\na\nb"), b"abc", np.eye(2), [{"item": "a"}, {"item": "b"}]]
)
def test_what_is_no_list_of_ids_is_not_taken_for_one(items):
    with pytest.raises(TypeError):
        choicekit.design(items)
    with pytest.raises(TypeError):
        choicekit.optimize(TRUTH, SAMPLE / "items.csv", keep=items)


def test_a_table_is_no_list_of_ids():
    with pytest.raises(TypeError, match="not a DataFrame"):
        choicekit.substitutes(TRUTH, pd.DataFrame({"latte": [1]}))


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA])
def test_a_missing_id_is_no_item(missing):
    assert set(choicekit.design(["tea", missing, "chai"])["item"]) == {"tea", "chai"}


def test_pandas_periods_are_times():
    log = pd.DataFrame({"offered": "a|b", "choice": ["a"], "time": pd.Period("2025-03-02")})
    assert set(choicekit.count(log, by="day")["time"]) == {date(2025, 3, 2)}
