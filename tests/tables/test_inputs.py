"""The small tables: items, a design, nests and rankings."""

import pytest

from choicekit import limits
from choicekit.api.workspace import Workspace
from choicekit.errors import InputError


@pytest.mark.parametrize(
    ("kind", "content", "cause"),
    [
        ("items", "item\ntea\n tea\n", "row 3: the item 'tea' is listed twice"),
        ("items", "item\n(none)\n", "outside option"),
        ("items", "item\nsalt, coarse\n", "row 2: it has 2 fields"),
        ("items", "items\ntea\n", "no column 'item' (did you mean 'items'?)"),
        ("design", "arm,item\na,\n", "row 2: the item is empty"),
        ("design", "arm,item,traffic\na,x,0.5\na,y,0.4\n", "row 3: the arm 'a' has another traffic"),
        ("design", "arm,item,traffic\na,x,0.5\nb,y,\n", "row 3: the arm 'b' has no traffic"),
        ("design", "arm,item,traffic\na,x,-1\n", "the traffic '-1' is not a share"),
        ("nests", "item,nest\na,x\na,y\n", "listed twice"),
        ("nests", "item,nest\na,x//y\n", "empty level"),
        ("nests", "item,nest\na," + "x/" * limits.TREE_DEPTH.most + "x\n", "limit of 20 levels"),
        ("rankings", "ranking,count\na|b|a,1\n", "names an item twice"),
        ("rankings", "ranking,count\na|b,2\nb,3\nTotal,5\n", "row 4: it is a total"),
        ("rankings", "ranking,count\na|b,-1\n", "the count '-1'"),
    ],
)
def test_faults_in_the_small_tables(kind, content, cause, write):
    with pytest.raises(InputError, match=r"table\.csv") as error, Workspace() as files:
        getattr(files, kind)(write(content, "table.csv"))
    assert cause in str(error.value)


def test_the_small_tables(write):
    with Workspace() as files:
        design = files.design(write("arm;item;traffic\na;x;37,5%\na;y;\nb;y;62,5 %\n"))
        nests = files.nests(write("item,nest\nx,drinks / hot\ny,and\\/or\n"))
        rankings = files.truth(write("ranking,count\nb|a,3\nb|(none)|a,1\n"))
        items = files.items(write("item;revenue\noat\u00a0milk;1.200,50 €\ntea;n/a\n"))
    assert (items.names, items.features["revenue"].to_list()) == (("oat milk", "tea"), [1200.5, None])
    assert design.traffic.tolist() == [0.375, 0.625]
    assert nests == {"x": ("drinks", "hot"), "y": ("and/or",)}
    assert rankings.parameters()["rankings"] == [
        {"ranking": ["b", "a"], "weight": 3},
        {"ranking": ["b"], "weight": 1},
    ]


def test_a_design_that_says_what_was_available(write, table, refusal, run):
    log = write("arm,choice\na,x\n")
    write("arm,item,available\na,x,1\na,y,0\n", "design.csv")
    assert table("count", log, "--design", "design.csv")["item"].to_list() == ["x"]
    write("arm,item,available\na,x,1\na,y,0\na,y,1\n", "design.csv")
    assert "row 4: the arm 'a' changes its items" in refusal("count", log, "--design", "design.csv")
    write("day,arm,item\n1,a,x\n1,a,y\n2,a,x\n", "design.csv")
    assert "give each version its own name" in run("count", log, "--design", "design.csv").stderr
