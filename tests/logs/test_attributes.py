"""Logs with attributes, against the same customers in plain Python."""

import random
import warnings
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from choicekit.api.arguments import FileArguments
from choicekit.api.cases import read_cases, read_scenarios
from choicekit.api.workspace import Workspace
from choicekit.errors import ChoicekitWarning, InputError, for_shell
from choicekit.files import blocks
from choicekit.logs.attributes import codes
from choicekit.logs.attributes.piles import sort_with_order

ITEMS = ("green_tea", "no.2", "no.10")
COLUMNS = ["price", "region"]
LONG = "case,item,chosen,price\n1,a,1,2\n1,b,0,3\n2,a,0,4\n2,b,1,1\n"


def read(logs, columns=("price",), cluster=None, by_day=False, said=None, **arguments):
    files = {name: arguments[name] for name in FileArguments.__annotations__ if name in arguments}
    with Workspace(**files) as workspace:
        cases = read_cases(workspace, logs, arguments, columns, cluster=cluster, by_day=by_day)
    if said is not None:
        said += map(for_shell, workspace.summary.lines)
    return cases


def refusal(*arguments, **options):
    with pytest.raises(InputError) as error:
        read(*arguments, **options)
    return for_shell(error.value.message)


def offers(cases):
    """For each case, its items with their values."""

    def values(row):
        pairs = zip(cases.columns, cases.values[row].tolist(), strict=True)
        return (cases.levels[name][int(own)] if name in cases.levels else own for name, own in pairs)

    return [
        tuple(
            sorted(
                (cases.items[cases.option[row]], *values(row)) for row in range(start, end - cases.outside)
            )
        )
        for start, end in pairwise(cases.starts)
    ]


def tallied(cases):
    """How many chose each option of each offer."""
    tally, shown = Counter(), offers(cases)
    for case, option, count in zip(cases.case, cases.option, cases.chosen.tolist(), strict=True):
        tally[shown[case], [*cases.items, None][option]] += count
    return +tally


@dataclass
class Customer:
    user: int
    region: str
    prices: dict
    choice: str | None

    @property
    def key(self):
        return tuple(sorted((item, price, self.region) for item, price in self.prices.items())), self.choice


@pytest.fixture(scope="module")
def customers():
    rng, drawn = random.Random(1), []
    for _ in range(300):
        prices = {item: rng.choice([1.5, 2.0]) for item in rng.sample(ITEMS, rng.choice([2, 3]))}
        drawn.append(Customer(rng.randint(1, 12), rng.choice("NSW"), prices, rng.choice([*prices, None])))
    return drawn


def frame(customers, shape):
    if shape == "long":
        rows = [
            {"case": f"c{n}", "user": own.user, "item": item or "(none)", "chosen": item == own.choice}
            | {"available": item in [*own.prices, None], "price": own.prices.get(item), "region": own.region}
            for n, own in enumerate(customers)
            for item in [*ITEMS, None]
        ]
        return pl.DataFrame(rows).sample(fraction=1, shuffle=True, seed=1)
    title, flag = {"wide": ("price.{}", "{}"), "av": ("Price_{}", "av_{}"), "offered": ("{}_price", "")}[
        shape
    ]
    return pl.DataFrame(
        {"user": own.user, "choice": own.choice, "region": own.region}
        | {title.format(item): own.prices.get(item) for item in ITEMS}
        | (
            {flag.format(i): int(i in own.prices) for i in ITEMS}
            if flag
            else {"offered": "|".join(own.prices)}
        )
        for own in customers
    )


@pytest.mark.parametrize("shape", ["long", "wide", "av", "offered"])
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_every_shape_gives_the_same_merged_cases(customers, shape, form, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 8000)
    getattr(frame(customers, shape), f"write_{form}")(tmp_path / "log")
    cases, usual = read(tmp_path / "log", COLUMNS), read(frame(customers[::-1], "long"), COLUMNS)
    assert tallied(cases) == Counter(own.key for own in customers)
    assert (cases.items, cases.levels, cases.clustered_by) == (ITEMS, {"region": ("N", "S", "W")}, "user")
    assert sorted(zip(cases.user + 1, offers(cases), strict=True)) == sorted(
        {(c.user, c.key[0]) for c in customers}
    )
    assert (np.diff(cases.user) >= 0).all()
    assert not cases.values[cases.starts[1:] - 1].any()
    for name in ("starts", "option", "values", "chosen", "cluster"):
        assert np.array_equal(getattr(cases, name), getattr(usual, name))


