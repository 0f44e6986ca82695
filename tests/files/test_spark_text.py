"""Wherever Spark cuts a text file, its splits give the rows of the whole, or the file goes to the driver."""

import warnings
from contextlib import ExitStack

import pyarrow as pa
import pytest

from choicekit.errors import ChoicekitWarning, InputError, silenced
from choicekit.files.reader import Reader
from choicekit.files.sources import Source
from choicekit.files.spark.splits import NeedsWholeFileError, Split, SplitReport
from choicekit.files.spark.text import TextFormat

ROWS = "tea|cola,tea,a\ntea|cola,cola,b\n"
TABLE = "offered,choice,note\n" + ROWS
TABS = TABLE.replace(",", "\t")


def numbered(chunks, shift=0):
    rows = []
    for chunk in chunks:
        rows += [(shift + chunk.start + row, *cells) for row, *cells in chunk.frame.collect().rows()]
        rows += [(shift + row, *why) for row, *why in ([] if chunk.broken is None else chunk.broken.rows())]
    return sorted(row for row in rows if any(row[1:]))


def cuts_that_are_shared(path, charset=None):
    source = Source.at(path)
    with silenced():
        table = Reader(charset=charset).open(source, ["offered", "choice"], ExitStack())
        expected = numbered(table.rows.chunks(["c0", "c1", "c2"], []))
    if (text := TextFormat.of(source, table.rows, charset)) is None:
        return []
    with source.opened() as stream:
        lines = stream.read().removesuffix(b"\n").split(b"\n")
    shared = []
    for cut in range(1, len(lines)):
        found, before = [], 0
        try:
            for offset, own in ((0, lines[:cut]), (1000, lines[cut:])):
                split = Split([pa.record_batch({"line": own})], SplitReport(offset=offset), False)
                with warnings.catch_warnings(action="error", category=ChoicekitWarning):
                    found += numbered(text.chunks(split, ["c0", "c1", "c2"], []), before + 1 - offset)
                before += split.report.rows
        except (ChoicekitWarning, InputError, NeedsWholeFileError, UnicodeError):
            continue
        assert found == expected, cut
        shared.append(cut)
    return shared


@pytest.mark.parametrize(
    ("content", "shared"),
    [
        ('offered,choice,"my\nnote"\n' + ROWS, [2, 3]),
        (TABLE + "\n,,\n" + ROWS, [1, 2, 3, 4, 5, 6]),
        (TABLE + 'tea,tea,"two\r\nlines"\r\nshort\n' + ROWS, [1, 2, 3, 5, 6, 7]),
        (TABLE + '\ufeff"tea",tea,c\n', [1, 2, 3]),
        (TABLE + '"Offered","Choice","Note"\n' + ROWS, [1, 2, 3, 4, 5]),
        (TABLE + 'tea,tea,"12\\" wide"\n', [1, 2, 3]),
        ('"offered" "choice"\n"1" "tea" "tea"\n"2" "cola" "cola"\n', [1, 2]),
        ('{"offered": "a",\r"choice": "a", "n": 1}\n{"offered": "b", "choice": "b", "n": 2}\n', [1]),
        (TABLE + "\x1a", []),
        (TABLE + "choice,offered,note\n" + ROWS, []),
        (TABLE + "\nAll prices are in euros\n", []),
        (TABLE + "(2 rows affected)\n" + ROWS, [1, 2, 3, 5]),
        (TABS + 'tea\ttea\t"two\nlines"\n', [1, 2, 3]),
        (TABLE + 'tea,x,"open\ntea|cola,y,c\ntea,z,shut"\n', []),
    ],
)
def test_every_cut(content, shared, write):
    assert cuts_that_are_shared(write(content)) == shared


def test_a_file_has_one_encoding(write):
    assert cuts_that_are_shared(write(f"{TABLE}чай,чай,c\n".encode("cp1251") + "é,é,d\n".encode()), "cp1251")
