"""The report's page: what it says, and how headless Chromium shows it."""

import base64
import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

from choicekit.designs.methods import DesignSettings, make_design
from choicekit.files.model_file import model_bytes
from choicekit.models.check import checked
from choicekit.models.nested import from_paper_weights
from choicekit.models.nested_fit import fit_logit, fit_nested
from choicekit.names import numbered
from choicekit.nests.partition import SearchResult
from choicekit.reports.findings import ReportInputs, report_findings
from choicekit.reports.page import render
from choicekit.simulation.experiments import simulate_counts
from choicekit.tables.results.counts import counts_frames
from tests.helpers.real_people import true_diversions
from tests.helpers.truths import draw_loyal
from tests.helpers.truths import experiment as loyal_experiment

NAMES = (
    "<script>",
    '"><img src=x onerror=alert(1)>',
    "$5 & $6",
    "抹茶",
    "{{ 7 * 7 }}",
    "a\x01b",
    "w" * 200,
    "tea",
)
SECTIONS = ["demand", "nests", "stock", "next", "pairs", "shared", "boosts", "fit", "checks"]

# Runs beside the page, which allows no script of its own, and writes what it sees into its own body.
PROBE = """<!DOCTYPE html><body><iframe src="report.html" width="%d" height="800"></iframe><script>
onload = () => {
  const page = frames[0].document, root = page.documentElement;
  document.body.textContent = JSON.stringify({
    text: page.body.innerText,
    scripts: page.scripts.length,
    images: [...page.images].map(image => image.naturalWidth),
    cut: [...page.querySelectorAll(":is(#demand, #stock) .scroll")].filter(t => t.scrollWidth > t.clientWidth).length,
    overflow: root.scrollWidth - root.clientWidth,
    height: root.scrollHeight,
  });
};
</script>"""


def experiment(items, customers=200_000, outside=True):
    """Nests of four."""
    rng, labels = np.random.default_rng(0), np.arange(len(items)) // 4
    lambdas = rng.uniform(0.3, 0.5, labels.max() + 1)
    truth = from_paper_weights(items, outside, rng.uniform(1, 10, len(items)), labels, lambdas)
    return truth, simulate_counts(truth, make_design(items, "code", DesignSettings()), customers, rng)


def page_with_known_nests(items):
    truth, counts = experiment(items, 25_000 * len(items))
    evidence = (truth.labels[:, None] == truth.labels).astype(float)
    search = SearchResult(
        truth.labels, evidence, np.ones(len(items)), fit_nested(counts, truth.labels), 0.0, False
    )
    return render(
        report_findings(
            ReportInputs(
                counts,
                search,
                search.model,
                None,
                {"<script>": np.array(items)[truth.labels]},
                1.0 + np.arange(len(items)),
            )
        )
    )


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<style>.*</style>|<[^>]*>", "", page, flags=re.S)).split())


@pytest.fixture
def report(run):
    def report(counts, *flags, exit=0):
        pl.concat(counts_frames(counts)).write_csv("log.csv")
        result = run("report", "log.csv", *flags, exit=exit)
        return result.stderr if exit else result.stdout

    return report


@pytest.fixture
def chromium(tmp_path):
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
    ]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)

    def chromium(page, *more):
        command = [program, *flags, *more, (tmp_path / page).as_uri()]
        return subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()

    return chromium


@pytest.mark.parametrize(
    ("items", "width"), [(NAMES, 390), (numbered("item", 120), 1000)], ids=["odd", "many"]
)
def test_in_chromium(chromium, tmp_path, items, width):
    (tmp_path / "report.html").write_bytes(page_with_known_nests(items))
    (tmp_path / "probe.html").write_text(PROBE % width)
    seen = json.loads(text_of(chromium("probe.html", "--allow-file-access-from-files", "--dump-dom")))
    assert seen["scripts"] == 0
    assert len(seen["images"]) == (3 if len(items) < 100 else 4)
    assert min(seen["images"]) > 300
    assert seen["overflow"] == seen["cut"] == 0
    assert seen["height"] < 10_000
    assert all(name in seen["text"] for name in items[:5])


