"""The stores, days and segments of a log of customers, and the rows of `count` that keep them."""

from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import choicekit
from choicekit import ChoicekitWarning, InputError
from choicekit.logs import strata
from choicekit.models.dispersion import design_effect
from choicekit.periods import Factor, Periods, uneven
from tests.helpers.logs import SHAPES, Experiment
from tests.helpers.shops import counted, read, table_of

EXPERIMENT = Experiment.draw(visits=600)
DESIGN = EXPERIMENT.design


def with_factors(frame):
    row = pl.col("case") - 1 if "case" in frame else pl.int_range(pl.len())
    return frame.with_columns(
        store=row % 11, time=pl.format("2024-03-0{}T10:00", row % 3 + 1), member=row % 2
    )


def cells(counts):
    periods, options = counts.periods, [*counts.items, None]
    return {
        (
            *(f.levels[f.of[row]] for f in periods.factors.values()),
            counts.arms[periods.arm[row]],
            options[option],
        ): periods.chosen[row, option]
        for row, option in zip(*periods.chosen.nonzero(), strict=True)
    }


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_periods_of_a_plain_loop(shape):
    if shape == "totals":
        rows = with_factors(EXPERIMENT.frame("arm")).rename({"choice": "item"})
        log = rows.fill_null("(none)").group_by(pl.all()).len("count")
    else:
        log = with_factors(EXPERIMENT.frame(shape)).reverse()
    counts, _ = read(log, design=DESIGN, within="Member")
    expected = Counter(
        (str(row % 11), f"2024-03-0{row % 3 + 1}", str(row % 2), *visit)
        for row, visit in enumerate(EXPERIMENT.visits)
    )
    assert cells(counts) == expected
    periods = counts.periods
    assert (periods.origin, periods.within) == ("customers", ("member",))
    assert periods.factors["store"].levels == tuple(map(str, range(11)))
    keys = list(zip(*(factor.of for factor in periods.factors.values()), periods.arm, strict=True))
    assert keys == sorted(set(keys))


ARMS, LISTS = with_factors(EXPERIMENT.frame("arm")), with_factors(EXPERIMENT.frame("offered"))


@pytest.mark.parametrize(
    ("log", "arguments", "factors"),
    [
        (ARMS.drop("store"), {"design": DESIGN}, ["day"]),
        (LISTS.drop("store"), {}, None),
        (LISTS, {}, ["store", "day"]),
        (LISTS, {"column": {"store": ""}}, None),
        (LISTS, {"within": "none"}, None),
        (LISTS.rename({"store": "Shop"}), {"within": "shop", "column": {"store": "Shop"}}, ["store", "day"]),
        (LISTS.drop_nulls("choice"), {"within": "none", "outside_share": 0.6}, []),
        (table_of("choice,store,online store,1,1 online,0,1"), {}, None),
    ],
)
def test_which_factors_a_log_has(log, arguments, factors):
    periods = read(log, **arguments)[0].periods
    assert (periods and list(periods.factors)) == factors
    assert not periods or periods.outside_share == arguments.get("outside_share")


@pytest.mark.parametrize(
    ("log", "lost"),
    [
        (ARMS.with_columns(time=pl.lit("01/02/2024")), "day"),
        (ARMS.with_columns(time=pl.lit(2.5)), "day"),
        (ARMS.with_columns(pl.col("time").shift()), "day"),
        (ARMS.with_columns(time=pl.struct("time")), "day"),
        (ARMS.with_columns(store=pl.concat_list("store")), "store"),
        (ARMS.rename({"store": "Store"}).with_columns(STORE=1), "store"),
        ([ARMS[:300], ARMS[300:].drop("store")], "store"),
    ],
)
def test_a_factor_that_nobody_asked_for_never_fails_a_log(log, lost):
    with pytest.warns(ChoicekitWarning, match=f"not compared within each {lost}"):
        counts, _ = read(log, design=DESIGN)
    assert {*counts.periods.factors} == {"store", "day"} - {lost}
    assert counts.periods.chosen.sum() == len(ARMS)
    with pytest.raises(InputError):
        read(log, design=DESIGN, within=lost)


def test_blank_stores_are_a_level():
    counts, _ = read(table_of("store,offered,choice 2.0,tea,tea ,tea,tea 2,tea,tea"))
    assert cells(counts) == {("(blank)", "control", "tea"): 1, ("2", "control", "tea"): 2}


