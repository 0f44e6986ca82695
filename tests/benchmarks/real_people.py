"""`fit --model auto` and what follows from it: on real rankings, on nested truths, and its time beside plain `fit`.

The commands run as a user's would, in process. Seeds are fresh on every run, and printed.
"""

import argparse
import io
import json
import os
import secrets
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import polars as pl
from typer.testing import CliRunner

import choicekit
from choicekit.cli.main import build_app
from choicekit.models.nested import draw_nested
from choicekit.names import numbered
from choicekit.tables.results.counts import counts_frame
from tests.benchmarks.harness import CHOICEKIT, measure, print_table, side_by_side
from tests.helpers.real_people import advice_scores, diversion_scores, pair_counts
from tests.helpers.truths import draw_loyal, experiment, read_truth

RANKINGS = Path(os.environ.get("CHOICEKIT_DATA", "../shared/data")).resolve() / "rankings"
# The priors were chosen on the first three.
TUNED, HELD_OUT = ["glasgow1", "glasgow2", "glasgow11"], ["glasgow9", "glasgow16", "glasgow19", "meath"]
REVENUE_DRAWS = 5
app = cache(build_app)


def run(*arguments):
    result = CliRunner().invoke(app(), [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return pl.read_csv(io.BytesIO(result.stdout_bytes)) if result.stdout_bytes else None


def analyse(truth, source, customers, method, models, flags, seed, decide=False):
    """From the design to each model's scores, in a folder of its own."""
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        if source is None:
            choicekit.save_model(truth, source := "truth.json")
        pl.DataFrame({"item": truth.items}).write_csv("items.csv")
        run("design", "--items", "items.csv", "--method", method, "--seed", seed, "-o", "design.csv")
        simulation = "--truth", source, "--customers", customers, "--seed", seed, "--aggregate", *flags
        run("simulate", "--design", "design.csv", *simulation, "-o", "log.csv")
        scores = {"arms": pl.read_csv("design.csv")["arm"].n_unique()}
        if decide:
            nests = run("identify-nests", "log.csv", "--evidence", "pairs.csv")
            scores |= pair_counts(truth, pl.read_csv("pairs.csv"), nests)
        for model in models:
            run("fit", "log.csv", "--model", model, "-o", "model.json")
            own = diversion_scores(truth, run("substitutes", "model.json"))
            own["rmse"] = run("evaluate", "model.json", "--truth", source, *flags)["value"][0]
            own["nested"] = json.loads(Path("model.json").read_text()).get("families", {}).get("nested", 1)
            if decide:
                own |= advice(truth, np.random.default_rng(seed))
            scores |= {f"{model} {name}": value for name, value in own.items()}
    return scores


def advice(truth, rng):
    scores = []
    for revenues in rng.uniform(1, 2, (REVENUE_DRAWS, len(truth.items))):
        pl.DataFrame({"item": truth.items, "revenue": revenues}).write_csv("revenues.csv")
        offered = run("optimize", "model.json", "--items", "revenues.csv", "--summary", "gain.csv")["item"]
        scores.append(advice_scores(truth, revenues, offered, dict(pl.read_csv("gain.csv").iter_rows())))
    return {name: np.mean([score[name] for score in scores]) for name in scores[0]}


def on_rankings(customers, method, models, decide, name, seed):
    path = RANKINGS / f"{name}.csv"
    truth = read_truth(path)
    return analyse(truth, path, customers, method, models, [], seed, decide)


def means(runs):
    return {name: np.mean([scores[name] for scores in runs]) for name in runs[0]}


def predictions(scores, model):
    rmse, misplaced, covered, width = (
        scores[f"{model} {name}"] for name in ("rmse", "misplaced", "covered", "width")
    )
    return [f"{rmse:#.3g}", f"{misplaced:.1%}", f"{covered:.1%}", f"{width:.3f}"]


def decisions(scores, model):
    loses, regret, changed, inside = (
        scores[f"{model} {name}"] for name in ("loses", "regret", "changed", "inside")
    )
    return [f"{changed:.0%}", f"{loses:.1%}", f"{regret:.2%}", f"{inside / max(changed, 1e-9):.0%}"]


PREDICTIONS = ["Soft RMSE", "Misplaced", "Covered", "Width"]
DECISIONS = ["Advises a change", "Loses", "Regret", "Gain of a change inside its interval"]


def ballots(pool, seeds, names):
    for method, models in [("code", ["auto", "nested", "mnl"]), ("predictive", ["auto"])]:
        one = partial(on_rankings, 45_000, method, models, True)
        runs = {name: list(pool.map(partial(one, name), seeds)) for name in names}
        sets = {
            **{name: [name] for name in names},
            "tuned on": TUNED,
            "held out": HELD_OUT,
            "all": TUNED + HELD_OUT,
        }
        rows, pairs = [], []
        for label, members in sets.items():
            if set(members) <= set(names):
                s = means([scores for name in members for scores in runs[name]])
                for model in models if len(members) > 1 else models[:1]:
                    rows.append(
                        [label, f"{s['arms']:.0f}", model, *predictions(s, model), *decisions(s, model)]
                    )
                shares = s["close_and_sure"] / s["close"], s["close_in_a_nest"] / s["close"]
                pairs.append(
                    [label, *(f"{x:.0%}" for x in [*shares, s["sure_and_right"] / max(s["sure"], 1e-9)])]
                )
        title = f"Ballots, {method} design, {len(seeds)} seeds each"
        print_table(title, ["People", "Arms", "Model", *PREDICTIONS, *DECISIONS], rows)
        print_table(
            "Their pairs",
            ["People", "Close pairs at 0.9", "in one nest", "Pairs at 0.9 that are right"],
            pairs,
        )


def jokes(pool, seeds):
    models = ["auto", "nested"]
    scores = means(list(pool.map(partial(on_rankings, 10**6, "code", models, False, "jester72"), seeds)))
    rows = [[model, *predictions(scores, model)] for model in models]
    print_table(f"Jester, {len(seeds)} seeds", ["Model", *PREDICTIONS], rows)


def on_simulation(draw, customers, outside, seed):
    truth = draw(numbered("item", 16), outside, np.random.default_rng([seed, 1]))
    return analyse(truth, None, customers, "code", ["auto", "nested"], ["--no-outside"] * (not outside), seed)


def simulated(pool, seeds):
    rows = []
    cases = [(draw_nested, n, outside) for outside in (True, False) for n in (45_000, 9_000)]
    for draw, customers, outside in [*cases, (draw_loyal, 45_000, True)]:
        s = means(list(pool.map(partial(on_simulation, draw, customers, outside), seeds)))
        case = [draw.__name__.removeprefix("draw_"), f"{customers:,}", "yes" if outside else "no"]
        ratios = [f"{s[f'auto {name}'] / s[f'nested {name}']:.2f}" for name in ("rmse", "width")]
        covered = [f"{s[f'{model} covered']:.1%}" for model in ("auto", "nested")]
        rows.append([*case, f"{s['auto rmse']:.4f}", *ratios, *covered, f"{s['auto nested']:.0%}"])
    headers = [
        "Truths",
        "Customers",
        "Outside",
        "Soft RMSE",
        "over nested's",
        "Width over nested's",
        "Covered",
    ]
    print_table(f"16 items, {len(seeds)} truths a row", [*headers, "by nested", "Nested draws"], rows)


def speed(seed):
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        log, model = Path(folder) / "log.csv", Path(folder) / "model.json"
        for n_items, customers, repeats in [(16, 45_000, 3), (72, 10**6, 3), (1000, 10**8, 1)]:
            for draw in (draw_nested, draw_loyal):
                counts_frame(experiment(seed, n_items, customers, draw=draw)[1]).write_csv(log)
                fit = [*CHOICEKIT, "fit", log, "-o", model]
                plain, auto = side_by_side(
                    {"plain": fit, "auto": [*fit, "--model", "auto"]}, repeats
                ).values()
                later = measure([*CHOICEKIT, "substitutes", model])
                figures = [
                    plain.seconds,
                    auto.seconds,
                    auto.seconds / plain.seconds,
                    model.stat().st_size / 1e6,
                ]
                case = [f"{n_items:,}", draw.__name__.removeprefix("draw_")]
                rows.append(
                    [*case, *(f"{x:.1f}" for x in figures), f"{auto.megabytes:.0f}", f"{later.seconds:.1f}"]
                )
    headers = ["Items", "Truth", "fit, s", "auto, s", "Ratio", "File, MB", "Peak MB", "substitutes, s"]
    print_table("Whole process", headers, rows)


def main():
    parts = ["ballots", "jokes", "simulated", "speed"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=parts)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    parser.add_argument(
        "--seeds", type=int, default=10, help="for each population; 5 times as many simulated truths"
    )
    parser.add_argument("--tuning", action="store_true", help="leave the held-out ballots unseen")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    seeds, wanted = range(options.seed, options.seed + options.seeds), set(options.only or parts)
    print(f"Seed {options.seed}")
    if not RANKINGS.exists():
        print(f"\nSkipped the real rankings: they are not in {RANKINGS}. Point CHOICEKIT_DATA at them.")
        wanted -= {"ballots", "jokes"}
    measure(
        [*CHOICEKIT, "identify-nests", "sample_data/log.csv", "--design", "sample_data/design.csv"]
    )  # compiles
    with ProcessPoolExecutor(options.jobs) as pool:
        if "ballots" in wanted:
            ballots(pool, seeds, TUNED + HELD_OUT * (not options.tuning))
        if "jokes" in wanted:
            jokes(pool, seeds)
        if "simulated" in wanted:
            simulated(pool, range(options.seed, options.seed + 5 * options.seeds))
    if "speed" in wanted:
        speed(options.seed)


if __name__ == "__main__":
    main()