def test_files_may_differ_in_shape_share_cases_or_reuse_their_ids(customers):
    long, expected = frame(customers[:200], "long"), Counter(own.key for own in customers)
    assert tallied(read([long[:300], long[300:], frame(customers[200:], "wide")], COLUMNS)) == expected
    assert tallied(read([long, frame(customers[200:], "long")], COLUMNS)) == expected


def test_the_outside_option(customers):
    long, expected = frame(customers, "long"), Counter(own.key for own in customers)
    bare = long.filter(pl.col("item") != "(none)")
    assert tallied(read(bare, COLUMNS, unchosen="outside")) == expected
    assert "--unchosen outside" in refusal(bare)
    spelled = long.with_columns(pl.col("item").replace("(none)", "NULL"))
    buyers = read(spelled, COLUMNS, outside_label="NULL", no_outside=True, column={"user": ""})
    assert (buyers.outside, buyers.user) == (False, None)
    assert tallied(buyers) == {key: count for key, count in expected.items() if key[1]}
    assert len(buyers) == len({offer for offer, _ in tallied(buyers)})


def test_users_are_in_natural_order_and_guests_are_apart():
    users = ["u10", "guest", "u2", None, "u2", "007", "7"]
    log = pl.DataFrame({"user": users, "choice": "a", "x.a": [10, 0, 2, 0, 2, 7, 8], "x.b": 0})
    cases = read(log, ["x"])
    assert cases.values[::2, 0].tolist() == [7, 8, 2, 10, 0, 0]
    assert cases.user.tolist() == [0, 1, 2, 3, 4, 5]


def test_very_many_users_are_in_order_too(monkeypatch):
    monkeypatch.setattr(codes, "_SORTED_IN_PYTHON", 1)
    log = pl.DataFrame({"user": ["u10", "u9", "u2"], "choice": "a", "x.a": [10, 9, 2], "x.b": 0})
    assert read(log, ["x"]).values[::2, 0].tolist() == [2, 9, 10]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1.50", "$ 2", "3"], [1.5, 2, 3]),
        (["1,5 €", "1.200,25 €", "3 €"], [1.5, 1200.25, 3]),
        (["yes", "No", "TRUE"], [1, 0, 1]),
        (["10%", "2.5 %", "0"], [0.1, 0.025, 0]),
        (["F", "M", "F"], ["F", "M", "F"]),
        (["none", "end 10", "end 9"], ["none", "end 10", "end 9"]),
    ],
)
def test_spellings_of_values(write, cells, values):
    rows = "".join(f"1;{item};{int(item == 'a')};{cell}\n" for item, cell in zip("abc", cells, strict=True))
    assert offers(read(write(f"case;item;chosen;price\n{rows}"))) == [tuple(zip("abc", values, strict=True))]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("3,b,0,", "the price is missing"),
        ("3,b,0,NA", "the price is missing: it is 'NA'"),
        ("3,b,0,cheap", "the price 'cheap' is not a number"),
        ("3,b,1,1", "the case '3' has more than one choice"),
        ("3,a,0,1", "the case '3' lists an item twice"),
    ],
)
def test_a_bad_row_takes_its_case_along(write, row, reason):
    log = write(f"{LONG}{row}\n3,a,1,5\n")
    assert f"2 invalid rows in log.csv:\n  row 6: {reason}" in refusal(log, rejects="bad.csv")
    rejects = pl.read_csv("bad.csv").select("case", "reject_row", "reject_reason")
    assert rejects.rows() == [(3, 6, reason), (3, 7, reason)]
    with pytest.warns(ChoicekitWarning, match="dropped 2 invalid rows"):
        assert tallied(read(log, on_invalid="drop")) == tallied(read(write(LONG, "good.csv")))


