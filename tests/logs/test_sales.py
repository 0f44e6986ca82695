"""Sales with their stock, visits and schedule: against a plain loop, and against worked examples."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import choicekit
from choicekit import ChoicekitWarning, InputError, limits
from tests.helpers.shops import Chain, counted, read, shelves, table_of

CHAIN = Chain.draw(days=20)
DESIGN = table_of("arm,item all,tea all,cola left,tea again,tea")


def days(log, stock=None, **arguments):
    """`shelves` by day, and the notes, for tables without stores in which `1` is 2025-03-01."""

    def dated(text):
        time = pl.col("time").str.replace(r"^(\d)\b", "0$1").str.replace("@", " ")
        return table_of(text).with_columns(time="2025-03-" + time)

    tables = {name: dated(arguments.pop(name)) for name in ("visits", "schedule") if name in arguments}
    counts, notes = read(dated(log), stock=stock and dated(stock), **tables, **arguments)
    return {int(key[-1][-2:]): own for key, own in shelves(counts).items()}, notes


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("visits", [False, True])
def test_the_periods_are_those_of_a_plain_loop(seed, visits):
    chain = Chain.draw(seed)
    counts, _ = read(chain.sales, stock=chain.stock, visits=chain.visits if visits else None, by_day=True)
    periods = counts.periods
    assert list(shelves(counts).items()) == list(chain.expected(visits).items())
    assert (periods.origin, periods.within, list(periods.factors)) == ("stock", None, ["store", "day"])
    assert counts.arms[counts.control] == "control"
    assert len(np.unique(counts.offered, axis=0)) == len(counts.arms)
    for arm, chosen in enumerate(counts.chosen):
        assert_array_equal(periods.chosen[periods.arm == arm].sum(axis=0), chosen)
    daily = (
        chain.visits.group_by("time").agg(pl.sum("visitors"))
        if visits
        else chain.sales.group_by("time").agg(pl.sum("count"))
    )
    assert dict(zip(counts.days.labels, counts.days.sizes, strict=True)) == {
        str(d): n for d, n in daily.rows()
    }
    assert_array_equal(sum(counts.days.tables(counts.chosen.shape)), counts.chosen)


def test_arms_have_the_names_that_other_logs_give_them():
    sales = table_of("time,item,count 2025-03-01,tea,9 2025-03-01,cola,9")
    listed = choicekit.count(table_of("offered,choice cola|tea,tea"))
    assert set(choicekit.count(sales, all_offered=True)["arm"]) == set(listed["arm"])


def test_every_form_of_the_same_sales_gives_the_same_bytes(run, small_blocks):
    expected = counted(CHAIN.sales, stock=CHAIN.stock, visits=CHAIN.visits)
    lines = CHAIN.order_lines.sample(fraction=1, shuffle=True, seed=1)
    Path("orders").mkdir()
    lines[:300].write_csv("orders/a.csv")
    lines[300:500].write_parquet("orders/b.parquet")
    lines[500:].with_columns(quantity=1).write_ndjson("orders/c.jsonl")
    for (store,), rows in (
        CHAIN.changes.reverse().partition_by("store", as_dict=True, include_key=False).items()
    ):
        Path(f"stock/store={store}").mkdir(parents=True)
        rows.write_csv(f"stock/store={store}/part.csv")
    morning = CHAIN.visits.with_columns(time=pl.format("{} 09:00", "time"), visitors=pl.lit(7, pl.Int64))
    morning.write_csv("visits1.csv")
    CHAIN.visits.with_columns(pl.col("visitors") - 7).write_csv("visits2.csv")
    assert len(CHAIN.changes) < len(CHAIN.stock) / 2
    assert run("count", "orders", "--stock", "stock", "--visits", "visits*.csv").stdout == expected

    joined = CHAIN.stock.join(CHAIN.sales, on=["store", "time", "item"], how="left")
    assert counted(joined, visits=CHAIN.visits) == expected
    assert counted(joined.join(CHAIN.visits, on=["store", "time"])) == expected
    theirs = {
        "store": "shop",
        "time": "date",
        "item": "sku",
        "count": "qty",
        "on_hand": "soh",
        "visitors": "in",
    }
    sales, stock, visits = (
        own.rename(theirs, strict=False) for own in (CHAIN.sales, CHAIN.stock, CHAIN.visits)
    )
    assert counted(sales, stock=stock, visits=visits, column=theirs) == expected


def test_fractions_add_up_alike_in_any_order():
    lines = CHAIN.order_lines.with_columns(quantity=(pl.col("order") % 7 + 1) / 10)
    assert counted(lines, all_offered=True) == counted([lines[400:].reverse(), lines[:400]], all_offered=True)
    assert choicekit.count(lines, all_offered=True)["count"].sum() == pytest.approx(lines["quantity"].sum())


@pytest.mark.parametrize("joined", [False, True])
def test_stock_from_before_the_period_still_holds(joined):
    log = CHAIN.sales.join(CHAIN.changes, on=["store", "time", "item"], how="full", coalesce=True)
    tables = {"log": log} if joined else {"log": CHAIN.sales, "stock": CHAIN.changes}
    counts, _ = read(**tables, visits=CHAIN.visits, since="2025-03-05", until="2025-03-06")
    expected = {
        key: own for key, own in CHAIN.expected(True).items() if key[1] in ("2025-03-05", "2025-03-06")
    }
    assert shelves(counts) == expected


def test_oddities_of_stock_and_sales_are_ordinary():
    found, notes = days(
        "time,item,count 1,tea,9 1,tea,-2 1,new,1 2,tea,20 2,cola,3 3,tea,25 3,rare,1 4,tea,20 "
        "5,tea,8 5,rare,2 6,tea,8",
        "time,item,on_hand 1,tea,20 1,tea,20 1,cola,-4 3,cola, 4,new,0 5,cola,6 9,late,5",
    )
    assert found == {
        1: {"tea": (9, 1), "new": (1, 1)},
        2: {"tea": (20, "sold out"), "new": (0, 1), "cola": (3, "unknown")},
        3: {"tea": (25, 1), "new": (0, 1), "rare": (1, 1)},
        4: {"tea": (20, "sold out"), "rare": (0, 1)},
        5: {"tea": (8, 1), "cola": (0, 1), "rare": (2, 1)},
        6: {"tea": (8, 1), "cola": (0, 1)},
    }
    starts = [
        "Left out 1 return, of 2 units",
        "Left out 1 row whose",
        "Negative stock, in 1 row",
        "4 sales had no",
    ]
    starts += [
        "Items sold all that was on hand 2 times",
        "Items sold more than was on hand 1 time",
        "Kept 3 sales",
    ]
    assert [line[: len(start)] for line, start in zip(notes.splitlines(), starts, strict=True)] == starts


def test_shelves_that_are_refilled_never_sell_out():
    found, notes = days("time,item,count 1,tea,9 2,tea,12 3,tea,11", "time,item,on_hand 1,tea,9")
    assert [own["tea"] for own in found.values()] == [(9, 1), (12, 1), (11, 1)]
    assert "evidently refilled" in notes


def test_a_daily_table_that_lists_only_what_is_there():
    listed = CHAIN.stock.filter(pl.col("on_hand") > 0)
    counts, notes = read(CHAIN.sales, stock=listed)
    assert shelves(counts) == CHAIN.expected()
    assert "taken as stock-outs" in notes
    # One sale in a gap shows that a record holds instead.
    gaps = CHAIN.stock.filter(pl.col("on_hand") == 0, pl.col("on_hand").cum_sum().over("store", "item") > 0)
    sale = gaps[0].select("store", "time", "item", count=pl.lit(1, pl.Int64))
    found = shelves(read([CHAIN.sales, sale], stock=listed)[0])
    assert all(item in found[store, str(day)] for store, day, item, _ in gaps.rows())


def test_records_with_clocks():
    sales = "time,item,count 1,tea,9 2,tea,9 3,tea,9 4,tea,9"
    stock = "time,item,available 1@06:00,tea,1 1@06:00,cola,1 1@22:30,cola,0 "
    stock += "3@11:00,cola,1 3@17:00,cola,0 4@14:00,new,1"
    found, notes = days(sales, stock)
    assert [own.get("cola") for own in found.values()] == [(0, 1), None, (0, 0.5), None]
    assert [own.get("new") for own in found.values()] == [None, None, None, (0, 0.5)]
    assert "08:00 to 20:00" in notes
    # A quarter of the sales are made from 10:00 to 11:00, and the others from 15:00 to 16:00.
    found, notes = days("time,item,count 1@10:10,tea,9 2@15:20,tea,9 3@15:00,tea,9 4@15:59,tea,9", stock)
    assert (found[3]["cola"], found[4]["new"]) == ((0, 0.75), (0, 0.75))
    assert "the sales' own times" in notes


def test_a_record_of_running_out_gives_the_time():
    found, _ = days("time,item,count 1,tea,9 2,cola,9", "time,item,on_hand 1,tea,9 1@11:00,tea,0 1,cola,50")
    assert found == {1: {"tea": (9, 0.25), "cola": (0, 1)}, 2: {"cola": (9, 1)}}


def test_days_without_sales_count_only_where_little_sells():
    stock = "time,item,available 1,tea,1 3,tea,0 4,tea,1"
    assert list(days("time,item,count 1,tea,6 5,tea,6", stock)[0]) == [1, 5]
    found, notes = days("time,item,count 1,tea,5 5,tea,5", stock)
    assert list(found) == [1, 2, 4, 5]
    assert "Left out 1 store-day with nothing on offer" in notes


def test_visits():
    sales, visits = "time,item,count 1,tea,9 3,tea,30 4,tea,8", "time,visitors 1,20 2,15 3,25 9,500"
    found, notes = days(sales, visits=visits, all_offered=True)
    assert {day: own["(none)"] for day, own in found.items()} == {1: 11, 2: 15, 3: 0, 4: 0}
    for note in (
        "visitors of 1 store-day are not known",
        "1 store-day sold more",
        "Left out the visits of 1",
    ):
        assert note in notes
    found, _ = days(sales, visits=visits, all_offered=True, no_outside=True)
    assert found == {1: {"tea": (9, 1)}, 3: {"tea": (30, 1)}, 4: {"tea": (8, 1)}}


def test_rows_of_buying_nothing_are_non_buyers():
    log = table_of("time,item,count 2025-03-01,tea,9 2025-03-01,(none),4 2025-03-01,nil,1 2025-03-02,tea,7")
    counts, _ = read(log, all_offered=True, outside_label="nil")
    assert (counts.periods.chosen.tolist(), counts.periods.visitors.tolist()) == ([[9, 5], [7, 0]], [14, 7])


def test_a_schedule():
    sales = "time,item,count 1,tea,9 2,tea,8 3,tea,7 3,cola,1 4,tea,6 5,tea,50"
    schedule = "time,arm 1,all 2,again 3,left 4,left 4,left 9,all"
    with pytest.warns(ChoicekitWarning, match="1 sale of items that the schedule hides, such as 'cola'"):
        found, notes = days(sales, schedule=schedule, design=DESIGN)
    assert found == {
        1: {"tea": (9, 1), "cola": (0, 1)},
        2: {"tea": (8, 1)},
        3: {"tea": (7, 1), "cola": (1, "unknown")},
        4: {"tea": (6, 1)},
    }
    assert "Left out 1 store-day that the schedule lacks, with 50 sales" in notes


def test_a_schedule_keeps_its_arms_and_meets_the_stock():
    sales = table_of(
        "store,time,item,count a,2025-03-01,tea,9 b,2025-03-01,tea,8 c,2025-03-01,tea,7 d,2025-03-01,cola,7"
    )
    schedule = sales.select("store", "time", arm=pl.Series(["all", "again", "all", "all"]))
    stock = sales.select("store", "time", "item", available=1).vstack(
        sales[:2].select("store", "time", item=pl.lit("cola"), available=1)
    )
    counts, _ = read(sales, schedule=schedule, stock=stock, design=DESIGN)
    assert [counts.arms[arm][:5] for arm in counts.periods.arm[:3]] == ["all", "again", "left"]
    assert counts.arms[counts.periods.arm[3]].startswith("set-")
    assert counts.periods.origin == "schedule"
    assert not choicekit.count(sales, schedule=schedule, stock=stock, design=DESIGN)["observed"].any()


def test_stock_without_stores_is_shared_by_all():
    sales = table_of("store,time,item,count 1.0,2025-03-01,7.0,9 2.0,2025-03-01,7.0,6")
    counts, notes = read(sales, stock=table_of("time,item,on_hand 2025-03-01,7,15"))
    assert shelves(counts) == {
        ("1", "2025-03-01"): {"7": (9, "sold out")},
        ("2", "2025-03-01"): {"7": (6, "sold out")},
    }
    assert "names no store" in notes


def with_segments(chain):
    region = pl.when(pl.col("store") == "s1").then(pl.lit("north")).otherwise(pl.lit("south"))
    return chain.order_lines.with_columns(Region=region, member=pl.col("order") % 2)


def test_segments_share_the_stock_of_their_store_day():
    counts, _ = read(with_segments(CHAIN), stock=CHAIN.stock, within=["member", "time"])
    assert (counts.periods.within, list(counts.periods.factors)) == (
        ("day", "member"),
        ["store", "day", "member"],
    )
    found = shelves(counts)
    for key, items in CHAIN.expected().items():
        for item, (units, state) in items.items():
            one, other = found[*key, "0"][item], found[*key, "1"][item]
            assert (one[0] + other[0], one[1], other[1]) == (units, state, state)


def assert_same_periods(one, other):
    assert (one.items, one.arms, one.control) == (other.items, other.arms, other.control)
    for name, value in vars(one.periods).items():
        if name != "factors":
            assert_array_equal(value, getattr(other.periods, name), name, strict=True)
    assert [(n, f.levels, f.of.tolist()) for n, f in one.periods.factors.items()] == [
        (n, f.levels, f.of.tolist()) for n, f in other.periods.factors.items()
    ]


@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize(
    "arguments",
    [{}, {"visits": CHAIN.visits[1:], "within": "region"}, {"outside_share": 0.7, "within": "none"}],
    ids=["alone", "visits", "share"],
)
def test_what_count_writes_is_the_same_log(run, arguments, kind):
    stock = CHAIN.stock.with_columns(time=pl.format("{} {}:20", "time", 7 + pl.col("on_hand") % 7))
    table = choicekit.count(with_segments(CHAIN), stock=stock, output=f"counts.{kind}", **arguments)
    assert table.columns[:5] == ["arm", "item", "count", "time", "store"]
    assert table["in_stock"].is_between(0, 1, "none").any()
    original, _ = read(with_segments(CHAIN), stock=stock, **arguments)
    assert_same_periods(read(f"counts.{kind}")[0], original)
    shuffled = table.with_columns(boost=1.5).sample(fraction=1, shuffle=True, seed=0)
    assert_same_periods(read([shuffled[:40], shuffled[40:]])[0], original)


def test_nightly_counts_add_up():
    tables = {"stock": CHAIN.changes, "visits": CHAIN.visits}
    nights = [
        choicekit.count(CHAIN.sales, **tables, **own)
        for own in ({"until": "2025-03-04"}, {"since": "2025-03-05"})
    ]
    assert counted(nights) == counted(CHAIN.sales, **tables)
    with pytest.warns(ChoicekitWarning, match="holds the same rows"):
        twice, _ = read([nights[0], nights[0]])
    assert_array_equal(twice.periods.visitors, 2 * read(nights[0])[0].periods.visitors)


def test_invalid_lines_are_refused_dropped_and_written(run, refusal, write):
    good = "store,time,item,count\n" + "".join(f"a,2025-03-0{day},tea,9\n" for day in range(1, 7))
    write(good + "\na,soon,tea,1\n,2025-03-01,tea,1\na,2025-03-01,,1\na,2025-03-01,tea,few\na,b\n")
    message = refusal("count", "log.csv", "--all-offered")
    assert "5 invalid rows" in message
    assert "row 10: the store is empty" in message
    dropped = run("count", "log.csv", "--all-offered", "--on-invalid", "drop", "--rejects", "bad.csv")
    assert dropped.stdout == run("count", write(good, "good.csv"), "--all-offered").stdout
    assert pl.read_csv("bad.csv")["reject_row"].to_list() == [9, 10, 11, 12, 13]


def test_invalid_stock_is_refused_or_dropped_and_missing_stock_is_left_out(run, refusal, write):
    sales, stock = write(CHAIN.sales.write_csv()), CHAIN.stock.write_csv()
    write(stock + "s1,2025-03-02,tea,NA\ns1,2025-03-02,tea,lots\ns1\n", "stock.csv")
    assert "2 invalid rows in stock.csv" in refusal("count", sales, "--stock", "stock.csv")
    result = run("count", sales, "--stock", "stock.csv", "--on-invalid", "drop")
    assert result.stdout == counted(CHAIN.sales, stock=CHAIN.stock)
    assert "Left out 1 row whose stock is empty" in result.stderr


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (CHAIN.sales.with_columns(on_hand=99), "only on days when it sold"),
        (CHAIN.sales.with_columns(time=pl.format("{}T09:00:00-08:00", "time")), "moved to UTC"),
        ([CHAIN.sales, CHAIN.sales[0].with_columns(store=pl.lit("S1"))], "read as different stores"),
    ],
)
def test_what_may_be_misread_gets_a_warning(log, message):
    with pytest.warns(ChoicekitWarning, match=message):
        read(log, all_offered=True)


def test_a_column_that_may_hold_the_units_is_not_ignored_in_silence():
    with pytest.warns(ChoicekitWarning, match="column={'count': 'Qty'}"):
        read(CHAIN.sales.rename({"count": "Qty"}), stock=CHAIN.stock)


SALES, STOCK, VISITS = CHAIN.sales, CHAIN.stock, CHAIN.visits
SCHEDULE = VISITS.select("store", "time", arm=pl.lit("all"))
EVERYTHING = STOCK.select(arm=pl.lit("all"), item="item").unique().vstack(table_of("arm,item left,tea"))
LATER = pl.col("time").dt.offset_by("1y")


@pytest.mark.parametrize(
    ("log", "arguments", "message"),
    [
        (SALES, {}, "does not say what was on offer. Add `stock`, or `schedule`.*all_offered=True"),
        (SALES, {"schedule": SCHEDULE}, "Add `design`"),
        (SALES, {"stock": STOCK.drop("on_hand")}, "no column 'on_hand' or 'available'"),
        (SALES, {"stock": STOCK.rename({"on_hand": "available"})}, "column={'on_hand': 'available'}"),
        (
            SALES,
            {"stock": STOCK.with_columns(item="0" + pl.col("item"))},
            "'cola' in store 's1'.*it has '0cola'",
        ),
        (SALES, {"stock": STOCK.clear()}, "no rows of data"),
        (
            SALES,
            {"stock": [STOCK, STOCK[0].with_columns(on_hand=3)]},
            "'cola' in store 's1' different stock on 2025-03-01: 3, 50",
        ),
        (
            SALES,
            {"stock": STOCK.with_columns(store="0" + pl.col("store"))},
            "100% of the sales match no row.*'s1'.*'0s1'",
        ),
        (SALES, {"stock": STOCK.with_columns(LATER)}, "match no row.*2025-03-01.*2026-03-01"),
        (SALES, {"stock": [STOCK, STOCK.drop("store")]}, "only some of .* have the column 'store'"),
        (SALES.drop("store"), {"stock": STOCK}, "has several stores, but the log has no column 'store'"),
        ([SALES, SALES.drop("store")], {"stock": STOCK}, "log 1 has the column 'store', and log 2 does not"),
        ([SALES, table_of("choice tea")], {"all_offered": True}, "cannot be read together"),
        (SALES.with_columns(count=0), {"stock": STOCK}, "holds no sales"),
        (SALES, {"stock": STOCK, "since": "2026-01-01"}, "no row is in the period"),
        (SALES, {"stock": STOCK, "visits": VISITS.drop("store")}, "has no column 'store', so its visitors"),
        (
            SALES,
            {"stock": STOCK, "visits": VISITS.with_columns(LATER)},
            "no row of the visits table.*2026-03-01",
        ),
        (
            SALES,
            {"stock": STOCK, "visits": VISITS.with_columns(visitors=-1)},
            "the visitors '-1' is negative",
        ),
        (SALES, {"stock": STOCK, "visits": VISITS, "outside_share": 0.5}, "Keep one"),
        (SALES, {"stock": STOCK, "outside_share": 70}, "above 0 and below 1"),
        (SALES, {"stock": STOCK, "within": "stor"}, "lacks \\(did you mean 'store'"),
        (SALES, {"stock": STOCK, "within": "item"}, "says what was offered or chosen"),
        (SALES, {"stock": STOCK, "within": ["none", "day"]}, "pools everything"),
        (SALES, {"stock": STOCK, "by": "user"}, "not by user"),
        (SALES, {"stock": STOCK, "design": DESIGN}, "the item 'juice' is not an item of the design"),
        (
            SALES,
            {"design": EVERYTHING, "schedule": SCHEDULE.with_columns(arm=pl.lit("al"))},
            "did you mean 'all'",
        ),
        (
            SALES,
            {"design": EVERYTHING, "schedule": SCHEDULE.with_columns(LATER)},
            "has no store-day of the log",
        ),
        (
            SALES,
            {"design": EVERYTHING, "schedule": [SCHEDULE, SCHEDULE[0].with_columns(arm=pl.lit("left"))]},
            "the arms 'all', 'left'",
        ),
        (table_of("offered,choice tea,tea"), {"visits": VISITS}, "goes with a table of sales"),
        (table_of("offered,choice tea,tea tea,"), {"outside_share": 0.5}, "for a log of buyers alone"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(log, arguments, message):
    with pytest.raises(InputError, match=message):
        choicekit.count(log, **arguments)


def test_too_many_periods_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "PERIOD_CELLS", limits.Limit(100, "cells", "Select."))
    with pytest.raises(InputError, match="over the limit of 100 cells"):
        read(SALES, stock=STOCK)
