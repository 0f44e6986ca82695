"""Rows as the programs that export logs write them. A row is a dict, and a list is an assortment."""

import bz2
import csv
import gzip
import io
import json
import lzma

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter
import zstandard


def _bars(items):
    return "|".join(item.replace("\\", "\\\\").replace("|", "\\|") for item in items)


def _postgres(items):
    return "{" + ",".join(json.dumps(i, ensure_ascii=False) if not i.isalnum() else i for i in items) + "}"


LISTS = {
    "bars": _bars,
    "json": json.dumps,
    "python": repr,
    "tuple": lambda items: repr(tuple(items)),
    "numpy": lambda items: str(np.array(items)),
    "numpy scalars": lambda items: repr(list(np.array(items))),
    "postgres": _postgres,
    "r": lambda items: f"c({json.dumps(items, ensure_ascii=False)[1:-1]})",
}
FLAGS = [("1", "0"), ("TRUE", "FALSE"), ("yes", "no"), ("1.0", "0.0"), ("1", "")]


def _texts(rows, rng, lists=LISTS):
    listed, flags = lists[rng.choice(list(lists))], rng.choice(FLAGS)

    def text(cell):
        if isinstance(cell, bool):
            return flags[not cell]
        return listed(cell) if isinstance(cell, list) else "" if cell is None else str(cell)

    return [list(rows[0]), *([text(cell) for cell in row.values()] for row in rows)]


def _csv(table, **options):
    file = io.StringIO()
    csv.writer(file, **options).writerows(table)
    return file.getvalue()


def delimited(rows, rng):
    options = {"delimiter": rng.choice(",;\t|"), "lineterminator": rng.choice(["\n", "\r\n"])}
    text = _csv(_texts(rows, rng), quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), **options)
    text = rng.choice(["", "Weekly export\n\n"]) + text + rng.choice(["", f"({len(rows)} rows)\n"])
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


def joined(rows, rng):
    """Two files put end to end, each with its own order of columns."""
    table, cut = _texts(rows, rng), rng.randrange(len(rows)) + 1
    order = rng.sample(range(len(table[0])), len(table[0]))
    return _csv(
        [*table[: cut + 1], *([row[c] for c in order] for row in [table[0], *table[cut + 1 :]])]
    ).encode()


def spark(rows, rng):
    def cell(text):
        return json.dumps(text, ensure_ascii=False) if '"' in text else f'"{text}"' if "," in text else text

    table = _texts(rows, rng, {"bars": _bars, "json": json.dumps})
    return "".join(",".join(map(cell, row)) + "\n" for row in table).encode()


def r_table(rows, rng):
    header, *body = _texts(rows, rng, {"bars": _bars})
    table = [header, *([str(number), *row] for number, row in enumerate(body, 1))]
    return "".join(
        " ".join('"' + cell.replace('"', '\\"') + '"' for cell in row) + "\n" for row in table
    ).encode()


def json_lines(rows, rng):
    """Keys come in any order and case, and a list may be text."""
    ours = {"arm", "offered", "choice", "case", "alt", "chosen", "item", "count", "user", "time"}

    def line(row):
        pairs = [(k.title() if k in ours and rng.random() < 0.2 else k, v) for k, v in row.items()]
        pairs = [(k, _bars(v) if isinstance(v, list) and rng.random() < 0.2 else v) for k, v in pairs]
        return json.dumps(dict(rng.sample(pairs, len(pairs))), ensure_ascii=rng.random() < 0.5)

    return "\n".join(map(line, rows)).encode()


def json_array(rows, rng):
    return json.dumps(rows, indent=rng.choice([None, 2])).encode()


def parquet(rows, rng):
    file = io.BytesIO()
    options = {"row_group_size": rng.choice([7, 1000]), "use_dictionary": rng.random() < 0.5}
    pq.write_table(pa.Table.from_pylist(rows), file, **options)
    return file.getvalue()


def workbook(rows, rng):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(_texts(rows, rng)):
            sheet.write_row(number, 0, row)
    return file.getvalue()


WRITERS = [delimited, delimited, joined, spark, r_table, json_lines, json_array, parquet, parquet, workbook]
PACKERS = [bytes, bytes, bytes, gzip.compress, zstandard.compress, bz2.compress, lzma.compress]
