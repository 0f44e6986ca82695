"""What warehouses, R, Spark, pandas and spreadsheets write is read as they meant it."""

import bz2
import datetime as dt
import decimal
import gzip
import json
import lzma
import uuid
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

import choicekit

ONE_EACH = {"cola|tea": {"cola": 1, "tea": 1}}
PLAIN = "offered,choice\ntea|cola,tea\ntea|cola,cola\n"


@pytest.mark.parametrize("separator", "\t,;")
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (0, 2, 1)])
def test_a_stray_quote_swallows_no_row(separator, order, shown):
    rows = [
        ("offered", "choice", "query"),
        ("tea|cola", "tea", '"green tea'),
        *[("tea|cola", "cola", "x")] * 2,
    ]
    rows += [("tea|cola", "cola", 'can 12"'), ("tea|cola", "tea", "y")]
    log = "".join(separator.join(row[column] for column in order) + "\n" for row in rows)
    assert shown(log)[0] == {"cola|tea": {"tea": 2, "cola": 3}}


@pytest.mark.parametrize("query", ['"green', '"green" tea', '"', '""x'])
def test_with_tabs_a_quote_need_not_close(query, shown):
    assert shown(f"offered\tchoice\tquery\ntea|cola\ttea\t{query}\ntea|cola\tcola\tx\n") == (ONE_EACH, "")


@pytest.mark.parametrize("separator", "\t,")
def test_a_cell_with_line_ends_is_still_one_cell(separator, shown):
    log = 'offered,choice,address\ntea|cola,tea,"1 High St\nTrim; Meath; Ireland"\ntea|cola,cola,x\n'
    assert shown(log.replace(",", separator).replace(";", ",")) == (ONE_EACH, "")


def test_quotes_with_a_backslash(shown, small_blocks):
    log = "arm,item,count\n" + "a,salad,1\n" * 200 + 'a,"pizza 12\\"",50\na,"\\"x\\", or \\\\y",3\n'
    assert [*shown(log)[0].values()] == [{"salad": 200, 'pizza 12"': 50, '"x", or \\y': 3}]
    assert shown('choice,"pizza 12\\"",b\n"pizza 12\\"",1,1\nb,1,1\n')[0] == {
        'b|pizza 12"': {"b": 1, 'pizza 12"': 1}
    }
    assert shown('offered,choice,path\ntea|cola,tea,"C:\\shop\\"\ntea|cola,cola,"a\\""b"\n')[0] == ONE_EACH


@pytest.mark.parametrize(
    "log",
    [
        '"case" "alt" "chosen"\n"1" 1 "tea" TRUE\n"2" 1 "cola" FALSE\n"3" 2 "tea" FALSE\n"4" 2 "cola" TRUE\n',
        "case alt chosen\n1 1 tea TRUE\n2 1 cola FALSE\n3 2 tea FALSE\n4 2 cola TRUE\n",
        '"offered"\t"choice"\n"7"\t"tea|cola"\t"tea"\n"9"\t"tea|cola"\t"cola"\n',
        '"offered" "choice"\n"tea|cola" "tea"\n"tea|cola" "cola"\n',
        '"","offered","choice"\n"1","tea|cola","tea"\n"2","tea|cola","cola"\n',
        "The choice of each arm\n" + PLAIN,
    ],
)
def test_tables_from_r(log, shown):
    assert shown(log) == (ONE_EACH, "")


@pytest.mark.parametrize(
    "footer",
    [
        "(2 rows)\n",
        "\n2 rows selected.\n",
        "Exported on 2024-03-05,\n",
        "Generated:,2024-03-05\n",
        "# made by shop\n",
        "Report generated 2024-03-05,\nThis is not for the public\n",
        ",\nThank you for your custom,\n",
        "\nAll figures are provisional\nSource: the till\n\n",
    ],
)
def test_a_footer_is_left_out_with_a_note(footer, shown):
    sales, warnings = shown(PLAIN + footer)
    assert sales == ONE_EACH
    assert "left out the footer" in warnings


def test_a_last_row_is_no_footer(shown, write, refusal, small_blocks):
    assert "row 4: it has 1 field" in refusal("count", write(PLAIN + "green iced te"))
    assert shown("offered,choice\nCreated by Nature,Created by Nature\n")[1] == ""
    for gap in ["\n", "\n\n"]:
        assert shown(gap.join(["offered,choice", "a,a", "green iced tea,", ""]))[0]["green iced tea"] == {
            "(none)": 1
        }
    log = (
        "offered,choice\n" + "tea|cola,tea\nSource: a,\n" * 300 + "tea|cola,cola\n"
    )  # at the end of some block
    assert shown(log)[0]["Source: a"] == {"(none)": 300}


