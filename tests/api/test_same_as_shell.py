"""Every command gives the same result, summary and warnings from the shell and from Python."""

import inspect
import shlex
import shutil
import warnings
from pathlib import Path

import polars as pl
import pytest
import typer.main
from polars.testing import assert_frame_equal

import choicekit
from choicekit.errors import for_shell
from tests.helpers.sample import COMMANDS, SAMPLE

LOG = "log.csv --design design.csv --column choice=sku --on-invalid drop"
READING = {"design": "design.csv", "column": {"choice": "sku"}, "on_invalid": "drop"}
# The shell's line, then Python's arguments, then a warning that both must give.
CASES = {
    "design": (
        "--items items.csv --keep a,b --keep c --control-share 0.4 --seed 2",
        ["items.csv"],
        {"keep": ["a", "b", "c"], "control_share": 0.4, "seed": 2},
        "no arm hides a, b, c",
    ),
    "simulate": (
        "--design design.csv --truth markov --customers 5 --shape offered",
        ["design.csv", "markov", 5],
        {"shape": "offered"},
        "got no customers",
    ),
    "boost": (LOG, ["log.csv"], READING, "nobody chose f"),
    "identify-nests": (
        f"{LOG} --together a,b --apart c,d --items items.csv",
        ["log.csv"],
        {**READING, "together": [["a", "b"]], "apart": [["c", "d"]], "items": "items.csv"},
        "nests only approximate",
    ),
    "fit": (f"{LOG} --model exponomial", ["log.csv", "exponomial"], READING, "does not describe the data"),
    "evaluate": (
        f"mnl.json --log {LOG}",
        ["mnl.json"],
        {"log": "log.csv", **READING},
        "in mnl.json, logit does not",
    ),
    "predict": ("mnl.json --offer a,b --offer c", ["mnl.json", [["a", "b"], ["c"]]], {}, "does not describe"),
    "plan": (
        "--items items.csv --runs 2 --lambda 0.2 --target 0.7 --daily-customers 100",
        ["items.csv"],
        {"runs": 2, "lambda_": 0.2, "target": 0.7, "daily_customers": 100},
        "this advice is rough",
    ),
    "assign": (
        "users.csv --design design.csv --salt x",
        ["users.csv"],
        {"design": "design.csv", "salt": "x"},
        "looks like a number",
    ),
    "schedule": (
        "--design design.csv --stores 3 --start 2025-03-03 --days 8 --min-run 4 --seed 2",
        ["design.csv", 3],
        {"start": "2025-03-03", "days": 8, "min_run": 4, "seed": 2},
        "only some weekdays",
    ),
    "count": (
        f"{LOG} --by day --by user --since 2025-03-02",
        ["log.csv"],
        {**READING, "by": ["day", "user"], "since": "2025-03-02"},
        "dropped 1 invalid row",
    ),
    "check": (LOG, ["log.csv"], READING, "1 finding"),
    "report": (f"{LOG} --model mnl.json", ["log.csv"], {**READING, "model": "mnl.json"}, "nobody chose f"),
    "substitutes": ("mnl.json --remove a,b", ["mnl.json", ["a", "b"]], {}, "does not describe"),
    "optimize": (
        "mnl.json --items items.csv --max-size 3 --drop e",
        ["mnl.json", "items.csv"],
        {"max_size": 3, "drop": ["e"]},
        "does not describe",
    ),
    "compare": (
        f"{LOG} --by day --model mnl --jobs 1",
        ["log.csv"],
        {**READING, "by": "day", "model": "mnl", "jobs": 1},
        "dropped 1 invalid row",
    ),
    "elasticities": (
        "priced.json --cases prices.csv --store north1",
        ["priced.json"],
        {"cases": "prices.csv", "store": "north1"},
        "does not describe",
    ),
    "willingness-to-pay": (
        "priced.json --attribute price",
        ["priced.json"],
        {"attribute": "price"},
        "does not describe",
    ),
    "price": (
        "priced.json --items prices.csv --keep milk,beer --extrapolate",
        ["priced.json", "prices.csv"],
        {"keep": ["milk", "beer"], "extrapolate": True},
        "does not describe",
    ),
    "study": (
        "mnl --instances 2 --design code --jobs 1 --figure figure.svg",
        ["mnl"],
        {"instances": 2, "design": "code", "jobs": 1, "figure": "figure.svg"},
        None,
    ),
}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Customers who follow no logit, in a log with a bad row and an item that never sold."""
    folder = tmp_path_factory.mktemp("inputs")
    items = pl.DataFrame({"item": list("abcdef"), "revenue": range(1, 7), "kind": list("xxyyzz")})
    items.write_csv(folder / "items.csv")
    design = choicekit.design(items, output=folder / "design.csv")
    rankings = {
        "ranking": ["a|b", "b|a", "c", "d|c|a", "e", "e|d", "(none)|f"],
        "count": [3, 2, 2, 1, 1, 1, 2],
    }
    log = choicekit.simulate(design, pl.DataFrame(rankings), 6000)
    choicekit.fit(log, "mnl", design=design, output=folder / "mnl.json")
    log = pl.concat([log, pl.DataFrame({"arm": ["control"], "choice": ["g"]})]).rename({"choice": "sku"})
    row = pl.int_range(pl.len())
    log.with_columns(time=pl.format("2025-03-0{}", 3 - row % 3), user=row).write_csv(folder / "log.csv")
    (folder / "users.csv").write_text("user\nann\n12.0\n")
    choicekit.fit(
        SAMPLE / "price_history.csv", "mnl", attribute="price,display", output=folder / "priced.json"
    )
    shutil.copy(SAMPLE / "prices.csv", folder)
    return folder


@pytest.mark.parametrize("name", COMMANDS)
def test_the_shell_and_python_agree(name, inputs, run, monkeypatch):
    monkeypatch.chdir(inputs)
    line, arguments, keywords, expected_warning = CASES[name]
    output = {"fit": "out.json", "report": "out.html"}.get(name, "out.parquet")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = choicekit.run(getattr(choicekit, name.replace("-", "_")), *arguments, **keywords)
    said = run(name, *shlex.split(line), "-o", output, exit=int(result.finding)).stderr

    if name == "fit":
        choicekit.save_model(result.value, "saved.json")
        assert Path("saved.json").read_bytes() == Path(output).read_bytes()
    elif name == "report":
        assert result.value == Path(output).read_text(encoding="utf-8")
        said = said.replace(f" Open {output} in a browser.", "")
    else:
        assert len(result.value)
        assert_frame_equal(result.value, pl.read_parquet(output), check_exact=True)

    ours = [warning for warning in caught if warning.category is choicekit.ChoicekitWarning]
    assert expected_warning is None or any(expected_warning in str(warning.message) for warning in ours)
    assert {warning.filename for warning in ours} <= {__file__}
    for text in dict.fromkeys(f"warning: {for_shell(warning.message.message)}\n" for warning in ours):
        assert text in said
        said = said.replace(text, "")
    # All that is left is the summary, but for the spelling of arguments.
    for ours_line, their_line in zip(result.summary.splitlines(), said.splitlines(), strict=True):
        assert ours_line == their_line or ("--" in their_line and "--" not in ours_line)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_keywords_are_the_flags_with_the_same_defaults(name, app):
    flags = {
        {"logs": "log"}.get(flag.name, flag.name): flag
        for flag in typer.main.get_command(app).commands[name].params
        if flag.name != "quiet"
    }
    keywords = inspect.signature(getattr(choicekit, name.replace("-", "_"))).parameters
    assert keywords.keys() == flags.keys()
    for keyword, flag in flags.items():
        assert flag.required or flag.default == keywords[keyword].default, keyword
        assert flag.param_type_name == "argument" or "--" + keyword.strip("_").replace("_", "-") in flag.opts
