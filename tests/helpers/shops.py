"""A small random chain, as its tables, with its periods worked out in plain Python."""

import math
import random
from dataclasses import dataclass, field
from datetime import date, timedelta

import polars as pl

import choicekit
from choicekit.api.counting import count_logs
from choicekit.api.workspace import Workspace

ITEMS = ("cola", "juice", "tea", "water")


@dataclass
class Chain:
    on_hand: dict = field(default_factory=dict)  # by store, day and item; store `s2` never has water
    sold: dict = field(default_factory=dict)
    visitors: dict = field(default_factory=dict)

    @classmethod
    def draw(cls, seed=0, days=12):
        rng, chain = random.Random(seed), cls()
        for store in ("s1", "s2", "s10"):
            levels = {}
            for day in (date(2025, 3, 1) + timedelta(number) for number in range(days)):
                for item in ITEMS[: 3 if store == "s2" else 4]:
                    if item not in levels or rng.random() < 0.4:
                        levels[item] = rng.choice([0, 4, 30, 30]) if item != "cola" else 50
                    chain.on_hand[store, day, item] = levels[item]
                    chain.sold[store, day, item] = min(levels[item], rng.randint(6 * (item == "cola"), 9))
                chain.visitors[store, day] = rng.randint(40, 60)
        return chain

    @property
    def sales(self):
        return _frame({cell: units for cell, units in self.sold.items() if units}, "item", "count")

    @property
    def order_lines(self):
        lines = self.sales.with_columns(unit=pl.int_ranges("count")).explode("unit").drop("count")
        clock = pl.col("time").cast(pl.Datetime) + pl.duration(hours=9 + pl.col("unit"), minutes=7)
        return lines.with_columns(time=clock).drop("unit").with_row_index("order")

    @property
    def stock(self):
        return _frame(self.on_hand, "item", "on_hand")

    @property
    def changes(self):
        return self.stock.filter(
            pl.col("on_hand").ne_missing(pl.col("on_hand").shift().over("store", "item"))
        )

    @property
    def visits(self):
        return _frame(self.visitors, "visitors")

    def expected(self, visits=False):
        """Like `shelves`."""
        periods = {}
        for (store, day, item), level in self.on_hand.items():
            if level:
                units = self.sold[store, day, item]
                periods.setdefault((store, str(day)), {})[item] = (units, "sold out" if units == level else 1)
        for (store, day), visitors in self.visitors.items() if visits else ():
            own = periods[store, str(day)]
            own["(none)"] = visitors - sum(units for units, _ in own.values())
        return periods


def _frame(values, *columns):
    return pl.DataFrame(
        [(*key, value) for key, value in values.items()], ["store", "time", *columns], orient="row"
    )


def read(log, column=None, **arguments):
    """The `Counts` of a log, and what the summary says of it."""
    breakdowns = {"by_day": arguments.pop("by_day", False)}
    with Workspace(column=column) as workspace:
        return count_logs(workspace, log, arguments, **breakdowns), "\n".join(workspace.summary.lines)


def shelves(counts):
    """`{("s1", "2025-03-01"): {"tea": (units, state), "(none)": non_buyers}}`.

    The state is the part of the day in stock, "sold out" or "unknown".
    """
    periods, result = counts.periods, {}
    for row, arm in enumerate(periods.arm):
        own = result[tuple(factor.levels[factor.of[row]] for factor in periods.factors.values())] = {}
        for place, item in enumerate(counts.items):
            part, units = periods.in_stock[row, place], periods.chosen[row, place]
            assert counts.offered[arm, place] == (part != 0)
            assert part != 0 or units == 0
            if part != 0:
                unknown = "sold out" if periods.sold_out[row, place] else "unknown"
                own[item] = (units, unknown if math.isnan(part) else part)
        if periods.visitors is not None:
            own["(none)"] = periods.chosen[row, -1]
    return result


def table_of(text):
    """A frame of text from lines of CSV, which spaces may separate too."""
    return pl.read_csv("\n".join(text.split()).encode(), infer_schema=False)


def counted(log, **arguments):
    return choicekit.count(log, **arguments).write_csv()
