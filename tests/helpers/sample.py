"""The sample data, and how to read the tables that commands write."""

import json
from pathlib import Path

from choicekit.api import STAGES

COMMANDS = [name.replace("_", "-") for names in STAGES.values() for name in names]
ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "sample_data"
LOG = [SAMPLE / "log.csv", "--design", SAMPLE / "design.csv"]
TRUTH = SAMPLE / "truth.json"
TRUE_NESTS = {frozenset(nest["items"]) for nest in json.loads(TRUTH.read_text())["nests"].values()}


def nests_in(frame):
    return {frozenset(items) for items in frame.group_by("nest").agg("item")["item"]}


def metric(frame, model, name):
    return frame.filter(model=str(model), metric=name)["value"].item()
