"""Tables of totals as warehouses and spreadsheets export them: with subtotals, gaps, and arms that change."""

from pathlib import Path

import duckdb
import polars as pl
import pytest

from choicekit.logs import held
from choicekit.tables.chunks import SAMPLE_ROWS

PLAIN = "arm,item,count\ncontrol,tea,50\ncontrol,coffee,30\ncontrol,cola,20\narm1,tea,60\narm1,cola,40\n"
SALES = {"coffee|cola|tea": {"tea": 50, "coffee": 30, "cola": 20}, "cola|tea": {"tea": 60, "cola": 40}}
DAYS = [("mon", "tea", 50, 1), ("mon", "coffee", 20, 1), ("mon", "cola", 20, 1)]
DAYS += [("tue", "tea", 0, 0), ("tue", "coffee", 45, 1), ("tue", "cola", 45, 1)]
BY_DAY = {"coffee|cola|tea": {"tea": 50, "coffee": 20, "cola": 20}, "coffee|cola": {"coffee": 45, "cola": 45}}


@pytest.fixture
def days(run):
    return pl.DataFrame(DAYS, ["store", "item", "count", "available"], orient="row").with_columns(
        arm=pl.lit("shop")
    )


@pytest.mark.parametrize("label", ["NULL", "(none)"], ids=["null choice", "named choice"])
@pytest.mark.parametrize("key", ["arm, item", "arm, choice", "offered, choice"])
@pytest.mark.parametrize(
    "grouping",
    [
        "ROLLUP({0}, {1})",
        "{0}, ROLLUP({1})",
        "CUBE({0}, {1})",
        "ROLLUP(day, {0}, {1})",
        "ROLLUP({0}, day, {1})",
        "{0}, {1}, ROLLUP(day)",
    ],
)
def test_what_a_database_adds_up_is_left_out(grouping, key, label, experiment, run, counted):
    log = experiment.frame("arm").with_columns(
        offered=experiment.frame("offered")["offered"].list.join("|"), day=pl.int_range(pl.len()) % 3
    )
    log = log.with_columns(pl.col("choice").fill_null(label) if label != "NULL" else "choice").with_columns(
        item="choice"
    )
    columns = key + ", day" * ("day" in grouping)
    query = f"SELECT {columns}, count(*) AS count FROM log GROUP BY {grouping.format(*key.split(', '))} ORDER BY ALL"
    duckdb.sql(query).pl().write_csv("totals.csv")
    assert counted("totals.csv") == experiment.expected
    assert "of totals or subtotals" in run("count", "totals.csv", "--design", "design.csv").stderr


@pytest.mark.parametrize(
    "rows",
    [
        "control,,100\narm1,,100\n",
        "control,NULL,100\narm1,NULL,100\nNULL,NULL,200\n",
        "Grand Total,,200\n",
        ",Total,200\n",
        "Total,Total,200\n",
        "control,Subtotal,100\narm1,Subtotal,100\n",
        "control Total,,100\narm1 Total,,100\nGrand Total,,200\n",
        "\nTotal,,200\n\nExported by the shop's own system\n",
    ],
)
def test_totals_of_a_spreadsheet(rows, shown):
    sales, warnings = shown(PLAIN + rows)
    assert sales == SALES
    assert "Each is the sum of other rows" in warnings


def test_a_total_in_other_shapes(shown):
    for log in [
        "offered,choice,count\na|b,a,3\na|b,b,4\nTotal,,7\n",
        "choice,a,b,count\na,1,1,3\nb,1,1,4\nTotal,2,2,7\n",
    ]:
        assert shown(log)[0] == {"a|b": {"a": 3, "b": 4}}


