"""Logit in xlogit, which has no nested logit."""

import numpy as np
from common import read_problem, report
from xlogit import MultinomialLogit

frame, positions, _ = read_problem()
alternatives = np.tile(positions, len(frame))
constants = np.tile(np.eye(len(positions))[:, 1:], (len(frame), 1))
weights = np.repeat(frame["weight"].to_numpy(float), len(positions)) if "weight" in frame else None
model = MultinomialLogit()
model.fit(
    X=constants,
    y=alternatives == np.repeat(frame["choice"].to_numpy(), len(positions)),
    varnames=[f"asc{position}" for position in positions[1:]],
    alts=alternatives,
    ids=np.repeat(np.arange(len(frame)), len(positions)),
    avail=frame[[f"av{position}" for position in positions]].to_numpy().ravel(),
    weights=weights,
    skip_std_errs=True,
    verbose=0,
)
report(model.loglikelihood)
