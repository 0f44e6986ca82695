"""One random experiment, written in every shape, with its counts worked out in plain Python."""

import random
from collections import Counter
from dataclasses import dataclass

import polars as pl

from choicekit.logs import LogOptions, Tally

SHAPES = ["arm", "offered", "wide", "cases", "totals"]
ITEMS = ("tea", "café", "oat milk", "juice")


@dataclass
class Experiment:
    arms: dict
    visits: list  # of (arm, choice or None)

    @classmethod
    def draw(cls, items=ITEMS, visits=120, seed=0):
        rng = random.Random(seed)
        arms = {"control": list(items), "left": list(items[:-1]), "right": list(items[1:])}
        drawn = rng.choices(list(arms), k=visits)
        return cls(arms, [(arm, rng.choice([*arms[arm], None])) for arm in drawn])

    @property
    def design(self):
        rows = [(arm, item) for arm, items in self.arms.items() for item in items]
        return pl.DataFrame(rows, schema=["arm", "item"], orient="row")

    @property
    def expected(self):
        seen = Counter(self.visits)
        cells = [(arm, item) for arm, items in self.arms.items() for item in [*items, None]]
        return {(arm, item or "(none)"): seen[arm, item] for arm, item in cells}

    def frame(self, shape):
        items = self.arms["control"]
        if shape == "arm":
            return pl.DataFrame(self.visits, schema={"arm": pl.String, "choice": pl.String}, orient="row")
        if shape == "offered":
            return pl.DataFrame(
                [{"offered": self.arms[arm], "choice": choice} for arm, choice in self.visits]
            )
        if shape == "wide":
            rows = [{"choice": c, **{i: int(i in self.arms[arm]) for i in items}} for arm, c in self.visits]
            return pl.DataFrame(rows)
        if shape == "cases":
            rows = [
                (case, item or "(none)", item == choice)
                for case, (arm, choice) in enumerate(self.visits, 1)
                for item in [*self.arms[arm], None]
            ]
            return pl.DataFrame(rows, schema=["case", "alt", "chosen"], orient="row")
        rows = [(*cell, count) for cell, count in self.expected.items()]
        return pl.DataFrame(rows, schema=["arm", "item", "count"], orient="row")

    def csv(self, shape, **options):
        return as_csv(self.frame(shape), **options)


def as_csv(frame, **options):
    if "offered" in frame:
        escaped = (
            pl.element().str.replace_all("\\", "\\\\", literal=True).str.replace_all("|", "\\|", literal=True)
        )
        frame = frame.with_columns(pl.col("offered").list.eval(escaped).list.join("|"))
    return frame.write_csv(**options)


def cells(frame):
    """The output of `count`, like `Experiment.expected`."""
    totals = Counter()
    for arm, item, count in frame.select("arm", "item", "count").iter_rows():
        totals[arm, item] += count
    return dict(totals)


def by_assortment(frame):
    """The output of `count` without the names of its arms, or its zeros."""
    result = {}
    for rows in frame.partition_by("arm"):
        sales = result.setdefault("|".join(sorted({*rows["item"]} - {"(none)"})), Counter())
        for item, count in rows.select("item", "count").iter_rows():
            sales += {item: float(count)}
    return {items: dict(sales) for items, sales in result.items()}


def dated(frame):
    """With a time over three days, a user and a fractional weight."""
    row = pl.col("case") if "case" in frame else pl.int_range(pl.len())
    time = pl.format("2024-03-0{}T{}:00:00", row % 3 + 1, row % 10 + 10)
    return frame.with_columns(time=time, user=pl.format("u{}", row % 37), count=(row % 7 + 1) / 10)


def count_log(tables, options=None):
    tally = Tally(options or LogOptions())
    for table in tables:
        tally.read(tally.enrol(table))
    return tally.counts()