@pytest.mark.parametrize(
    ("log", "arguments", "words"),
    [
        (LONG, {"columns": ["prise"]}, "no column 'prise' (did you mean 'price'?)"),
        (LONG, {"outside_share": 0.5}, "--outside-share goes only with a table of sales"),
        (LONG, {"all_offered": True}, "Leave out --all-offered"),
        (LONG, {"control": "a"}, "Leave out --control"),
        (LONG, {"first_position": 1}, "Leave out --first-position"),
        (LONG, {"cluster": "town"}, "no column 'town'"),
        (
            LONG.replace("price", "time"),
            {"columns": ["time"], "since": "2024-01-01"},
            "'time' is an attribute",
        ),
        (LONG.replace(",2\n", ",$2\n").replace(",3\n", ",€3\n"), {}, "'€3' is not in the currency"),
        ("choice,price.a,price.b\na,1,\n", {}, "row 2: the price.b is missing"),
        ("choice,price.a,price.b\na,1,2\nc,1,2\n", {}, "row 3: the choice 'c' is not one of the items"),
        ("choice,price.a,price.b\n1,1,2\n", {}, "--first-position 0"),
        (
            "choice,price.a,price.b,x.a\na,1,2,3\n",
            {"columns": ["price", "x"]},
            "no such column for the item 'b'",
        ),
        ("choice,price\na,1\nb,2\n", {}, "--all-offered"),
        ("choice,price\n" + "".join(f"a,x{n}\n" for n in range(300)), {"all_offered": True}, "200 levels"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals(write, log, arguments, words):
    assert words in refusal(write(log), **arguments)


@pytest.mark.parametrize(
    ("cells", "words"), [(["east", "East"], "spell it one way"), (["1.5 kg", "2.5 kg"], "without a unit")]
)
def test_doubtful_levels_get_a_warning(cells, words):
    with pytest.warns(ChoicekitWarning, match=words):
        read(pl.DataFrame({"choice": ["a", "b"], "price": cells}), all_offered=True)


def test_titles_that_only_look_like_those_of_items(write):
    log = write(
        "choice,price_a,price_b,price_kg_a,price_kg_b,age,age_band,av_age,av_pay\nb,1,2,3,4,5,x,6,7\n"
    )
    assert offers(read(log, ["price", "price kg", "age"])) == [(("a", 1, 3, 5), ("b", 2, 4, 5))]


def test_counts_weights_stores_days_and_clusters(write):
    log = write(
        "choice,price.a,price.b,count,sampling_weight,store,time,town\n"
        "a,1,2,2,0.5,10,2024-03-01T09:00,x\nb,1,2,3,0.5,10,2024-03-01T18:00,x\n"
        "a,1,2,1,2,9,2024-03-02,y\nb,1,,1,1,9,2024-04-01,y\n"
    )
    cases = read(log, until="2024-03", cluster="town", by_day=True, within="day")
    assert (cases.columns, cases.within) == (("price", "store", "day"), ("store", "day"))
    assert cases.levels == {"store": ("9", "10"), "day": ("2024-03-01", "2024-03-02")}
    assert (cases.chosen.tolist(), cases.weight.tolist()) == ([2, 3, 1, 0], [0.5, 2])
    assert (cases.cluster.tolist(), cases.clustered_by) == ([0, 1], "town")
    assert cases.day.astype(str).tolist() == ["2024-03-01", "2024-03-02"]
    assert read(log, until="2024-03", within="none").columns == ("price",)
    named = read(log, ["Store"], until="2024-03", all_offered=True)
    assert (named.levels, named.within) == ({"Store": ("9", "10")}, ())
    assert "more than one town" in refusal(log, until="2024-03", cluster="town", column={"user": "price.a"})


def test_a_design_may_have_the_attribute(write):
    design = write("arm,item,price\nx,a,2\nx,b,3\ny,a,1\n", "design.csv")
    x, y = (("a", 2), ("b", 3)), (("a", 1),)
    expected = {(x, "a"): 2, (y, "a"): 1, (y, None): 1}
    for log in (
        "arm,choice\nx,a\nx,a\ny,a\ny,\n",
        "arm,item,count\nx,a,2\ny,a,1\ny,(none),1\n",
        "arm,item,count,price\nx,a,2,2\nx,b,0,3\ny,a,1,1\ny,(none),1,\n",
    ):
        assert tallied(read(write(log), design=design)) == expected
    assert "lacks a row" in refusal(write("arm,item,count,price\nx,a,2,2\n"), design=design)
    assert "row 3: the price is missing" in refusal(
        "log.csv", design=write("arm,item,price\nx,a,2\nx,b,\n", "design.csv")
    )


def test_totals_of_an_arm_may_differ_by_day(write):
    log = "arm,time,item,count,price\nx,d1,a,5,1\nx,d1,b,2,2\nx,d2,a,0,3\nx,d2,b,4,2\n"
    cheap, dear = (("a", 1), ("b", 2)), (("a", 3), ("b", 2))
    expected = {(cheap, "a"): 5, (cheap, "b"): 2, (dear, "b"): 4}
    assert tallied(read(write(log))) == expected
    assert "--column case=A,B" in refusal(write(log.replace("time", "wave")))
    assert tallied(read("log.csv", column={"case": "arm,wave"})) == expected


def test_customer_attributes_with_plain_offers(write):
    expected = {((("a", 1), ("b", 1)), "a"): 1, ((("a", 0), ("b", 0)), "b"): 1}
    assert tallied(read(write("choice,member\na,1\nb,0\n"), ["member"], all_offered=True)) == expected
    assert tallied(read(write("choice,a,b,member\na,1,1,1\nb,1,1,0\n"), ["member"])) == expected
    assert (
        tallied(read(write("choice,A,B,m\n1,1,1,1\n2,1,1,0\n"), ["m"], available={"A": "a", "B": "b"}))
        == expected
    )


def test_places_survive_keys_too_large_to_pack():
    keys = np.array([2**62, 5, 2**62, 0])
    assert (sort_with_order(keys).tolist(), keys.tolist()) == ([3, 1, 0, 2], [0, 5, 2**62, 2**62])


def scenarios(data, columns=("price", "region")):
    with Workspace() as workspace:
        return read_scenarios(workspace, data, ["b", "a"], columns, {"region": ["S", "N"]})


@pytest.mark.parametrize(
    ("table", "names", "customers"),
    [
        ("scenario,item,price\nz,a,1\ny,a,1\nz,b,2\ny,(none),\n", ["z", "y"], [1, 0, 1]),
        ("arm,item,price,count\nz,a,1,3\nz,b,2,4\nz,(none),,1\ny,a,1,0\n", ["z", "y"], [8, 0, 0]),
        ("price.a,price.b,av.b,count\n1,2,1,7\n1,,0,2\n", ["1", "2"], [7, 0, 2]),
        (
            "store,time,item,price,count\ns,2024-03-02,a,0,1\ns,2024-03-02,b,2,1\ns,2024-03-02,a,1.5,2\n"
            "s,2024-03-01,a,1,5\n",
            ["s/2024-03-02", "s/2024-03-01"],
            [4, 0, 5],
        ),
    ],
)
def test_scenarios_keep_their_order(write, table, names, customers):
    cases = scenarios(write(table))
    assert (cases.names.tolist(), cases.chosen.tolist(), cases.outside) == (names, customers, False)
    assert (cases.items, cases.option.tolist(), cases.values[:, 0].tolist()) == (
        ("b", "a"),
        [0, 1, 1],
        [2, 1, 1],
    )
    assert np.isnan(cases.values[:, 1]).all()


def test_scenarios_have_the_levels_and_items_of_the_model(write):
    assert offers(scenarios(write("item,price,region\na,1,N\n"))) == [(("a", 1, "N"),)]
    assert offers(scenarios(write("region\nN\n"), ["region"])) == [(("a", "N"), ("b", "N"))]
    assert scenarios(write("user,price.a\n5,1\n5,1\n2,1\n")).user.tolist() == [0, 0, 1]
    assert scenarios(write("user,price.a\n5,1\n2,1\n5,1\n")).user is None
    for table, words in {
        "item,price\nA,1\n": "did you mean 'a'",
        "price.a,price.bb\n1,2\n": "did you mean 'b'",
        "item,region\na,n\n": "did you mean 'N'",
        "item,price\na,\n": "row 2: the price is missing",
    }.items():
        with pytest.raises(InputError, match=words):
            scenarios(write(table))


def test_an_unused_price_gets_a_hint(run, write):
    assert run("count", write(LONG)).stderr.count("--attribute price") == 1
    assert (
        "--attribute price"
        in run("count", write("choice,price.a,price.b,a,b\na,2,3,1,1\nb,2,3,1,1\n")).stderr
    )
    assert "--attribute" not in run("count", write(LONG.replace("price", "size"))).stderr


@pytest.mark.parametrize("choices", ["aba", "121", "010"])
@pytest.mark.parametrize("flag", ["feat", "ad"])
def test_promotions_are_not_what_was_on_offer(run, write, choices, flag):
    rows = "".join(
        f"{flags},2.5,3,{choice}\n" for flags, choice in zip(["1,0", "0,1", "0,0"], choices, strict=True)
    )
    log = write(f"{flag}.a,{flag}.b,price.a,price.b,choice\n{rows}")
    message = run("count", log, "--on-invalid", "drop", exit=2).stderr
    assert f"--attribute {flag},price" in message
    assert "--all-offered" in message
    assert read(log, [flag, "price"]).by_option(read(log, [flag, "price"]).chosen).tolist() == [2, 1, 0]


SALES = """store,time,item,count,price
s,2024-03-01,a,3,1
s,2024-03-01,a,1,2
s,2024-03-01,a,-1,9
s,2024-03-02,a,2,3
s,2024-03-02,b,4,5
s,2024-03-03,b,2,6
"""
DAYS = [(("a", 1.25), ("b", 5)), (("a", 3), ("b", 5)), (("a", 3), ("b", 6))]


def test_order_lines_have_their_mean_price_and_gaps_the_last_known(write):
    with pytest.warns(ChoicekitWarning, match="2 times, or 33% of all.*biases"):
        cases = read(write(SALES), all_offered=True)
    assert (offers(cases), cases.chosen.tolist()) == (DAYS, [4, 0, 2, 4, 0, 2])
    assert (cases.is_sales, cases.clustered_by, cases.columns) == (True, "store-day", ("price",))
    assert "does not say what was on offer" in refusal("log.csv")


def test_sales_with_zeros_need_no_flag_and_may_have_an_outside_share(write):
    said, log = [], write(SALES + "s,2024-03-01,b,0,5\ns,2024-03-03,a,0,3\n")
    cases = read(log, outside_share=0.5, said=said)
    assert (offers(cases), cases.chosen.tolist()) == (DAYS, [4, 0, 4, 2, 4, 2, 0, 2, 6])
    assert "mean daily units, divided by 0.5" in "".join(said)
    assert offers(read(write(SALES + "s,2024-03-01,b,0,5\n")))[2] == (("b", 6),)


def test_a_sale_without_a_price_takes_its_day_along(write):
    log = write(SALES + "s,2024-03-01,b,1,\ns,2024-03-03,a,0,3\n")
    assert "row 8: the price is missing" in refusal(log, rejects="bad.csv")
    assert pl.read_csv("bad.csv")["reject_row"].to_list() == [8]
    with pytest.warns(ChoicekitWarning, match="dropped"):
        assert offers(read(log, on_invalid="drop")) == DAYS[1:]


def test_text_of_order_lines_is_that_of_most_units(write):
    log = write("time,item,count,spot\n2024-03-01,a,2,end\n2024-03-01,a,2,top\n2024-03-01,a,1,top\n")
    assert offers(read(log, ["spot"])) == [(("a", "top"),)]


def test_a_schedule_takes_the_prices_of_the_design(write):
    design = write("arm,item,cost\nx,a,2\nx,b,3\ny,b,1\n", "design.csv")
    schedule = write("time,arm\n2024-03-01,x\n2024-03-02,x\n2024-03-03,y\n", "schedule.csv")
    cases = read(write(SALES), ["cost"], design=design, schedule=schedule)
    assert offers(cases) == [(("a", 2), ("b", 3)), (("a", 2), ("b", 3)), (("b", 1),)]


@pytest.mark.parametrize(("days", "clusters"), [(10, "store-day"), (70, "store-week"), (140, "week")])
def test_a_chain_with_prices_in_its_stock(days, clusters):
    rng, sales, stock, visits, expected = random.Random(days), [], [], [], Counter()
    for store in ("s9", "s10"):
        shelf = {}
        for day in np.datetime64("2024-01-01") + np.arange(days):
            sold = {}
            for item in "abc":
                if item not in shelf or rng.random() < 0.3:
                    shelf[item] = (99 if item == "a" else rng.choice([0, 8, 99]), rng.choice([1.0, 2.0, 2.5]))
                    stock.append((store, str(day), item, *shelf[item]))
                sold[item] = min(rng.randint(6 * (item == "a"), 10), shelf[item][0])
            sales += [(store, str(day), item, units) for item, units in sold.items() if units]
            visits.append((store, str(day), 50))
            offer = tuple((item, shelf[item][1], store) for item in "abc" if sold[item] < shelf[item][0])
            expected.update(
                {(offer, item): sold[item] for item, *_ in offer} | {(offer, None): 50 - sum(sold.values())}
            )

    def table(rows, *names):
        return pl.DataFrame(rng.sample(rows, len(rows)), ["store", "time", *names], orient="row")

    stock, visits = table(stock, "item", "on_hand", "price"), table(visits, "visitors")
    with warnings.catch_warnings(action="error"):
        cases = read(table(sales, "item", "count"), stock=stock, visits=visits)
    assert tallied(cases) == +expected
    assert (cases.clustered_by, cases.within, cases.levels["store"]) == (clusters, ("store",), ("s9", "s10"))
    assert (cases.cluster[-1], (np.diff(cases.cluster) >= 0).all()) == (19, True)
    blank = stock.with_columns(pl.when(pl.col("item") != "a").then("price"))
    assert "in the stock table:\n  row" in refusal(table(sales, "item", "count"), stock=blank)