@pytest.mark.parametrize(("limit", "most"), [("_MOST_ROWS", 200), ("_MOST_CELLS", 200)])
def test_factors_that_are_too_large_are_given_up_unless_asked_for(monkeypatch, limit, most):
    expected = cells(read(ARMS.drop("time"), design=DESIGN)[0])
    monkeypatch.setattr(strata, limit, most)
    with pytest.warns(ChoicekitWarning, match="too many days.*within='day'"):
        assert cells(read(ARMS, design=DESIGN)[0]) == expected
    assert list(read(ARMS, design=DESIGN, within=["day", "store"])[0].periods.factors) == ["store", "day"]


def test_count_pools_what_is_evenly_split():
    assert counted(ARMS, design=DESIGN) == counted(ARMS.select("arm", "choice"), design=DESIGN)


def ramp_up():
    """The control has most of the first day's customers. Users come back, and some customers have no id."""
    row = pl.int_range(pl.len())
    early = (pl.col("arm") == "control") | (row % 10 == 0)
    time = pl.when(early & (row % 4 > 0)).then(pl.lit("2024-03-01")).otherwise(pl.lit("2024-03-02"))
    return ARMS.with_columns(
        time=time, user=pl.format("{}{}{}", "arm", pl.col("choice").fill_null(""), row % 40)
    )


def test_count_keeps_the_days_of_a_ramp_up_and_what_it_knows_of_users():
    design = DESIGN.vstack(table_of("arm,item unused,tea"))
    result, (original, _) = (
        choicekit.run(choicekit.count, ramp_up(), design=design),
        read(ramp_up().drop("store"), design=design),
    )
    assert result.value.columns == ["arm", "item", "count", "time", "design_effect", "bucket_counts"]
    assert "Kept the column 'time'" in result.summary
    again, _ = read(result.value)
    assert "unused" in again.arms
    assert cells(again) == cells(original)
    assert design_effect(again) == pytest.approx(design_effect(original))
    assert design_effect(original) > 1.2


def test_a_file_of_users_gives_what_a_pipe_does(run, write):
    log = write(ramp_up().write_csv() + "left,juice,1,2024-03-01,0,u\n")
    flags = (
        "--design",
        write(DESIGN.write_csv(), "design.csv"),
        "--on-invalid",
        "drop",
        "--rejects",
        "bad.csv",
    )
    twice, once = run("count", log, *flags), run("count", "-", *flags, stdin=Path(log).read_text())
    assert (twice.stdout, twice.stderr) == (once.stdout, once.stderr.replace("stdin", log))
    assert "dropped 1 invalid row" in twice.stderr
    assert "Kept the column 'time'" in twice.stderr


@pytest.mark.parametrize("by", [None, "day", "user", ["day", "user"]])
def test_count_keeps_what_it_is_asked_to(by):
    table = choicekit.count(ramp_up(), design=DESIGN, within="member", by=by)
    again, original = (
        read(table, design=DESIGN)[0],
        read(ramp_up().drop("store"), design=DESIGN, within="member")[0],
    )
    assert (cells(again), again.periods.within) == (cells(original), ("member",))
    assert_allclose(again.buckets.sizes, original.buckets.sizes)


def test_count_keeps_the_stated_share_and_the_effect_of_weights():
    log = LISTS.drop_nulls("choice").with_columns(sampling_weight=1 + pl.col("store") / 3)
    again, original = read(choicekit.count(log, outside_share=0.6, within="store"))[0], read(log)[0]
    assert (again.periods.outside_share, list(again.periods.factors)) == (0.6, ["store"])
    assert again.design_effect == pytest.approx(original.design_effect)


def split(table):
    level, arm = np.nonzero(table)
    factor = Factor(tuple(map(str, range(len(table)))), level)
    return Periods("customers", arm, np.asarray(table, float)[level, arm][:, None], {"day": factor})


def test_an_uneven_split_is_both_clear_and_large():
    assert uneven(split([[900, 100], [500, 500]]), "day")
    assert uneven(split([[550, 450], [450, 550]]), "day")  # a chi-square of 20
    assert not uneven(split([[540, 460], [460, 540]]), "day")  # of 12.8, so p is 0.0003
    assert not uneven(split([[550, 450], [450, 550]]), "day", design_effect=2)
    assert not uneven(split([[5_050_000, 4_950_000], [4_950_000, 5_050_000]]), "day")
    assert not uneven(split([[900, 100]]), "day")


def test_sparse_tables_are_seldom_uneven_by_chance():
    rng = np.random.default_rng(0)
    chances = np.outer(rng.dirichlet(np.full(40, 0.3)), rng.dirichlet(np.full(300, 0.3)))
    assert sum(uneven(split(rng.poisson(500 * chances)), "day") for _ in range(200)) <= 1
    assert uneven(split(rng.poisson(np.kron(np.eye(40), np.full(8, 2.0)))), "day")