def test_it_prints_on_a_few_pages(chromium, tmp_path):
    (tmp_path / "report.html").write_bytes(page_with_known_nests(numbered("item", 8)))
    chromium("report.html", f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 5


def test_the_page_is_whole_safe_and_repeatable(report):
    _, counts = experiment(NAMES)
    pl.DataFrame({"item": NAMES, "kind": ["hot"] * 4 + ["cold"] * 4, "revenue": [0.1] + [5] * 7}).write_csv(
        "i.csv"
    )
    page = report(counts, "--items", "i.csv")
    assert page == report(counts, "--items", "i.csv")
    assert re.findall(r' id="(\w+)"', page) == SECTIONS
    assert "<script" not in page
    assert all(link.startswith(("data:", "#")) for link in re.findall(r' (?:src|href)="([^"]*)', page))
    for phrase in (
        "The 8 items form 2 nests",
        "The nests are sure.",
        "The model matches the sales of every assortment.",
        "kind: hot",
        "Test an assortment without <script>.",
    ):
        assert phrase in text_of(page)
    drawing = ElementTree.fromstring(base64.b64decode(re.search(r'base64,([^"]*)', page)[1]))
    assert {"<script>", "$5 & $6", "抹茶"} <= set(drawing.itertext())


def test_given_nests_are_held_against_the_data(report):
    _, counts = experiment(tuple("abcdefgh"))
    pl.DataFrame({"item": list("abcdefgh"), "nest": ["odd", "even"] * 4}).write_csv("nests.csv")
    text = text_of(report(counts, "--nests", "nests.csv"))
    for phrase in ("The 2 nests given", "The data suggests other nests"):
        assert phrase in text


def test_a_given_model_is_matched_by_name(report):
    truth, counts = experiment(tuple("abcdefgh"))
    pages = []
    for order in (np.arange(8), np.array([5, 0, 7, 2, 1, 6, 3, 4])):
        items = tuple(truth.items[item] for item in order)
        model = replace(truth, items=items, weights=truth.weights[order], labels=truth.labels[order])
        Path("model.json").write_bytes(model_bytes(model))
        Path("items.csv").write_text(
            "item,revenue\n" + "".join(f"{i},{1 + 9 * (i != 'b')}\n" for i in truth.items)
        )
        pages.append(text_of(report(counts, "--model", "model.json", "--items", "items.csv")))
    assert pages[0] == pages[1]
    assert "Test an assortment without b." in pages[0]
    assert "only model.json has an outside option" in report(
        counts, "--model", "model.json", "--no-outside", exit=2
    )


def test_a_thin_log_without_a_control_says_so(report):
    _, counts = experiment(tuple("abcdefgh"), 70, outside=False)
    rest = replace(
        counts, arms=counts.arms[1:], offered=counts.offered[1:], chosen=counts.chosen[1:], control=None
    )
    text = text_of(report(rest))
    for phrase in (
        "Too little data",
        "Keep the experiment running",
        "A boost compares",
        "lost sales cannot be seen",
    ):
        assert phrase in text


def test_an_unlikely_nest_is_no_finding():
    truth, counts = experiment(tuple("abcdefgh"))
    confidence = np.repeat([1.0, 0.2], 4)
    search = SearchResult(truth.labels, np.eye(8), confidence, fit_nested(counts, truth.labels), 0.0, False)
    text = text_of(render(report_findings(ReportInputs(counts, search, search.model))).decode())
    assert "4 of the 8 items form 1 nest" in text
    assert re.search(r"Only a guess, [^.]* \(20% sure\)\.", text)


def test_a_failed_check_comes_first(report):
    _, counts = experiment(tuple("abcdefgh"))
    counts.chosen[:, 0] = 0
    assert re.search("What to do next ?Look into the failed checks first. a: ", text_of(report(counts)))


def test_it_is_not_a_table(run):
    assert "-o report.html" in run("report", "log.csv", "-o", "report.csv", exit=2).stderr


def test_meath(run, data):
    flags = (
        "report",
        data / "meath_log.csv",
        "--design",
        data / "meath_design.csv",
        "--items",
        data / "meath_items.csv",
    )
    assert "party: FF" in text_of(run(*flags, "--no-outside").stdout)
    assert "party: FF" in text_of(run(*flags).stdout)


def test_the_top_is_for_a_manager(report):
    truth, counts = loyal_experiment(0, 8, 4_500_000, draw=draw_loyal)
    revenues = np.array([0.2] + [2.0] * 7)
    pl.DataFrame({"item": truth.items, "revenue": revenues}).write_csv("items.csv")
    page = report(counts, "--items", "items.csv")
    top = text_of(page.split("<nav>")[0])
    for jargon in (
        "choicekit",
        "nest1",
        "(none)",
        "No fault",
        "Too little data",
        "Keep the experiment running",
    ):
        assert jargon not in top
    assert "largely unchecked" in top

    def figure(pattern):
        return float(re.search(pattern, top)[1].replace(",", ""))

    sales, ratios = true_diversions(truth)
    lost = 100 * ratios[:, -1] @ sales / sales.sum()
    assert figure(r"about (\d+)% of its customers are lost") == pytest.approx(lost, abs=8)
    low, high = figure(r"On average, \d+% \((\d+)"), figure(r"On average, \d+% \(\d+.(\d+)")
    assert low < lost < high < low + 30
    control = counts.chosen[counts.control]
    assert figure(r"everything on offer, (\d+)%") == round(100 * control[-1] / control.sum())
    lost = counts.customers @ (truth.probabilities(counts.offered)[:, -1] - (1 - sales.sum()))
    assert figure(r"lost about ([\d,]+) sales") == pytest.approx(lost, rel=0.05)
    gain = (ratios[0, :-1] @ revenues - revenues[0]) * sales[0] / (sales @ revenues)
    assert figure(r"without item1\. It should earn ([\d.]+)% more") == pytest.approx(100 * gain, rel=0.25)


def test_a_given_model_that_does_not_fit_says_so_at_the_top(run, report):
    _, counts = loyal_experiment(0, 8, 45_000, draw=draw_loyal)
    Path("model.json").write_bytes(model_bytes(fit_logit(counts)))
    top = text_of(report(counts, "--model", "model.json").split("<nav>")[0])
    assert "The model is an approximation" in top
    assert "Ask for this report with the automatic model" in top


def test_only_a_model_from_elsewhere_is_checked_again():
    truth, counts = experiment(tuple("abcdefgh"))
    model = checked(fit_nested(counts, truth.labels), counts)
    search = SearchResult(truth.labels, np.eye(8), np.ones(8), model, 0.0, False)
    assert report_findings(ReportInputs(counts, search, model, fitted_here=True)).model_check is model.check
    counts.chosen[1] = counts.chosen[1] ** 0.5 * 50
    assert model.check.fits
    assert not report_findings(ReportInputs(counts, search, model)).model_check.fits
