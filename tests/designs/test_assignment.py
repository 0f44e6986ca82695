"""Assigning users to arms, against the manual's test vectors and its SQL."""

import csv
import hashlib
import os
import re
import sqlite3
import subprocess
import uuid
from contextlib import closing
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


def test_the_manuals_vectors(table):
    vectors = re.findall(r"^\| `(.+)` \| `([0-9a-f]{13})` \| [\d.]+ \| (\w+) \|$", MANUAL, flags=re.M)
    users, digits, arms = map(list, zip(*vectors, strict=True))
    assert len(set(arms)) == 3
    assert points(users, "spring-menu").tolist() == [int(text, 16) / 2**52 for text in digits]
    write(users, {"control": 0.5, "arm2": 0.25, "arm1": 0.25})
    assert table(*ASSIGN).rows() == list(zip(users, arms, strict=True))


def test_traffic_is_honoured(table):
    traffic = {"control": 50, "arm10": 7, "arm2": 13, "Zed": 20, "été": 10, "off": 0, "über": 0}
    write([f"{stem}{number}" for stem in ("", "0", "ü-") for number in range(7_000)], traffic)
    ours = table(*ASSIGN)
    for arm, percent in traffic.items():
        assert (ours["arm"] == arm).mean() == pytest.approx(percent / 100, abs=0.01 * bool(percent))


def manuals_sql(engine):
    return re.search(rf"^{engine}\b.*?```sql\n(.*?)```", MANUAL, flags=re.S | re.M)[1]


def on_duckdb(tables, query):
    database = duckdb.connect()
    database.execute(tables.replace("CASELESS", "COLLATE NOCASE").replace("LINGUISTIC", "COLLATE NOACCENT"))
    return database.sql(query).fetchall()


def on_sqlite(tables, query):
    with closing(sqlite3.connect(":memory:")) as connection:
        eval(
            re.search(r"`(connection\.create_function.*)`", MANUAL)[1],
            {"connection": connection, "hashlib": hashlib},
        )
        connection.create_collation("LINGUISTIC", lambda one, other: (one < other) - (one > other))
        connection.executescript(
            re.sub("(CASELESS|LINGUISTIC)", r"COLLATE \1", tables).replace("CASELESS", "NOCASE")
        )
        return connection.execute(query).fetchall()


def on_postgresql(tables, query):
    """Only a server that is not named is a reason to skip. One that is named must answer."""
    if not (server := os.environ.get("CHOICEKIT_POSTGRES")):
        pytest.skip(
            "CHOICEKIT_POSTGRES names no PostgreSQL server; `bash .ci/with-postgres make test` starts one"
        )
    caseless = (
        "CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);"
    )
    tables = tables.replace("CASELESS", "COLLATE caseless").replace("LINGUISTIC", 'COLLATE "en-x-icu"')
    done = subprocess.run(
        ["psql", "--no-psqlrc", "--quiet", "--csv", "--tuples-only", "--set=ON_ERROR_STOP=1", server],
        input=f"SET client_encoding = 'UTF8'; BEGIN; {caseless} {tables} {query} ROLLBACK;",
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    return list(csv.reader(done.stdout.splitlines()))


ENGINES = {"DuckDB": on_duckdb, "PostgreSQL": on_postgresql, "SQLite": on_sqlite}
WORDS = ["control", "arm10", "arm2", "arm_1", "Zed", "zed", "été", "off", "über", "A", "a", "李"]
WHOLE = [50, 7, 13, 1, 20, 9, 10, 0, 0, 0, 6, 5]
SHARES = [round(weight / 121, 4) for weight in WHOLE]
NAMES = [f"{stem}{number}" for stem in ("", "0", "Zoë ", "zoë ", "李雷", "a\\b") for number in range(200)]
UUIDS = [str(uuid.UUID(int=number * 7**40)) for number in range(900)]
# The types and the values of arm, traffic and user.
CASES = {
    "whole traffic": [("TEXT", WORDS), ("INTEGER", WHOLE), ("TEXT", NAMES)],
    "float traffic": [("TEXT", WORDS), ("FLOAT8", SHARES), ("UUID", UUIDS)],
    "short floats": [("VARCHAR(9)", WORDS), ("REAL", SHARES), ("NUMERIC(12, 0)", range(900))],
    "numeric traffic": [("TEXT", WORDS), ("NUMERIC(6, 4)", SHARES), ("BIGINT", range(2**60, 2**60 + 900))],
    "numbered arms": [("INTEGER", range(1, 13)), ("NUMERIC", WHOLE), ("INTEGER", range(-9, 900))],
    "caseless": [("TEXT CASELESS", WORDS), ("FLOAT8", SHARES), ("TEXT CASELESS", NAMES)],
    "linguistic": [("TEXT LINGUISTIC", WORDS), ("FLOAT8", SHARES), ("TEXT LINGUISTIC", NAMES)],
    "no traffic": [("TEXT", WORDS), ("INTEGER", [None] * 12), ("TEXT", NAMES)],
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("engine", ENGINES)
def test_the_manuals_sql_gives_the_same_arms(engine, case, table):
    def values(rows):
        return ", ".join(
            "(" + ", ".join("NULL" if c is None else f"'{c}'" for c in row) + ")" for row in rows
        )

    (arm_type, arms), (traffic_type, traffic), (user_type, users) = CASES[case]
    # Some arms give their traffic in every row, and some in only one.
    design = [
        (arm, item, weight if item == "tea" or place % 2 else None)
        for place, (arm, weight) in enumerate(zip(arms, traffic, strict=True))
        for item in ("milk", "tea")
    ]
    pl.DataFrame(design, ["arm", "item", "traffic"], orient="row").write_csv("design.csv")
    pl.DataFrame({"user": users}).write_csv("users.csv")
    tables = f"""
        CREATE TEMP TABLE design (arm {arm_type}, item TEXT, traffic {traffic_type});
        CREATE TEMP TABLE users ("user" {user_type});
        INSERT INTO design VALUES {values(design)};
        INSERT INTO users VALUES {values(zip(users))};"""
    query = manuals_sql(engine)
    if case == "no traffic":
        query = re.sub(r"max\(.*\) AS width", "1.0 AS width", query)
    theirs = [(str(user), arm) for user, arm in ENGINES[engine](tables, query)]
    assert sorted(theirs) == sorted(table(*ASSIGN).rows())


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