def test_the_footer_of_an_items_table(write, table):
    assert {*table("design", "--items", write("item\ntea\ncola\njuice\n(3 rows)\n"))["item"]} == {
        "tea",
        "cola",
        "juice",
    }


def test_a_second_header_with_another_order(shown, write, table):
    wide = "choice,tea,cola,juice\ntea,1,1,0\ncola,1,1,0\n{}\ntea,1,1,0\ntea,1,1,0\n"
    for header in ["choice,tea,juice,cola", '\ufeff"Choice","Tea","Juice","Cola"']:
        assert shown(wide.format(header))[0] == ONE_EACH | {"juice|tea": {"tea": 2}}
    assert (
        shown("offered,choice\ntea|cola,tea\nchoice,offered\ncola,tea|cola\noffered,choice\n")[0] == ONE_EACH
    )
    write("arm,item\na,x\na,y\nitem,arm\nx,b\n", "design.csv")
    assert table("count", write("arm,choice\nb,x\n"), "--design", "design.csv")["arm"].to_list() == [
        "a",
        "a",
        "b",
    ]


@pytest.mark.parametrize(
    "second", ["choice,tea,water,beer", "choice,tea,cola,juice,water", "choice,tea,cola"]
)
def test_a_second_header_with_other_columns_cannot_be_dropped(second, write, refusal):
    write(f"choice,tea,cola,juice\ntea,1,1,0\n{second}\ntea,1,1,0\n")
    assert "row 3: a second header has other columns" in refusal("count", "log.csv", "--on-invalid", "drop")


def test_a_row_with_the_word_of_a_title_is_no_header(shown):
    assert shown("event,choice,tea,cola\nchoice,tea,1,1\nchoice,cola,1,1\n")[0] == ONE_EACH
    assert (
        shown('offered,choice,note\ntea|cola,tea,"x\nchoice,offered,note\ny"\ntea|cola,cola,\n')[0]
        == ONE_EACH
    )


@pytest.mark.parametrize(
    "cell",
    [
        "{tea,cola}",
        "[tea, cola]",
        "['tea' 'cola']",
        "['tea'\n 'cola']",
        "{'tea', 'cola'}",
        '[""tea"", null, ""cola""]',
        "tea,cola",
        "tea; cola",
        "tea, cola,",
        " [ tea , cola ] ",
    ],
)
def test_lists_in_a_cell(cell, shown):
    assert shown(f'offered,choice\n"{cell}",tea\n"{cell}",cola\n') == (ONE_EACH, "")


def test_lists_of_numbers_and_of_one_item(shown):
    for cell in [
        "[1 2]",
        "[ 1  2]",
        "[1, 2]",
        "(1, 2)",
        "{1,2}",
        "1 2",
        "[1.0, 2.0]",
        "[np.int64(1), np.int64(2)]",
    ]:
        assert shown(f'offered,choice\n"{cell}",1\n')[0] == {"1|2": {"1": 1}}, cell
    assert shown("offered,choice\n{tea},tea\n[tea],\n['tea'],tea\n")[0] == {"tea": {"tea": 2, "(none)": 1}}


def test_brackets_and_commas_that_are_part_of_a_name(shown, write, refusal):
    assert shown('offered,choice\n"salt, coarse","salt, coarse"\n"tea, large",\n')[0].keys() == {
        "salt, coarse",
        "tea, large",
    }
    assert shown("offered,choice\n[promo],[promo]\n[new]|a,a\n[new],\n")[0].keys() == {
        "[promo]",
        "[new]|a",
        "[new]",
    }
    assert "shortened" in refusal("count", write("offered,choice\n['a' 'b' ... 'y' 'z'],a\n"))


def test_a_file_of_comma_lists_in_which_nobody_chose(shown, write):
    write('offered,choice\n"tea,cola",tea\n', "logs/1.csv")
    write('offered,choice\n"tea,cola",\n', "logs/2.csv")
    write("offered,choice\ntea|cola,cola\n", "logs/3.csv")
    assert shown(Path("logs"))[0] == {"cola|tea": {"tea": 1, "cola": 1, "(none)": 1}}


def test_rankings_in_brackets(write, table):
    write("ranking\n\"['tea', 'cola']\"\n", "ranks.csv")
    write("arm,item\na,cola\n", "design.csv")
    assert (
        table("simulate", "--design", "design.csv", "--truth", "ranks.csv", "--customers", 1)["choice"].item()
        == "cola"
    )


