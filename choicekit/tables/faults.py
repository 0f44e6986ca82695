"""Rows that cannot be used: how many there are, and the first few by row and value."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import polars as pl

from choicekit.errors import InputError, for_shell, plural

_SHOWN = 5
_LONGEST_VALUE = 60


@dataclass(frozen=True)
class Rule:
    """One way for a row to be wrong."""

    broken: pl.Expr
    problem: str  # `{}` stands for the value; empty if the value is the whole text
    value: pl.Expr
    hint: Callable[[str], str] | None = None  # from the value; worked out only for the rows shown


@dataclass(frozen=True, order=True)
class Example:
    source: int
    row: int
    text: str


@dataclass
class Faults:
    rows: Counter[int] = field(default_factory=Counter)  # by source, the number of a file in the list
    examples: list[Example] = field(default_factory=list)
    has_cure: bool = False  # whether an example names an argument that would make its row valid

    def add(self, bad: pl.DataFrame, rules: Sequence[Rule] = ()) -> None:
        """`bad` has `source`, `row`, `rows` and `reason`; and `rule` and `value` if it comes from `judge`."""
        self.rows.update(dict(bad.group_by("source").agg(pl.col("rows").sum()).iter_rows()))
        alike = bad.sort("source", "row").group_by("reason", maintain_order=True).first()
        for fault in alike.head(_SHOWN).iter_rows(named=True):
            hint = rules[fault["rule"]].hint if rules else None
            advice = hint(fault["value"]) if hint else ""
            self.has_cure |= advice != for_shell(advice)
            self.examples.append(Example(fault["source"], fault["row"], fault["reason"] + advice))
        earliest = {example.text: example for example in sorted(self.examples, reverse=True)}
        self.examples = sorted(earliest.values())[:_SHOWN]

    def describe(self, names: Sequence[str]) -> tuple[str, str]:
        """`3 invalid rows in log.csv`, and a line for each example."""
        single = len(self.rows) == 1
        where = names[next(iter(self.rows))] if single else plural(len(self.rows), "file")
        lines = [
            f"\n  {'' if single else names[e.source] + ', '}row {e.row}: {e.text}" for e in self.examples
        ]
        more = "\n  and more like these" if self.rows.total() > len(lines) else ""
        return f"{plural(self.rows.total(), 'invalid row')} in {where}", "".join(lines) + more


def judge(frame: pl.DataFrame, rules: Sequence[Rule]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows that keep every rule, and the others with the first `rule` broken, its `value` and a `reason`."""
    first_broken = pl.coalesce(pl.when(rule.broken).then(number) for number, rule in enumerate(rules))
    frame = frame.with_columns(rule=first_broken)
    if frame["rule"].null_count() == len(frame):
        return frame.drop("rule"), frame.clear()
    bad = [
        frame.filter(pl.col("rule") == number)
        .with_columns(value=rule.value.cast(pl.String).fill_null(""))
        .with_columns(reason=_reason(rule.problem))
        for number, rule in enumerate(rules)
    ]
    return frame.filter(pl.col("rule").is_null()).drop("rule"), pl.concat(bad)


def _reason(problem: str) -> pl.Expr:
    before, placeholder, after = problem.partition("{}")
    if not placeholder:
        return pl.lit(problem) if problem else pl.col("value")
    value = pl.col("value")
    cut = pl.when(value.str.len_chars() > _LONGEST_VALUE).then(value.str.head(_LONGEST_VALUE) + "...")
    return before + "'" + cut.otherwise(value).str.replace_all("\n", "\\n") + "'" + after


def refuse(bad: pl.DataFrame, name: str, rules: Sequence[Rule] = ()) -> None:
    """Raise an error if there are bad rows. Only a log's rows may be dropped."""
    if len(bad):
        faults = Faults()
        faults.add(bad.with_columns(source=0, rows=1), rules)
        summary, examples = faults.describe([name])
        raise InputError(f"{summary}:{examples}\nCorrect or remove {'it' if len(bad) == 1 else 'them'}.")


def refuse_merged_cells(column: pl.Series, noun: str, name: str) -> None:
    """For ids in the order of their rows. Dropping the rows that merged cells leave empty would be no cure."""
    filled = column != ""
    if (
        len(column) > 2
        and filled[0]
        and 2 * filled.sum() <= len(column) + 1
        and not (filled & (column == column.shift())).any()
    ):
        raise InputError(
            f"{name}: the {noun} stands only in the first row of each group, as merged cells or a pivot table leave "
            "it. Fill it in on every row: unmerge the cells and fill down, or repeat the pivot table's labels."
        )


def require(frame: pl.DataFrame, name: str, rules: Sequence[Rule]) -> None:
    """Raise an error unless every row keeps the rules."""
    refuse(judge(frame, rules)[1], name, rules)