def test_only_a_right_sum_is_a_total(shown, write, refusal):
    assert shown(PLAIN + "control,,100\narm1,,99\n")[0]["cola|tea"]["(none)"] == 99
    for rows, flags in [
        ("control,(none),100\narm1,(none),100\n", []),
        ("control,,100\narm1,,100\n", ["--outside-label", ""]),
    ]:
        assert shown(PLAIN + rows, *flags) == ({k: v | {"(none)": 100} for k, v in SALES.items()}, "")
    assert shown("arm,item,count\nall,a,3\nall,b,2\nother,a,5\n")[0] == {
        "a|b": {"a": 3, "b": 2},
        "a": {"a": 5},
    }
    assert "'Grand Total' offers no item" in refusal("count", write(PLAIN + "Grand Total,,199\n"))
    sales, warnings = shown("arm,item,count\na,x,3\na,y,2\na,,5\n")
    assert sales["x|y"]["(none)"] == 5
    assert "exactly half chose nothing" in warnings


def test_only_one_of_the_files_has_subtotals(shown, write):
    write(PLAIN + "control,,100\narm1,,100\n", "logs/1.csv")
    write("arm,item,count\nother,x,3\nother,,4\n", "logs/2.csv")
    assert shown(Path("logs"))[0] == SALES | {"x": {"x": 3, "(none)": 4}}


@pytest.mark.parametrize("bad", ["#REF!", "", "-3", "1,2", None])
@pytest.mark.parametrize("shape", ["arm,item,count", "arm,choice,count"])
def test_an_unknown_count_takes_its_arm_along(bad, shape, shown, write):
    write(PLAIN.replace(",count", "").replace("arm,item", "arm,item,x") + "arm1,coffee,1\n", "design.csv")
    log = PLAIN.replace("arm,item,count", shape) + (
        "arm1,coffee\n" if bad is None else f"arm1,coffee,{bad}\n"
    )
    design = ["--design", "design.csv"] * ("choice" in shape)
    sales, warnings = shown(log, "--on-invalid", "drop", "--rejects", "bad.csv", *design)
    assert sales == {"coffee|cola|tea": SALES["coffee|cola|tea"]}
    assert "another count of the arm 'arm1' is unknown" in warnings
    assert pl.read_csv("bad.csv")["reject_row"].to_list() == [5, 6, 7]


def test_an_unknown_count_takes_only_its_day_along(days, shown):
    log = days.with_columns(available=1, count=pl.when(store="tue", item="tea").then(None).otherwise("count"))
    assert shown(log.write_csv(), "--on-invalid", "drop")[0] == {"coffee|cola|tea": BY_DAY["coffee|cola|tea"]}


@pytest.mark.parametrize(
    "change",
    [
        lambda days: days,
        lambda days: days.rename({"store": "time"}),
        lambda days: days.with_columns(
            revenue=pl.col("count") * pl.int_range(1, 7), kind=pl.col("item") == "tea"
        ),
        lambda days: days.with_row_index("id").with_columns(
            region=pl.lit("north"), promo=pl.col("count") == 45
        ),
        lambda days: days.filter(available=1).drop("available"),
        lambda days: days.reverse(),
    ],
)
def test_an_item_that_runs_out(change, days, shown):
    assert shown(change(days).write_csv())[0] == BY_DAY


def test_parts_that_are_files_or_folders_or_lie_across_files(days, shown, write, run):
    for number in range(len(days)):
        write(days[number].write_csv(), f"rows/{number}.csv")
        write(days[number].drop("store").write_csv(), f"folders/day={days['store'][number]}/{number}.csv")
    for store in ["mon", "tue"]:
        days.filter(store=store).drop("store").write_parquet(write("", f"files/{store}.parquet"))
    for folder in ["rows", "folders", "files"]:
        assert shown(Path(folder))[0] == BY_DAY, folder


def test_two_columns_tell_the_parts(days, shown):
    other = days.with_columns(pl.col("store").reverse())
    log = pl.concat([days.with_columns(week=1), other.with_columns(week=2)])
    assert shown(log.write_csv())[0] == {k: {item: 2 * n for item, n in v.items()} for k, v in BY_DAY.items()}