@pytest.mark.parametrize("junk", ["", "\n", "not json\n"])
def test_json_lines_mean_the_same_whatever_stands_beside_them(junk, write, table, refusal):
    lines = ['{"user": 1234567890123456789, "offered": ["a", "b"], "choice": "a", "x": 1, "x": 2}']
    lines += [
        '{"user": 12.0, "offered": "a|b", "Choice": "b"}',
        '{"user": "7", "offered": ["a", "b"], "choice": "a", "choice": "a"}',
    ]
    write(f"\n{junk}".join(lines), "log.jsonl")
    assert table("count", "log.jsonl", "--on-invalid", "drop")["item", "count"].rows() == [("a", 2), ("b", 1)]
    write("arm,item\na,x\n", "design.csv")
    write("\n".join(lines[:2]) + "\n" * bool(junk), "users.jsonl")
    users = table("assign", "users.jsonl", "--design", "design.csv", "--salt", "s")["user"]
    assert users.to_list() == ["1234567890123456789", "12"]


@pytest.mark.parametrize("again", ["choice", "\\u0063hoice"])
def test_a_key_with_two_values(again, write, refusal):
    line = '{"offered": "a|b", "choice": "a"}'
    twice = line.replace("}", f', "{again}": "b"}}')
    for log in [f"{line}\n{twice}\n{twice}\n", f"[{line}, {twice}, {twice}]"]:
        assert "2 invalid rows in log.csv:\n  row 2: it gives the key 'choice' twice" in refusal(
            "count", write(log)
        )


def test_two_columns_that_differ_in_case(write, refusal, shown):
    log = pl.DataFrame({"offered": "tea|cola", "choice": ["tea", None], "Choice": [None, "cola"]})
    log.write_parquet("log.parquet")
    for name in ["log.parquet", write(log.write_csv()), write(log.write_ndjson(), "log.jsonl")]:
        assert "'choice' and 'Choice'" in refusal("count", name)
    assert shown("offered,choice,Choice\ntea|cola,tea,Tea\ntea|cola,cola,Cola\n") == (ONE_EACH, "")


def test_nested_fields(write, shown, refusal):
    page = {"shown": ["tea", "cola"], "other": {"n": 1}}
    records = [
        {"page": page, "order": {"line": {"sku": sku}} if sku else None} for sku in ["tea", "cola", None]
    ]
    pq.write_table(pa.Table.from_pylist(records * 3), "log.parquet", row_group_size=2)
    write("\n".join(map(json.dumps, records * 3)), "log.jsonl")
    mapping = {"offered": "page.shown", "choice": "order.line.sku"}
    flags = [f"--column={name}={path}" for name, path in mapping.items()]
    for name in ["log.parquet", "log.jsonl"]:
        assert shown(Path(name), *flags) == ({"cola|tea": {"tea": 3, "cola": 3, "(none)": 3}}, "")
        assert "order.line.skew" in refusal("count", name, flags[0], "--column=choice=order.line.skew")
    for frame in [
        pl.DataFrame(records),
        pl.LazyFrame(records),
        pd.DataFrame(records),
        pa.Table.from_pylist(records),
    ]:
        assert choicekit.count(frame, column=mapping)["count"].to_list() == [1, 1, 1]


MOMENT = dt.datetime(2024, 3, 1, 22, tzinfo=dt.UTC)
ODD_COLUMNS = {
    "offset": pa.array([MOMENT] * 2, pa.timestamp("us", "+05:30")),
    "no zone": pa.array([0, 1], pa.timestamp("us", "Nowhere/Town")),
    "in a list": pa.array([[MOMENT], None], pa.list_(pa.timestamp("us", "+05:30"))),
    "in a struct": pa.array([{"at": MOMENT}, None], pa.struct({"at": pa.timestamp("us", "-03:00")})),
    "map": pa.array([[("a", 1)], None], pa.map_(pa.string(), pa.int8())),
    "decimal": pa.array([decimal.Decimal(10) ** 50] * 2, pa.decimal256(60, 2)),
    "half": pa.array([1.5, 2], pa.float32()).cast(pa.float16()),
    "bytes": pa.array([b"\xff\x00", b"\xfe"]),
    "duration": pa.array([1, 2], pa.duration("s")),
    "clock": pa.array([1, 2], pa.time32("ms")),
    "far time": pa.array([2**63 - 1, -(2**63) + 1], pa.timestamp("us")),
    "far date": pa.array([2**31 - 1, 0], pa.date32()),
    "uuid": pa.array([uuid.uuid4().bytes for _ in range(2)], pa.uuid()),
    "nulls": pa.nulls(2),
}


