"""Order lines and their stock table through `count`, beside DuckDB's join and GROUP BY of the same files.

python -m tests.benchmarks.order_lines [--rows N] [--only parquet,csv] [--repeats N]

It needs about 6 GB of scratch space at the full size, and removes each log when it is done with it.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb

from tests.benchmarks.harness import CHOICEKIT, print_table, side_by_side

DAYS, ITEMS, ROWS_PER_STORE = 365, 72, 500_000
# An item is out on 15% of days, and a line that draws it takes the first item, which never is.
IS_OUT = "(item > 0 AND hash(store, day, item) % 100 < 15)"
NAMES = "'store' || store AS store, 'item' || lpad(item::TEXT, 2, '0') AS item"
STOCK = f"""
    SELECT DATE '2024-01-01' + day::INT AS time, {NAMES},
        IF({IS_OUT}, 0, 500 + hash(item, day, store) % 500)::INT AS on_hand
    FROM range({DAYS}) d(day), range({{stores}}) s(store), range({ITEMS}) i(item)"""
# `place` is the line's place in time, and the stores are open from 8:00 to 20:00.
ORDERS = f"""
    SELECT place // 3 AS "order", TIMESTAMP '2024-01-01 08:00' + to_days(day::INT) + to_seconds(second) AS time,
        {NAMES}, (1 + (hash(place, 2) % 10 = 0)::INT) AS quantity
    FROM (SELECT * REPLACE (IF({IS_OUT}, 0, item) AS item) FROM (
        SELECT place, place * {DAYS} // {{rows}} AS day, place * {DAYS} * 43200 // {{rows}} % 43200 AS second,
            (hash(place // 3) % {{stores}})::BIGINT AS store, (hash(place, 1) % {ITEMS})::BIGINT AS item
        FROM (SELECT range * {{stride}} % {{rows}} AS place FROM range({{rows}}))))"""
STRIDES = {"by time": 1, "shuffled": 2_654_435_761}  # a prime, so that it reaches every place
# What DuckDB must do to get the same counts. It checks nothing, and names no assortment.
PEER = """
    SELECT store, time, item, coalesce(count, 0) AS count FROM '{stock}'
    LEFT JOIN (SELECT store, time::DATE AS time, item, sum(quantity)::BIGINT AS count FROM '{orders}' GROUP BY ALL)
    USING (store, time, item) WHERE on_hand > 0"""


def copy(query, path):
    script = "import duckdb, sys; duckdb.sql(sys.argv[1])"
    return [sys.executable, "-c", script, f"COPY ({query}) TO '{path}'"]


def written(query, path):
    if not path.exists():
        subprocess.run(copy(query, path), check=True, stdout=subprocess.DEVNULL)
    return path


def are_equal(ours, theirs):
    one, other = (f"SELECT store, time, item, count FROM '{path}'" for path in (ours, theirs))
    return not duckdb.sql(
        f"({one} EXCEPT ALL {other}) UNION ALL ({other} EXCEPT ALL {one}) LIMIT 1"
    ).fetchall()


def compared(folder, kind, order, options):
    sizes = {"rows": options.rows, "stores": options.stores, "stride": STRIDES[order]}
    stock = written(STOCK.format(**sizes), folder / f"stock.{kind}")
    orders = written(ORDERS.format(**sizes), folder / f"{order.replace(' ', '_')}.{kind}")
    outputs = folder / "ours.parquet", folder / "theirs.parquet"
    commands = {
        "ours": [*CHOICEKIT, "count", orders, "--stock", stock, "--by", "day", "-o", outputs[0]],
        "theirs": copy(PEER.format(stock=stock, orders=orders), outputs[1]),
    }
    ours, theirs = side_by_side(commands, options.repeats).values()
    if not options.folder:
        orders.unlink()
    seconds = [f"{ours.seconds:.1f}", f"{theirs.seconds:.1f}"]
    ratios = [f"{ours.seconds / theirs.seconds:.2f}", f"{ours.cpu_seconds / theirs.cpu_seconds:.2f}"]
    row = [
        kind,
        order,
        *seconds,
        *ratios,
        f"{ours.megabytes:.0f}",
        f"{theirs.megabytes:.0f}",
        are_equal(*outputs),
    ]
    print(*row, file=sys.stderr)
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000_000)
    parser.add_argument("--stores", type=int, help=f"by default one for every {ROWS_PER_STORE:,} rows")
    parser.add_argument("--only", default="parquet,csv")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--folder", help="keep the logs in this folder, for another run")
    options = parser.parse_args()
    options.stores = options.stores or max(1, options.rows // ROWS_PER_STORE)
    with tempfile.TemporaryDirectory() as name:
        cases = itertools.product(options.only.split(","), STRIDES)
        results = [compared(Path(options.folder or name), kind, order, options) for kind, order in cases]
    headers = [
        "Format",
        "Order",
        "count, s",
        "DuckDB, s",
        "Time ratio",
        "CPU ratio",
        "count, MB",
        "DuckDB, MB",
    ]
    title = f"{options.rows:,} order lines of {options.stores} stores, {DAYS} days and {ITEMS} items"
    print_table(f"{title}, DuckDB {duckdb.__version__}", [*headers, "Same counts"], results)


if __name__ == "__main__":
    main()
