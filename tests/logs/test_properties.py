"""Any log, in each shape, format and dialect, split over files and shuffled, gives the same counts and errors."""

import os
import random
import re
from collections import Counter
from dataclasses import dataclass
from datetime import date

import polars as pl
import pytest

import choicekit
from choicekit.files import blocks
from tests.helpers.logs import SHAPES
from tests.helpers.writers import PACKERS, WRITERS

SEEDS = range(int(os.environ.get("CHOICEKIT_SEEDS", 8)))
ITEMS = [
    "tea",
    "café",
    "oat milk",
    "007",
    "7",
    'pizza 12"',
    "salt, coarse",
    "a|b",
    "ben's",
    "茶",
    "x;y",
    "[new] cola",
]


@dataclass
class Log:
    arms: dict
    visits: list  # of (day, user, arm, choice or None)

    @classmethod
    def draw(cls, rng):
        items = rng.sample(ITEMS, rng.randint(3, 6))
        arms = {"control": items, "left": items[:-1], "right": items[1:]}
        drawn = rng.choices(list(arms), k=rng.randint(60, 150))
        days = [f"2024-03-0{day}" for day in range(1, rng.randint(2, 4))]
        return cls(
            arms,
            [
                (rng.choice(days), f"u{rng.randrange(90)}", arm, rng.choice([*arms[arm], None]))
                for arm in drawn
            ],
        )

    @property
    def design(self):
        return pl.DataFrame(
            [{"arm": arm, "item": item} for arm, items in self.arms.items() for item in items]
        )

    @property
    def expected(self):
        return Counter(
            (date.fromisoformat(day), arm, choice or "(none)") for day, _, arm, choice in self.visits
        )

    def rows(self, shape):
        if shape == "totals":
            cells = {(d, arm, i) for d, _, arm, _ in self.visits for i in [*self.arms[arm], "(none)"]}
            counts = Counter((day, arm, choice or "(none)") for day, _, arm, choice in self.visits)
            return [
                {"time": d, "arm": a, "item": i, "count": counts[d, a, i]}
                for d, a, i in sorted(cells | {*counts})
            ]
        rows = []
        for case, (day, user, arm, choice) in enumerate(self.visits):
            offered, shared = self.arms[arm], {"time": day, "user": user}
            if shape == "cases":
                alts = dict.fromkeys([*offered, choice, None])
                rows += [
                    {"case": case, "alt": alt or "(none)", "chosen": alt == choice} | shared for alt in alts
                ]
            elif shape == "wide":
                rows.append(
                    {"choice": choice} | {item: item in offered for item in self.arms["control"]} | shared
                )
            else:
                rows.append(
                    ({"arm": arm} if shape == "arm" else {"offered": offered}) | {"choice": choice} | shared
                )
        return rows


@pytest.fixture
def scatter(write, monkeypatch):
    """Shuffles rows into one to three files, each written in its own way."""

    def scatter(rows, folder, rng):
        monkeypatch.setattr(blocks, "BLOCK_BYTES", rng.choice([1500, 2**20]))
        rows, files = rng.sample(rows, len(rows)), rng.randint(1, 3)
        for part in range(files):
            write(rng.choice(PACKERS)(rng.choice(WRITERS)(rows[part::files], rng)), f"{folder}/part-{part}")
        return folder

    return scatter


def by_day(counts):
    return +Counter(
        {(day, arm, item): n for day, arm, item, n in counts.select("time", "arm", "item", "count").rows()}
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_the_same_counts(seed, scatter):
    rng = random.Random(seed)
    log, tables = Log.draw(rng), []
    for shape in SHAPES:
        folder = scatter(log.rows(shape), shape, rng)
        counts = choicekit.count(folder, design=log.design, by="day")
        assert by_day(counts) == log.expected, shape
        tables += [counts] * (shape != "totals")
        if shape != "arm":  # which alone needs the design
            nameless = (
                choicekit.count(folder).group_by("arm").agg(pl.col("item").sort(), pl.col("count").sum())
            )
            sizes = Counter(arm for _, _, arm, _ in log.visits)
            wanted = [(sorted([*log.arms[arm], "(none)"]), size) for arm, size in sizes.items()]
            assert sorted(nameless.select("item", "count").rows()) == sorted(wanted), shape
    assert all(table.equals(tables[0]) for table in tables)  # in what they keep of the users too


@pytest.mark.parametrize("seed", SEEDS)
def test_the_same_errors(seed, scatter):
    rng = random.Random(1000 + seed)
    log = Log.draw(rng)
    wrong = [("2024-03-01", "u1", "left", "juice")] * rng.randint(1, 3)
    dirty = Log(log.arms, log.visits + wrong)
    for shape in SHAPES:
        bad = {"cases": len(wrong) * (len(log.arms["left"]) + 2), "totals": 1}.get(shape, len(wrong))
        folder = scatter(dirty.rows(shape), shape, rng)
        with pytest.raises(choicekit.InputError, match=rf"(?s)^{bad} invalid rows? in.*'juice'") as error:
            choicekit.count(folder, design=log.design, rejects="bad.csv")
        rejects = pl.read_csv("bad.csv", infer_schema=False)
        assert len(rejects) == bad, shape
        row, reason = re.search(
            r"row (\d+): (.*'juice'.*? (in the design|on offer|of the design))", str(error.value)
        ).group(1, 2)
        assert (row, reason) in rejects.select("reject_row", "reject_reason").rows(), shape
        kept = choicekit.count(folder, design=log.design, by="day", on_invalid="drop")
        assert by_day(kept) == log.expected, shape
