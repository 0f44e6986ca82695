"""Panel mixed logit in jaxlogit, every coefficient normal: `python SCRIPT LOG ATTRIBUTE,... DRAWS OUT`."""

import sys

import jax
import pandas as pd
from common import report
from jaxlogit.mixed_logit import ConfigData, MixedLogit

jax.config.update("jax_enable_x64", True)
log, names, draws = pd.read_csv(sys.argv[1]), sys.argv[2].split(","), int(sys.argv[3])
model = MixedLogit()
# BFGS with a loose tolerance, and a Hessian by differences. L-BFGS, the default, is slow to converge here.
model.fit(
    X=log[names],
    y=log["chosen"],
    varnames=names,
    alts=log["item"],
    ids=log["case"],
    randvars=dict.fromkeys(names, "n"),
    config=ConfigData(
        panels=log["user"],
        n_draws=draws,
        optim_method="BFGS-scipy",
        tol_opts={"gtol": 0.01},
        finite_diff_hessian=True,
    ),
    verbose=0,
)
report(model.loglikelihood, model.stderr)