@pytest.mark.parametrize("kind", ODD_COLUMNS)
def test_a_column_that_is_not_used_stops_no_run(kind, shown, table):
    logs = [
        {"offered": ["tea|cola"] * 2},
        {"tea": [1, 1], "cola": [1, 1]},
        {"offered": ["tea|cola"] * 2, "count": [1, 1]},
    ]
    for columns in logs:
        log = pa.table({"odd": ODD_COLUMNS[kind], "choice": ["tea", "cola"], **columns})
        pq.write_table(log, "log.parquet")
        assert shown(Path("log.parquet"), "--rejects", "bad.csv") == (ONE_EACH, "")
        assert choicekit.count(log)["count"].to_list() == [1, 1]
    pq.write_table(pa.table({"odd": ODD_COLUMNS[kind], "item": ["tea", "cola"]}), "items.parquet")
    assert {*table("design", "--items", "items.parquet")["item"]} == {"tea", "cola"}


@pytest.mark.parametrize("zone", ["+05:30", "Z", "-0800", "Asia/Kolkata"])
def test_any_zone_of_a_time(zone, table):
    log = pa.table(
        {
            "offered": ["a"],
            "choice": ["a"],
            "time": pa.array([MOMENT], pa.timestamp("ns")).view(pa.timestamp("ns", zone)),
        }
    )
    pq.write_table(log, "log.parquet")
    assert table("count", "log.parquet", "--by", "day")["time"].item() == "2024-03-01"
    frame = pd.DataFrame(
        {"offered": "a", "choice": "a", "time": [MOMENT.astimezone(dt.timezone(dt.timedelta(hours=5.5)))]}
    )
    assert [choicekit.count(own, by="day")["time"].item() for own in (log, frame)] == [MOMENT.date()] * 2


@pytest.mark.parametrize("kind", [pa.uuid(), pa.binary(16), pa.binary()], ids=str)
def test_a_uuid_is_its_usual_text(kind, run, write):
    users = [uuid.uuid5(uuid.NAMESPACE_OID, str(number)) for number in range(200)]
    log = pa.table({"arm": ["a"] * 200, "choice": ["x", "y"] * 100})
    pq.write_table(log.append_column("user", pa.array([user.bytes for user in users], kind)), "log.parquet")
    pl.DataFrame(log).with_columns(user=pl.Series(map(str, users))).write_csv("log.csv")
    write("arm,item\na,x\na,y\nb,x\n", "design.csv")
    for command in [["assign", "--salt", "s"], ["count"]]:
        ours, theirs = (
            run(*command, name, "--design", "design.csv").stdout for name in ["log.parquet", "log.csv"]
        )
        assert ours == theirs


def test_sheets(shown, refusal, run):
    with xlsxwriter.Workbook("book.xlsx") as book:
        sheets = {name: book.add_worksheet(name) for name in ["old", "March", "April", "design"]}
        for tea, name in enumerate(["old", "March", "April"], 1):
            for number, row in enumerate([["arm", "choice", "count"], ["a", "tea", tea], ["a", "cola", 7]]):
                sheets[name].write_row(number, 0, row)
        for number, row in enumerate([["arm", "item"], ["a", "tea"], ["a", "cola"]]):
            sheets["design"].write_row(number, 0, row)
        sheets["March"].activate()
        sheets["old"].hide()
    book, design = Path("book.xlsx"), ("--design", "book.xlsx")
    sales, warnings = shown(book, *design)
    assert sales["cola|tea"]["tea"] == 2
    assert "'old'" not in warnings
    for tea, name in [(1, "old"), (3, "april")]:
        assert shown(book, *design, "--sheet", name) == ({"cola|tea": {"tea": tea, "cola": 7}}, "")
    assert "did you mean 'April'" in refusal("count", book, *design, "--sheet", "Apirl")


@pytest.mark.parametrize("pack", [bz2, gzip, lzma])
def test_an_empty_compressed_part(pack, write, shown):
    write(PLAIN, "logs/part-0.csv")
    write(pack.compress(b""), "logs/part-1.csv.bz2")
    assert shown(Path("logs")) == (ONE_EACH, "warning: skipped logs/part-1.csv.bz2: empty.\n")


@pytest.mark.parametrize("end", ["\r", "\r\n"])
def test_json_with_any_line_ends(end, shown, small_blocks):
    records = [{"offered": "tea|cola", "choice": "tea"}] * 99
    for text in ["\n".join(map(json.dumps, records)), json.dumps(records, indent=1)]:
        assert shown(text.replace("\n", end))[0] == {"cola|tea": {"tea": 99}}
