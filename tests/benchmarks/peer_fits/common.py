"""What the peers' scripts share. Each runs in its own environment: `python SCRIPT LOG NESTS rows|counts OUT`.

LOG is wide: the position of the choice, from 1, and then a 0/1 column per item. NESTS is JSON lists of positions.
That is the `fit_` scripts. Those with attributes read a long log, and each says what it takes before OUT.
"""

import json
import sys
from pathlib import Path

import pandas as pd


def read_problem():
    """The log with the columns `choice`, `av1`, `av2`, ... and, as counts, `weight`; its positions; the nests."""
    log, nests, shape = sys.argv[1:4]
    frame = pd.read_csv(log, dtype="int8")
    positions = list(range(1, frame.shape[1]))
    frame.columns = ["choice", *(f"av{position}" for position in positions)]
    if shape == "counts":
        frame = frame.value_counts().rename("weight").reset_index()
    return frame, positions, json.loads(nests)


def report(log_likelihood, standard_errors=()):
    result = {"log_likelihood": float(log_likelihood), "standard_errors": list(map(float, standard_errors))}
    Path(sys.argv[-1]).write_text(json.dumps(result))
