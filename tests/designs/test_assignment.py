"""Assigning users to arms, against the manual's test vectors and its SQL."""

import re
from pathlib import Path

import duckdb
import polars as pl
import pytest

from choicekit.designs.assignment import points
from tests.helpers.sample import ROOT

MANUAL = (ROOT / "docs/planning.md").read_text(encoding="utf-8")
ASSIGN = "assign", "users.csv", "--design", "design.csv", "--salt", "spring-menu"


def write(users, traffic):
    pl.DataFrame({"user": users}).write_csv("users.csv")
    design = pl.DataFrame({"arm": list(traffic), "item": "tea", "traffic": list(traffic.values())})
    design.write_csv("design.csv")
    return design


def test_the_manuals_vectors(table):
    vectors = re.findall(r"^\| `(.+)` \| `([0-9a-f]{13})` \| [\d.]+ \| (\w+) \|$", MANUAL, flags=re.M)
    users, digits, arms = map(list, zip(*vectors, strict=True))
    assert len(set(arms)) == 3
    assert points(users, "spring-menu").tolist() == [int(text, 16) / 2**52 for text in digits]
    write(users, {"control": 0.5, "arm2": 0.25, "arm1": 0.25})
    assert table(*ASSIGN).rows() == list(zip(users, arms, strict=True))


def test_the_manuals_sql_gives_the_same_arms_and_traffic_is_honoured(table):
    traffic = {"control": 50, "arm10": 7, "arm2": 13, "Zed": 20, "été": 10, "off": 0, "über": 0}
    users = [f"{stem}{number}" for stem in ("", "0", "ü-") for number in range(7_000)]
    design, ours = write(users, traffic), table(*ASSIGN)
    database = duckdb.connect()
    database.register("design", design)
    database.register("users", pl.DataFrame({"user": users}))
    assert dict(database.sql(re.search(r"```sql\n(.*?)```", MANUAL, flags=re.S)[1]).fetchall()) == dict(
        ours.rows()
    )
    for arm, percent in traffic.items():
        assert (ours["arm"] == arm).mean() == pytest.approx(percent / 100, abs=0.01 * bool(percent))


def test_only_the_salt_changes_the_arms(run):
    users = list(range(200))
    write(users, {"a": 1, "b": 1, "c": 1})
    first = run(*ASSIGN).stdout
    Path("design.csv").write_text("arm,item\nc,tea\na,tea\nb,milk\n")
    pl.DataFrame({"id": users}).write_parquet("users.parquet")
    assert run("assign", "users.parquet", *ASSIGN[2:], "--column", "user=id").stdout == first
    assert run("assign", "-", *ASSIGN[2:], stdin=Path("users.csv").read_text()).stdout == first
    assert run(*ASSIGN[:-1], "autumn").stdout != first


def test_bad_users_and_salts(run):
    write(["a"], {"a": 1, "b": 1})
    assert "--salt is empty" in run(*ASSIGN[:-1], "", exit=2).stderr
    Path("users.csv").write_text("user,city\nann,Cork\n,Meath\n")
    assert "row 3: the user is empty" in run(*ASSIGN, "-o", "arms.csv", exit=2).stderr
    assert not Path("arms.csv").exists()
    Path("users.csv").write_text("user\n12.0\n")
    assert "hashed as written" in run(*ASSIGN).stderr