def test_a_missing_row_of_a_rare_item_is_a_zero(days, shown):
    log = days.filter(available=1).drop("available").with_columns(pl.col("count").replace(50, 1))
    assert shown(log.write_csv()) == ({"coffee|cola|tea": {"tea": 1, "coffee": 65, "cola": 65}}, "")


def test_a_stock_out_in_an_arm_of_the_design(days, shown, write, table):
    write(days["arm", "item"].unique(maintain_order=True).write_csv(), "design.csv")
    sales, warnings = shown(days.write_csv(), "--design", "design.csv")
    assert sales == BY_DAY
    assert "90 of 'shop', did not see what the design gives" in warnings
    assert (
        table("check", "log.csv", "--design", "design.csv", exit=1).filter(status="finding")["check"].item()
        == "served"
    )
    tuesday = days.filter(store="tue").write_csv()
    assert (
        shown(tuesday, "--design", "design.csv", "--on-invalid", "drop")[0]["coffee|cola"]
        == BY_DAY["coffee|cola"]
    )


def test_rows_that_cannot_be_told_apart_are_refused(days, write, refusal):
    assert "not clear which rows go together" in refusal("count", write(days.drop("store").write_csv()))


def test_a_table_too_long_to_hold(days, write, refusal, shown, monkeypatch):
    monkeypatch.setattr(held, "MOST_ROWS", 2)
    assert shown(PLAIN) == (SALES, "")
    assert "--column arm=arm,time" in refusal("count", write(days.rename({"store": "time"}).write_csv()))
    assert shown(Path("log.csv"), "--column", "arm=arm,time")[0] == BY_DAY
    assert "remove the arm" in refusal("count", write(PLAIN + "arm1,coffee,?\n"), "--on-invalid", "drop")


@pytest.mark.parametrize(
    "log",
    [
        "arm,item,count\ncontrol,tea,50\n,coffee,30\n,cola,20\narm1,tea,60\n,cola,40\n",
        "case,alt,chosen\n1,tea,1\n,cola,0\n2,tea,0\n,cola,1\n",
        "offered,choice,count\na|b,a,5\n,b,3\na|c,a,4\n,c,2\n",
    ],
)
def test_merged_cells_are_named_and_cannot_be_dropped(log, write, refusal):
    assert "merged cells" in refusal("count", write(log), "--on-invalid", "drop")


def test_merged_cells_in_a_design(write, refusal):
    assert "merged cells" in refusal("design", "--check", write("arm,item\ncontrol,a\n,b\n,c\narm1,a\n,b\n"))


def test_subtotals_beside_nothing_under_one_label_and_by_day(shown):
    log = PLAIN + "control,NULL,7\ncontrol,NULL,107\narm1,NULL,7\narm1,NULL,107\n"
    assert shown(log, "--outside-label", "NULL")[0] == {k: v | {"(none)": 7} for k, v in SALES.items()}
    dated = "time,arm,item,count\n2024-03-01,a,x,1\n2024-03-01,a,y,2\n2024-03-01,a,,3\n,a,,3\n,,,3\n"
    assert shown(dated, "--by", "day")[0] == {"x|y": {"x": 1, "y": 2}}


def test_a_loyal_user_is_not_a_stock_out(shown):
    log = "who,arm,item,count\nann,a,x,90\nbob,a,x,40\nbob,a,y,50\n"
    assert shown(log, "--column", "user=who")[0] == {"x|y": {"x": 130, "y": 50}}


def test_subtotals_of_a_table_that_is_longer_than_its_sample(shown):
    stores = pl.DataFrame({"store": range(SAMPLE_ROWS // 2)})
    rows = pl.DataFrame({"offered": "a|b", "choice": ["a", "b", None], "count": [1, 2, 3]})
    assert shown(stores.join(rows, how="cross").write_csv())[0] == {
        "a|b": {"a": len(stores), "b": 2 * len(stores)}
    }
