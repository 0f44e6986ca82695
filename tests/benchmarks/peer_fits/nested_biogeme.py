"""Swissmetro in Biogeme 3.3, without its reports: `python SCRIPT LOG nested|cross-nested OUT`."""

import sys

import numpy as np
import pandas as pd
from biogeme import models, nests
from biogeme.biogeme import BIOGEME
from biogeme.database import Database
from biogeme.expressions import Beta, Variable
from biogeme.parameters import Parameters
from common import report

TRAIN, SM, CAR = ITEMS = [1, 2, 3]
log = pd.read_csv(sys.argv[1])
log["item"] = log["item"].map({"train": TRAIN, "sm": SM, "car": CAR})
wide = log.pivot(index="case", columns="item", values=["available", "time", "cost"])
wide.columns = [f"{column}{item}" for column, item in wide.columns]
wide["choice"] = log[log["chosen"] == 1].set_index("case")["item"]

time, cost = (Beta(name, 0, None, None, 0) for name in ("b_time", "b_cost"))
utilities = {item: time * Variable(f"time{item}") + cost * Variable(f"cost{item}") for item in ITEMS}
for item in TRAIN, CAR:
    utilities[item] += Beta(f"asc{item}", 0, None, None, 0)
available = {item: Variable(f"available{item}") for item in ITEMS}
existing, rail = (Beta(name, 1, 1, 10, 0) for name in ("mu_existing", "mu_rail"))
if sys.argv[2] == "nested":
    structure = nests.NestsForNestedLogit(ITEMS, (nests.OneNestForNestedLogit(existing, [TRAIN, CAR]),))
    log_probability = models.lognested(utilities, available, structure, Variable("choice"))
else:
    alpha = Beta("alpha", 0.5, 0, 1, 0)
    groups = (
        nests.OneNestForCrossNestedLogit(existing, {TRAIN: alpha, CAR: 1}),
        nests.OneNestForCrossNestedLogit(rail, {TRAIN: 1 - alpha, SM: 1}),
    )
    structure = nests.NestsForCrossNestedLogit(ITEMS, groups)
    log_probability = models.logcnl(utilities, available, structure, Variable("choice"))
# estimate() also builds the BHHH matrix row by row, which takes a minute or more under any settings tried.
# So this is quick_estimate(), and then one analytical Hessian for the standard errors
# (its finite differences give unusable ones). BFGS needs no Hessian on the way.
model = BIOGEME(
    Database("swissmetro", wide.reset_index(drop=True).astype(float)),
    log_probability,
    parameters=Parameters(),
    generate_html=False,
    generate_yaml=False,
    save_iterations=False,
    optimization_algorithm="simple_bounds_BFGS",
)
results = model.quick_estimate()
at_maximum = model.function_evaluator.evaluate(
    results.get_beta_values(), gradient=True, hessian=True, bhhh=False
)
report(results.final_log_likelihood, np.sqrt(np.diag(np.linalg.inv(-at_maximum.hessian))))
