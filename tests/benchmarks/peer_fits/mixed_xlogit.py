"""Panel mixed logit in xlogit, every coefficient normal: `python SCRIPT LOG ATTRIBUTE,... DRAWS OUT`."""

import sys

import pandas as pd
from common import report
from xlogit import MixedLogit

log, names, draws = pd.read_csv(sys.argv[1]), sys.argv[2].split(","), int(sys.argv[3])
model = MixedLogit()
# Its defaults: BFGS from the logit, and BHHH standard errors, which need no further pass.
model.fit(
    X=log[names],
    y=log["chosen"],
    varnames=names,
    alts=log["item"],
    ids=log["case"],
    panels=log["user"],
    randvars=dict.fromkeys(names, "n"),
    n_draws=draws,
    verbose=0,
)
report(model.loglikelihood, model.stderr)
